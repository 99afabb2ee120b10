"""A staged night as reports, exports and the dashboard see it, from a journal or from a file."""

from dataclasses import dataclass, field
from datetime import datetime

import numpy as np

from streamstage.signals.channels import Samples
from streamstage.stages import stage_code

SPECTRUM_BINS = 60
SPECTRUM_STEP_HZ = 0.5
_FLOOR_DB = -60
_LEVELS = (10 ** ((_FLOOR_DB + np.arange(1, 256) / 2) / 10)).astype(np.float32)


@dataclass(frozen=True, slots=True)
class Epoch:
    stage: str | None
    provisional: str | None = None
    probabilities: tuple[float, ...] | None = None
    reason: str | None = None
    final: bool = True
    spectrum: bytes | None = None


@dataclass(frozen=True)
class AlertEntry:
    rule: str
    state: str
    severity: str
    message: str
    epoch: int | None
    channel: str | None = None


@dataclass
class NightRecord:
    title: str
    epochs: list[Epoch]
    start: datetime | None = None
    model: str = ""
    montage: str = ""
    alerts: list[AlertEntry] = field(default_factory=list)
    synthetic: bool = False
    apnea_risk: float | None = None
    first_s: float = 0.0
    """The onset of the first epoch."""

    def codes(self) -> np.ndarray:
        return np.array([stage_code(epoch.stage) for epoch in self.epochs], dtype=np.int64)


def pack_spectrum(density: Samples | None) -> bytes | None:
    """Power density up to 30 Hz, one byte a bin: half-decibels above -60 dB µV²/Hz."""
    if density is None:
        return None
    return bytes(_LEVELS.searchsorted(density[:SPECTRUM_BINS]).tolist())


def spectrum_decibels(packed: bytes) -> np.ndarray:
    return np.frombuffer(packed, np.uint8) / 2 + _FLOOR_DB

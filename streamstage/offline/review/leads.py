"""Which leads a scorer sees, in which order, and through which filters."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Literal

import numpy as np

from streamstage.errors import UserError
from streamstage.formats.night import Night
from streamstage.signals.channels import ROLES, Role, Source
from streamstage.signals.conditioning import MAINS_HZ
from streamstage.signals.montage.choice import choose_montage
from streamstage.signals.montage.derivations import Derivation, Picks, Term
from streamstage.signals.montage.units import microvolts_per_unit
from streamstage.signals.view import View

Kind = Role | Literal["other"]
MAX_LEADS = 40
"""A dense cap's every lead would be no use on a screen; the staged ones are never left out."""
_ORDER: tuple[Kind, ...] = ("eog", "eeg", "emg", "ecg", "other")
_FEW_LEADS = 7  # they all fit on a screen
_ANY_RATE = View(min_rate_hz=0)
# The AASM's display filters.
BANDS_HZ: dict[Kind, tuple[float, float]] = {
    "eeg": (0.3, 35),
    "eog": (0.3, 35),
    "emg": (10, 100),
    "ecg": (0.3, 70),
}
_NOTCH_HALF_WIDTH_HZ = 1.0


@dataclass(frozen=True)
class ShownLead:
    """One trace on the review page."""

    name: str
    kind: Kind
    terms: tuple[Term, ...]
    """A channel, and the reference to take from it if there is one."""

    @property
    def source(self) -> int:
        return self.terms[0].source

    def is_calibrated(self, sources: Sequence[Source]) -> bool:
        units = (sources[t.source].channels[c].unit for t in self.terms for c in t.columns)
        return self.kind != "other" and all(map(microvolts_per_unit, units))


def staged_leads(night: Night) -> Picks:
    """The leads in the night's description of its montage, each with the backups that stood in."""
    backups = {(q.replaces, name) for e in night.epochs for name, q in e.quality.items()}
    picks: dict[Role, list[str]] = {role: [] for role in ROLES}
    for role, names in picks.items():
        for lead in re.findall(rf"{role.upper()} = (.+?) \([\d.]+ Hz\)", night.montage):
            names += [lead, *sorted(backup for failed, backup in backups if failed == lead)]
    return picks


def choose_leads(sources: Sequence[Source], staged: Picks) -> list[ShownLead]:
    """The leads that were staged, every other that the labels allow, then the channels left.
    The first are kept together at the top, so that the chin is in view however many there are."""
    limits = dict.fromkeys(ROLES, MAX_LEADS)
    wishes: list[Picks] = [{role: [name]} for role, names in staged.items() for name in names]
    found: list[Derivation] = []
    for picks in (*wishes, {}):
        main = {derivation.terms for derivation in found}
        with suppress(UserError):  # a label may have been cut short in the recording
            found += choose_montage(sources, _ANY_RATE, limits, picks).derivations
    leads: dict[tuple[Term, ...], ShownLead] = {}
    for derivation in found:
        leads.setdefault(
            derivation.terms, ShownLead(derivation.name, derivation.role, derivation.terms)
        )
    used = {(term.source, column) for terms in leads for term in terms for column in term.columns}
    rest = [
        ShownLead(channel.label, "other", (Term(index, (column,)),))
        for index, source in enumerate(sources)
        for column, channel in enumerate(source.channels)
        if (index, column) not in used
    ]
    shown = [*leads.values(), *rest][:MAX_LEADS]
    is_crowded = len(leads) > _FEW_LEADS
    return sorted(shown, key=lambda s: (is_crowded and s.terms not in main, _ORDER.index(s.kind)))


def shown_band_hz(kind: Kind, rate_hz: float) -> tuple[float, float] | None:
    """The display filter, cut down to what the rate can hold; None for no filter."""
    if kind not in BANDS_HZ:
        return None
    low_hz, high_hz = BANDS_HZ[kind]
    nyquist_hz = rate_hz / 2
    return (low_hz if low_hz < nyquist_hz / 2 else BANDS_HZ["eeg"][0]), min(high_hz, nyquist_hz)


def filtered(values: np.ndarray, kind: Kind, rate_hz: float) -> np.ndarray:
    """Zero-phase, so that waves stay where they were. Holes stay holes."""
    present = np.isfinite(values)
    band_hz = shown_band_hz(kind, rate_hz)
    if not present.any() or band_hz is None:
        return np.asarray(values - (np.median(values[present]) if present.any() else 0.0))
    index = np.arange(len(values))
    whole = np.interp(index, index[present], values[present])
    mirrored = np.concatenate([whole, whole[::-1]])  # no step where the transform wraps around
    hz = np.fft.rfftfreq(len(mirrored), 1 / rate_hz)
    low_hz, high_hz = band_hz
    gain = hz**2 / np.sqrt(hz**4 + low_hz**4)  # Butterworth: second order below, eighth above
    if high_hz < rate_hz / 2:
        gain /= np.sqrt(1 + (hz / high_hz) ** 16)
    for mains_hz in MAINS_HZ:
        gain *= 1 - np.exp(-(((hz - mains_hz) / _NOTCH_HALF_WIDTH_HZ) ** 4))
    result = np.fft.irfft(np.fft.rfft(mirrored) * gain, len(mirrored))[: len(values)]
    return np.where(present, result, np.nan)

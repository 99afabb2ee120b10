"""Apnea screening from a night's mean spectral-event features in NREM and REM sleep."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from streamstage.errors import UserError, require_torch
from streamstage.quality.channel import Quality
from streamstage.signals.channels import Samples
from streamstage.signals.timing.windows import Window
from streamstage.signals.view import View
from streamstage.stages import REM, W
from streamstage.staging.bundle import (
    CLASSIFIER,
    dump_estimator,
    load_estimator,
    read_bundle,
    write_bundle,
)
from streamstage.staging.events import Staged
from streamstage.staging.preparation import prepare
from streamstage.staging.views import Windows

VIEW = View(rate_hz=100, low_hz=0.5, high_hz=45, order=4, window_s=30, min_rate_hz=90)
MIN_EPOCHS = 5
FORMAT_VERSION = 1
Indices = Mapping[str, float | None]
"""`odi` and `arousal_index`, in events an hour."""


@cache
def _features() -> Callable[[Samples], Samples]:
    from streamstage.features.spectral_events import SpectralEvents

    return SpectralEvents(VIEW.input_rate_hz, VIEW.samples).of_array


@dataclass
class StageMeans:
    """Accumulates one night. An epoch's features wait until its final stage is known."""

    sums: dict[str, list[float]] = field(default_factory=dict)
    counts: dict[str, int] = field(default_factory=dict)
    waiting: dict[str, list[float]] = field(default_factory=dict)

    def observe(self, window: Window, quality: Mapping[str, Quality]) -> None:
        """`quality` is that of the window's stage, and says which of its channels to take."""
        ((epoch,),) = prepare([[window]])
        leads = [
            lead
            for lead in epoch.leads
            if VIEW.refusal(lead.rate_hz) is None and quality.get(lead.name, lead.quality).usable
        ]
        if eeg := [lead for lead in leads if lead.role == "eeg"]:
            values = _features()(Windows(leads).shown(eeg, VIEW, removes_artifacts=True)[:, 0])
            self.waiting[str(window.epoch)] = values.mean(0).tolist()

    def settle(self, event: Staged) -> None:
        values = self.waiting.pop(str(event.epoch), None) if event.head == "final" else None
        if values is not None and event.code > W:
            part = "rem" if event.code == REM else "nrem"
            self.sums[part] = (np.array(values) + self.sums.get(part, 0.0)).tolist()
            self.counts[part] = self.counts.get(part, 0) + 1

    def vector(self, parts: list[str], indices: Indices | None = None) -> list[float] | None:
        """`parts` are among nrem, rem and the keys of `indices`. None while one is lacking."""
        values: list[float] = []
        for part in parts:
            if (index := (indices or {}).get(part)) is not None:
                values.append(index)
            elif self.counts.get(part, 0) >= MIN_EPOCHS:
                values += [total / self.counts[part] for total in self.sums[part]]
            else:
                return None
        return values


@dataclass(frozen=True)
class Screener:
    """A fitted classifier, and the parts of a night that it reads."""

    pipeline: Any
    parts: list[str]
    validation: dict[str, Any]

    def risk(self, means: StageMeans, indices: Indices | None = None) -> float | None:
        values = means.vector(self.parts, indices)
        return None if values is None else float(self.pipeline.predict_proba([values])[0, 1])

    def save(self, folder: Path) -> None:
        description = {
            "format_version": FORMAT_VERSION,
            "screening": self.parts,
            "validation": self.validation,
        }
        write_bundle(folder, description, {CLASSIFIER: dump_estimator(self.pipeline)})


def load_screener(folder: Path) -> Screener:
    """From the folder that `screen train` wrote."""
    require_torch("apnea screening", "train")
    bundle = read_bundle(folder)
    description, files = bundle.written, bundle.files
    try:
        parts = description["screening"]
        return Screener(load_estimator(files[CLASSIFIER]), parts, description["validation"])
    except (KeyError, TypeError, ValueError) as error:
        raise UserError(
            f"{folder} is not a screening model; make one with 'screen train'"
        ) from error

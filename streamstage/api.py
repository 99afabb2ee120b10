"""Staging from Python: arrays chunk by chunk, or a whole file."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from streamstage.errors import UserError
from streamstage.formats.recordings.detect import open_recording
from streamstage.signals.channels import Channel, Source
from streamstage.signals.montage.choice import choose_montage
from streamstage.signals.montage.derivations import Picks
from streamstage.signals.timing.timeline import Run, Timeline
from streamstage.signals.timing.windows import Windower
from streamstage.staging.events import Staged
from streamstage.staging.model import Model, load_model
from streamstage.staging.sleeper import Sleeper
from streamstage.staging.stager import Stager, batches

__all__ = ["ArrayStager", "Staged", "score_file"]


def _model(model: Model | Path | str | None, device: str) -> Model:
    return model if isinstance(model, Model) else load_model(model, device)


def _picks(eeg: Sequence[str], eog: Sequence[str], emg: Sequence[str]) -> Picks:
    """One label may come without a list around it."""
    named: Picks = {"eeg": eeg, "eog": eog, "emg": emg}
    return {role: _listed(labels) for role, labels in named.items()}


def _listed(labels: Sequence[str]) -> Sequence[str]:
    return [labels] if isinstance(labels, str) and labels else labels


class ArrayStager:
    """Stages one night from chunks of any size."""

    def __init__(
        self,
        labels: Sequence[str],
        rate_hz: float,
        *,
        unit: str = "uV",
        model: Model | Path | str | None = None,
        device: str = "auto",
        eeg: Sequence[str] = (),
        eog: Sequence[str] = (),
        emg: Sequence[str] = (),
    ) -> None:
        loaded, labels = _model(model, device), _listed(labels)
        source = Source("array", rate_hz, tuple(Channel(label, unit) for label in labels))
        self.montage = choose_montage([source], loaded.view, loaded.limits, _picks(eeg, eog, emg))
        self._stager, self._sleeper = Stager(loaded), Sleeper()
        self._timeline = Timeline(rate_hz)
        self._windower = Windower(self.montage, loaded.view.window_epochs)
        self._channels, self._count = len(labels), 0
        self._stamped: bool | None = None

    def push(self, samples: ArrayLike, stamps: ArrayLike | None = None) -> list[Staged]:
        """Take (channels, samples), with NaN where one is missing; return the stages now known.

        With `stamps` (seconds, one a sample), holes, drift and clock jumps are handled as live.
        """
        chunk = np.atleast_2d(samples)
        if chunk.ndim != 2 or len(chunk) != self._channels:
            raise UserError(
                f"a chunk must have the shape ({self._channels}, samples), not {chunk.shape}"
            )
        if self._stamped == (stamps is None):
            raise UserError("give stamps with every chunk or with none")
        if stamps is not None and np.shape(stamps) != chunk.shape[1:]:
            raise UserError(f"{chunk.shape[1]} samples need as many stamps, not {np.shape(stamps)}")
        self._stamped = stamps is not None
        with np.errstate(over="ignore"):
            run = Run(self._count, chunk[self.montage.columns[0]].astype(np.float32, copy=False))
        self._count += chunk.shape[1]
        return self._stage(
            [run] if stamps is None else self._timeline.push(run.samples, np.array(stamps, float))
        )

    def finish(self) -> list[Staged]:
        """The outstanding finals."""
        return self._stage(self._timeline.flush()) + self._stager.flush(self._sleeper)

    def _stage(self, runs: list[Run]) -> list[Staged]:
        self._timeline.holes_s.clear()
        self._timeline.jumps_s.clear()
        for run in runs:
            self._windower.push(0, run)
        due = batches(self._windower.windows())
        return [event for batch in due for event in self._stager.stage([(self._sleeper, batch)])[0]]


def score_file(
    path: Path | str,
    *,
    model: Model | Path | str | None = None,
    device: str = "auto",
    eeg: Sequence[str] = (),
    eog: Sequence[str] = (),
    emg: Sequence[str] = (),
) -> list[Staged]:
    """The final stage of every epoch of a recording."""
    loaded, recording = _model(model, device), open_recording(Path(path))
    montage = recording.montage(loaded.view, loaded.limits, _picks(eeg, eog, emg))
    events = Stager(loaded).run(recording.windows(montage, loaded.view.window_epochs))
    return [event for event in events if event.head == "final"]

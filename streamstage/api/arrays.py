"""Staging from Python: arrays chunk by chunk, or a whole file."""

import logging
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from streamstage.errors import UserError
from streamstage.formats.recordings.detect import open_recording
from streamstage.nights.summary import Summariser
from streamstage.notices import Notice, warnings_in
from streamstage.offline.staging import RecordingStager
from streamstage.signals.channels import Channel, Samples, Source
from streamstage.signals.montage.choice import choose_montage
from streamstage.signals.montage.derivations import Picks
from streamstage.signals.timing.intake import Intake
from streamstage.signals.timing.timeline import Run, Stamps
from streamstage.signals.timing.windows import Windower
from streamstage.staging.ensemble import Model
from streamstage.staging.events import Staged
from streamstage.staging.model import load_model
from streamstage.staging.stager import Stager, batches
from streamstage.staging.state import StagerState

log = logging.getLogger("streamstage.api")
_OTHER_UNIT = 100  # sampling periods from stamp to stamp; milliseconds give 1,000
_COARSEST_S = 5.0  # the timeline copes with stamps that move in steps up to this
_TELLING_STAMPS = 8  # between any fewer there may just be holes


def loaded_model(model: Model | Path | str | None, device: str) -> Model:
    """A model that is loaded already is taken as it is."""
    return model if isinstance(model, Model) else load_model(model, device)


def named_channels(eeg: Sequence[str], eog: Sequence[str], emg: Sequence[str]) -> Picks:
    """One label may come without a list around it."""
    named: Picks = {"eeg": eeg, "eog": eog, "emg": emg}
    return {role: _listed(labels) for role, labels in named.items()}


def _listed(labels: Sequence[str]) -> Sequence[str]:
    return [labels] if isinstance(labels, str) and labels else labels


def _samples(chunk: np.ndarray) -> Samples:
    with np.errstate(over="ignore"):
        return np.ma.filled(chunk.astype(np.float32, copy=False), np.nan)


def _seconds(stamps: ArrayLike, rate_hz: float) -> Stamps:
    given, seconds = np.asarray(stamps), np.array(stamps, float)
    with np.errstate(invalid="ignore"):
        if given.dtype == np.float32 and (np.spacing(given) > _COARSEST_S).any():
            raise UserError("float32 is too coarse for stamps as large as these; use float64")
        steps = np.diff(seconds)
    if len(seconds) >= _TELLING_STAMPS and (steps > _OTHER_UNIT / rate_hz).all():
        raise UserError(
            f"stamps must be in seconds, but these are {np.median(steps):.4g} apart, and the "
            f"samples {1 / rate_hz:.4g} s"
        )
    if len(seconds) > _COARSEST_S * rate_hz and not steps.any():
        seconds -= np.arange(len(seconds))[::-1] / rate_hz  # the packet's, as in LSL
    return seconds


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
        loaded, labels = loaded_model(model, device), _listed(labels)
        source = Source("array", rate_hz, tuple(Channel(label, unit) for label in labels))
        picks = named_channels(eeg, eog, emg)
        self.montage = loaded.noted(choose_montage([source], loaded.view, loaded.limits, picks))
        self.notices: list[Notice] = []
        """What was assumed, and what casts doubt on the stages. Each is logged as a warning too."""
        self._stager, self._stager_state = Stager(loaded), StagerState()
        self._intake = Intake(rate_hz)
        self._windower = Windower(self.montage, loaded.view.window_epochs)
        self._channels, self._count = len(labels), 0
        self._stamped: bool | None = None
        self._summariser = Summariser()
        self._note(self.montage.notices)

    def push(self, samples: ArrayLike, stamps: ArrayLike | None = None) -> list[Staged]:
        """Take (channels, samples), NaN or masked where missing; return the stages now known.

        With `stamps` (seconds, one a sample), holes, drift and clock jumps are handled as live.
        """
        chunk = np.atleast_2d(np.ma.array(samples) if isinstance(samples, Sequence) else samples)
        if chunk.ndim != 2 or len(chunk) != self._channels:
            raise UserError(
                f"a chunk must have the shape ({self._channels}, samples), not {chunk.shape}"
            )
        if self._stamped == (stamps is None):
            raise UserError("give stamps with every chunk or with none")
        if stamps is not None and np.shape(stamps) != chunk.shape[1:]:
            raise UserError(f"{chunk.shape[1]} samples need as many stamps, not {np.shape(stamps)}")
        run = Run(self._count, _samples(chunk[self.montage.columns[0]]))
        runs = [run] if stamps is None else self._place(run.samples, stamps)
        self._stamped = stamps is not None
        self._count += chunk.shape[1]
        return self._summarised(self._stage(runs))

    def finish(self) -> list[Staged]:
        """The outstanding finals."""
        events = self._stage(self._intake.flush()) + self._stager.flush(self._stager_state)
        self._summarised(events)
        self._note(self._intake.notices)
        self._note(self._stager_state.unit_notices() + warnings_in(self._summariser.notices()))
        return events

    @property
    def notes(self) -> list[str]:
        """The texts of the `notices`."""
        return [notice.text for notice in self.notices]

    def _summarised(self, events: list[Staged]) -> list[Staged]:
        for event in events:
            if event.head == "final":
                self._summariser.add(event.as_epoch())
        return events

    def _note(self, notices: Iterable[Notice]) -> None:
        for notice in notices:
            if notice not in self.notices:
                self.notices.append(notice)
                log.warning("%s", notice)

    def _place(self, samples: Samples, stamps: ArrayLike) -> list[Run]:
        runs = self._intake.push(samples, _seconds(stamps, self._intake.declared_hz))
        self._note(notice for notice in self._intake.notices if notice.code == "true_rate")
        return runs

    def _stage(self, runs: list[Run]) -> list[Staged]:
        if any(abs(jump_s) > _COARSEST_S for jump_s in self._intake.take_breaks()[1]):
            self._note([Notice("stamps_jumped")])
        for run in runs:
            self._windower.push(0, run)
        due = batches(self._windower.windows())
        return [
            event for batch in due for event in self._stager.stage([(self._stager_state, batch)])[0]
        ]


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
    loaded, recording = loaded_model(model, device), open_recording(Path(path))
    stager = RecordingStager(recording, loaded, named_channels(eeg, eog, emg))
    finals = [final for final, _ in stager.run()]
    for notice in (*stager.source_notices, *warnings_in(stager.summariser.notices())):
        log.warning("%s: %s", Path(path).name, notice)
    return finals

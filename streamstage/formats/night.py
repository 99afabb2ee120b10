"""A staged night as reports, exports and the dashboard see it, from a journal or from a file."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date, datetime, timedelta, timezone
from typing import Literal, Self

import numpy as np

from streamstage.formats.clock import seconds_of_day, time_of_day
from streamstage.notices import Notice
from streamstage.quality.channel import Quality
from streamstage.signals.channels import Samples
from streamstage.signals.event import NO_VITALS, Event, EventKind, Vitals
from streamstage.stages import EPOCH_S, STAGES, stage_code

SPECTRUM_BINS = 60
SPECTRUM_STEP_HZ = 0.5
_FLOOR_DB = -60
NO_STAGE = "?"
_EDF_NO_DATE = date(1985, 1, 1)  # what an EDF header holds where the date is withheld
_LETTERS: dict[str | None, str] = dict(zip(STAGES, "W123R", strict=True))
_LEVELS = (10 ** ((_FLOOR_DB + np.arange(1, 256) / 2) / 10)).astype(np.float32)


@dataclass(frozen=True, slots=True)
class Epoch:
    """One epoch's result. `probabilities` are in the order of STAGES."""

    stage: str | None
    """The stage in force: a correction if there is one, or else the model's."""
    provisional: str | None = None
    probabilities: tuple[float, ...] | None = None
    reason: str | None = None
    final: bool = True
    spectrum: bytes | None = None
    quality: Mapping[str, Quality] = field(default_factory=dict)
    corrected: bool = False
    model_stage: str | None = None
    """Where `corrected`: what the model had said."""
    emg_alone: bool = False
    """The model's stage rests on the EMG alone."""
    vitals: Vitals = NO_VITALS

    @property
    def by_model(self) -> str | None:
        return self.model_stage if self.corrected else self.stage

    @property
    def cleaned(self) -> tuple[str, ...]:
        """What was removed from any channel."""
        return tuple(dict.fromkeys(what for q in self.quality.values() for what in q.cleaned))

    @property
    def backups(self) -> tuple[str, ...]:
        return tuple(f"{name} for {q.replaces}" for name, q in self.quality.items() if q.replaces)

    def corrected_to(self, stage: str | None) -> Self:
        """None says that the epoch cannot be scored."""
        return replace(self, stage=stage, corrected=True, model_stage=self.by_model)


@dataclass(frozen=True)
class MarkEntry:
    """A mark that someone put on a night."""

    mark: str
    """lights_off, lights_on or note."""
    onset_s: float
    text: str = ""
    id: str = ""


@dataclass(frozen=True)
class AckEntry:
    """Someone's answer to an alert."""

    rule: str
    channel: str | None
    time: datetime
    snoozed_until: datetime | None = None


@dataclass(frozen=True)
class AlertEntry:
    """The raising or the clearing of an alert."""

    rule: str
    state: str
    severity: str
    message: str
    epoch: int | None
    channel: str | None = None
    time: datetime | None = None


@dataclass(frozen=True)
class Adjoining:
    """Another night of the same bed, so near that a lost signal may have cut one sleep in two."""

    night: str
    side: Literal["before", "after"]
    gap_min: float


@dataclass
class Night:
    """The result of a night. Onsets are in seconds from its first sample."""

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
    clock_s: float | None = None
    """The time of day of onset 0, for a night from a file that gives no date."""
    marks: list[MarkEntry] = field(default_factory=list)
    """By onset."""
    events: list[Event] = field(default_factory=list)
    searched: set[EventKind] = field(default_factory=set)
    """The kinds that have an index, even if no such event was found."""
    acks: list[AckEntry] = field(default_factory=list)
    source_notices: list[Notice] = field(default_factory=list)
    """What was assumed about the source. `nights.summary` adds those on the stages."""
    adjoining: list[Adjoining] = field(default_factory=list)
    utc_offsets: Sequence[tuple[float, int]] = ()
    """For a live night: from each of these onsets on, its clocks' offset from UTC in seconds."""

    def __post_init__(self) -> None:
        if self.start and self.start.date() == _EDF_NO_DATE:
            self.clock_s, self.start = seconds_of_day(self.start), None

    def clock(self, onset_s: float) -> datetime | None:
        """The date and time there and then, to the nearest second."""
        if self.start is None:
            return None
        moment = (self.start + timedelta(seconds=onset_s + 0.5)).replace(microsecond=0)
        if not self.utc_offsets:
            return moment
        begun = [offset_s for since_s, offset_s in self.utc_offsets if since_s <= max(0, onset_s)]
        return moment.astimezone(timezone(timedelta(seconds=begun[-1])))

    def time_of_day_s(self, onset_s: float) -> float | None:
        """Seconds since midnight, if the night has a clock."""
        if moment := self.clock(onset_s):
            return seconds_of_day(moment)
        return None if self.clock_s is None else (self.clock_s + onset_s) % 86400

    def when(self, onset_s: float) -> str:
        """As HH:MM:SS: the time of day, or without a clock the time since the start."""
        if (clock_s := self.time_of_day_s(onset_s)) is None:
            return f"{'-' * (onset_s < 0)}{timedelta(seconds=round(abs(onset_s)))}"
        return time_of_day(clock_s)

    @property
    def corrections(self) -> dict[int, str | None]:
        return {at: epoch.stage for at, epoch in enumerate(self.epochs) if epoch.corrected}

    def with_corrections(self, stages: Mapping[int, str | None]) -> Self:
        epochs = [
            epoch.corrected_to(stages[at]) if at in stages else epoch
            for at, epoch in enumerate(self.epochs)
        ]
        return replace(self, epochs=epochs)

    def epoch_at(self, onset_s: float) -> int:
        """Its number, which may lie outside the night."""
        return int((onset_s - self.first_s) // EPOCH_S)

    def staged_events(self) -> list[Event]:
        """Each with the stage in force where it began."""
        stages = dict(enumerate(epoch.stage for epoch in self.epochs))
        return [replace(e, stage=stages.get(self.epoch_at(e.onset_s))) for e in self.events]

    def codes(self) -> np.ndarray:
        return np.array([stage_code(epoch.stage) for epoch in self.epochs], dtype=np.int64)


def outline_letter(stage: str | None) -> str:
    """A night's outline has a letter for each epoch."""
    return _LETTERS.get(stage, NO_STAGE)


def outline_epochs(outline: str) -> list[Epoch]:
    """Epochs that hold nothing but the outline's stages."""
    epochs = {letter: Epoch(stage) for stage, letter in _LETTERS.items()}
    refused = Epoch(None, reason="no stage")
    return [epochs.get(letter, refused) for letter in outline]


def pack_spectrum(density: Samples | None) -> bytes | None:
    """Power density up to 30 Hz, one byte a bin: half-decibels above -60 dB µV²/Hz."""
    if density is None:
        return None
    return bytes(_LEVELS.searchsorted(density[:SPECTRUM_BINS]).tolist())


def spectrum_decibels(packed: bytes) -> np.ndarray:
    """(bins,) in dB over 1 µV²/Hz, from what `pack_spectrum` made."""
    return np.frombuffer(packed, np.uint8) / 2 + _FLOOR_DB

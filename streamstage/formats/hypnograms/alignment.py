"""Sets a hypnogram against a recording, or against another hypnogram.

A file's times can often be read in more than one way. Each reading is a shift; the likeliest of
those that overlap best is taken, and said in a note.
"""

from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from typing import NamedTuple, Self

from streamstage.errors import UserError
from streamstage.formats.clock import DAY_S, LAST_ANONYMOUS_YEAR, seconds_of_day, time_of_day
from streamstage.formats.hypnograms.hypnogram import ROUNDING_S, Hypnogram, Span
from streamstage.formats.night import Night
from streamstage.formats.recordings.recording import Recording
from streamstage.notices import Notice
from streamstage.stages import EPOCH_S, UNSCORED

_HOUR_S = 3600
_SLACK_S = EPOCH_S - 1
"""Scorers keep or drop the last, partial epoch, so lengths this close are equal."""
_OTHER_EPOCHS_S = (1, 2, 4, 5, 10, 20)
"""Not 15 or 60: a file that is half or twice as long is more likely to be cut."""
_ON_EPOCH_LENGTH = ("epoch_assumed", "epoch_may_be_shorter")
_SHORTEST_BOUT_S = 10
"""Nobody scores human sleep more finely, however often a file repeats each stage."""


@dataclass(frozen=True)
class Extent:
    """The stretch of time that a hypnogram is set against."""

    duration_s: float
    start: datetime | None = None
    """The date and time at which it begins."""
    clock_s: float | None = None
    """The time of day at which it begins, where the date is unknown."""
    elapsed_s: float = 0.0
    """How long after its file's own time zero it begins."""
    name: str = "recording"

    @classmethod
    def of_recording(cls, recording: Recording) -> Self:
        return cls(recording.duration_s, recording.start, elapsed_s=recording.offset_s)

    @classmethod
    def of_night(cls, night: Night) -> Self:
        return cls(
            len(night.epochs) * EPOCH_S,
            night.start and night.start.replace(tzinfo=None) + timedelta(seconds=night.first_s),
            None
            if night.clock_s is None or night.start
            else (night.clock_s + night.first_s) % DAY_S,
            night.first_s,
            "recording" if night.model else "other hypnogram",
        )

    @classmethod
    def of_hypnogram(cls, hypnogram: Hypnogram, duration_s: float) -> Self:
        first_s, clock_s = hypnogram.first_s, hypnogram.own_clock_s
        start = hypnogram.start and hypnogram.start + timedelta(seconds=first_s)
        clock_s = None if clock_s is None else (clock_s + first_s) % DAY_S
        return cls(duration_s, start, clock_s, first_s, "other hypnogram")

    @property
    def time_of_day_s(self) -> float | None:
        if self.start is None:
            return self.clock_s
        wiped = self.start.year <= LAST_ANONYMOUS_YEAR and seconds_of_day(self.start) == 0
        return None if wiped else seconds_of_day(self.start)


class _Reading(NamedTuple):
    shift_s: float
    """Where onset 0 lands in the extent."""
    notices: tuple[Notice, ...] = ()


class _Fit:
    """The readings of one hypnogram's times against one extent."""

    def __init__(self, hypnogram: Hypnogram, extent: Extent) -> None:
        self.hypnogram, self.extent = hypnogram, extent
        # Sleep-EDF and others pad with unscored time, which says nothing about the fit.
        scored = [span for span in hypnogram.spans if span.stage != UNSCORED] or hypnogram.spans
        self.first_s, self.end_s = scored[0].onset_s, max(span.end_s for span in scored)
        self.length_s = hypnogram.end_s - hypnogram.first_s

    def overlap_s(self, reading: _Reading) -> float:
        first_s, end_s = self.first_s + reading.shift_s, self.end_s + reading.shift_s
        return max(0.0, min(end_s, self.extent.duration_s) - max(first_s, 0.0))

    def is_inside(self, reading: _Reading) -> bool:
        return self.overlap_s(reading) >= self.end_s - self.first_s - _SLACK_S

    @property
    def is_as_long(self) -> bool:
        return abs(self.length_s - self.extent.duration_s) <= EPOCH_S

    def by_date(self) -> _Reading | None:
        ours, theirs = self.hypnogram.start, self.extent.start
        if ours is None or theirs is None or self.extent.time_of_day_s is None:
            return None
        if ours.year <= LAST_ANONYMOUS_YEAR and seconds_of_day(ours) == 0:
            return None
        shift_s = (ours - theirs).total_seconds()
        is_shifted = abs(shift_s + self.extent.elapsed_s) > ROUNDING_S
        return self._told("placed_by_date", shift_s) if is_shifted else _Reading(shift_s)

    def by_clock(self, error_s: float = 0.0) -> _Reading | None:
        """By the time of day, on whichever day of the extent fits best."""
        hypnogram, theirs_s = self.hypnogram, self.extent.time_of_day_s
        if hypnogram.clock_s is None or theirs_s is None:
            return None
        ahead_s = (hypnogram.clock_s + error_s - theirs_s) % DAY_S
        days = [*range(int(self.extent.duration_s // DAY_S) + 1), -1]
        shift_s = max((_Reading(ahead_s + day * DAY_S) for day in days), key=self.overlap_s).shift_s
        if error_s:
            return self._told("placed_by_twelve_hour_clock", shift_s)
        if hypnogram.start and self.extent.start:
            ours, theirs = (
                start.date().isoformat() for start in (hypnogram.start, self.extent.start)
            )
            return self._told("placed_despite_date", shift_s, date=ours, other_date=theirs)
        fits_again = self.extent.duration_s - self.length_s >= DAY_S
        return self._told("placed_on_first_day" if fits_again else "placed_by_clock", shift_s)

    def by_elapsed(self) -> _Reading | None:
        hypnogram, extent = self.hypnogram, self.extent
        if hypnogram.elapsed_s is None:
            return None
        shift_s = hypnogram.elapsed_s - extent.elapsed_s
        doubtful = hypnogram.clock_s is not None or extent.clock_s is not None
        if hypnogram.start and extent.start and hypnogram.start.year > LAST_ANONYMOUS_YEAR:
            doubtful = True
        return self._told("placed_by_elapsed", shift_s) if doubtful else _Reading(shift_s)

    def by_their_elapsed(self) -> _Reading | None:
        """The other hypnogram's `00:15:00` may be elapsed time too."""
        if self.extent.clock_s is None or self.hypnogram.elapsed_s is None:
            return None
        shift_s = self.hypnogram.elapsed_s - self.extent.clock_s
        return self._told("both_placed_by_elapsed", shift_s)

    def together(self, code: str, **data: object) -> _Reading:
        return self._told(code, -self.hypnogram.first_s, **data)

    def _told(self, code: str, shift_s: float, **data: object) -> _Reading:
        lag_s = round(self.hypnogram.first_s + shift_s, 1)
        return _Reading(shift_s, (Notice(code, lag_s=lag_s, other=self.extent.name, **data),))

    def likeliest(self) -> _Reading | None:
        """Of the readings that the file itself offers."""
        dated, clock, elapsed = self.by_date(), self.by_clock(), self.by_elapsed()
        if dated and self.overlap_s(dated):
            return dated
        prefers_elapsed = self.hypnogram.prefers_elapsed
        if clock and elapsed and self.hypnogram.clock_s == 0:
            # Elapsed time always starts at 00:00:00, and a clock seldom does: it must fit well.
            off_grid_s = abs((clock.shift_s + ROUNDING_S) % EPOCH_S - ROUNDING_S)
            prefers_elapsed |= off_grid_s > ROUNDING_S or not self.is_inside(clock)
        offered = (elapsed, clock) if prefers_elapsed else (clock, elapsed)
        readings = [r for r in (*offered, self.by_their_elapsed()) if r and self.overlap_s(r)]
        most_s = max(map(self.overlap_s, readings), default=0.0)
        fitting = [reading for reading in readings if self.overlap_s(reading) >= most_s - _SLACK_S]
        best = next(iter(fitting), None)
        if best and best is clock and elapsed and elapsed in fitting:
            if abs(elapsed.shift_s - best.shift_s) > ROUNDING_S:
                return best._replace(notices=(*best.notices, Notice("elapsed_fits_too")))
        return best

    def choose(self) -> _Reading:
        hypnogram, extent, best = self.hypnogram, self.extent, self.likeliest()
        if best and self.is_inside(best):
            return best
        if hypnogram.clock_s is not None and extent.time_of_day_s is None:
            if best is None or self.is_as_long or not hypnogram.prefers_elapsed:
                return self.together("other_has_no_start")
        is_undated = extent.clock_s == 0 or (extent.clock_s and hypnogram.clock_s is None)
        if is_undated and self.is_as_long:
            return self.together("one_has_no_start")
        dated = self.by_date()
        timed = dated if dated and abs(dated.shift_s) < DAY_S / 2 else self.by_clock()
        if timed and self.is_as_long and extent.name == "recording":
            lag_s = hypnogram.first_s + timed.shift_s
            hours = round(lag_s / _HOUR_S)
            if hours and abs(lag_s - hours * _HOUR_S) <= ROUNDING_S:
                hours = (hours + 12) % 24 - 12
                return self.together("other_time_zone", hours=hours)
        if best:
            return best
        if (halved := self.by_clock(DAY_S / 2)) and self.is_inside(halved):
            if hypnogram.clock_s is not None and _HOUR_S <= hypnogram.clock_s < 13 * _HOUR_S:
                return halved
        raise UserError(f"they share no time: {self._describe()}; check their start times")

    def _describe(self) -> str:
        hypnogram, extent = self.hypnogram, self.extent
        ours, theirs = f"{hypnogram.first_s:g} s", f"{extent.elapsed_s:g} s"
        if hypnogram.clock_s is not None and extent.time_of_day_s is not None:
            ours, theirs = (
                time_of_day(hypnogram.clock_s + hypnogram.first_s),
                time_of_day(extent.time_of_day_s),
            )
        return (
            f"the hypnogram lasts {self.length_s:g} s from {ours}, "
            f"and the {extent.name} {extent.duration_s:g} s from {theirs}"
        )


def _moved(hypnogram: Hypnogram, shift_s: float = 0.0, scale: float = 1.0) -> Hypnogram:
    return replace(
        hypnogram,
        spans=[
            Span(s.onset_s * scale + shift_s, s.duration_s * scale, s.stage)
            for s in hypnogram.spans
        ],
        notices=list(hypnogram.notices),
        marks=[replace(mark, onset_s=mark.onset_s * scale + shift_s) for mark in hypnogram.marks],
    )


def _with_fitting_epoch(hypnogram: Hypnogram, extent: Extent) -> Hypnogram:
    """Where 30 s was only assumed, the two lengths may show another epoch."""
    values = round(hypnogram.end_s / EPOCH_S)
    if not hypnogram.epoch_is_assumed or hypnogram.end_s <= extent.duration_s + 2 * EPOCH_S:
        return hypnogram
    shortest = min(hypnogram.inner_bouts(), default=values)
    for epoch_s in (s for s in _OTHER_EPOCHS_S if s * shortest >= _SHORTEST_BOUT_S):
        if abs(values * epoch_s - extent.duration_s) <= max(EPOCH_S, 0.005 * extent.duration_s):
            fitted = _moved(hypnogram, scale=epoch_s / EPOCH_S)
            fitted.notices = [one for one in fitted.notices if one.code not in _ON_EPOCH_LENGTH]
            fitted.notices.append(
                Notice(
                    "epoch_fitted",
                    values=values,
                    other=extent.name,
                    duration_s=extent.duration_s,
                    epoch_s=epoch_s,
                )
            )
            return fitted
    if hypnogram.repeats() > 2:
        raise UserError(
            f"at 30 s each, the hypnogram's {values} values would last {hypnogram.end_s:g} s, but "
            f"the {extent.name} lasts {extent.duration_s:g} s, and every stage is repeated "
            f"{hypnogram.repeats()} times; give the seconds that a value lasts with --epoch-s"
        )
    return hypnogram


def _length_notices(placed: Hypnogram, extent: Extent) -> list[Notice]:
    offset_s, notices = placed.grid_offset_s(), []
    early = round(-placed.first_s / EPOCH_S)
    surplus = round((placed.end_s - offset_s) / EPOCH_S) - int(
        (extent.duration_s - offset_s) / EPOCH_S + 1e-6
    )
    if early > 0:
        notices.append(Notice("starts_early", epochs=early, other=extent.name))
    code, is_assumed = "ends_late" if surplus > 0 else "ends_early", placed.epoch_is_assumed
    if is_assumed and surplus > 0 and placed.end_s > 1.25 * extent.duration_s:
        code = "ends_far_too_late"
    elif is_assumed and surplus == 1:
        code = "ends_one_epoch_late"
    elif is_assumed and surplus < 0 and abs(2 * placed.end_s - extent.duration_s) <= 2 * EPOCH_S:
        code = "ends_half_way"
    if surplus:
        notices.append(Notice(code, epochs=abs(surplus), other=extent.name))
    return notices


def align(hypnogram: Hypnogram, extent: Extent) -> Hypnogram:
    """A copy whose times, lights included, count from the extent's beginning.

    Its notices also say how it was placed, and how the lengths differ. Raises UserError if no
    reading overlaps.
    """
    hypnogram = _with_fitting_epoch(hypnogram, extent)
    reading = _Fit(hypnogram, extent).choose()
    placed = _moved(hypnogram, reading.shift_s)
    placed.notices += [one.about("the hypnogram") for one in reading.notices]
    placed.notices += _length_notices(placed, extent)
    placed.start, placed.clock_s, placed.elapsed_s = extent.start, extent.time_of_day_s, 0.0
    return placed

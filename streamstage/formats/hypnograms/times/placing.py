"""Puts rows in time. One column gives the onsets; every other is used too, or must agree."""

from dataclasses import dataclass
from datetime import timedelta
from itertools import accumulate
from statistics import median

from streamstage.errors import UserError
from streamstage.formats.clock import DAY_S, moment
from streamstage.formats.hypnograms.hypnogram import ROUNDING_S
from streamstage.formats.hypnograms.rows import Entry, Rows, TimeColumn
from streamstage.formats.hypnograms.times.cells import HOUR_S, Times, quantity
from streamstage.formats.hypnograms.times.lengths import Lengths, by_durations, by_ends, fill_in
from streamstage.formats.hypnograms.times.sheet import Sheet
from streamstage.formats.hypnograms.times.units import UNITS_S, pace, scale, to_seconds
from streamstage.notices import Notice
from streamstage.stages import EPOCH_S

_LONGEST_FIRST_BOUT_S = 3 * HOUR_S
_EARLIEST_S = 4 * HOUR_S
"""How long before the first row the lights may have gone off."""


@dataclass
class Timed:
    """The rows of a hypnogram, placed in seconds."""

    entries: list[Entry]
    axis: Times
    """The onsets, and how they are tied to the clock."""
    epoch_is_assumed: bool
    is_open_ended: bool
    """Rows are changes of stage, so nothing says how long the last one lasts."""
    notices: list[Notice]
    stated_s: dict[str, float]
    """The times of `Rows.stated`, from onset 0."""


def _rank(times: Times) -> int:
    """Elapsed seconds are exact; a clock may lack seconds, and epochs need a length."""
    if times.is_clock:
        return 1 if times.step_s <= 1 else 4
    return {"min": 2, "h": 2, "epochs": 3, "samples": 5}.get(times.column.unit or "", 0)


def _numbers_rows(sheet: Sheet, numbers: Times, lengths_s: list[float]) -> bool:
    """Whether epoch numbers go 1, 2, 3 beside rows of unequal length."""
    is_steady = numbers.column.unit == "epochs" and set(sheet.steps(numbers.values)) <= {0, 1}
    if found := is_steady and len(set(map(round, lengths_s))) > 1:
        sheet.notices.append(Notice("row_numbers", column=numbers.column.name))
    return found


def _scale_like(sheet: Sheet, other: Times, onsets: Times) -> None:
    """Numbers beside the onsets have their heading's unit, or the one that fits first and last."""
    spread, spread_s = sum(sheet.steps(other.values)), sum(sheet.steps(onsets.values))
    unit_s = UNITS_S.get(other.column.unit or "") or (spread_s / spread if spread else 1)
    if other.column.unit == "epochs" and onsets.elapsed_s is None:
        onsets.elapsed_s = max(0, min(other.values) - 1) * unit_s
    scale(other, unit_s)


def _cross_check(sheet: Sheet, other: Times, onsets: Times) -> None:
    """A second column of onsets must keep step with the first; a clock also dates it."""
    if not other.is_clock:
        if _numbers_rows(sheet, other, sheet.steps(onsets.values)):
            return
        _scale_like(sheet, other, onsets)
    lags_s = {row: other.values[row] - onsets.values[row] for row, _ in sheet.staged}
    lag_s, slack_s = next(iter(lags_s.values())), other.step_s + onsets.step_s + ROUNDING_S
    for row, off_s in ((row, abs(at_s - lag_s)) for row, at_s in lags_s.items()):
        is_summer_time = other.is_clock and abs(off_s - HOUR_S) <= slack_s
        if off_s > slack_s and not is_summer_time:
            raise UserError(
                f"line {sheet.rows.lines[row]}: its columns of times disagree: "
                f"{other.column.name!r} is {off_s:g} s off {onsets.column.name!r}; "
                "name the right one with --time-column"
            )
    if other.clock_s is not None and onsets.clock_s is None and not other.prefers_elapsed:
        only_repeats_them = other.elapsed_s is not None and abs(other.elapsed_s + lag_s) <= slack_s
        if not only_repeats_them:
            onsets.clock_s = (other.clock_s + lag_s) % DAY_S
            onsets.start = other.start and other.start + timedelta(seconds=lag_s)
            onsets.prefers_elapsed = other.step_s > 1
    elif other.clock_s is None and other.column.unit in UNITS_S and onsets.clock_s is not None:
        onsets.elapsed_s = lag_s


def _end_to_end(sheet: Sheet, lengths: Lengths) -> Times:
    taken = (0.0 if no else length for length, no in zip(lengths, sheet.is_event, strict=True))
    return Times(TimeColumn("onset", "", []), list(accumulate(taken, initial=0.0))[:-1])


def _from_onsets(sheet: Sheet) -> tuple[Times, Lengths | None]:
    axes = sorted(map(sheet.read, sheet.columns("onset")), key=_rank)
    onsets, lengths = axes[0], None
    if onsets.column.unit == "epochs":
        lengths = by_durations(sheet)
        if lengths and _numbers_rows(sheet, onsets, sheet.of_stages(lengths)[:-1]):
            return _end_to_end(sheet, lengths), lengths
        pairs = zip(
            sheet.of_stages(lengths) if lengths else (),
            sheet.steps(onsets.values) or [1],
            strict=False,
        )
        epochs_s = [length / step for length, step in pairs if length and step > 0]
        sheet.epoch_s = median(epochs_s) if epochs_s else sheet.epoch_s
        # A clock beside them confirms the epoch's length, or refuses it.
        sheet.counts_epochs = not epochs_s and not any(axis.is_clock for axis in axes)
    sheet.unit_s = to_seconds(onsets, sheet.staged, sheet.epoch_s)
    for other in axes[1:]:
        _cross_check(sheet, other, onsets)
    return onsets, by_ends(sheet, axes, lengths or by_durations(sheet, onsets))


def _from_ends(sheet: Sheet) -> tuple[Times, Lengths]:
    """Each stage begins where the one before ends, as in Visbrain."""
    ends = sheet.read(sheet.columns("end")[0])
    sheet.counts_epochs = ends.column.unit == "epochs"
    to_seconds(ends, sheet.staged, sheet.epoch_s)
    sheet.notices.append(Notice("times_are_ends", column=ends.column.name))
    lengths = by_durations(sheet, ends) or [0.0] * len(ends.values)
    if ends.elapsed_s is not None and ends.elapsed_s < _LONGEST_FIRST_BOUT_S:
        before_s = -ends.elapsed_s
    else:
        step_s = pace(ends.values, sheet.staged) or sheet.epoch_s or EPOCH_S
        before_s = sheet.of_stages(ends.values)[0] - step_s
        sheet.notices.append(Notice("first_onset_assumed"))
    for row, _ in sheet.staged:
        lengths[row], before_s = lengths[row] or ends.values[row] - before_s, ends.values[row]
        ends.values[row] -= lengths[row]
    return ends, lengths


def _in_sequence(sheet: Sheet) -> tuple[Times, Lengths]:
    if (lengths := by_durations(sheet)) is None:
        lengths = [0.0 if no else sheet.epoch_s or EPOCH_S for no in sheet.is_event]
        sheet.counts_epochs = True
    elif empty := [row for row, _ in sheet.staged if lengths[row] <= 0]:
        raise UserError(f"line {sheet.rows.lines[empty[0]]} has neither a time nor a duration")
    return _end_to_end(sheet, lengths), lengths


def _stated_s(sheet: Sheet, axis: Times) -> dict[str, float]:
    """A time of day counts from the file's clock, and any other time from the start."""
    found = {}
    for what, text in sheet.rows.stated.items():
        amount, _, unit = text.partition(" ")
        at, value = moment(text), quantity(text)
        if value is None and unit in UNITS_S and (value := quantity(amount)) is not None:
            value *= UNITS_S[unit]
        if value is not None:
            found[what] = value - (axis.elapsed_s or 0 if axis.clock_s in (None, 0) else 0)
        elif at and what == "duration":
            found[what] = at.seconds
        elif at and axis.clock_s is not None:
            found[what] = (at.seconds - axis.clock_s + _EARLIEST_S) % DAY_S - _EARLIEST_S
        elif what.startswith("lights"):
            sheet.notices.append(Notice("lights_not_placed", text=text[:40]))
    return found


def place(rows: Rows, is_event: list[bool], epoch_s: float | None) -> Timed:
    """`is_event` tells the rows that are no stage; at least one row is a stage."""
    sheet, kinds = Sheet(rows, is_event, epoch_s), {column.kind for column in rows.times}
    read = _from_onsets if "onset" in kinds else _from_ends if "end" in kinds else _in_sequence
    axis, lengths = read(sheet)
    if axis.is_clock and axis.step_s >= 60 and 0 in sheet.steps(axis.values):
        raise UserError(
            f"the times in {axis.column.name!r} have lost their seconds, as when a spreadsheet "
            "saves them; save them as hh:mm:ss"
        )
    lengths = lengths or [0.0] * len(rows.labels)
    if is_open_ended := fill_in(sheet, axis.values, lengths):
        sheet.notices.append(Notice("rows_at_changes"))
    if axis.clock_s is None and axis.start is None:
        axis.start, axis.clock_s = rows.start, rows.clock_s
        # Times that start late may count from the recording's start, whatever the title names.
        starts_late = (axis.elapsed_s or 0) + min(axis.values) > ROUNDING_S
        is_rounded = rows.clock_s is not None and not rows.clock_has_seconds
        axis.prefers_elapsed = is_rounded or (rows.clock_s is not None and starts_late)
    if epoch_s and not sheet.counts_epochs and median(sheet.of_stages(lengths)) != epoch_s:
        sheet.notices.append(Notice("own_times_used", epoch_s=epoch_s))
    entries = [
        Entry(line, label, onset_s, length_s or None, no)
        for line, label, onset_s, length_s, no in zip(
            rows.lines, rows.labels, axis.values, lengths, is_event, strict=True
        )
    ]
    is_assumed = sheet.counts_epochs and not sheet.epoch_s
    stated_s = _stated_s(sheet, axis)
    notices = [*axis.notices, *sheet.notices]
    return Timed(entries, axis, is_assumed, is_open_ended, notices, stated_s)

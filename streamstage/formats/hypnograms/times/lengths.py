"""How long each row lasts: by a duration, by an end, or until the next row. 0 is unknown."""

from itertools import pairwise
from statistics import median

from streamstage.errors import UserError
from streamstage.formats.clock import DAY_S, moment
from streamstage.formats.hypnograms.hypnogram import ROUNDING_S
from streamstage.formats.hypnograms.rows import TimeColumn
from streamstage.formats.hypnograms.times.cells import NO_VALUE, Times, quantity
from streamstage.formats.hypnograms.times.sheet import Sheet
from streamstage.formats.hypnograms.times.units import (
    LONGEST_EPOCH_S,
    UNITS_S,
    matching_unit_s,
    pace,
    scale,
    to_seconds,
)
from streamstage.notices import Notice
from streamstage.stages import EPOCH_S

Lengths = list[float]


def _agreed(
    sheet: Sheet, ours: Lengths | None, theirs: Lengths, column: TimeColumn, step_s: float
) -> Lengths:
    if ours is None:
        return theirs
    for row, _ in sheet.staged:
        if ours[row] and theirs[row] and abs(ours[row] - theirs[row]) > step_s + ROUNDING_S:
            raise UserError(
                f"line {sheet.rows.lines[row]}: its columns of times disagree: {column.name!r} "
                f"makes the row last {theirs[row]:g} s, another {ours[row]:g} s"
            )
    return [one or other for one, other in zip(ours, theirs, strict=True)]


def by_durations(sheet: Sheet, onsets: Times | None = None) -> Lengths | None:
    """None without a column of them. Beside onsets, their unit is the one that fills the steps."""
    found = None
    for column in sheet.columns("duration"):
        times = sheet.read(column)
        if onsets is None or times.is_clock or column.unit:
            to_seconds(times, sheet.staged, sheet.epoch_s)
            sheet.counts_epochs |= onsets is None and column.unit == "epochs"
        elif any(lengths := sheet.of_stages(times.values)):
            units_s = (1.0, sheet.unit_s, sheet.epoch_s or EPOCH_S, *UNITS_S.values())
            unit_s = matching_unit_s(lengths, sheet.steps(onsets.values), units_s) or sheet.unit_s
            scale(times, unit_s)
            if unit_s != 1:
                sheet.notices.append(Notice("duration_unit", column=column.name, unit_s=unit_s))
        sheet.notices += times.notices
        found = _agreed(sheet, found, times.values, column, times.step_s)
    return found


def _until(sheet: Sheet, ends: TimeColumn, onsets: Times, row: int) -> float:
    cell, begun = ends.cells[row], onsets.column.cells[row]
    if cell.lower() in (*NO_VALUE, "..."):
        return 0.0
    end, start = quantity(cell), quantity(begun)
    if end is not None and cell.startswith("+"):  # Luna's way to give a duration
        return end
    if end is not None and start is not None:
        return end * UNITS_S.get(ends.unit or "", sheet.unit_s) - start * sheet.unit_s
    if (end_at := moment(cell)) and (start_at := moment(begun)):
        in_minutes = onsets.step_s == 0 and not end_at.has_seconds
        return (end_at.seconds - start_at.seconds) / (60 if in_minutes else 1) % DAY_S
    raise UserError(
        f"line {sheet.rows.lines[row]}: {cell[:40]!r} in {ends.name!r} is not an end for the "
        f"start {begun[:40]!r}"
    )


def _are_inclusive(ends: TimeColumn, onsets: TimeColumn) -> bool:
    """Epochs 1-10, then 11-14."""
    pairs = zip(map(quantity, ends.cells), map(quantity, onsets.cells[1:]), strict=False)
    return sum(end is not None and end + 1 == start for end, start in pairs) > len(ends.cells) / 3


def by_ends(sheet: Sheet, axes: list[Times], known: Lengths | None) -> Lengths | None:
    """Each column of ends is set against the column of onsets that is written like it."""
    for column in sheet.columns("end"):
        alike = [axis for axis in axes if axis.is_clock == any(map(moment, column.cells[:50]))]
        onsets = next((a for a in alike if a.column.unit == column.unit), (alike or axes)[0])
        if onsets is axes[0] or onsets.is_clock:
            last_s = sheet.unit_s if _are_inclusive(column, onsets.column) else 0.0
            lengths = [_until(sheet, column, onsets, n) + last_s for n in range(len(column.cells))]
            known = _agreed(sheet, known, lengths, column, axes[0].step_s)
        elif known is None and len(sheet.columns("end")) == 1:
            raise UserError(f"{column.name!r} is not in the unit of {axes[0].column.name!r}")
    return known


def fill_in(sheet: Sheet, onsets: list[float], lengths: Lengths) -> bool:
    """Give a length to each stage that has none. True if the rows are changes of stage."""
    stated = sheet.of_stages(lengths)
    steps = {a: b - a for a, b in pairwise(sorted(set(sheet.of_stages(onsets))))}
    if 0 < max(stated) <= ROUNDING_S and min(steps.values(), default=0) > 3 * ROUNDING_S:
        sheet.notices.append(Notice("durations_mark_instants"))
        lengths[:], stated = [0.0] * len(lengths), []
    step_s = pace(onsets, sheet.staged)
    step_s = step_s if step_s and step_s <= LONGEST_EPOCH_S else None
    if len(set(map(round, steps.values()))) == 1 and len(steps) > 2:
        step_s = step_s or min(median(steps.values()), sheet.epoch_s or EPOCH_S)
    usual_s = step_s or sheet.epoch_s or EPOCH_S
    for row, _ in sheet.staged:
        until_next_s = steps.get(onsets[row], usual_s)
        is_before_a_skip = step_s and until_next_s > 1.5 * step_s
        lengths[row] = lengths[row] or (usual_s if is_before_a_skip else until_next_s)
    longest_s = max(steps.values(), default=0)
    return step_s is None and not any(stated) and longest_s > usual_s + ROUNDING_S

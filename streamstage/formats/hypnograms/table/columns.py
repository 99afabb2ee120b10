"""Hypnograms that are tables: which column holds the stages, and which hold times."""

import re
import shlex
from collections import Counter
from dataclasses import dataclass
from itertools import pairwise

from streamstage.errors import UserError
from streamstage.formats.clock import date_readings, moment
from streamstage.formats.delimited import Row, header_key
from streamstage.formats.hypnograms.options import HypnogramOptions
from streamstage.formats.hypnograms.rows import Rows, TimeColumn, TimeKind, Unit
from streamstage.formats.hypnograms.stage_labels import code_of, mark_of, marks_in, stage_of_word
from streamstage.formats.hypnograms.table.headings import (
    EVENT_KEYS,
    is_automatic,
    stage_rank,
    time_heading,
)
from streamstage.formats.hypnograms.times.cells import NO_VALUE, quantity
from streamstage.notices import Notice
from streamstage.stages import UNSCORED

_LARGEST_CODE = 9
_LENGTH_KEYS = ("epochs", "seconds", "minutes", "epochcount")
_POSITION_KEY = re.compile(r"^pos$|position|body|lage$")
_POSITIONS = set("RLSPBFU")
_NIGHT_KEY = re.compile(
    r"(subject|participant|patient|night|recording|file|scorer|rater)(id|name)?"
)


@dataclass
class _Column:
    heading: str
    position: int
    cells: list[str]

    def __post_init__(self) -> None:
        self.key = header_key(self.heading)
        self.name = self.heading or f"column {self.position + 1}"
        self.filled = [cell for cell in self.cells if cell.lower() not in NO_VALUE]
        distinct = set(self.filled)
        self.words = {cell for cell in distinct if stage_of_word(cell) not in (None, UNSCORED)}
        numbers = [value for cell in self.filled if (value := quantity(cell)) is not None]
        self.numbers = numbers if len(numbers) == len(self.filled) else []
        self.is_clock = bool(distinct) and not self.numbers and all(map(moment, self.filled[:50]))

    @property
    def is_dates(self) -> bool:
        """`24.04.89` is no time of day, but `02.03.24` could be one."""
        dated = bool(self.filled) and all(any(date_readings(cell)) for cell in self.filled[:50])
        has_time = any(":" in cell for cell in self.filled[:50])
        steady = len(set(self.filled)) <= max(2, len(self.filled) // 100)
        return dated and not has_time and (steady or not self.is_clock) and not self.numbers

    @property
    def rises(self) -> bool:
        steps = [b - a for a, b in pairwise(self.numbers)]
        return bool(steps) and min(steps) >= 0 and steps.count(0) <= len(steps) / 3

    @property
    def is_codes(self) -> bool:
        """Mostly, so that one bad cell is refused and does not make another column the stages."""
        counts = Counter(cell for cell in self.filled if mark_of(cell) is None)
        codes = {cell: code for cell in counts if (code := code_of(cell)) is not None}
        small = sum(counts[cell] for cell, code in codes.items() if abs(code) <= _LARGEST_CODE)
        return small > 0.7 * counts.total()

    @property
    def changes(self) -> bool:
        """Nearly every row differs from the one before."""
        return sum(a == b for a, b in pairwise(self.cells)) < len(self.cells) / 4

    @property
    def is_position(self) -> bool:
        """Of the body, where R is the right side and not REM."""
        letters = {cell.upper() for cell in self.filled}
        return bool(_POSITION_KEY.search(self.key)) or (len(letters) > 1 and letters <= _POSITIONS)

    @property
    def is_flag(self) -> bool:
        return set(map(quantity, set(self.filled))) <= {0, 1, None}

    def as_time(self, kind: TimeKind, unit: Unit | None = None) -> TimeColumn:
        return TimeColumn(kind, self.name, self.cells, unit)


def _named(columns: list[_Column], name: str, option: str) -> _Column:
    """By its heading, with or without the unit, or else by its number."""
    for column in (
        *(c for c in columns if c.heading.casefold() == name.strip().casefold()),
        *(c for c in columns if c.key and c.key == header_key(name)),
        *(c for c in columns if name.strip() == str(c.position + 1)),
    ):
        return column
    known = ", ".join(repr(column.name) for column in columns[:20])
    raise UserError(f"{option} is {name!r}, but its columns are {known}")


def _stage_column(columns: list[_Column], notices: list[Notice]) -> _Column:
    ranked = sorted(
        ((rank, c) for c in columns if (rank := stage_rank(c.heading)) is not None),
        key=lambda pair: pair[0],
    )
    named = [column for _, column in ranked]
    unnamed = [c for c in columns if not (c in named or time_heading(c.heading) or c.is_position)]
    candidates = [c for c in named if c.words or c.is_codes] or [c for c in unnamed if c.words]
    if all(is_automatic(column.heading) for column in candidates):
        candidates += [c for c in unnamed if len(c.words) > 1 and c not in candidates]
    if not candidates and not any(column.filled for column in named):
        # A column of 0 and 1 is likely a flag, and one that only rises counts the rows.
        coded = sorted((c for c in unnamed if c.is_codes), key=lambda c: (c.is_flag, c.rises))
        candidates = [column for column in coded if not (column.is_flag or column.rises)] or coded[
            :1
        ]
        if named and not candidates:
            raise UserError(f"no sleep stages found in its column {named[0].name!r}")
    candidates = candidates or [column for column in named if column.filled]
    if not candidates:
        raise UserError("no sleep stages found in it: no column holds stages; see --stage-column")
    chosen = min(candidates, key=lambda c: (is_automatic(c.heading), "consensus" not in c.key))
    if not chosen.words:  # words need no coding, where they say the same
        chosen = next(
            (c for c in (*candidates, *unnamed) if len(c.words) > 1 and _tells(chosen, c)), chosen
        )
    others = [c for c in candidates if _differ(c, chosen) and c.key not in EVENT_KEYS]
    if equals := [repr(c.name) for c in others if _standing(c) == _standing(chosen)]:
        raise UserError(
            f"{chosen.name!r} and {', '.join(equals)} hold different stages; say which to take, "
            f"as with --stage-column {shlex.quote(chosen.heading or str(chosen.position + 1))}"
        )
    rivals = [column.name for column in others]
    if rivals or (chosen not in named and not chosen.words and len(columns) > 1):
        code = "stage_column_among_others" if rivals else "stage_column"
        notices.append(Notice(code, column=chosen.name, others=rivals))
    if is_automatic(chosen.heading):
        notices.append(Notice("automatic_stages", column=chosen.heading))
    return chosen


def _standing(column: _Column) -> tuple[object, ...]:
    """Nothing but their order tells columns of equal standing apart."""
    heading = column.heading
    return is_automatic(heading), "consensus" in column.key, stage_rank(heading), bool(column.words)


def _differ(one: _Column, other: _Column) -> bool:
    if one.words and other.words:
        return list(map(stage_of_word, one.cells)) != list(map(stage_of_word, other.cells))
    return not _tells(one, other)


def _tells(one: _Column, other: _Column) -> bool:
    """Whether each cell of one column always stands beside the same cell of the other."""
    return len(set(zip(one.cells, other.cells, strict=True))) == len(set(one.cells))


def _unheaded_time(column: _Column, stages: _Column, times: list[TimeColumn]) -> TimeColumn | None:
    """What a column is, going by its values and by the columns of times before it."""
    onsets = next((time for time in times if time.kind == "onset" and time.unit != "epochs"), None)
    has_length = any(time.kind != "onset" for time in times)
    if column.is_clock:
        if onsets is None or not any(map(moment, onsets.cells)):
            return column.as_time("onset")
        return column.as_time("duration" if len(set(column.cells)) == 1 else "end")
    if not column.numbers and not all(cell[:1] == "+" or cell == "..." for cell in column.filled):
        return None
    values = column.numbers
    starts = [quantity(cell) or 0.0 for cell in onsets.cells] if onsets else []
    if onsets and column.filled and not has_length:
        pairs = [(quantity(cell), at) for cell, at in zip(column.cells, starts, strict=True)]
        later = all(value is None or value >= at for value, at in pairs)
        is_second_axis = values[:1] == starts[:1] or any(map(moment, onsets.cells))
        if not values or column.filled[0][0] == "+":
            return column.as_time("end")
        if later and not is_second_axis and (len(set(values)) > 1 or len(values) == 1):
            return column.as_time("end")
    if column.rises and not (column.is_flag and len(values) > 2):
        if (
            all(value.is_integer() for value in values)
            and min(b - a for a, b in pairwise(values)) == 1
        ):
            return column.as_time("onset", "epochs")
        is_end = not times and values[0] > 0 and column.position > stages.position
        return column.as_time("end" if is_end else "onset")
    is_timelike = not column.heading or all(value % 10 == 0 for value in values)
    if values and is_timelike and not column.is_flag and not has_length:
        if max(values) > 1 and not column.is_codes:
            return column.as_time("duration")
    return None


def _time_columns(
    columns: list[_Column], stages: _Column, notices: list[Notice]
) -> list[TimeColumn]:
    times, unknown = [], []
    dates = next((c for c in columns if c.is_dates and c is not stages), None)
    for column in columns:
        heading = time_heading(column.heading)
        if column is stages or column is dates or not column.filled:
            continue
        if heading is None or not any(map(_is_time, column.filled[:50])):
            unknown.append(column)
            if heading and not column.words and column.key in ("time", "onset", "start"):
                times.append(column.as_time("onset"))  # to be refused, with its line
        elif (
            heading.unit
            and column.key.endswith(_LENGTH_KEYS)
            and stages.changes
            and not column.rises
        ):
            times.append(column.as_time("duration", heading.unit))
        else:
            times.append(column.as_time(*heading))
    headed = any(time.kind == "onset" for time in times)
    for column in unknown:
        if column.key == "offset" and column.rises:
            times.append(column.as_time("end" if headed else "onset"))
        elif headed and not column.is_clock:
            if column.rises and column.numbers[-1] - column.numbers[0] >= len(column.cells):
                notices.append(Notice("unknown_column", column=column.name))
        elif time := _unheaded_time(column, stages, times):
            times.append(time)
            role = "epoch numbers" if time.unit == "epochs" else f"{time.kind}s"
            notices.append(Notice("column_guessed", column=column.name, role=role))
        elif not times and stages.changes and column.key in ("count", "n", "number"):
            times.append(column.as_time("duration", "epochs"))
        elif column.numbers:
            notices.append(Notice("column_without_times", column=column.name))
    if dates:
        _date_clocks(times, dates, notices)
    for column in unknown if not times else ():
        numbered = {cell for cell in column.filled if re.search(r"\d", cell)}
        if (
            not column.numbers
            and not column.words
            and len(numbered) > max(3, len(column.cells) / 2)
        ):
            raise UserError(
                f"{column.name!r} looks like times, but {column.filled[0][:30]!r} is not read as "
                "one; write seconds or hh:mm:ss, or name another column with --time-column"
            )
    return _as_ends_if_cumulative(times)


def _is_time(cell: str) -> bool:
    return quantity(cell) is not None or moment(cell) is not None


def _date_clocks(times: list[TimeColumn], dates: _Column, notices: list[Notice]) -> None:
    clocks = [
        t
        for t in times
        if t.kind == "onset" and (found := moment(t.cells[0])) and not found.date_text
    ]
    for time in clocks[:1]:
        time.cells = [
            f"{d} {cell}".strip() for d, cell in zip(dates.cells, time.cells, strict=True)
        ]
    if not clocks:
        notices.append(Notice("dates_without_times", column=dates.name))


def _as_ends_if_cumulative(times: list[TimeColumn]) -> list[TimeColumn]:
    """Visbrain heads its end times `Duration`; no night's bouts grow from first to last."""
    if len(times) == 1 and times[0].kind == "duration":
        values = [quantity(cell) or 0.0 for cell in times[0].cells]
        if len(values) > 4 and all(b > a for a, b in pairwise(values)):
            times[0].kind = "end"
    return times


def _given_times(
    columns: list[_Column], stages: _Column, options: HypnogramOptions, notices: list[Notice]
) -> list[TimeColumn]:
    """The user's column of onsets replaces all others, and the user's unit is the onsets'."""
    if options.time_column:
        column = _named(columns, options.time_column, "--time-column")
        heading = time_heading(column.heading)
        lengths = [
            c.as_time(*found)
            for c in columns
            if (found := time_heading(c.heading)) and found.kind != "onset" and c.filled
            if c not in (column, stages)
        ]
        times = [column.as_time(*heading) if heading else column.as_time("onset"), *lengths]
        if dates := next((c for c in columns if c.is_dates and c not in (column, stages)), None):
            _date_clocks(times, dates, notices)
    else:
        times = _time_columns(columns, stages, notices)
    if options.time_unit:
        onsets = [time for time in times if time.kind == "onset"] or times
        for time in ([time for time in onsets if not time.unit] or onsets)[:1]:
            time.unit = options.time_unit
    return times


def from_table(headings: list[str], body: list[Row], options: HypnogramOptions) -> Rows:
    """`headings` are empty for a table that has none."""
    if not body:
        raise UserError("no sleep stages found in it: the table has no rows")
    for line, row in body:
        if any(row[len(headings) :]):
            raise UserError(
                f"line {line} has more cells than the {'header' if any(headings) else 'others'}"
            )
    columns = [
        _Column(heading, at, [row[at] if at < len(row) else "" for _, row in body])
        for at, heading in enumerate(headings)
    ]
    for column in columns:
        if _NIGHT_KEY.fullmatch(column.key) and len(set(column.filled)) > 1 and not column.changes:
            raise UserError(
                f"it holds several nights or scorings, by {column.name!r}; give each its own file"
            )
    notices: list[Notice] = []
    if options.stage_column:
        stages = _named(columns, options.stage_column, "--stage-column")
    else:
        stages = _stage_column(columns, notices)
    times = _given_times(columns, stages, options, notices)
    rows = Rows([line for line, _ in body], list(stages.cells), times, notices=notices)
    rows.has_events = bool(times) and (
        stages.key in EVENT_KEYS or (not stages.heading and len(times) > 1)
    )
    rows.stage_key = stages.key
    for column in columns:
        if column is not stages and not column.numbers and not column.is_clock:
            _take_marks(rows, column)
    return rows


def _take_marks(rows: Rows, column: _Column) -> None:
    """Another column may name the event on a row without a stage, or remark on the lights."""
    if column.key in ("lights", "light"):
        pairs = enumerate(pairwise(["", *column.cells]))
        rows.remarks |= {row: f"Lights {now}" for row, (before, now) in pairs if now != before}
    for row, text in enumerate(column.cells):
        if text.lower() in NO_VALUE or stage_of_word(text) is not None:
            continue
        is_blank = rows.labels[row].lower() in NO_VALUE
        if is_blank and column.key in EVENT_KEYS and column.key != "marks" and rows.times:
            rows.labels[row] = text
            rows.events.add(row)
        elif marks_in(text) and column.key != "note":
            rows.remarks[row] = text

"""Parses a table of samples a block of lines at a time: by NumPy, or by cell where that fails."""

import io
import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamstage.files.packed import open_unpacked
from streamstage.files.text import encoding_of, number, read_start
from streamstage.formats.clock import DAY_S, moment
from streamstage.formats.recordings.others.text_layout import TextLayout, split_line
from streamstage.signals.timing.timeline import Stamps

_BLOCK_BYTES = 1 << 19
UNIX_S = 3e8
"""Stamps above this are dates, from 1979 on."""
_DIGIT = re.compile(r"\d")
Table = list[list[str]]


class Block(NamedTuple):
    """Consecutive rows of a table of samples."""

    values: NDArray[np.float64]
    """(columns, rows)"""
    stamps: Stamps | None
    """In seconds. Times of day are counted on across midnight."""
    stages: list[str]
    rows: Table
    """The cells, which the first block always has."""


def numbers(cells: Sequence[str]) -> NDArray[np.float64]:
    """NaN for a cell that holds none."""
    with suppress(ValueError):
        return np.array(cells, np.float64)
    return np.array([number(cell) for cell in cells], np.float64)


def _times_of_day(cells: Sequence[str]) -> Stamps:
    with suppress(ValueError, Warning), warnings.catch_warnings(action="error"):
        dated = np.array(cells, "datetime64[us]")
        return np.asarray((dated - dated.astype("datetime64[D]")) / np.timedelta64(1, "s"))
    return np.array([found.seconds if (found := moment(cell)) else np.nan for cell in cells])


class Blocks:
    """One pass over the rows that hold samples."""

    def __init__(self, path: Path, layout: TextLayout, columns: Sequence[int] = ()) -> None:
        self.path, self.layout, self.malformed = path, layout, 0
        self._columns = list(columns) or [min(layout.channels)]
        self._needed = max(*layout.channels, layout.time_column or 0, layout.stage_column or 0) + 1
        self._is_clock: bool | None = None
        self._unit_s, self._last_s = 1.0, np.nan

    def _samples_among(self, lines: list[str]) -> Table:
        layout, rows = self.layout, []
        (first, *others), time = layout.channels, layout.time_column
        needed = self._needed
        for line in lines:
            row = split_line(line, layout.delimiter)
            if len(row) < needed or (
                len(row) > layout.width and "".join(row[layout.width :]).strip()
            ):
                # Markers and footers are short, and have few numbers.
                self.malformed += len(row) >= needed or sum(number(c) is not None for c in row) > 1
            elif time is not None and not _DIGIT.search(row[time]):
                self.malformed += number(row[first]) is not None  # such as a row of totals
            elif number(row[first]) is not None or any(number(row[n]) is not None for n in others):
                rows.append(row)
        return rows

    def _by_cell(self, lines: list[str]) -> Block | None:
        if not (rows := self._samples_among(lines)):
            return None
        time, stage = self.layout.time_column, self.layout.stage_column
        return Block(
            np.array([numbers([row[at] for row in rows]) for at in self._columns]),
            None if time is None else self._stamps([row[time].strip() for row in rows]),
            [] if stage is None else [row[stage] for row in rows],
            rows,
        )

    def _at_once(self, lines: list[str]) -> Block | None:
        """The same as `_by_cell`, or None unless every row is whole and plainly written."""
        layout, mark = self.layout, self.layout.delimiter
        time, stage = layout.time_column, layout.stage_column
        counts = {line.count(mark) + 1 for line in lines}
        is_whole = self._needed <= min(counts) and max(counts) <= layout.width
        if not is_whole or len(mark) > 1 or '"' in "".join(lines):
            return None
        if time == 0:  # Mind Monitor's markers have a time and no samples
            empty = mark * (self._needed - 1)
            lines = [line for line in lines if not line.startswith(empty, line.find(mark) + 1)]
        used = [*self._columns, min(layout.channels)]
        fields: list[tuple[object, ...]] = [("values", np.float64, (len(used),))]
        for name, column in (("time", time), ("stage", stage)):
            if column is not None:
                used.append(column)
                fields.append((name, object if name == "stage" or self._is_clock else np.float64))
        try:
            with warnings.catch_warnings(action="error"):
                table = np.loadtxt(lines, np.dtype(fields), None, mark, usecols=used, ndmin=1)
        except (ValueError, Warning):
            return None
        if not np.isfinite(table["values"]).all():
            return None
        if time is None:
            stamps = None
        elif self._is_clock and all(map(_DIGIT.search, cells := table["time"].tolist())):
            stamps = self._stamps(list(map(str.strip, cells)))
        elif not self._is_clock and np.isfinite(table["time"]).all():
            stamps = table["time"] * self._unit_s
        else:
            return None
        stages = [] if stage is None else table["stage"].tolist()
        return Block(table["values"].T[:-1], stamps, stages, [])

    def __iter__(self) -> Iterator[Block]:
        encoding = encoding_of(read_start(self.path, _BLOCK_BYTES))
        with open_unpacked(self.path) as file, io.TextIOWrapper(file, encoding, "replace") as text:
            for _ in islice(text, self.layout.title_lines):
                pass
            has_begun = False
            while lines := text.readlines(_BLOCK_BYTES):
                if block := (has_begun and self._at_once(lines)) or self._by_cell(lines):
                    has_begun = True
                    yield block

    def _stamps(self, cells: list[str]) -> Stamps:
        if self._is_clock is None:
            column = self.layout.time_column or 0
            self._is_clock = number(cells[0]) is None
            size = abs(number(cells[0]) or 0)
            in_ms = "ms" in "".join(self.layout.headings[column : column + 1]).lower()
            self._unit_s = next(
                (u for u in (1e-9, 1e-6, 1e-3) if size * u > UNIX_S), 1e-3 if in_ms else 1
            )
        if not self._is_clock:
            return numbers(cells) * self._unit_s
        stamps = _times_of_day(cells)
        known = np.isfinite(stamps)
        before = [self._last_s] if np.isfinite(self._last_s) else []
        stamps[known] = np.unwrap([*before, *stamps[known]], period=DAY_S)[len(before) :]
        self._last_s = stamps[known][-1] if known.any() else self._last_s
        return stamps

"""Pandas heads columns without names 0, 1 and so on, which also passes for a row of data."""

from itertools import pairwise

from streamstage.formats.delimited import Row
from streamstage.formats.hypnograms.times.cells import quantity
from streamstage.notices import Notice

_LARGEST_CODE = 12
"""A column that goes above this holds times, not stages or flags."""
_MOST_COLUMNS = 12
"""A wider row holds a night's epochs, not the columns of one."""
_STEADY_ROWS = 12
"""Fewer rows can keep one pace by chance."""


def _counts_columns(cells: list[str]) -> bool:
    """By value, since a spreadsheet may have saved them in its own way."""
    numbers = [quantity(cell) for cell in cells if cell]
    return len(numbers) > 1 and numbers == list(range(len(numbers)))


def _cannot_precede(first: int, cells: list[str]) -> bool:
    """Whether these are times that `first` is out of order or out of step with."""
    times = [value for cell in cells if (value := quantity(cell)) is not None]
    if len(times) < max(2, len(cells)) or max(times) <= _LARGEST_CODE:
        return False
    steps = {round(b - a, 6) for a, b in pairwise(times)}
    if len(steps) == 1 and len(times) >= _STEADY_ROWS:
        return round(times[0] - first, 6) not in steps
    return min(steps) > 0 and times[0] <= first


def without_numbered_heading(body: list[Row]) -> tuple[list[Row], list[Notice]]:
    """The rows of data, and a note on a first row of 0, 1 and so on, however it is read."""
    if len(body) < 2 or not _counts_columns(body[0][1]):
        return body, []
    (line, first), *below = body
    filled = [at for at, cell in enumerate(first) if cell]
    numbers = list(range(len(filled)))
    for number, at in enumerate(filled):
        if _cannot_precede(number, [cells[at] for _, cells in below if any(cells[at : at + 1])]):
            return below, [Notice("pandas_heading", line=line, numbers=numbers)]
    return body, [Notice("may_be_pandas_heading", line=line, numbers=numbers)]


def without_lone_index(rows: list[Row]) -> list[Row]:
    """A night saved as a frame of one row has that row's index before its first stage."""
    if len(rows) != 2:
        return rows
    (_, heading), (line, cells) = rows
    is_indexed = not heading[0] and _counts_columns(heading[1:]) and len(heading) > _MOST_COLUMNS
    return [(line, cells[1:])] if is_indexed else rows

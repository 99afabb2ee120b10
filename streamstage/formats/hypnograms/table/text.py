"""Finds the stages in text: below any title, as a table, a column or a single line."""

import re
from collections import Counter
from itertools import pairwise, zip_longest

from streamstage.errors import UserError
from streamstage.formats.clock import moment
from streamstage.formats.delimited import Row, split_rows
from streamstage.formats.hypnograms.options import HypnogramOptions
from streamstage.formats.hypnograms.rows import Rows
from streamstage.formats.hypnograms.stage_labels import mark_of, stage_of_word
from streamstage.formats.hypnograms.table.columns import from_table
from streamstage.formats.hypnograms.table.headings import (
    START_LINE,
    read_title,
    stage_rank,
    time_heading,
)
from streamstage.formats.hypnograms.table.lists import (
    from_column,
    from_long_lines,
)
from streamstage.formats.hypnograms.table.numbered import (
    without_lone_index,
    without_numbered_heading,
)
from streamstage.formats.hypnograms.times.cells import quantity
from streamstage.notices import Notice

_DELIMITERS = "\t;,| "
_TITLE_LINES = 200
_SAMPLE_LINES = 600
_MOST_CODES = 12
_SUMMARY = re.compile(r"(?i)\W*(totals?|sum|summe|summary|statistics|tst)\b")
_COMMENT = ("#", "%", "*", "//", "```")
_PROBABILITY = re.compile(r"(?i)^p(rob[a-z]*)?[\W_]+")
_UNIT_CELL = re.compile(r"(?i)[\[(].{0,12}[\])]|m?s|sec|seconds|min|minutes|h|hh:mm:ss|-|")


def _is_value(cell: str) -> bool:
    return stage_of_word(cell) is not None or quantity(cell) is not None or bool(moment(cell))


def _trimmed(cells: list[str]) -> list[str]:
    return cells[: max((at + 1 for at, cell in enumerate(cells) if cell), default=0)]


def is_header(cells: list[str]) -> bool:
    """Whether it names stages and times, or stages alone in a narrow table."""
    if any(quantity(cell) is not None or moment(cell) for cell in cells):
        return False
    ranks = [rank for cell in cells if (rank := stage_rank(cell)) is not None]
    timed = any(map(time_heading, cells))
    return len(cells) > 1 and bool(ranks) and (timed or min(ranks) <= 100)


def is_remark(cell: str) -> bool:
    """A comment or a code fence, but not a spreadsheet's `#N/A` or `#VALUE!`."""
    return cell.startswith(_COMMENT) and not re.fullmatch(r"#(N/?A|NV|[A-Z/0]+[!?]|#+)", cell)


def _is_data(cells: list[str]) -> bool:
    return not is_remark(cells[0]) and any(map(_is_value, cells))


def split_cells(text: str) -> list[Row]:
    """Under the delimiter that gives most cells that are stages, numbers or times."""
    lines = text.split("\n", _SAMPLE_LINES)[:_SAMPLE_LINES]
    sample = "\n".join(line[:2000] for line in lines if not line.startswith(_COMMENT))

    def merit(mark: str) -> tuple[bool, float]:
        rows = [cells for _, cells in split_rows(sample, mark)]
        width = Counter(map(len, rows)).most_common(1)[0][0] if rows else 0
        headed = mark != " " and any(len(c) == width and is_header(c) for c in rows[:_TITLE_LINES])
        # A cell that is understood counts for its length, so `0,5` and `Stage 2` stay whole.
        cells = (cell for row in rows for cell in row if len(row) > 1 or "," not in cell)
        return headed, sum(len(cell) for cell in cells if _is_value(cell))

    marks = [mark for mark in _DELIMITERS if mark in sample] or ["\t"]
    if all(re.search(r" [,;|] ", line) for line in sample.strip().split("\n")[-2:]):
        marks = [mark for mark in marks if mark != " "]  # only padding around another delimiter
    if all(re.fullmatch(r"-?\d,0+|[^\d,]*", line.strip()) for line in lines) and ",0" in sample:
        marks = ["\t"]  # one column with decimal commas
    elif marks[0] not in "\t;" and "," not in marks:
        marks.insert(0, "\t")
    return list(split_rows(text, max(marks, key=merit)))


def _whole_rows(rows: list[Row]) -> list[list[str]]:
    """The rows of data, but for those that hold only a time, as their stage is left empty."""
    data = [_trimmed(cells) for _, cells in rows if _is_data(cells)]
    lone = [cells[0] for cells in data if len(cells) == 1]
    are_times = len(set(lone)) > max(_MOST_CODES, len(lone) / 2)
    return [cells for cells in data if len(cells) > 1 or not are_times] or data


def _body_start(rows: list[Row]) -> tuple[int, list[str] | None]:
    """The first row of data, and the headings above it."""
    whole = _whole_rows(rows)
    widths = Counter(map(len, whole))
    width = widths.most_common(1)[0][0] if widths else 1
    for at, (_, cells) in enumerate(rows[:_TITLE_LINES]):
        if is_header(cells) and len(cells) >= width > 1:
            if not (rows[at + 1 :] and is_header(rows[at + 1][1])) or rows[at + 1][1] == cells:
                return at + 1, cells
    patterns = Counter(map(_pattern, whole[:_SAMPLE_LINES]))
    usual = patterns.most_common(1)[0][0] if patterns else ()
    for at, (_, cells) in enumerate(rows[:_TITLE_LINES]):
        if START_LINE.match(" ".join(cells)) and width == 1:
            continue
        pattern = _pattern(cells)
        is_mark = width == 1 and mark_of(cells[0]) in ("lights_off", "lights_on")
        fits = len(pattern) >= min(2, width) and (width == 1 or pattern[:2] == usual[:2])
        if is_mark or (_is_data(cells) and fits and (width > 1 or len(pattern) == 1)):
            above = rows[at - 1][1] if at else []
            headed = len(_trimmed(above)) >= width > 1 and not _is_data(above)
            return at, above if headed else None
        if width == 1 and re.fullmatch(r"(?!x|V1)[A-Za-z]\d?", cells[0]) and at + 1 < len(rows):
            return at, None  # too short for a title: a stage that is not known, unless it is R's
    return 0, None


def _named_header(rows: list[Row], options: HypnogramOptions) -> tuple[int, list[str]] | None:
    """As `_body_start`, if a line has the headings that the user named."""
    names = (options.stage_column, options.time_column)
    named = {name.casefold() for name in names if name and not name.isdecimal()}
    for at, (_, cells) in enumerate(rows[:_TITLE_LINES] if named else ()):
        if named <= set(map(str.casefold, cells)):
            return at + 1, cells
    return None


def _pattern(cells: list[str]) -> tuple[bool, ...]:
    """Which cells are numbers or times."""
    return tuple(quantity(cell) is not None or bool(moment(cell)) for cell in _trimmed(cells))


def _without_summary(body: list[Row]) -> tuple[list[Row], list[Row]]:
    """Split off a row of totals, and all below it if no more times follow in the first column."""
    timed = [at for at, (_, cells) in enumerate(body) if _pattern(cells[:1]) == (True,)]
    at = timed[-1] + 1 if timed[:1] == [0] else len(body) - 1
    at = next((n for n in range(max(at, 0), len(body)) if _SUMMARY.match(body[n][1][0])), len(body))
    return body[:at], body[at:]


def _refuse_probabilities(rows: list[Row]) -> None:
    """With a column for each stage, a column of 0 and 1 would pass for W and N1."""
    for at, (_, cells) in enumerate(rows[: min(_TITLE_LINES, len(rows) - 1)]):
        named = {stage_of_word(_PROBABILITY.sub("", cell)): n for n, cell in enumerate(cells)}
        columns = [n for stage, n in named.items() if stage is not None]
        if len(columns) < 4 or any(stage_rank(cell) is not None for cell in cells):
            continue
        below = (row[n] if n < len(row) else "" for _, row in rows[at + 1 :] for n in columns)
        has_words = any(stage_of_word(cell) is not None for cell in rows[at + 1][1])
        if not has_words and all(quantity(cell) is not None for cell in below):
            raise UserError(
                "it has a column for each stage, as for probabilities; add a column 'stage' "
                "that names each epoch's stage"
            )


def _with_units_in_headings(rows: list[Row]) -> list[Row]:
    """A row of units goes into the headings above it."""
    for at, ((line, above), (_, below)) in enumerate(pairwise(rows[:_TITLE_LINES])):
        if len(below) > 1 and all(map(_UNIT_CELL.fullmatch, below)) and not _is_data(above):
            units = (cell.strip("[]()-") for cell in below)
            pairs = zip_longest(above, units, fillvalue="")
            headings = [f"{heading} ({unit})" if unit else heading for heading, unit in pairs]
            rest = [row for row in rows[at + 2 :] if row[1] not in (above, below)]
            return [*rows[:at], (line, headings), *rest]
    return rows


def _table(headings: list[str] | None, body: list[Row], options: HypnogramOptions) -> Rows:
    body = [row for row in body if row[1] != headings and not is_remark(row[1][0])]
    body, summary = _without_summary(body)
    notices: list[Notice] = []
    if headings is None:
        body, notices = without_numbered_heading(body)
        widths = Counter(map(len, _whole_rows(body)))
        usual = Counter(len(cells) for _, cells in body).most_common(1)[0][0]
        headings = [""] * (usual if usual > 1 else max(widths, default=1))
    found = from_table(headings, body, options)
    found.notices[:0] = notices
    if len(summary) > 1:
        found.notices.append(Notice("summary_skipped", line=summary[0][0]))
    return found


def _is_transposed(rows: list[Row]) -> bool:
    """A line of epochs or times above a line of stages."""
    is_wide = len(rows) in (2, 3, 4) and min(len(cells) for _, cells in rows) > 8
    return is_wide and is_header([cells[0] for _, cells in rows])


def from_cells(rows: list[Row], options: HypnogramOptions, lines: list[str] | None = None) -> Rows:
    """From the cells of text or of a worksheet."""
    if not rows:
        raise UserError("no sleep stages found in it")
    if not any(_is_data(cells) for _, cells in rows) and is_header(rows[-1][1]):
        raise UserError("it has headings, but no sleep stages below them")
    rows = _with_units_in_headings(without_lone_index(rows))
    if _is_transposed(rows):
        columns = zip_longest(*(cells for _, cells in rows), fillvalue="")
        return from_cells([(rows[0][0], list(cells)) for cells in columns if any(cells)], options)
    if not options.stage_column:
        _refuse_probabilities(rows)
    width = len(rows[-1][1])
    is_headed = any(len(cells) == width and is_header(cells) for _, cells in rows[:_TITLE_LINES])
    if not (is_headed or options.stage_column) and (long := from_long_lines(rows)):
        first, found = long
    else:
        first, headings = _named_header(rows, options) or _body_start(rows)
        body = rows[first:]
        if headings or any(len(_trimmed(cells)) > 1 for _, cells in body if _is_data(cells)):
            found = _table(headings, body, options)
        else:
            found = from_column([row for row in body if not is_remark(row[1][0])], lines)
    above = rows[first][0] - 1 if first < len(rows) else 0
    title = lines[:above] if lines else [" ".join(cells) for _, cells in rows[:first]]
    title = [line for line in title if line.strip(" \t,;")]
    read_title(title, found)
    return found

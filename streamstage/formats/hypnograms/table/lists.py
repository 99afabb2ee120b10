"""Stages without times: one to a line, or many."""

import re
from itertools import pairwise

from streamstage.errors import UserError
from streamstage.formats.delimited import Row
from streamstage.formats.hypnograms.rows import Rows
from streamstage.formats.hypnograms.stage_labels import code_of, stage_of_word
from streamstage.formats.hypnograms.table.headings import stage_rank
from streamstage.notices import Notice

_MOST_SCORERS = 6
"""A line with more stages than this runs along the night."""


def _is_stage(cell: str) -> bool:
    return stage_of_word(cell) is not None or (
        abs(code_of(cell) or 0) < 10 and code_of(cell) is not None
    )


def from_column(body: list[Row], lines: list[str] | None) -> Rows:
    """The rows of a list with one stage on each line."""
    labels = [(line, cells[0].strip("'")) for line, cells in body]
    steps = {b[0] - a[0] for a, b in pairwise(labels)}
    for (before, _), (after, _) in pairwise(labels if len(steps) > 1 else ()):
        between = lines[before : after - 1] if lines else [""] * (after - 1 - before)
        if any(not line.strip(" \t,;\"'") for line in between):
            raise UserError(
                f"line {before + 1} is empty, which would shift every later stage; "
                "write ? there for an unscored epoch, or remove it if it is no epoch"
            )
    notices = []
    if len(labels) > 5 and labels[0][1] == "0":
        below = [label for _, label in labels[1:]]
        are_words = all(code_of(label) is None for label in below)
        if are_words or all(re.fullmatch(r"-?\d[.,]0+|\D*", label) for label in below):
            kind = "words" if are_words else "decimals"
            labels, notices = labels[1:], [Notice("pandas_zero_heading", kind=kind)]
    return Rows([line for line, _ in labels], [label for _, label in labels], notices=notices)


def _along(cells: list[str]) -> list[str]:
    """The cells of a line, without a heading before them or a list's brackets."""
    cells = [cell.strip("[]()'") for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    if len(cells) == 1 and re.fullmatch(r"[0-9WR?]{12,}", word := cells[0]):
        return [f"N{c}" if c in "1234" and re.search("[WR]", word) else c for c in word]
    return cells[1:] if cells and (not cells[0] or stage_rank(cells[0]) is not None) else cells


def from_long_lines(rows: list[Row]) -> tuple[int, Rows] | None:
    """The last line, or the last lines if they were wrapped, and the index of the first."""
    lines: list[Row] = []
    for line, cells in reversed(rows):
        cells = _along(cells)
        if not cells or sum(map(_is_stage, cells)) < 0.8 * len(cells):
            break
        lines.append((line, cells))
        if len(lines) > 1 and len(cells) <= _MOST_SCORERS:
            return None
    lines.reverse()
    is_alone = len(lines) == 1 and len(rows) == 1
    if not lines or len(lines[0][1]) <= (2 if is_alone else _MOST_SCORERS):
        return None
    widths = {len(cells) for _, cells in lines}
    if len(lines) > 1 and len(widths) == 1 and (len(lines) < 4 or len(rows) > len(lines)):
        raise UserError(
            f"it has {len(lines)} lines of {widths.pop()} stages, which may be one night or "
            "several scorings; keep one scoring, with a stage on each line"
        )
    found = Rows([n for n, cells in lines for _ in cells], [c for _, cells in lines for c in cells])
    found.notices += [Notice("lines_joined")] if len(lines) > 1 else []
    return len(rows) - len(lines), found

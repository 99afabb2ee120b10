"""Luna's `.annot`: class, instance, channel, start, stop and more, with or without a header."""

from itertools import dropwhile

from streamstage.formats.hypnograms.contents import Contents
from streamstage.formats.hypnograms.rows import Rows
from streamstage.formats.hypnograms.table.columns import from_table
from streamstage.formats.hypnograms.table.text import is_header, is_remark
from streamstage.formats.hypnograms.times.cells import quantity
from streamstage.notices import Notice

_HEADINGS = ["class", "instance", "channel", "start", "stop"]
_UNITS = {"e:": "epoch", "0+": "elapsed", "": ""}


def read(contents: Contents) -> Rows | None:
    """Without a header, it is known by the dots that stand for no instance or channel."""
    rows = [(line, cells[:5]) for line, cells in contents.cells if not is_remark(cells[0])]
    rows = list(dropwhile(lambda row: len(row[1]) < 5, rows))  # a title
    is_headed = bool(rows) and list(map(str.lower, rows[0][1])) == _HEADINGS
    rows = rows[is_headed:]
    if not rows or is_header(rows[0][1]):
        return None
    if any(len(cells) < 5 or quantity(cells[0]) is not None for _, cells in rows):
        return None
    if not is_headed and sum("." in cells[1:3] for _, cells in rows) <= len(rows) / 2:
        return None
    prefix = next(mark for mark in _UNITS if rows[0][1][3].startswith(mark))
    headings = ["class", *(f"{end} {_UNITS[prefix]}".strip() for end in ("start", "stop"))]
    body = [(line, [c[0], *(time.removeprefix(prefix) for time in c[3:])]) for line, c in rows]
    found = from_table(headings, body, contents.options)
    found.notices += [] if is_headed else [Notice("luna_columns")]
    return found

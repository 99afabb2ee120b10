"""Visbrain's text, which gives the second at which each stage ends."""

from streamstage.formats.hypnograms.contents import Contents
from streamstage.formats.hypnograms.rows import Rows


def read(contents: Contents) -> Rows | None:
    """Its title begins with `*Duration_sec`."""
    if not any(cells[0].lower().startswith("*duration") for _, cells in contents.cells[:5]):
        return None
    rows = contents.table()
    if len(rows.times) == 1:
        rows.times[0].kind = "end"
    return rows

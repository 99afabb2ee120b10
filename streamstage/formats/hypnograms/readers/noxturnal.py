"""The event export of Nox Medical's Noxturnal, whose headings are in the program's language."""

from streamstage.formats.hypnograms.contents import Contents
from streamstage.formats.hypnograms.rows import Rows


def read(contents: Contents) -> Rows | None:
    """It is known by its row of units, with `[]` under the columns that have none."""
    if not any(cells.count("[]") > 1 for _, cells in contents.cells[:10]):
        return None
    rows = contents.table()
    rows.has_events = bool(rows.times)
    return rows

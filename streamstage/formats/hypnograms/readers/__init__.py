"""One reader a file. Its `read` returns None unless the contents have that format's signature."""

from collections.abc import Callable

from streamstage.formats.hypnograms.contents import Contents
from streamstage.formats.hypnograms.readers import (
    bids,
    dreams,
    dreem,
    json_table,
    luna,
    noxturnal,
    nsrr,
    philips,
    profusion,
    remlogic,
    scoringhero,
    twin,
    visbrain,
    zurich,
)
from streamstage.formats.hypnograms.rows import Rows

READERS: dict[str, Callable[[Contents], Rows | None]] = {
    "Philips RML": philips.read,
    "Compumedics Profusion": profusion.read,
    "NSRR": nsrr.read,
    "ScoringHero": scoringhero.read,
    "Dreem": dreem.read,
    "JSON": json_table.read,
    "Zurich": zurich.read,
    "Visbrain": visbrain.read,
    "DREAMS": dreams.read,
    "Luna": luna.read,
    "RemLogic": remlogic.read,
    "Noxturnal": noxturnal.read,
    "Grass TWin": twin.read,
    "BIDS": bids.read,
}
"""In the order in which they are asked."""


def read_rows(contents: Contents) -> Rows:
    """By the first reader that knows the contents, or else by the general table reader."""
    for name, read in READERS.items():
        if rows := read(contents):
            rows.reader = name
            return rows
    return contents.table()

"""The event export of Embla's RemLogic, as in the CAP Sleep Database."""

from streamstage.formats.hypnograms.contents import Contents
from streamstage.formats.hypnograms.rows import Rows


def read(contents: Contents) -> Rows | None:
    """`Sleep Stage` repeats the current stage beside every event, so only `Event` is exact."""
    cells = (cell for _, row in contents.cells[:1000] for cell in row[:10])
    if contents.has_headings("event") and any(c.upper().startswith("SLEEP-") for c in cells):
        return contents.table(stage_column="Event")
    return None

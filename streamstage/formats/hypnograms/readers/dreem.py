"""The Dreem Open Datasets' JSON: a bare list of numbers, in which 4 is REM."""

from streamstage.formats.hypnograms.contents import Contents
from streamstage.formats.hypnograms.readers.json_table import from_list
from streamstage.formats.hypnograms.rows import Rows


def read(contents: Contents) -> Rows | None:
    """A 5 shows that the list is something else."""
    stages = contents.json
    if not isinstance(stages, list) or 5 in stages:
        return None
    if not any(isinstance(stage, int | float) for stage in stages[:1]):
        return None
    rows = from_list(stages)
    rows.coding = "aasm"
    return rows

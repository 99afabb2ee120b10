"""The XML of Compumedics' Profusion, which has a `SleepStage` for each epoch."""

from streamstage.files.text import number
from streamstage.formats.hypnograms.contents import Contents
from streamstage.formats.hypnograms.readers.nsrr import rows_of, scored_events
from streamstage.formats.hypnograms.rows import Rows
from streamstage.formats.hypnograms.stage_labels import marks_in
from streamstage.notices import Notice
from streamstage.stages import EPOCH_S


def read(contents: Contents) -> Rows | None:
    """Its lights are scored events, as in the NSRR's files."""
    if (root := contents.xml) is None or root.find(".//sleepstage") is None:
        return None
    stated_s = number(root.findtext(".//epochlength", ""))
    epoch_s = stated_s or EPOCH_S
    labels = [(element.text or "").strip() for element in root.iter("sleepstage")]
    stages = [(n * epoch_s, epoch_s, label) for n, label in enumerate(labels)]
    rows = rows_of(root, stages + [event for event in scored_events(root) if marks_in(event[2])])
    rows.notices += [] if stated_s else [Notice("no_epoch_length")]
    return rows

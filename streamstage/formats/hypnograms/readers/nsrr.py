"""The XML of the National Sleep Research Resource, in which stages are among the events."""

from xml.etree.ElementTree import Element

from streamstage.errors import UserError
from streamstage.files.text import number
from streamstage.formats.clock import moment
from streamstage.formats.hypnograms.contents import Contents
from streamstage.formats.hypnograms.rows import Rows, timed_rows
from streamstage.formats.hypnograms.stage_labels import marks_in


def scored_events(root: Element) -> list[tuple[float, float, str]]:
    """The onset, duration and text of the stages and the lights."""
    events = []
    for n, event in enumerate(root.iter("scoredevent"), 1):
        text = event.findtext("eventconcept") or event.findtext("name") or ""
        is_stage = "stage" in (event.findtext("eventtype") or "").lower()
        if is_stage or marks_in(text):
            onset_s, duration_s = (number(event.findtext(tag, "")) for tag in ("start", "duration"))
            if onset_s is None or (is_stage and duration_s is None):
                raise UserError(f"scored event {n} has no readable Start and Duration")
            events.append((onset_s, duration_s or 0.0, text))
    return events


def rows_of(root: Element, events: list[tuple[float, float, str]]) -> Rows:
    """With the file's clock time."""
    rows = timed_rows(events)
    rows.has_events, rows.coding = False, "rk"
    if started := moment(root.findtext(".//clocktime", "").rpartition(" ")[2]):
        rows.clock_s = started.seconds
    return rows


def read(contents: Contents) -> Rows | None:
    """It takes any XML that the readers before it have left."""
    return None if (root := contents.xml) is None else rows_of(root, scored_events(root))

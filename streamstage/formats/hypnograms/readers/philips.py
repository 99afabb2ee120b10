"""Philips' RML, which has a `Stage` at each change."""

from streamstage.formats.clock import certain_datetime, moment
from streamstage.formats.hypnograms.contents import Contents
from streamstage.formats.hypnograms.rows import Rows, TimeColumn
from streamstage.notices import Notice

_STATED = {"lights_off": "lightsoff", "lights_on": "lightson", "duration": "duration"}


def read(contents: Contents) -> Rows | None:
    """The scorer's stages come before the program's."""
    if (root := contents.xml) is None:
        return None
    stagings = (*root.iter("userstaging"), *root.iter("machinestaging"))
    staging = next((one for one in stagings if one.find(".//stage") is not None), None)
    if staging is None:
        return None
    stages = [stage.attrib for stage in staging.iter("stage")]
    onsets = TimeColumn("onset", "Start", [stage.get("Start", "") for stage in stages], "s")
    rows = Rows(list(range(1, len(stages) + 1)), [s.get("Type", "") for s in stages], [onsets])
    rows.notices += [Notice("machine_staging")] * (staging.tag == "machinestaging")
    for what, tag in _STATED.items():
        if text := root.findtext(f".//session/{tag}", "").strip():
            rows.stated[what] = text
    if started := moment(root.findtext(".//session/recordingstart", "")):
        rows.start, rows.clock_s = certain_datetime(started), started.seconds
    return rows

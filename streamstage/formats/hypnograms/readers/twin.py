"""The log of Grass' TWin, as in the Wisconsin Sleep Cohort: changes of stage among comments."""

import re

from streamstage.formats.hypnograms.contents import Contents
from streamstage.formats.hypnograms.rows import Rows, TimeColumn

_STAGE = re.compile(r"(?i)\d\W+stage - \w")
_LINE = re.compile(r"(?i)[\d\W]*?(\d\d?:\d\d:\d\d(?:\.\d+)?(?: [ap]m)?)[\s,;\"]+(.*?)[\s,;\"]*")


def read(contents: Contents) -> Rows | None:
    """A line has a time of day and a text, which may hold any delimiter."""
    lines = contents.text.split("\n") if _STAGE.search(contents.text) else []
    found = {n: match for n, line in enumerate(lines, 1) if (match := _LINE.fullmatch(line[:400]))}
    staged = [n for n, line in enumerate(lines, 1) if _STAGE.search(line[:400])]
    is_log = all(n in found and re.fullmatch(r"(?i)stage - [\w ]+", found[n][2]) for n in staged)
    if not staged or not is_log or contents.options.time_column:
        return None
    onsets = TimeColumn("onset", "time", [match[1] for match in found.values()])
    return Rows(list(found), [match[2] for match in found.values()], [onsets], has_events=True)

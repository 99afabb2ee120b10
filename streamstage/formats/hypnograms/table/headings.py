"""What the headings of a table, and the title above it, say."""

import re
from typing import NamedTuple

from streamstage.files.text import number
from streamstage.formats.clock import certain_datetime, moment
from streamstage.formats.delimited import header_key
from streamstage.formats.hypnograms.rows import Rows, TimeKind, Unit
from streamstage.formats.hypnograms.stage_labels import marks_in, stage_of_word
from streamstage.notices import Notice
from streamstage.stages import EPOCH_S, UNSCORED

EVENT_KEYS = (
    *("annotation", "annotations", "event", "events", "eventtype", "eventname", "class"),
    *("trialtype", "description", "value", "type", "name", "text", "comment", "marker", "marks"),
    *("evenement", "ereignis", "evento", "gebeurtenis"),
)
"""Columns that list stages among other events."""
_STAGE_KEYS = (
    *("stagehum", "stage", "sleepstage", "stages", "sleepstages", "scoring", "hypnogram"),
    *("hypno", "label", "labels", "state", "sleepstate", "score", "stadium", "schlafstadium"),
    "stg",
)
START_LINE = re.compile(r"(?im)^\W*(?:recording )?(?:start(?:[ _]?time)?|orig_time)\W+(\d.*)$")
_PLAIN = str.maketrans("éóµμ", "eouu")
_AUTOMATIC = re.compile(r"auto|\bai\b|ai$|model|pred|provisional|algo|yasa|u ?sleep|gssc|machine")
_ABOUT_STAGES = re.compile(r"stag(e|ing)|hypno|scor|stadi|stade|expert|consensus")
_UNITS: dict[Unit, str] = {
    "ns": "ns nanoseconds",
    "us": "us usec microseconds",
    "ms": "ms msec msecs millis millisecond milliseconds",
    "s": "s sec secs second seconds sek sekunden",
    "min": "min mins minute minutes minuten",
    "h": "h hr hrs hour hours",
    "samples": "sample samples begsample endsample latency",
    "epochs": "epoch epochs epoche epoque",
    "clock": "clock uhrzeit wall",
    "elapsed": "elapsed relative",
}
_KINDS: dict[TimeKind, str] = {
    "duration": "duration durations dur length len dauer duree duracion durata duur",
    "end": "end ends last stop until to finish ende fin fine einde endsample",
    "onset": "onset onsets first start starts begin beginning from time times timestamp timestamps "
    "datetime t zeit beginn heure debut temps hora tiempo inicio inizio",
}
_EPOCH_LENGTH = re.compile(
    r"(?:epoch[ _]?(?:length|duration|size|len|s\b)|^\W*epoch|time_base|^rate)"
    r"[^\w\n]*(?:s|sec)?[^\w\n]*(\d+(?:[.,]\d+)?) ?(?:s|sec|secs|seconds)?\W*$"
    r"|(\d+)[ -]?s(?:ec|econd)?s? epochs",
    re.I | re.M,
)
_STATED = {
    "lights_off": r"lights?[ _-]?(?:off|out)(?:[ _]?(?:time|s|sec))?",
    "lights_on": r"lights?[ _-]?on(?:[ _]?(?:time|s|sec))?",
    "end": r"(?:recording[ _]?)?(?:end|stop)(?:[ _]?time)?",
    "duration": r"(?:(?:recording|study|total)[ _]?)?(?:duration|length)(?:[ _]?(?:s|sec))?",
}


class TimeHeading(NamedTuple):
    """What a heading says of its column's times."""

    kind: TimeKind
    unit: Unit | None


def _words(heading: str) -> set[str]:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", heading).lower().translate(_PLAIN)
    spaced = re.sub(r"h+[:.]mm([:.]ss)?|m+[:.]ss", " ", spaced)
    glued = r"\b(start|end|stop|onset|epoch|clock|elapsed|duration|recording)(?=[a-z]{3})"
    return set(
        re.findall(r"[a-z]+", re.sub(glued, r"\1 ", spaced.replace("endsample", "end sample")))
    )


def time_heading(heading: str) -> TimeHeading | None:
    """`Time (min)`, `end_sec`, `Epoch #` and `EpochLength` are all headings of times."""
    words = _words(heading)
    kind = next((kind for kind, names in _KINDS.items() if words & set(names.split())), None)
    unit = next((unit for unit, names in _UNITS.items() if words & set(names.split())), None)
    if unit == "epochs" and kind and re.match(r"(?i)\W*epoch", heading):
        unit = None  # `epoch start` is a time, and `start epoch` a number
    return TimeHeading(kind or "onset", unit) if kind or unit else None


def stage_rank(heading: str) -> int | None:
    """Lower for likelier columns of stages: a person's scoring comes before a program's."""
    key = header_key(heading)
    if key in _STAGE_KEYS:
        return _STAGE_KEYS.index(key)
    if key in EVENT_KEYS:
        return 200 + EVENT_KEYS.index(key)
    if _ABOUT_STAGES.search(key) and len(key) < 30 and not time_heading(heading):
        return 300 if is_automatic(heading) else 100
    return None


def is_automatic(heading: str) -> bool:
    """Whether the heading names a program's stages, and not a scorer's."""
    return bool(_AUTOMATIC.search(re.sub(r"[\W_]+", " ", heading.lower()).strip()))


def read_title(lines: list[str], rows: Rows) -> None:
    """Take the epoch's length, the start, the end, the lights and a legend from the title."""
    title = "\n".join(line[:400] for line in lines)
    length = _EPOCH_LENGTH.search(title)
    is_count = length and re.match(r"(?i)epochs\W+\d+\W*$", length[0])
    if length and not is_count and 0 < (epoch_s := number(length[1] or length[2]) or 0) <= 60:
        rows.epoch_s = epoch_s
        if not rows.times:
            rows.notices.append(Notice("epoch_from_title", epoch_s=epoch_s))
    started = START_LINE.search(title)
    if started and (found := moment(started[1].strip(",; \t"))):
        rows.start, rows.clock_s = certain_datetime(found), found.seconds
        rows.clock_has_seconds = found.has_seconds
    for what, key in _STATED.items():
        if stated := re.search(rf"(?im)^\W*{key}(?: ?[(\[]s(?:ec)?[)\]])?[ \t:=,;]+(\d.*)$", title):
            rows.stated[what] = stated[1].strip(",; \t")
        elif stated := re.search(rf"(?im)^\W*{key}\W*epoch\W*(\d+)\W*$", title):
            rows.stated[what] = f"{(int(stated[1]) - 1) * (rows.epoch_s or EPOCH_S):g}"
    if both := re.search(
        r"(?im)^\W*lights?\W*(?:off|out)\W+on\W+(\d\S*) *(?:-|to|/) *(\d[\d:.]*)", title
    ):
        rows.stated |= {"lights_off": both[1], "lights_on": both[2]}
    unread = [line for line in lines if set(marks_in(line)) - rows.stated.keys()]
    rows.notices += [Notice("lights_not_read", text=line.strip()[:60]) for line in unread[:2]]
    pairs = re.findall(
        r"(-?\d+) ?[=:] ?([A-Za-z?][\w ]*?)(?= *(?:[,;)\]\t]|$|-?\d+ ?[=:]))", title, re.M
    )
    pairs += [(n, word) for word, n in re.findall(r"([A-Za-z]\w*) ?= ?(-?\d+)\b", title)]
    legend = {code: stage for code, word in pairs if (stage := stage_of_word(word)) is not None}
    if len(set(legend.values()) - {UNSCORED}) >= 4:
        rows.meanings = legend

"""The many spellings of a stage, and of the marks that stand among stages."""

import re
import unicodedata
from functools import lru_cache
from typing import Literal

from streamstage.files.text import number
from streamstage.stages import N1, N2, N3, REM, UNSCORED, W

Mark = Literal["lights_off", "lights_on", "end", "other"]

LIT_EPOCH = "L"
"""Luna's label for an epoch with the lights on."""
_SPELLINGS = {
    W: "w wake awake waking wakefulness wk s0 n0 wach eveil veille veglia vigilia wakker",
    N1: "n1 s1 nrem1 nonrem1 nr1 si",
    N2: "n2 s2 nrem2 nonrem2 nr2 sii",
    N3: "n3 s3 nrem3 nonrem3 nr3 siii n4 s4 nrem4 nonrem4 nr4 siv n34 s34 n3n4 sws slowwave deep",
    REM: "r rem sr paradoxical paradoxal",
    UNSCORED: "? ?? u uns unscored unscorable unknown unstaged notscored noscore nostage undefined "
    "indeterminate invalid missing na nan none null l m mt movementtime",
}
_DISTURBANCES = ("a", "art", "artefact", "artifact", "movement", "mvt", "artefakt", "bewegung")
_WORDS = {word: stage for stage, words in _SPELLINGS.items() for word in words.split()}
_WORDS |= dict.fromkeys(_DISTURBANCES, UNSCORED)
_FILLER = re.compile(r"sleep|stage|stadium|stade|schlaf|sommeil|estadio|stadio|fase")
_LIGHTS = re.compile(
    r"(?:\b|_)(?:lights?|licht|l|lumi[eè]res?|luces|luz|luci)[\s_-]*"
    r"(?:(off|out|aus|uit|[eé]teintes?|apagadas?|spente)|on|aa?n|allum[eé]es?|encendidas?|accese)"
    r"(?![a-z])",
    re.I,
)
_END = re.compile(
    r"(end|stop)(of)?(recording|study|night|analysis|scoring|test)?"
    r"|(recording|study|analysis|scoring)(end|stop)(time|s|ed|ped)?|findel(analyse|enregistrement)"
)
_EVENTS = re.compile(
    r"^(start|begin|note|comment|mark|cue|corrected|stimulus(played|sham))|start(time|s|ed)?$|arousal|pno?ea|desat|snor"
    r"|spindle|kcomplex|^slowwave$|limb|legmove|^plm|position|supine|prone|calib|biocal|impedance"
    r"|bathroom|cpap"
)
_LIKE_A_STAGE = re.compile(
    r"(?i)sleep[ _-]*stage.*|stage\W*\w{1,4}|[ns]\d|n?rem\W?\w?|light( sleep)?"
)


def _plain(label: str) -> str:
    return re.sub(r"[^a-z0-9?]", "", unicodedata.normalize("NFKD", label).lower())


@lru_cache(maxsize=1024)
def stage_of_word(label: str) -> int | None:
    """The stage that a text label names; None for bare numbers and for other events."""
    # NSRR adds `|2`, MNE `@@channel`, and BrainVision puts `Comment/` first.
    text = _plain(re.sub(r"(?i)^(comment|stimulus)/", "", re.split(r"\||@@", label)[0]))
    if text == "slowwave":  # an event, unlike slow-wave sleep
        return None
    bare = "nostage" if text in ("nostage", "stagenostage") else _FILLER.sub("", text)
    # Written out as "Stage 4", a number is always the Rechtschaffen and Kales stage.
    is_numbered = bare != text and re.fullmatch(r"\d+|i{1,3}|iv", bare)
    return _WORDS.get(f"s{bare}" if is_numbered else bare)


def is_artifact_label(label: str) -> bool:
    """Artefact and movement name unscored epochs, but also short events within scored ones."""
    return _plain(label) in _DISTURBANCES


def looks_like_a_stage(label: str) -> bool:
    """So much that passing over it as another event would hide a part of the scoring."""
    return bool(_LIKE_A_STAGE.fullmatch(label.strip()))


def marks_in(text: str) -> list[Mark]:
    """Each lights-off and lights-on that a text names, unless it is somebody's note."""
    text = re.sub(r"(?i)extinction des lumi[eè]res", "lights off", text)
    text = re.sub(r"(?i)allumage des lumi[eè]res", "lights on", text)
    found = [] if re.match(r"(?i)\s*(note|cue|stimulus \()", text) else _LIGHTS.findall(text)
    return ["lights_off" if off else "lights_on" for off in found]


@lru_cache(maxsize=1024)
def mark_of(label: str) -> Mark | None:
    """What a label marks, if it is one of the usual marks and events."""
    text = _plain(label)
    if lights := marks_in(label):
        return lights[0]
    return "end" if _END.fullmatch(text) else "other" if _EVENTS.search(text) else None


def code_of(label: str) -> int | None:
    """The whole number that a label is, or None."""
    value = number(label)
    return int(value) if value is not None and value.is_integer() else None

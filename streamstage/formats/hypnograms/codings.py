"""What the numbers in a hypnogram mean."""

import re
from collections.abc import Iterable, Mapping

from streamstage.errors import UserError
from streamstage.formats.hypnograms.stage_labels import code_of, stage_of_word
from streamstage.stages import N1, N2, N3, REM, STAGES, UNSCORED, W

Coding = str
"""The name of one of CODINGS, or a map such as `0=W,1=REM,2=N1`."""
Meanings = Mapping[str, int]
"""The stage of each label, by `label_key`."""

_NO_STAGE = dict.fromkeys((-3, -2, -1, 6, 7, 8, 9), UNSCORED)
CODINGS: dict[str, dict[int, int]] = {
    "aasm": {0: W, 1: N1, 2: N2, 3: N3, 4: REM},
    "rk": {0: W, 1: N1, 2: N2, 3: N3, 4: N3, 5: REM},
    "ucd": {0: W, 1: REM, 2: N1, 3: N2, 4: N3, 5: N3},
    "dreams": {5: W, 4: REM, 3: N1, 2: N2, 1: N3, 0: N3},
}
DREAMS_AASM = "5=W,4=REM,3=N1,2=N2,1=N3,0=?,-1=?,-2=?,-3=?"
"""The DREAMS databases' AASM files have no stage 4, and use 0 for an unknown stage."""
DREAMS_EPOCH_S = 5
_HOW = f"one of {', '.join(CODINGS)}, or a map such as 0=W,1=REM,2=N1,3=N2,4=N3,5=N3"


def label_key(label: str) -> str:
    """`2`, `2.0` and `2,0` are one label, and so are `Deep` and `deep`."""
    code = code_of(label)
    return " ".join(label.casefold().split()) if code is None else str(code)


def parse_coding(coding: Coding) -> Meanings:
    """From a coding's name, or a map such as `0=W,1=N1`."""
    name = re.sub(r"[\s&]", "", coding.lower())
    if name in CODINGS:
        return {str(code): stage for code, stage in (_NO_STAGE | CODINGS[name]).items()}
    meanings: dict[str, int] = {}
    for pair in filter(str.strip, re.split(r"[,;]|(?<=[\w?])\s+(?=-?\d+\s*[=:])", coding)):
        label, _, word = (
            part.strip() for part in re.sub(r":(?=[^:=]*$)", "=", pair).rpartition("=")
        )
        if not label:
            raise UserError(f"the coding is {coding!r}; it can be {_HOW}")
        stage = stage_of_word(word)
        if stage is None:
            raise UserError(
                f"in the coding, {word!r} is no stage; write {', '.join(STAGES)}, or ? for unscored"
            )
        if meanings.setdefault(label_key(label), stage) != stage:
            raise UserError(f"the coding gives {label!r} two meanings")
    if not meanings:
        raise UserError(f"the coding is empty; it can be {_HOW}")
    return meanings


def guess_coding(codes: set[int]) -> Coding:
    """The usual coding that these numbers allow. A 4 is REM or deep sleep, unless 0 and 5 tell."""
    if sum(code < 0 for code in codes) > 1 and 2 not in codes:
        raise UserError(
            "its stages seem to be negative numbers, as for a plot; say what they mean with a map "
            "such as --coding 1=REM,0=W,-1=N1,-2=N2,-3=N3"
        )
    if codes & {4, 5} and not codes >= {0, 5}:
        raise UserError(
            "its stage numbers can be read in more than one way; give --coding aasm "
            "(0 W, 4 REM), --coding rk (0 W, 4 deep sleep, 5 REM), --coding ucd (0 W, 1 REM) or a "
            "map such as --coding 1=W,2=REM,3=N1,4=N2,5=N3, or a 'coding' column in the manifest"
        )
    return "rk"


def describe(meanings: Meanings, codes: Iterable[int]) -> str:
    """What these numbers mean: `0 W, 2 N2, 9 unscored`."""
    known = [(code, meanings[str(code)]) for code in sorted(set(codes)) if str(code) in meanings]
    return ", ".join(f"{n} {'unscored' if s == UNSCORED else STAGES[s]}" for n, s in known)

"""The `.vis` files of Zurich's sleep laboratories.

After an offset, a line has the number of a 20 s epoch at which the stage changes or an artifact is
marked. The stage `e` marks the last epoch, and tables of totals follow.
"""

import re

from streamstage.errors import UserError
from streamstage.formats.hypnograms.contents import Contents
from streamstage.formats.hypnograms.rows import Rows, TimeColumn
from streamstage.notices import Notice

_SIGNATURE = re.compile(r"\s*(-?\d+)[ \t]*\n\s*\d+[ \t]+[0-4rm]\b", re.I)
_LINE = re.compile(r"\s*(\d+)\s+(\S+)")
_STATED_EPOCH = re.compile(r"(\d+)-s-epochs")
_STAGES = {"0": "W", "1": "N1", "2": "N2", "3": "N3", "4": "N3", "r": "REM", "m": "?"}
_USUAL_EPOCH_S = 20


def read(contents: Contents) -> Rows | None:
    """Under another suffix, it is known by its line with `e`."""
    text = contents.text
    begins = _SIGNATURE.match(text)
    if not begins or not (contents.path.suffix.lower() == ".vis" or re.search(r"\d\s+e\s", text)):
        return None
    changes, last = [], None
    for line, written in list(enumerate(text.strip().split("\n"), 1))[1:]:
        if not (found := _LINE.match(written)):
            continue
        if (stage := found[2].lower()) == "e":
            last = int(found[1])
            break
        if stage not in _STAGES:
            raise UserError(f"line {line}: {found[2]!r} is not one of Zurich's stages")
        changes.append((line, int(found[1]), _STAGES[stage]))
    stated = _STATED_EPOCH.search(text)
    epoch_s = int(stated[1]) if stated else contents.options.epoch_s or _USUAL_EPOCH_S
    lines, epochs, labels = map(list, zip(*changes, strict=True))
    onsets = [f"{(epoch - 1) * epoch_s}" for epoch in epochs]
    ends = [*onsets[1:], f"{(last or epochs[-1]) * epoch_s}"]
    times = [TimeColumn("onset", "epoch", onsets, "s"), TimeColumn("end", "next", ends, "s")]
    rows = Rows(lines, labels, times)
    rows.notices += [] if stated or contents.options.epoch_s else [Notice("zurich_epochs_assumed")]
    rows.notices += [Notice("zurich_offset", offset=begins[1])] if int(begins[1]) else []
    return rows

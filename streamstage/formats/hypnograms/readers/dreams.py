"""The DREAMS databases: `[Hypnogram]`, then a value for each 5 s of epochs of 20 s or 30 s."""

import re
from itertools import groupby
from math import gcd

from streamstage.formats.hypnograms.codings import DREAMS_AASM, DREAMS_EPOCH_S
from streamstage.formats.hypnograms.contents import Contents
from streamstage.formats.hypnograms.rows import Rows
from streamstage.formats.hypnograms.stage_labels import code_of
from streamstage.notices import Notice


def read(contents: Contents) -> Rows | None:
    """Other files have that title too, but do not repeat their values."""
    title = " ".join(contents.cells[0][1]).strip() if contents.cells else ""
    if not re.fullmatch(r"(?i)\[hypnogram[\w &]*\]", title):
        return None
    rows = contents.table()
    bouts = [len(list(bout)) for _, bout in groupby(rows.labels)]
    if rows.times or gcd(*bouts[1:-1]) not in (4, 6, 12) or None in map(code_of, set(rows.labels)):
        return None
    rows.coding = DREAMS_AASM if "aasm" in title.lower() else "dreams"
    rows.epoch_s = DREAMS_EPOCH_S
    rows.notices.append(Notice("dreams_epochs_assumed"))
    return rows

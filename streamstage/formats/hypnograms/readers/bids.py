"""A BIDS table of events, whose sidecar may say what its numbers mean."""

import json
from pathlib import Path

from streamstage.files.text import read_text
from streamstage.formats.delimited import header_key
from streamstage.formats.hypnograms.codings import Meanings
from streamstage.formats.hypnograms.contents import Contents
from streamstage.formats.hypnograms.rows import Rows
from streamstage.formats.hypnograms.stage_labels import code_of, stage_of_word
from streamstage.stages import UNSCORED

_BOAS_COLUMNS = ("stagehum", "stageai")


def _sidecar_meanings(path: Path, key: str) -> Meanings | None:
    """A sidecar lies beside the file, or is inherited from a folder above."""
    entities = set(path.stem.split("_"))
    for folder in list(path.absolute().parents)[:4]:
        for sidecar in sorted(folder.glob("*events.json")):
            if set(sidecar.stem.split("_")) <= entities:
                try:
                    columns = json.loads(read_text(sidecar))
                    entry = next(v for name, v in columns.items() if header_key(name) == key)
                    stages = {int(n): stage_of_word(str(t)) for n, t in entry["Levels"].items()}
                except (ValueError, StopIteration, KeyError, AttributeError, TypeError):
                    continue
                if sum(stage is not None for stage in stages.values()) >= 4:
                    return {str(n): UNSCORED if s is None else s for n, s in stages.items()}
    return None


def read(contents: Contents) -> Rows | None:
    """It is known by its name, or by the columns of the BOAS data set."""
    is_named = contents.path.stem.split("_")[-1] == "events" and contents.has_headings("onset")
    if not is_named and not any(map(contents.has_headings, _BOAS_COLUMNS)):
        return None
    rows = contents.table()
    if rows.stage_key in _BOAS_COLUMNS:
        rows.coding = "aasm"
    if any(code_of(label) is not None for label in set(rows.labels)):
        rows.meanings = _sidecar_meanings(contents.path, rows.stage_key) or rows.meanings
    return rows

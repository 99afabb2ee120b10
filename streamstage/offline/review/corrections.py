"""A recording's corrections, kept beside it as a whole hypnogram that `train` can read."""

import csv
import io
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from streamstage.errors import UserError
from streamstage.files.atomic import write_text
from streamstage.files.text import number, read_text
from streamstage.formats.delimited import find_table, header_key
from streamstage.formats.night import Night
from streamstage.notices import Notice
from streamstage.stages import EPOCH_S, STAGES

Corrections = Mapping[int, str | None]
"""The stage that a person gave, by epoch; None is an epoch that cannot be scored."""
_VERSION = 1
_COLUMNS = ("onset", "duration", "stage", "model_stage", "corrected", "version")
_NEEDED = [header_key(column) for column in ("onset", "stage", "model_stage", "corrected")]
_STAGES: dict[str, str | None] = {**{s: s for s in STAGES}, "R": "REM", "WAKE": "W", "?": None}
_FLAGS = {"": False, "0": False, "FALSE": False, "NO": False, "1": True, "TRUE": True, "YES": True}


def corrections_path(recording: Path) -> Path:
    """Beside the recording, also where that is a folder named as `.`."""
    named = recording.resolve() if recording.name in ("", "..") else recording
    return named.with_name(f"{named.name}.review.csv")


def write_corrections(recording: Path, staged: Night, corrections: Corrections) -> None:
    """`staged` is the night as the model gave it."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(_COLUMNS)
    for index, epoch in enumerate(staged.epochs):
        stages = (corrections.get(index, epoch.stage) or "?", epoch.stage or "?")
        writer.writerow((index * EPOCH_S, EPOCH_S, *stages, int(index in corrections), _VERSION))
    write_text(corrections_path(recording), text.getvalue())


def read_corrections(recording: Path, epochs: int) -> dict[int, str | None]:
    """Empty if there is no such file. A stage that was changed in an editor counts too."""
    path = corrections_path(recording)
    if not path.exists():
        return {}
    table = find_table(read_text(path), lambda keys: set(_NEEDED) <= set(keys))
    if not table:
        raise UserError(
            f"{path} lacks the columns {', '.join(_COLUMNS)}; repair it or move it away"
        )
    (_, keys), *rows = table
    found, seen = {}, set()
    for line, cells in rows:
        row = {key: cell.lstrip("'").upper() for key, cell in zip(keys, cells, strict=False)}
        if (number(row.get("version", "")) or _VERSION) > _VERSION:
            raise UserError(f"{path} was written by a newer streamstage; upgrade to read it")
        onset, stage, model_stage, flag = (row[key] for key in _NEEDED)
        onset_s = number(onset)
        if onset_s is None or onset_s % EPOCH_S or onset_s < 0 or onset_s in seen:
            raise UserError(f"{path}, line {line}: {onset!r} is not the onset of a further epoch")
        if stage not in _STAGES or model_stage not in _STAGES:
            wrong = model_stage if stage in _STAGES else stage
            raise UserError(f"{path}, line {line}: {wrong!r} is not {', '.join(STAGES)} or ?")
        if flag not in _FLAGS:
            raise UserError(f"{path}, line {line}: 'corrected' is 0 or 1, not {flag!r}")
        seen.add(onset_s)
        if _FLAGS[flag] or _STAGES[stage] != _STAGES[model_stage]:
            found[int(onset_s // EPOCH_S)] = _STAGES[stage]
    if seen != set(range(0, epochs * EPOCH_S, EPOCH_S)):
        raise UserError(
            f"{path} lists {len(seen)} epochs that are not the {epochs} of {recording.name}. "
            "If it belongs to another recording, move it away"
        )
    return found


def as_reviewed(night: Night, recording: Path) -> Night:
    """The night staged from `recording`, with the corrections that lie beside it."""
    corrections = read_corrections(recording, len(night.epochs))
    if corrections:
        note = Notice("corrections_used", file=corrections_path(recording).name)
        return replace(
            night.with_corrections(corrections), source_notices=[*night.source_notices, note]
        )
    return night

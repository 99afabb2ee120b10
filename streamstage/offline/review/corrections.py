"""A recording's corrections, kept beside it as a whole hypnogram that `train` can read."""

import csv
import io
import json
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from streamstage.errors import UserError
from streamstage.files.atomic import write_text
from streamstage.files.text import number, read_text
from streamstage.formats.delimited import find_table, header_key
from streamstage.formats.night import Epoch, Night
from streamstage.notices import Notice
from streamstage.signals.channels import ROLES
from streamstage.signals.montage.derivations import Picks
from streamstage.stages import EPOCH_S, STAGES

Corrections = Mapping[int, str | None]
"""The stage that a person gave, by epoch; None is an epoch that cannot be scored."""
_VERSION = 1
_COLUMNS = ("onset", "duration", "stage", "model_stage", "corrected", "version")
SUFFIX, HEADING = ".review.csv", ",".join(_COLUMNS)
_NEEDED = [header_key(column) for column in ("onset", "stage", "model_stage", "corrected")]
_STAGES: dict[str, str | None] = {**{s: s for s in STAGES}, "R": "REM", "WAKE": "W", "?": None}
_FLAGS = {"": False, "0": False, "FALSE": False, "NO": False, "1": True, "TRUE": True, "YES": True}


class Staging(NamedTuple):
    """The options with which a recording is staged."""

    model: str | None
    picks: Picks

    @property
    def is_given(self) -> bool:
        return bool(self.model or any(self.picks.values()))


class Review(NamedTuple):
    """What a review file holds. Releases up to 0.4.3 did not keep the `staging`."""

    corrections: dict[int, str | None]
    model_stages: dict[int, str | None]
    staging: Staging


def corrections_path(recording: Path) -> Path:
    """Beside the recording, also where that is a folder named as `.`."""
    named = recording.resolve() if recording.name in ("", "..") else recording
    return named.with_name(f"{named.name}{SUFFIX}")


def write_corrections(
    recording: Path, staged: Night, corrections: Corrections, how: Staging
) -> None:
    """`staged` is the night as the model gave it."""
    named = {role: list(names) for role, names in how.picks.items() if names}
    options = json.dumps({"model": how.model, **named}, ensure_ascii=False)
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow((*_COLUMNS, "options"))
    for index, epoch in enumerate(staged.epochs):
        stages = (corrections.get(index, epoch.stage) or "?", epoch.stage or "?")
        rest = int(index in corrections), _VERSION, options if how.is_given and not index else ""
        writer.writerow((index * EPOCH_S, EPOCH_S, *stages, *rest))
    write_text(corrections_path(recording), text.getvalue())


def _staging(cell: str, where: str) -> Staging:
    try:
        options = json.loads(cell)
        picks: Picks = {role: list(map(str, options.get(role, ()))) for role in ROLES}
        return Staging(options.get("model") and str(options["model"]), picks)
    except (ValueError, TypeError, AttributeError) as error:
        raise UserError(f"{where}: 'options' cannot be read; empty that cell") from error


def read_review(recording: Path) -> Review:
    """Empty if there is no such file. A stage that was changed in an editor counts too."""
    path, staging = corrections_path(recording), Staging(None, {})
    if not path.exists():
        return Review({}, {}, staging)
    table = find_table(read_text(path), lambda keys: set(_NEEDED) <= set(keys))
    if not table:
        raise UserError(
            f"{path} lacks the columns {', '.join(_COLUMNS)}; repair it or move it away"
        )
    (_, keys), *rows = table
    found, seen, model_stages = {}, set(), {}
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
        model_stages[int(onset_s // EPOCH_S)] = _STAGES[model_stage]
        if options := dict(zip(keys, cells, strict=False)).get("options"):
            staging = _staging(options, f"{path}, line {line}")
        if _FLAGS[flag] or _STAGES[stage] != _STAGES[model_stage]:
            found[int(onset_s // EPOCH_S)] = _STAGES[stage]
    return Review(found, model_stages, staging)


def _fitting_review(recording: Path, epochs: int) -> Review:
    review, path = read_review(recording), corrections_path(recording)
    if path.exists() and review.model_stages.keys() != set(range(epochs)):
        raise UserError(
            f"{path} lists {len(review.model_stages)} epochs that are not the {epochs} of "
            f"{recording.name}. If it belongs to another recording, move it away"
        )
    return review


def read_corrections(recording: Path, epochs: int) -> dict[int, str | None]:
    """Those of a recording that has so many epochs."""
    return _fitting_review(recording, epochs).corrections


def with_reviewed_stages(night: Night, recording: Path, keeps: bool) -> Night:
    """Someone who left an epoch alone has approved the stage that it had then. Where the model now
    gives another, the night `keeps` that one, or else says so."""
    earlier = _fitting_review(recording, len(night.epochs)).model_stages
    changed = {at for at, stage in earlier.items() if stage != night.epochs[at].stage}
    if not changed:
        return night

    def kept(at: int, epoch: Epoch) -> Epoch:
        reason = None if earlier[at] else "it had none when it was reviewed"
        return replace(epoch, stage=earlier[at], probabilities=None, reason=reason)

    epochs = [kept(at, e) if keeps and at in changed else e for at, e in enumerate(night.epochs)]
    notice = Notice("reviewed_stages_kept" if keeps else "restaged", count=len(changed))
    return replace(night, epochs=epochs, source_notices=[*night.source_notices, notice])


def as_reviewed(night: Night, recording: Path) -> Night:
    """The night staged from `recording`, with the corrections that lie beside it."""
    corrections = read_corrections(recording, len(night.epochs))
    if corrections:
        note = Notice("corrections_used", file=corrections_path(recording).name)
        return replace(
            night.with_corrections(corrections), source_notices=[*night.source_notices, note]
        )
    return night

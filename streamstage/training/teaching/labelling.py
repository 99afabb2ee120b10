"""Hypnograms for recordings that nobody scored, from a teacher. They are model-labelled."""

import json
import logging
import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby
from pathlib import Path

from streamstage.errors import UserError
from streamstage.files.atomic import write_text
from streamstage.formats.cohorts.manifest import ScoredNight
from streamstage.formats.hypnograms.options import NO_OPTIONS
from streamstage.formats.recordings.detect import open_recording
from streamstage.formats.recordings.recording import Recording
from streamstage.notices import Notice, warnings_in
from streamstage.offline.staging import RecordingStager
from streamstage.quality.summary import is_gap
from streamstage.signals.channels import ROLES
from streamstage.signals.montage.derivations import Montage, Picks
from streamstage.stages import EPOCH_S, Stage
from streamstage.staging.ensemble import Model
from streamstage.staging.events import Staged
from streamstage.training.data.cache import fingerprint, night_identity
from streamstage.training.fitting.gradient import OnProgress

log = logging.getLogger(__name__)
_LEAST_STAGED = 0.5  # of the epochs that have samples
_TRUSTED_EPOCHS, _TRUSTED_SHARE = 60, 0.25  # in a row; noise does not pass for EEG for so long
_LATE_EPOCHS = 2  # by which an electrode that comes off may be noticed late
_ANY_LEADS = dict.fromkeys(ROLES, 64)


class Unlabelled(UserError):
    """The teacher's leads hold nothing to label from."""


def _for_the_teacher(text: str) -> str:
    return re.sub(r"--(?=e[eom]g\b)", "--teacher-", text)


def teachers_montage(
    recording: Recording, teacher: Model, picks: Picks | None, students: Picks | None
) -> Montage:
    """With a notice if the teacher chooses one of the student's channels."""
    try:
        montage = teacher.noted(recording.montage(teacher.view, teacher.limits, picks))
    except UserError as error:
        raise UserError(_for_the_teacher(str(error))) from error
    if any((picks or {}).values()) or not any((students or {}).values()):
        return montage
    try:
        theirs = recording.montage(teacher.view, _ANY_LEADS, students).derivations
    except UserError:  # which whoever reads the student's leads reports
        return montage
    taken = {lead.terms[0] for lead in theirs}
    both = ", ".join(lead.name for lead in montage.derivations if lead.terms[0] in taken)
    note = Notice("teacher_reads_student", channels=both)
    return replace(montage, notices=(*montage.notices, note)) if both else montage


def _labels(finals: list[Staged]) -> list[Stage | None]:
    """Where most of a night is refused, the stages in between are noise that slipped through."""
    stages = [event.stage for event in finals]
    for at, event in enumerate(finals):
        if not event.stage and any(lead.fault == "not_eeg" for lead in event.quality.values()):
            stages[max(0, at - _LATE_EPOCHS) : at] = [None] * min(at, _LATE_EPOCHS)
    present = sum(not is_gap(event.quality) for event in finals)
    if sum(map(bool, stages)) >= _LEAST_STAGED * present:
        return stages
    runs = (list(run) for _, run in groupby(stages, bool))
    least = min(_TRUSTED_EPOCHS, _TRUSTED_SHARE * present)
    return [stage if len(run) >= least else None for run in runs for stage in run]


def _write(path: Path, stager: RecordingStager) -> None:
    """The labels, and beside them the notes on the teacher's leads."""
    finals, montage = [final for final, _ in stager.run()], stager.montage
    labels = _labels(finals)
    if finals and not any(labels):
        reason = next(event.reason for event in finals if not event.stage)
        raise Unlabelled(
            f"the teacher can stage no epoch, or too few to trust, from {montage.describe()} "
            f"({reason})"
        )
    pairs = zip(finals, labels, strict=True)
    rows = (f"{event.onset_s},{EPOCH_S},{label or '?'}\n" for event, label in pairs)
    write_text(path, "onset,duration,stage\n" + "".join(rows))
    texts = [notice.text for notice in warnings_in(stager.summariser.notices())]
    write_text(path.with_suffix(".json"), json.dumps(texts))


def _label(
    night: ScoredNight, teacher: Model, picks: Picks | None, students: Picks | None, folder: Path
) -> ScoredNight:
    recording = open_recording(night.recording)
    montage = teachers_montage(recording, teacher, picks, students)
    log.info("the teacher reads %s", montage.describe())
    for note in montage.notices:
        log.warning("%s: %s", night.recording.name, _for_the_teacher(note.text))
    key = fingerprint(night_identity(night), teacher.name, montage.derivations)
    path = folder / f"model-labelled-{key}.csv"
    noted = path.with_suffix(".json")
    if not (path.exists() and noted.exists()):
        _write(path, RecordingStager(recording, teacher, picks))
    for note in json.loads(noted.read_text()):
        log.warning("%s: for the teacher, %s", night.recording.name, note)
    return replace(night, hypnogram=path, reading=NO_OPTIONS)


def labelled(
    nights: Sequence[ScoredNight],
    teacher: Model,
    picks: Picks | None,
    folder: Path,
    on_progress: OnProgress = lambda done, text: None,
    students: Picks | None = None,
) -> list[ScoredNight]:
    """A night that has a hypnogram keeps it. The others get the teacher's final stages, or are
    left out if it has none to give. `picks` are the teacher's leads."""
    done, lost = [], []
    for number, night in enumerate(nights, 1):
        on_progress(0, f"labelling night {number}/{len(nights)}")
        try:
            done.append(
                night if night.hypnogram else _label(night, teacher, picks, students, folder)
            )
        except Unlabelled as error:
            lost.append(f"{night.recording}: {error}")
    if lost and not done:
        raise Unlabelled(f"{lost[0]}; name other leads with --teacher-eeg")
    for line in lost:
        log.warning("%s; the night is left out", line)
    return done

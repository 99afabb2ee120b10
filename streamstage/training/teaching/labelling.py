"""Hypnograms for recordings that nobody scored, from a teacher. They are model-labelled."""

import json
import logging
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from streamstage.errors import UserError
from streamstage.formats.atomic import write_text
from streamstage.formats.cohorts.manifest import ScoredNight
from streamstage.formats.recordings.detect import open_recording
from streamstage.signals.montage.derivations import Picks
from streamstage.signals.montage.verdict import NOTABLY_LEFT_OUT, Tally
from streamstage.stages import EPOCH_S
from streamstage.staging.model import Model
from streamstage.staging.stager import Stager
from streamstage.training.data.cache import fingerprint, night_identity
from streamstage.training.fitting.gradient import OnProgress

log = logging.getLogger(__name__)


def _label(night: ScoredNight, teacher: Model, picks: Picks | None, folder: Path) -> ScoredNight:
    recording = open_recording(night.recording)
    try:
        montage = teacher.noted(recording.montage(teacher.view, teacher.limits, picks))
    except UserError as error:
        raise UserError(re.sub(r"--(?=e[eom]g\b)", "--teacher-", str(error))) from error
    log.info("the teacher reads %s", montage.describe())
    for note in montage.notes:
        log.warning("%s: %s", night.recording.name, note)
    key = fingerprint(night_identity(night), teacher.name, montage.derivations)
    path = folder / f"model-labelled-{key}.csv"
    noted = path.with_suffix(".json")
    if not (path.exists() and noted.exists()):
        events = Stager(teacher).run(recording.windows(montage, teacher.view.window_epochs))
        finals = [event for event in events if event.head == "final"]
        if finals and not any(event.stage for event in finals):
            raise UserError(
                f"{night.recording}: the teacher can stage no epoch from {montage.describe()} "
                f"({finals[0].reason}); name other leads with --teacher-eeg"
            )
        rows = (f"{e.onset_s},{EPOCH_S},{e.stage or '?'}\n" for e in finals)
        write_text(path, "onset,duration,stage\n" + "".join(rows))
        tally = Tally()
        for event in finals:
            tally.add(event.quality)
        write_text(noted, json.dumps(tally.notes(NOTABLY_LEFT_OUT)))
    for note in json.loads(noted.read_text()):
        log.warning("%s: for the teacher, %s", night.recording.name, note)
    return replace(night, hypnogram=path, coding=None, epoch_s=None)


def labelled(
    nights: Sequence[ScoredNight],
    teacher: Model,
    picks: Picks | None,
    folder: Path,
    on_progress: OnProgress = lambda done, text: None,
) -> list[ScoredNight]:
    """A night that has a hypnogram keeps it. The others get the teacher's final stages."""
    done: list[ScoredNight] = []
    for night in nights:
        on_progress(0, f"labelling night {len(done) + 1}/{len(nights)}")
        done.append(night if night.hypnogram else _label(night, teacher, picks, folder))
    return done

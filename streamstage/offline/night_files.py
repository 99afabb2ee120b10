"""A night from a file: a recording is staged, a hypnogram is taken as it is."""

from dataclasses import replace
from pathlib import Path

from streamstage.files.text import read_start
from streamstage.formats.hypnograms.export import read_score_details
from streamstage.formats.hypnograms.files import read_hypnogram
from streamstage.formats.hypnograms.options import NO_OPTIONS, HypnogramOptions
from streamstage.formats.night import Epoch, Night
from streamstage.formats.recordings.detect import is_recording, open_recording
from streamstage.formats.recordings.edf_header import is_edf
from streamstage.formats.workbook import is_workbook
from streamstage.offline.review.corrections import (
    Staging,
    as_reviewed,
    read_review,
    with_reviewed_stages,
)
from streamstage.signals.montage.derivations import Picks
from streamstage.stages import STAGES, UNSCORED


def _scored(path: Path, reading: HypnogramOptions) -> Night:
    hypnogram = read_hypnogram(path, *reading)
    is_text = not is_edf(read_start(path, 256)) and not is_workbook(path)
    details = read_score_details(path) if is_text else {}
    first = min(details, default=0)
    # The stage is always the hypnogram's: somebody may have edited that column, in any spelling.
    epochs = [
        replace(details.get(first + at, Epoch(None)), stage=None if n == UNSCORED else STAGES[n])
        for at, n in enumerate(hypnogram.stages().tolist())
    ]
    has_clock = hypnogram.start is None and not (
        hypnogram.prefers_elapsed and not hypnogram.clock_s
    )
    return Night(
        path.name,
        epochs,
        hypnogram.start,
        first_s=hypnogram.first_s,
        clock_s=hypnogram.clock_s if has_clock else None,
        marks=hypnogram.marks,
        source_notices=hypnogram.notices,
    )


def staged_as_reviewed(
    path: Path, asked: Staging, device: str, events: bool = False
) -> tuple[Night, Staging]:
    """A recording's night without its corrections, and the options that it was staged with. Unless
    others are `asked` for, those are the options of its review, if it has had one."""
    from streamstage.offline.score import shared_model
    from streamstage.offline.staging import RecordingStager
    from streamstage.staging.model import resolved

    reviewed = read_review(path).staging
    model = resolved(asked.model, Path.cwd()) if asked.model else reviewed.model
    how = Staging(model, asked.picks if any(asked.picks.values()) else reviewed.picks)
    stager = RecordingStager(open_recording(path), shared_model(model, device), how.picks, events)
    return with_reviewed_stages(stager.night(path.name), path, keeps=not asked.is_given), how


def night_from_file(
    path: Path,
    model: str | None,
    device: str,
    picks: Picks,
    reading: HypnogramOptions = NO_OPTIONS,
    events: bool = False,
) -> Night:
    """A recording comes with its corrections, and with `events` with those too."""
    if is_recording(path):
        return as_reviewed(staged_as_reviewed(path, Staging(model, picks), device, events)[0], path)
    return _scored(path, reading)

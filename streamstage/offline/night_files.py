"""A night from a file: a recording is staged, a hypnogram is taken as it is."""

from dataclasses import replace
from pathlib import Path

from streamstage.files.text import read_start
from streamstage.formats.hypnograms.codings import Coding
from streamstage.formats.hypnograms.export import read_score_details
from streamstage.formats.hypnograms.files import read_hypnogram
from streamstage.formats.night import Epoch, MarkEntry, Night
from streamstage.formats.recordings.detect import is_recording, open_recording
from streamstage.formats.recordings.edf_header import is_edf
from streamstage.formats.workbook import is_workbook
from streamstage.signals.montage.derivations import Picks
from streamstage.stages import STAGES, UNSCORED


def _scored(path: Path, coding: Coding | None, epoch_s: float | None) -> Night:
    hypnogram = read_hypnogram(path, coding, epoch_s)
    is_text = not is_edf(read_start(path, 256)) and not is_workbook(path)
    details = read_score_details(path) if is_text else {}
    first = min(details, default=0)
    # The stage is always the hypnogram's: somebody may have edited that column, in any spelling.
    epochs = [
        replace(details.get(first + at, Epoch(None)), stage=None if n == UNSCORED else STAGES[n])
        for at, n in enumerate(hypnogram.stages().tolist())
    ]
    lights = {"lights_off": hypnogram.lights_off_s, "lights_on": hypnogram.lights_on_s}
    has_clock = hypnogram.start is None and not (
        hypnogram.prefers_elapsed and not hypnogram.clock_s
    )
    return Night(
        path.name,
        epochs,
        hypnogram.start,
        first_s=hypnogram.first_s,
        clock_s=hypnogram.clock_s if has_clock else None,
        marks=[MarkEntry(mark, at_s) for mark, at_s in lights.items() if at_s is not None],
        source_notices=hypnogram.notices,
    )


def night_from_file(
    path: Path,
    model: str | None,
    device: str,
    picks: Picks,
    coding: Coding | None,
    epoch_s: float | None = None,
    events: bool = False,
) -> Night:
    """With `events`, a recording's spindles and slow waves are found too."""
    if is_recording(path):
        from streamstage.offline.score import shared_model
        from streamstage.offline.staging import RecordingStager

        recording = open_recording(path)
        return RecordingStager(recording, shared_model(model, device), picks, events).night(
            path.name
        )
    return _scored(path, coding, epoch_s)

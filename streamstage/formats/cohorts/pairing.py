"""Sets a night's hypnogram against its recording."""

from streamstage.errors import UserError
from streamstage.formats.cohorts.manifest import ScoredNight
from streamstage.formats.hypnograms.alignment import Extent, align
from streamstage.formats.hypnograms.files import read_hypnogram
from streamstage.formats.hypnograms.hypnogram import Hypnogram
from streamstage.formats.recordings.detect import open_recording
from streamstage.formats.recordings.recording import Recording


def aligned_hypnogram(night: ScoredNight, recording: Recording) -> Hypnogram:
    if night.hypnogram is None:
        raise UserError(f"{night.recording} has no hypnogram beside it or in the manifest")
    scored = read_hypnogram(night.hypnogram, night.coding, night.epoch_s)
    try:
        return align(scored, Extent.of_recording(recording))
    except UserError as error:
        raise UserError(f"{night.hypnogram} and {night.recording}: {error}") from error


def notes_on(night: ScoredNight) -> list[str]:
    """What is assumed about its two files, or why they cannot be used."""
    try:
        recording = open_recording(night.recording)
        scored = aligned_hypnogram(night, recording).notes if night.hypnogram else []
    except UserError as error:
        return [f"it cannot be used: {error}"]
    return [*recording.notes, *scored]

"""Sets a night's hypnogram against its recording."""

from streamstage.errors import UserError
from streamstage.formats.cohorts.manifest import ScoredNight
from streamstage.formats.hypnograms.alignment import Extent, align
from streamstage.formats.hypnograms.files import read_hypnogram
from streamstage.formats.hypnograms.hypnogram import Hypnogram, Stages
from streamstage.formats.recordings.detect import open_recording
from streamstage.formats.recordings.recording import Recording
from streamstage.signals.montage.overview import why_unusable
from streamstage.stages import EPOCH_S, UNSCORED


def aligned_hypnogram(night: ScoredNight, recording: Recording) -> Hypnogram:
    """The night's hypnogram, with times that count from the recording's first sample."""
    if night.hypnogram is None:
        raise UserError(f"{night.recording} has no hypnogram beside it or in the manifest")
    scored = read_hypnogram(night.hypnogram, *night.reading)
    try:
        return align(scored, Extent.of_recording(recording))
    except UserError as error:
        raise UserError(f"{night.hypnogram} and {night.recording}: {error}") from error


def scored_epochs(night: ScoredNight, hypnogram: Hypnogram, recording: Recording) -> Stages:
    """The stage of each of the recording's epochs, on the aligned hypnogram's grid."""
    stages = hypnogram.on_grid(hypnogram.grid_offset_s(), int(recording.duration_s / EPOCH_S) + 1)
    if (stages == UNSCORED).all():
        raise UserError(f"{night.hypnogram} scores no epoch of {night.recording}")
    return stages


def notes_on(night: ScoredNight) -> list[str]:
    """What is assumed about its two files, or why they cannot be used."""
    try:
        recording = open_recording(night.recording)
        if why := why_unusable(recording.sources, recording.preferred_eeg):
            return [f"it cannot be staged as it is: {why}"]
        if night.hypnogram is None:
            return list(map(str, recording.notices))
        hypnogram = aligned_hypnogram(night, recording)
        scored_epochs(night, hypnogram, recording)
    except UserError as error:
        return [f"it cannot be used: {error}"]
    return list(map(str, (*recording.notices, *hypnogram.notices)))

"""Opens a scored night: its windows from the streaming core, and the stage of each."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from streamstage.errors import UserError
from streamstage.formats.cohorts.manifest import ScoredNight
from streamstage.formats.cohorts.pairing import aligned_hypnogram, scored_epochs
from streamstage.formats.hypnograms.hypnogram import Stages
from streamstage.formats.recordings.detect import open_recording
from streamstage.formats.recordings.recording import Recording
from streamstage.notices import Notice
from streamstage.signals.channels import Role
from streamstage.signals.montage.derivations import Montage, Picks
from streamstage.signals.timing.windows import Window
from streamstage.signals.view import View


@dataclass(frozen=True)
class OpenNight:
    """A recording with a reference stage for each epoch. The grid starts `skip_s` into it."""

    recording: Recording
    montage: Montage
    view: View
    stages: Stages
    skip_s: float
    notices: list[Notice]

    def windows(self, montage: Montage | None = None) -> Iterator[Window]:
        return self.recording.windows(montage or self.montage, self.view.window_epochs, self.skip_s)


def can_feed(
    night: ScoredNight, view: View, limits: Mapping[Role, int], picks: Picks | None
) -> bool:
    """Whether the night has channels that this view can take."""
    recording = open_recording(night.recording)
    try:
        recording.montage(view, limits, picks)
    except UserError:
        return False
    return True


def open_night(
    night: ScoredNight, view: View, limits: Mapping[Role, int], picks: Picks | None
) -> OpenNight:
    """Choose the montage, and align the hypnogram."""
    recording = open_recording(night.recording)
    try:
        montage = recording.montage(view, limits, picks)
    except UserError as error:
        if not all(view.refusal(source.rate_hz) for source in recording.sources):
            raise
        raise UserError(
            f"{night.recording}: {view.refusal(recording.sources[0].rate_hz)}; "
            "a published recipe takes 20 Hz with --adapted"
        ) from error
    hypnogram = aligned_hypnogram(night, recording)
    stages, skip_s = scored_epochs(night, hypnogram, recording), hypnogram.grid_offset_s()
    notices = [*recording.notices, *montage.notices, *hypnogram.notices]
    return OpenNight(recording, montage, view, stages, skip_s, notices)

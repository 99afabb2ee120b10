"""Stages a recording. `score`, reports, review, teaching and the Python API all come here."""

from collections.abc import Iterator

from streamstage.formats.hypnograms.readers.recorded import own_lights
from streamstage.formats.night import Epoch, Night, pack_spectrum
from streamstage.formats.recordings.recording import Recording
from streamstage.nights.summary import Summariser
from streamstage.notices import Notice
from streamstage.settings.cues import CueSettings
from streamstage.signals.event import Event, Hit, with_phases
from streamstage.signals.montage.derivations import Picks
from streamstage.staging.ensemble import Model
from streamstage.staging.events import Staged
from streamstage.staging.stager import Stager
from streamstage.staging.state import StagerState


class RecordingStager:
    """It runs once, and holds only a few epochs at a time. The lists are whole when it has run."""

    def __init__(
        self, recording: Recording, model: Model, picks: Picks | None, finds_events: bool = False
    ) -> None:
        self._recording, self._model, self._finds_events = recording, model, finds_events
        self.montage = model.noted(recording.montage(model.view, model.limits, picks))
        self.source_notices = [*self.montage.notices, *recording.notices]
        self.summariser = Summariser()
        self.events: list[Event] = []
        """Spindles, slow waves and simulated cues."""

    def run(self) -> Iterator[tuple[Staged, Epoch]]:
        """Each epoch's final stage, as the stager gave it and as a night keeps it."""
        tracker, stager_state = None, StagerState()
        if self._finds_events:
            from streamstage.events.tracker import Tracker

            tracker = Tracker(events=True, cues=CueSettings())
        on_run, context = tracker.put if tracker else None, self._model.view.window_epochs
        windows = self._recording.windows(self.montage, context, on_run=on_run)
        spectra: dict[int, bytes | None] = {}
        found: list[Event | Hit] = []
        for staged in Stager(self._model).run(windows, stager_state):
            if staged.head == "final":
                self.summariser.add(epoch := staged.as_epoch(spectra.pop(staged.epoch, None)))
                yield staged, epoch
                continue
            spectra[staged.epoch] = pack_spectrum(staged.spectrum)
            if tracker:
                tracker.judge(staged.epoch, staged.probabilities, staged.quality)
                found += tracker.advance()
        self.source_notices += stager_state.unit_notices()
        if tracker:
            self.events = with_phases(found + tracker.advance())
            self.source_notices += tracker.notices

    def night(self, title: str) -> Night:
        epochs, recording = [epoch for _, epoch in self.run()], self._recording
        cues = [Notice("simulated_cues")] * any(event.kind == "cue" for event in self.events)
        return Night(
            title,
            epochs,
            recording.start,
            self._model.name,
            self.montage.describe(),
            synthetic=recording.synthetic,
            marks=own_lights(recording),
            events=self.events,
            source_notices=self.source_notices + cues,
        )

"""Stages a recording. `score`, reports, review, teaching and the Python API all come here."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

from streamstage.events.vitals import VitalsMonitor
from streamstage.formats.hypnograms.readers.recorded import own_lights
from streamstage.formats.night import Epoch, Night, pack_spectrum
from streamstage.formats.recordings.recording import Recording
from streamstage.nights.summary import Summariser
from streamstage.notices import Notice
from streamstage.settings.cues import CueSettings
from streamstage.signals.event import Event, EventKind, Found, Vitals, with_phases
from streamstage.signals.montage.derivations import Picks
from streamstage.staging.ensemble import Model
from streamstage.staging.events import Staged
from streamstage.staging.stager import Stager
from streamstage.staging.state import StagerState


class Search(NamedTuple):
    """What to find in a recording, besides its stages."""

    events: bool = True
    """Spindles, slow waves, arousals and desaturations. Vital signs come in any case."""
    cues: bool = False
    """Simulate them, with the default settings."""
    every_channel: bool = False
    spo2: str | None = None
    """The oximeter's label, where it is not found by itself."""


ONLY_VITALS = Search(events=False)


class VitalsReader:
    """Reads a recording's oximeter, pulse and ECG as far as they are needed."""

    def __init__(self, recording: Recording, spo2: str | None) -> None:
        self.monitor = VitalsMonitor(recording.sources, spo2)
        self._runs = recording.runs(self.monitor.columns) if self.monitor.columns else iter(())

    def of(self, epoch: int) -> Vitals:
        while not self.monitor.has_reached(epoch) and (read := next(self._runs, None)):
            self.monitor.put(*read, self.monitor.columns[read[0]])
        return self.monitor.close(epoch)

    def desaturations(self) -> list[Event]:
        """Of the whole recording."""
        for source, run in self._runs:
            self.monitor.put(source, run, self.monitor.columns[source])
        return self.monitor.desaturations()


class RecordingStager:
    """It runs once, and holds only a few epochs at a time. The lists are whole when it has run."""

    def __init__(
        self, recording: Recording, model: Model, picks: Picks | None, search: Search | None = None
    ) -> None:
        self._recording, self._model, self._search = recording, model, search
        self.montage = model.noted(recording.montage(model.view, model.limits, picks))
        self._vitals = VitalsReader(recording, search.spo2) if search else None
        self.source_notices = [*self.montage.notices, *recording.notices]
        self.summariser = Summariser()
        self.events: list[Event] = []
        self.searched: set[EventKind] = set()

    def run(self) -> Iterator[tuple[Staged, Epoch]]:
        """Each epoch's final stage, as the stager gave it and as a night keeps it."""
        tracker, stager_state, search = None, StagerState(), self._search
        if search and (search.events or search.cues):
            from streamstage.events.tracker import Tracker

            cues = CueSettings() if search.cues else None
            tracker = Tracker(search.events, cues, search.every_channel)
        on_run, context = tracker.put if tracker else None, self._model.view.window_epochs
        windows = self._recording.windows(self.montage, context, on_run=on_run)
        spectra: dict[int, bytes | None] = {}
        found: list[Found] = []
        has_spo2 = False
        for staged in Stager(self._model).run(windows, stager_state):
            if staged.head == "final":
                epoch = staged.as_epoch(spectra.pop(staged.epoch, None))
                if self._vitals:
                    epoch = replace(epoch, vitals=self._vitals.of(staged.epoch))
                    has_spo2 |= epoch.vitals.spo2_mean is not None
                self.summariser.add(epoch)
                yield staged, epoch
                continue
            spectra[staged.epoch] = pack_spectrum(staged.spectrum)
            if tracker:
                tracker.judge(staged.epoch, staged.probabilities, staged.quality)
                found += tracker.advance()
        self.source_notices += stager_state.unit_notices()
        if self._vitals and (oximeter := self._vitals.monitor.oximeter) and not has_spo2:
            self.source_notices.append(Notice("oximeter_off", channel=oximeter))
        if tracker and self._vitals:
            found += [*tracker.advance(), *self._vitals.desaturations()]
            self.events = [replace(e, simulated=e.kind == "cue") for e in with_phases(found)]
            self.searched = (
                {"desaturation", "arousal"} if tracker.sees_arousals else {"desaturation"}
            )
            self.source_notices += tracker.notices

    def night(self, title: str) -> Night:
        epochs, recording = [epoch for _, epoch in self.run()], self._recording
        cues = [Notice("simulated_cues")] * any(event.simulated for event in self.events)
        return Night(
            title,
            epochs,
            recording.start,
            self._model.name,
            self.montage.describe(),
            synthetic=recording.synthetic,
            marks=own_lights(recording),
            events=self.events,
            searched=self.searched,
            source_notices=self.source_notices + cues,
        )

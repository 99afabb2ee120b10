"""Samples and stages in; spindles, slow waves and cues out.

An epoch's stage and quality are known only at its end. So the previous epoch's stage and quality
decide whether an epoch is searched, and its samples wait until they are known. Results then depend
on the signal alone: not on chunk sizes, nor on how far the stager is behind.
"""

import math
from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from streamstage.events.bands import MIN_SPINDLE_RATE_HZ
from streamstage.events.cues import Cues
from streamstage.events.lead import SLOW_WAVE_SITES, SPINDLE_SITES, DetectorLead
from streamstage.events.slow_waves import SlowWaves
from streamstage.events.spindles import find_spindles
from streamstage.notices import Notice
from streamstage.quality.channel import Quality
from streamstage.settings.cues import CueSettings
from streamstage.signals.event import Event, Hit
from streamstage.signals.montage.derivations import Montage
from streamstage.signals.montage.labels import electrodes
from streamstage.signals.timing.timeline import Run
from streamstage.stages import STAGES

# Least probabilities of N2 or N3 in the epoch before. Blinks and eye movements look like slow
# waves, and a sound in the wrong stage wakes the sleeper.
_SLOW_WAVE_NREM = 0.5
_CUE_NREM, _STABLE_EPOCHS = 0.8, 3
_CUE_POLL_S, _EVENT_POLL_S = 0.004, 0.08


@dataclass(frozen=True)
class _EpochGate:
    epoch: int
    nrem: float
    """The probability of N2 or N3."""
    usable: frozenset[str]


class Tracker:
    """One night. It saves nothing: after a restart it learns the sleeper again from one epoch."""

    def __init__(self, events: bool = True, cues: CueSettings | None = None) -> None:
        self._events, self._settings = events, cues
        self.notices: list[Notice] = []
        """What the user should be told, since the caller last emptied this list."""
        self._told: set[Notice] = set()
        self._montage: Montage | None = None
        self._rows: dict[int, list[tuple[int, DetectorLead]]] = {}
        self._leads: list[DetectorLead] = []
        self._gates: deque[_EpochGate] = deque()
        self._epoch: int | None = None
        self._nrem = 0.0
        self._stable_epochs = 0
        self._spindle_lead: DetectorLead | None = None
        self._slow: tuple[DetectorLead, SlowWaves] | None = None
        self._cues: tuple[DetectorLead, Cues] | None = None
        self._last_cue_s = -math.inf
        self.cue_source = 0
        """The source of the channel that the latest cue came from."""

    @property
    def _armed(self) -> bool:
        return self._cues is not None and self._stable_epochs >= _STABLE_EPOCHS

    @property
    def poll_s(self) -> float:
        """How often live samples should be brought for the results to be in time."""
        return _CUE_POLL_S if self._armed else _EVENT_POLL_S

    def put(self, montage: Montage, source: int, run: Run) -> None:
        """Queue a run whose rows are the derivations of this source."""
        if montage is not self._montage:
            self._arrange(montage)
        for row, lead in self._rows.get(source, ()):
            lead.put(run.position, run.samples[row])

    def judge(
        self, epoch: int, probabilities: Sequence[float] | None, quality: Mapping[str, Quality]
    ) -> None:
        """Queue an epoch's provisional result."""
        by_stage = dict(zip(STAGES, probabilities or (), strict=False))
        usable = frozenset(name for name, channel in quality.items() if channel.state == "ok")
        self._gates.append(_EpochGate(epoch, by_stage.get("N2", 0) + by_stage.get("N3", 0), usable))

    def advance(self) -> list[Event | Hit]:
        """Whatever the queued samples and verdicts now show."""
        found: list[Event | Hit] = []
        while self._gates:
            gate = self._gates.popleft()
            if gate.epoch != self._epoch:
                self._choose([])
                self._stable_epochs = 0
            found += self._search(gate.epoch, closing=True)
            self._epoch, self._nrem = gate.epoch + 1, gate.nrem
            self._stable_epochs = self._stable_epochs + 1 if gate.nrem >= _CUE_NREM else 0
            usable = [lead for lead in self._leads if lead.name in gate.usable]
            self._choose(usable)
            if self._cues and self._stable_epochs:
                self._cues[1].learn()
            self._tell_choice()
        return found if self._epoch is None else found + self._search(self._epoch, closing=False)

    def _arrange(self, montage: Montage) -> None:
        """Channels that a new montage keeps carry on as they were."""
        kept = {(lead.name, lead.rate_hz): lead for lead in self._leads}
        self._montage, self._rows, self._leads = montage, {}, []
        for source in montage.columns:
            rate_hz = montage.sources[source].rate_hz
            for row, derivation in enumerate(montage.of_source(source)):
                if derivation.role == "eeg":
                    name = derivation.name
                    lead = kept.get((name, rate_hz)) or DetectorLead(name, source, rate_hz)
                    lead.source = source
                    self._rows.setdefault(source, []).append((row, lead))
                    self._leads.append(lead)
        names = ", ".join(lead.name for lead in self._leads)
        if not self._leads:
            self._tell(Notice("events_need_eeg"))
        elif self._events and all(lead.rate_hz < MIN_SPINDLE_RATE_HZ for lead in self._leads):
            self._tell(Notice("spindles_need_rate", rate_hz=MIN_SPINDLE_RATE_HZ))
        if self._leads and self._settings and not any(map(self._may_cue, self._leads)):
            self._tell(
                Notice("cue_channel_not_staged", channel=self._settings.channel, staged=names)
            )

    def _may_cue(self, lead: DetectorLead) -> bool:
        named = self._settings.channel if self._settings else None
        if not named:
            return self._settings is not None
        return electrodes(named) in (electrodes(lead.name), electrodes(lead.name.split("-")[0]))

    def _choose(self, usable: list[DetectorLead]) -> None:
        """Give each detector the best channel for the next epoch, and forget the others."""

        def best(leads: list[DetectorLead], sites: tuple[str, ...]) -> DetectorLead | None:
            return min(leads, key=lambda lead: lead.rank(sites), default=None)

        searched = usable if self._events else []
        spindle = best([x for x in searched if x.rate_hz >= MIN_SPINDLE_RATE_HZ], SPINDLE_SITES)
        slow = best(searched, SLOW_WAVE_SITES)
        cue = best([lead for lead in usable if self._may_cue(lead)], SLOW_WAVE_SITES)
        for lead in self._leads:
            if lead in (spindle, slow, cue):
                lead.learn()
            else:
                lead.bands = None
        self._spindle_lead = spindle
        if not (self._slow and self._slow[0] is slow):
            self._slow = (slow, SlowWaves(slow.bands, slow.name)) if slow and slow.bands else None
        if not (self._cues and self._cues[0] is cue):
            self._last_cue_s = self._cues[1].last_s if self._cues else self._last_cue_s
            self._cues = None
            if cue and cue.bands and self._settings:
                self._cues = cue, Cues(cue.bands, cue.name, self._settings, self._last_cue_s)

    def _search(self, epoch: int, closing: bool) -> list[Event | Hit]:
        found: list[Event | Hit] = []
        for lead in self._leads:
            ticks, bands = lead.fill(epoch, closing), lead.bands
            if ticks is None or bands is None:
                continue
            events, hits, usual = [], [], bands.usual
            if usual and lead is self._spindle_lead:
                events += find_spindles(ticks, bands, usual, lead.name)
            if usual and self._slow and lead is self._slow[0] and self._nrem >= _SLOW_WAVE_NREM:
                events += self._slow[1].find(ticks, usual)
            if self._cues and lead is self._cues[0]:
                if usual and self._armed and (cues := self._cues[1].find(ticks, usual)):
                    events += cues
                    self.cue_source = lead.source
                hits = self._cues[1].hits(ticks)
            found += [*(_rounded(event, lead.unit_fix) for event in events), *hits]
        return found

    def _tell_choice(self) -> None:
        leads = {
            "spindles": self._spindle_lead,
            "slow waves": self._slow and self._slow[0],
            "cues": self._cues and self._cues[0],
        }
        if choices := [f"{what} from {lead.name}" for what, lead in leads.items() if lead]:
            self._tell(Notice("event_channels", choices=choices))

    def _tell(self, note: Notice) -> None:
        if note not in self._told:
            self._told.add(note)
            self.notices.append(note)


def _rounded(event: Event, unit_fix: float) -> Event:
    """To the precision that is published, so that a message and a CSV row hold the same."""
    return replace(
        event,
        onset_s=round(event.onset_s, 3),
        duration_s=round(event.duration_s, 3),
        detected_s=math.ceil(event.detected_s * 1000) / 1000,
        frequency_hz=round(event.frequency_hz or 0.0, 2),
        amplitude_uv=float(f"{(event.amplitude_uv or 0.0) * unit_fix:.3g}"),
    )

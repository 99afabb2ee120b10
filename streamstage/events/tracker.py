"""Samples and stages in; spindles, slow waves, arousals and cues out.

An epoch's stage and quality are known only at its end. So the previous epoch's stage and quality
decide whether an epoch is searched, and its samples wait until they are known. Results then depend
on the signal alone: not on chunk sizes, nor on how far the stager is behind.
"""

import math
from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from streamstage.events.arousals import Arousals
from streamstage.events.bands import MIN_SPINDLE_RATE_HZ, Ticks, Usual
from streamstage.events.cues import PhaseCues
from streamstage.events.guards import calm_ticks
from streamstage.events.intervals import interval_cues, sound_order
from streamstage.events.lead import SLOW_WAVE_SITES, SPINDLE_SITES, DetectorLead
from streamstage.events.slow_waves import SlowWaves
from streamstage.events.spindles import find_spindles
from streamstage.notices import Notice
from streamstage.quality.channel import Quality
from streamstage.settings.cues import CueSettings
from streamstage.signals.event import Event, Found
from streamstage.signals.montage.derivations import Montage
from streamstage.signals.montage.labels import electrodes
from streamstage.signals.timing.timeline import Run
from streamstage.stages import STAGES

# Least probabilities in the epoch before: of N2 or N3, and of the stages to be cued. Blinks and eye
# movements look like slow waves, and a sound in the wrong stage wakes the sleeper.
_SLOW_WAVE_NREM = 0.5
_CUE_STAGES, _STABLE_EPOCHS = 0.8, 3
_CUE_POLL_S, _EVENT_POLL_S = 0.004, 0.08


@dataclass(frozen=True)
class _EpochGate:
    epoch: int
    probabilities: Mapping[str, float]
    """Empty for an epoch without a stage."""
    usable: frozenset[str]

    def of(self, *stages: str) -> float:
        return sum(self.probabilities.get(stage, 0.0) for stage in stages)


def _best(leads: list[DetectorLead], sites: tuple[str, ...]) -> list[DetectorLead]:
    return sorted(leads, key=lambda lead: lead.rank(sites))[:1]


class Tracker:
    """One night. It saves nothing: after a restart it learns the sleeper again from one epoch.

    Arousals are always searched for. With `every_channel`, spindles and slow waves come from every
    EEG channel, and not only from the best.
    """

    def __init__(
        self, events: bool = True, cues: CueSettings | None = None, every_channel: bool = False
    ) -> None:
        self._events, self._settings, self._every_channel = events, cues, every_channel
        self._sounds = sound_order(cues or CueSettings())
        self.notices: list[Notice] = []
        """What the user should be told, since the caller last emptied this list."""
        self._told: set[Notice] = set()
        self._montage: Montage | None = None
        self._rows: dict[int, list[tuple[int, DetectorLead]]] = {}
        self._leads: list[DetectorLead] = []
        self._chins: list[DetectorLead] = []
        self._gates: deque[_EpochGate] = deque()
        self._before: _EpochGate | None = None
        """That of the epoch before the one that is being searched."""
        self._stable_epochs = 0
        self._spindle_leads: list[DetectorLead] = []
        self._slow: dict[DetectorLead, SlowWaves] = {}
        self._arousals: dict[DetectorLead, Arousals] = {}
        self._chin: list[DetectorLead] = []
        self._cue_leads: list[DetectorLead] = []
        self._forecasts: dict[DetectorLead, PhaseCues] = {}
        self._last_cue_s = -math.inf
        self.cue_source = 0
        """The source of the channel that the latest cue came from."""

    @property
    def _armed(self) -> bool:
        return bool(self._cue_leads) and self._stable_epochs >= _STABLE_EPOCHS

    @property
    def poll_s(self) -> float:
        """How often live samples should be brought for the results to be in time."""
        return _CUE_POLL_S if self._armed and self._forecasts else _EVENT_POLL_S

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
        by_stage: dict[str, float] = dict(zip(STAGES, probabilities or (), strict=False))
        usable = frozenset(name for name, channel in quality.items() if channel.state == "ok")
        self._gates.append(_EpochGate(epoch, by_stage, usable))

    def advance(self) -> list[Found]:
        """Whatever the queued samples and verdicts now show."""
        found: list[Found] = []
        while self._gates:
            gate = self._gates.popleft()
            if self._before is None or gate.epoch != self._before.epoch + 1:
                found += self._choose(frozenset())
                self._stable_epochs = 0
            found += self._search(gate.epoch, closing=True)
            is_cued = self._settings and gate.of(*self._settings.stages) >= _CUE_STAGES
            self._before, self._stable_epochs = gate, self._stable_epochs + 1 if is_cued else 0
            found += self._choose(gate.usable)
            for forecast in self._forecasts.values() if is_cued else ():
                forecast.learn()
            self._tell_choice()
        return found + (self._search(self._before.epoch + 1, closing=False) if self._before else [])

    def _arrange(self, montage: Montage) -> None:
        """Channels that a new montage keeps carry on as they were."""
        kept = {(lead.name, lead.rate_hz): lead for lead in (*self._leads, *self._chins)}
        self._montage, self._rows, self._leads, self._chins = montage, {}, [], []
        for source in montage.columns:
            rate_hz = montage.sources[source].rate_hz
            for row, derivation in enumerate(montage.of_source(source)):
                if derivation.role in ("eeg", "emg"):
                    name = derivation.name
                    lead = kept.get((name, rate_hz)) or DetectorLead(name, source, rate_hz)
                    lead.source = source
                    self._rows.setdefault(source, []).append((row, lead))
                    (self._leads if derivation.role == "eeg" else self._chins).append(lead)
        names = ", ".join(lead.name for lead in self._leads)
        if not self._leads:
            self._tell(Notice("events_need_eeg"))
        elif all(lead.rate_hz < MIN_SPINDLE_RATE_HZ for lead in self._leads):
            self._tell(Notice("spindles_need_rate", rate_hz=MIN_SPINDLE_RATE_HZ))
        if self._leads and self._settings and not any(map(self._may_cue, self._leads)):
            self._tell(
                Notice("cue_channel_not_staged", channel=self._settings.channel, staged=names)
            )

    @property
    def sees_arousals(self) -> bool:
        """Whether it has an EEG channel that is sampled fast enough."""
        return any(lead.rate_hz >= MIN_SPINDLE_RATE_HZ for lead in self._leads)

    def _may_cue(self, lead: DetectorLead) -> bool:
        named = self._settings.channel if self._settings else None
        if not named:
            return self._settings is not None
        return electrodes(named) in (electrodes(lead.name), electrodes(lead.name.split("-")[0]))

    def _choose(self, names: frozenset[str]) -> list[Found]:
        """Give each detector the best of these channels for the next epoch, and forget the others.
        Returns the arousal that this cuts short, if any."""
        usable = [lead for lead in self._leads if lead.name in names]
        fast = [lead for lead in usable if lead.rate_hz >= MIN_SPINDLE_RATE_HZ]
        spindle, slow = _best(fast, SPINDLE_SITES), _best(usable, SLOW_WAVE_SITES)
        # Below the rate that arousals need, they still pause the cues as well as they can.
        aroused = spindle or (slow if self._settings else [])
        spindle, slow = (fast, usable) if self._every_channel else (spindle, slow)
        self._spindle_leads, slow = (spindle, slow) if self._events else ([], [])
        self._cue_leads = _best(list(filter(self._may_cue, usable)), SLOW_WAVE_SITES)
        self._chin = [lead for lead in self._chins if lead.name in names and aroused][:1]
        needed = {*self._spindle_leads, *slow, *aroused, *self._cue_leads, *self._chin}
        bands = {lead: lead.learn() for lead in needed}
        for lead in {*self._leads, *self._chins} - needed:
            lead.bands = None
        dropped = [old for lead, old in self._arousals.items() if lead not in aroused]
        self._arousals = {x: self._arousals.get(x) or Arousals(x.name) for x in aroused}
        self._slow = {x: self._slow.get(x) or SlowWaves(bands[x], x.name) for x in slow}
        if (settings := self._settings) and settings.mode == "phase":
            self._forecasts = {
                lead: self._forecasts.get(lead) or PhaseCues(bands[lead], lead.name, settings)
                for lead in self._cue_leads
            }
        return [found for old in dropped for found in old.found(True) if self.sees_arousals]

    def _search(self, epoch: int, closing: bool) -> list[Found]:
        filled = {lead: lead.fill(epoch, closing) for lead in (*self._leads, *self._chins)}
        before = self._before or _EpochGate(epoch - 1, {}, frozenset())
        found: list[Found] = []
        for lead, arousals in self._arousals.items():
            if self._chin and (chin := filled.get(self._chin[0])):
                arousals.take_chin(chin)
            if ticks := filled.get(lead):
                arousals.take(ticks, before.of("W"), before.of("REM"), bool(self._chin))
            found += arousals.found() if self.sees_arousals else []
        for lead in self._leads:
            ticks, bands = filled[lead], lead.bands
            if ticks is None or bands is None:
                continue
            events, usual = [], bands.usual
            if usual and lead in self._spindle_leads:
                events += find_spindles(ticks, bands, usual, lead.name)
            if usual and lead in self._slow and before.of("N2", "N3") >= _SLOW_WAVE_NREM:
                events += self._slow[lead].find(ticks, usual)
            if usual and self._armed and lead in self._cue_leads:
                events += self._cues(lead, ticks, usual)
            found += [_rounded(event, lead.unit_fix) for event in events]
            found += self._forecasts[lead].hits(ticks) if lead in self._forecasts else []
        return found

    def _cues(self, lead: DetectorLead, ticks: Ticks, usual: Usual) -> list[Event]:
        settings, has_no_movement = self._settings, calm_ticks(ticks, usual)
        assert settings

        def is_calm(tick: int) -> bool:
            now_s, pause_s = ticks.end_s(tick), settings.pause_s
            is_paused = any(one.is_pausing(now_s, pause_s) for one in self._arousals.values())
            return not is_paused and has_no_movement(tick)

        if lead in self._forecasts:
            cues = self._forecasts[lead].find(ticks, usual, self._last_cue_s, is_calm)
        else:
            cues = interval_cues(ticks, lead.name, self._last_cue_s, settings.interval_s, is_calm)
        if cues:
            self._last_cue_s, self.cue_source = cues[-1].onset_s, lead.source
        return [
            replace(c, sham=settings.is_sham(c.onset_s), label=next(self._sounds)) for c in cues
        ]

    def _tell_choice(self) -> None:
        leads = {
            "spindles": self._spindle_leads,
            "slow waves": list(self._slow),
            "arousals": list(self._arousals) if self.sees_arousals else [],
            "cues": self._cue_leads,
        }
        named = {what: ", ".join(lead.name for lead in own) for what, own in leads.items() if own}
        if choices := [f"{what} from {names}" for what, names in named.items()]:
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
        frequency_hz=event.frequency_hz and round(event.frequency_hz, 2),
        amplitude_uv=event.amplitude_uv and float(f"{event.amplitude_uv * unit_fix:.3g}"),
    )

"""Keeps the spare side ready, as a technician does: when C4 or M1 fails, C3-M2 stands in.

A spare takes the failed lead's place in the model, scaled to its size, so that the night's running
statistics carry on.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from streamstage.signals import jolts
from streamstage.signals.arrays import Array
from streamstage.signals.channels import Samples
from streamstage.signals.montage.comparison import Comparison, Fault
from streamstage.signals.montage.derivations import Derivation, Electrode
from streamstage.signals.montage.levels import Levels
from streamstage.signals.montage.verdict import GOOD, Verdict, verdict
from streamstage.signals.quality import Quality, State
from streamstage.signals.slow_band import Signs
from streamstage.signals.timing.windows import Inputs, Window, samples_per_epoch
from streamstage.staging.preparation import Job, Lead, Prepared, prepare
from streamstage.staging.sleeper import Sleeper

PROBATION_EPOCHS = 2
"""An electrode is trusted again once a whole window of it has been good."""
_MOST_RELAPSES, _LONG_EPOCHS = 2, 30
_MATCH_EVERY_EPOCHS = 8
_MATCH_MEMORY = 12  # measurements, so about three quarters of an hour
_MOST_MISMATCH = math.log(4)  # a spare whose size is further from its lead's shows something else
_CARRIED = ("refused", "doubts", "jolts", "slow")  # what a `Sleeper` keeps for judging a lead
_ZEROS = Fault(
    "flat", "all zeros, which is harmless only if it is the amplifier's reference", False
)

ToDevice = Callable[[Samples], Array]


class _Lapse(NamedTuple):
    """An electrode's last fault, and how often it had come back."""

    epoch: int
    state: State
    reason: str | None
    grave: bool
    relapses: int


@dataclass
class Judged:
    """One epoch: the leads to show the model, and what to tell the user about them."""

    prepared: Prepared
    quality: dict[str, Quality]
    """Of each lead of the montage, and of each spare that stands in for one."""
    electrodes: dict[str, Verdict] = field(default_factory=dict)


def judge_nights(
    jobs: Sequence[Job], window_s: int, to_device: ToDevice = np.asarray
) -> list[list[Judged]]:
    return [
        [
            _judge(window, epoch, sleeper.leads, window_s, to_device)
            for window, epoch in zip(windows, night, strict=True)
        ]
        for (sleeper, windows), night in zip(jobs, prepare(jobs, window_s, to_device), strict=True)
    ]


def _judge(
    window: Window, epoch: Prepared, state: dict[str, Any], window_s: int, to_device: ToDevice
) -> Judged:
    _mark_calibration(window, epoch)
    judged = Judged(epoch, {lead.name: lead.quality for lead in epoch.leads})
    inputs = window.inputs
    if inputs and inputs.montage.has_comparisons:
        _Round(window, inputs, judged, state, window_s, to_device).run()
    if not judged.electrodes:
        judged.electrodes = {n: verdict(q.state, q.reason) for n, q in judged.quality.items()}
    return judged


def _mark_calibration(window: Window, epoch: Prepared) -> None:
    flags = (flag for t in window.traces for flag in t.calibrated or (True,) * len(t.names))
    for lead, flag in zip(epoch.leads, flags, strict=True):
        lead.quality.calibrated = flag


class _Round:
    """One epoch's look at the electrodes. `state` is `Sleeper.leads`, whose values are replaced."""

    def __init__(
        self,
        window: Window,
        inputs: Inputs,
        judged: Judged,
        state: dict[str, Any],
        window_s: int,
        to_device: ToDevice,
    ) -> None:
        self._window, self._inputs, self._judged, self._state = window, inputs, judged, state
        self._window_s, self._to_device = window_s, to_device
        self._montage, self._standby = inputs.montage, inputs.montage.standby
        self._mains = [d for s in self._montage.columns for d in self._montage.of_source(s)]
        self._seen = {
            main.terms: lead for main, lead in zip(self._mains, judged.prepared.leads, strict=True)
        }
        self._levels = Levels(inputs)
        self._faults: dict[str, Fault] = {}
        self._on_probation: dict[str, bool] = {}
        """By electrode, whether its fault is still in this window's context."""
        carried: dict[str, Any] = {key: dict(state.get(key, {})) for key in _CARRIED}
        self._scratch = Sleeper(**carried)
        """Carries the judgement of spares from one epoch to the next, while they are looked at."""
        self._looked_at: set[str] = set()

    def run(self) -> None:
        comparison = Comparison(self._montage, self._levels, self._qualities)
        once_live = self._state.get("live", [])
        comparison.run(once_live)
        if not comparison.live:
            return  # a gap in the whole signal says nothing about any one electrode
        if new := comparison.live.keys() - once_live:
            self._state["live"] = sorted({*once_live, *new})
        self._faults = comparison.faults
        self._doubt_zeros(comparison.unconnected)
        mains = list(zip(self._mains, self._judged.prepared.leads, strict=True))
        for main, lead in mains:
            if not (lead.usable or main.role == "emg" or self._faults_of(main)):
                self._eliminate(main, lead.quality)
        self._judged.electrodes = {e.name: GOOD for e in self._standby.electrodes.values()}
        self._judged.electrodes |= {name: verdict(*f[:2]) for name, f in self._faults.items()}
        self._remember()
        if self._window.epoch % _MATCH_EVERY_EPOCHS == 0:
            self._match_sizes()
        if self._faults or not all(lead.usable for _, lead in mains):
            leads = self._judged.prepared.leads
            # The chin comes last, since it is only believed beside a brain.
            for at in sorted(range(len(mains)), key=lambda at: mains[at][0].role == "emg"):
                leads[at] = self._settle(*mains[at])
        for key in _CARRIED:
            carried = getattr(self._scratch, key).items()
            self._state[key] = {name: was for name, was in carried if name in self._looked_at}

    def _prepare(self, leads: Sequence[Derivation], context: bool = True) -> list[Lead]:
        traces = tuple(self._inputs.traces([lead]) for lead in leads)
        for one in () if context else traces:
            one.samples[:, : -samples_per_epoch(one.rate_hz)] = np.nan
        window = replace(self._window, traces=traces)
        self._share_suspicions([lead.name for lead in leads])
        ((epoch,),) = prepare([(self._scratch, [window])], self._window_s, self._to_device)
        _mark_calibration(window, epoch)
        self._looked_at.update(lead.name for lead in leads)
        return epoch.leads

    def _share_suspicions(self, names: list[str]) -> None:
        """Losses, filters and sweat strike every electrode, so a spare gets no minutes of grace."""
        reasons = {lead.quality.reason for lead in self._seen.values()}
        for name in names:
            if jolts.JOLTED in reasons:
                self._scratch.jolts[name] = jolts.FULL
            self._scratch.slow.setdefault(name, Signs.suspecting(reasons))

    def _leads(self, wanted: Sequence[Derivation]) -> list[Lead]:
        if new := {d.terms: d for d in wanted if d.terms not in self._seen}:
            self._seen.update(zip(new, self._prepare([*new.values()]), strict=True))
        return [self._seen[derivation.terms] for derivation in wanted]

    def _qualities(self, wanted: Sequence[Derivation]) -> list[Quality]:
        return [lead.quality for lead in self._leads(wanted)]

    def _parts(self, lead: Derivation) -> list[Electrode]:
        """The reference comes first, since its fault explains the most."""
        return [e for term in lead.terms[::-1] if (e := self._standby.electrodes.get(term))]

    def _faults_of(self, lead: Derivation) -> list[tuple[Electrode, Fault]]:
        return [(e, self._faults[e.name]) for e in self._parts(lead) if e.name in self._faults]

    def _doubt_zeros(self, names: set[str]) -> None:
        """A mastoid of zeros may be dead or be the reference. The other one is right either way."""
        for electrode in self._standby.electrodes.values() if names else ():
            other = electrode.mirror
            if electrode.name in names and electrode.is_reference and other:
                if other not in names and other not in self._faults:
                    self._faults[electrode.name] = _ZEROS

    def _eliminate(self, main: Derivation, quality: Quality) -> None:
        """A refused lead's culprit is the electrode that no good lead has."""
        parts = self._parts(main)
        if len(parts) > 1:
            evidence = [*self._mains, *self._standby.spares.get(main.name, [parts[-1].alone])]
            evidence += [
                replace(main, name=f"{twin.name} crossed", plus=twin.plus)
                for pair in self._standby.twins
                for twin in pair
                if main in pair and twin != main and twin.source == main.source
            ]
            pairs = zip(evidence, self._leads(evidence), strict=True)
            cleared = {term for lead, judged in pairs if judged.usable for term in lead.terms}
            parts = [e for e in parts if e.alone.terms[0] not in cleared]
        if len(parts) == 1:
            self._faults[parts[0].name] = Fault(quality.state, quality.reason, False)

    def _remember(self) -> None:
        """An electrode that has recovered stays in doubt for a while; longer if it keeps failing,
        since a loose one is noticed only at its worst."""
        now, earlier = self._window.epoch, self._state.get("faults", {})
        kept = {name: _Lapse(*old) for name, old in earlier.items() if now - old[0] <= _LONG_EPOCHS}
        for name, fault in self._faults.items():
            old = kept.get(name)
            relapses = old.relapses + (now - old.epoch > 1) if old else 0
            kept[name] = _Lapse(now, *fault, relapses)
        if kept or earlier:
            self._state["faults"] = kept
        for name, lapse in kept.items():
            probation = _LONG_EPOCHS if lapse.relapses >= _MOST_RELAPSES else PROBATION_EPOCHS
            if 0 < now - lapse.epoch <= probation:
                self._faults[name] = Fault(lapse.state, lapse.reason, False)
                self._on_probation[name] = lapse.grave and lapse.epoch == now - 1

    def _match_sizes(self) -> None:
        """While both are good, learn by how much each spare is smaller than its lead."""
        pairs = [
            (main, spare)
            for main in self._mains
            if self._seen[main.terms].usable and not self._faults_of(main)
            for spare in self._standby.spares.get(main.name, ())
            if not self._faults_of(spare)
        ]
        leads = {lead.terms: lead for pair in pairs for lead in pair}
        levels = dict(zip(leads, self._levels.of([*leads.values()]), strict=True))
        matches = dict(self._state.get("matches", {}))
        for main, spare in pairs:
            sizes = levels[main.terms].size, levels[spare.terms].size
            if min(sizes) > 0:
                mean, count = matches.get(key := f"{main.name}\n{spare.name}", (0.0, 0))
                count = min(count + 1, _MATCH_MEMORY)
                mean += (math.log(sizes[0] / sizes[1]) / 2 - mean) / count
                matches[key] = [round(mean, 4), count]
        self._state["matches"] = matches

    def _has_sound(self, role: str, but: Derivation) -> bool:
        return any(
            main is not but and main.role == role and self._seen[main.terms].usable
            for main in self._mains
            if not self._faults_of(main)
        )

    def _again(self, main: Derivation, lead: Lead, context: bool) -> Lead:
        (again,) = self._prepare([main], context)
        self._judged.quality[main.name] = again.quality
        return again if lead.gain == 1 else replace(again, gain=lead.gain)

    def _settle(self, main: Derivation, lead: Lead) -> Lead:
        """The lead to stage in this one's place: itself, refused if need be, or a spare."""
        stand_ins = any(quality.replaces for quality in self._judged.quality.values())
        if main.role == "emg" and lead.quality.state == "noise" and stand_ins:
            lead = self._again(main, lead, context=True)
        faults = self._faults_of(main)
        failed = not lead.usable or any(fault.grave for _, fault in faults)
        # A doubtful lead is kept only for want of a better one.
        needless = not main.named and self._has_sound(main.role, but=main)
        spare = self._spare(main, desperate=failed and not needless) if failed or faults else None
        present = any(electrode.name not in self._on_probation for electrode, _ in faults)
        if not (failed or spare or (present and needless)):
            tainted = any(self._on_probation.get(electrode.name) for electrode, _ in faults)
            return self._again(main, lead, context=False) if tainted else lead
        quality = replace(lead.quality)
        if faults:
            electrode, fault = faults[0]
            quality.culprit = self._culprit(electrode)
            self._judged.electrodes[electrode.name] = verdict(fault.state, fault.reason)
            if lead.usable or (main.minus and quality.state != "missing"):
                quality.state, quality.reason = fault.state, fault.reason
        else:
            for electrode in self._parts(main):
                self._judged.electrodes[electrode.name] = verdict(quality.state, quality.reason)
        self._judged.quality[main.name] = quality
        return spare or replace(lead, quality=quality)

    def _spare(self, main: Derivation, desperate: bool) -> Lead | None:
        """A doubtful spare is taken only in place of nothing."""
        offered = sorted(
            self._standby.spares.get(main.name, ()), key=lambda d: bool(self._faults_of(d))
        )
        for spare in offered:
            faults = self._faults_of(spare)
            mismatch, _ = self._state.get("matches", {}).get(f"{main.name}\n{spare.name}", (0, 0))
            unfit = any(fault.grave or not desperate for _, fault in faults)
            if unfit or spare.name in self._judged.quality or abs(mismatch) > _MOST_MISMATCH:
                continue
            (lead,) = self._leads([spare])
            if lead.usable:
                quality = replace(lead.quality, replaces=main.name)
                self._judged.quality[spare.name] = quality
                gain = lead.gain * math.exp(mismatch)
                return replace(lead, name=main.name, role=main.role, quality=quality, gain=gain)
        return None

    def _culprit(self, electrode: Electrode) -> str | None:
        """Finished leads that all fail, while others do not, point at the mastoid they share."""
        if electrode.against is None:
            return electrode.name
        everyone = self._standby.electrodes.values()
        sharing = [e for e in everyone if e.against == electrode.against]
        others = [e for e in everyone if e.against not in (None, electrode.against)]
        if len(sharing) > 1 and all(e.name in self._faults for e in sharing):
            if any(e.name not in self._faults for e in others):
                return electrode.against
        return None

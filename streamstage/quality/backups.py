"""Backup derivations, as a technician keeps them: when C4 or M1 fails, C3-M2 stands in.

A backup takes the failed derivation's place in the model, scaled to its size, so that the night's
running statistics carry on.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from streamstage.quality.causes import GOOD, Cause, ElectrodeStatus
from streamstage.quality.channel import ChannelState, Evidence, Quality, decide
from streamstage.quality.electrodes import ElectrodeComparison, Finding
from streamstage.quality.levels import Levels
from streamstage.signals.montage.derivations import Derivation, Electrode
from streamstage.signals.timing.windows import Inputs

_MATCH_EVERY_EPOCHS = 8
_MATCH_MEMORY = 12  # measurements, so about three quarters of an hour
_PROOF_EPOCHS = 3
_MOST_MISMATCH = math.log(4)  # a backup that differs more in size shows something else
_NEW = ChannelState()


class Candidate(NamedTuple):
    """A further derivation to judge, the key of its state, and the factor for its samples."""

    derivation: Derivation
    key: str
    gain: float = 1.0


Judge = Callable[[Sequence[Candidate]], list[Quality]]
"""Checks and judges further derivations of this epoch, as the main ones were."""


def backup_key(main: str, backup: str) -> str:
    """The name under which a backup is judged. It has a state for each main derivation."""
    return f"{backup} for {main}"


@dataclass
class Selection:
    """One epoch's choice between the main derivations and their backups.

    `quality` comes with the main derivations, in the order of the window's traces. `run` excludes
    those with a faulty electrode, adds each backup that stands in, and updates the states.
    """

    inputs: Inputs
    quality: dict[str, Quality]
    channels: dict[str, ChannelState]
    electrodes: dict[str, ChannelState]
    judge: Judge

    def __post_init__(self) -> None:
        montage = self.inputs.montage
        self._plan, self._levels = montage.backup_plan, Levels(self.inputs)
        self._mains = [d for source in montage.columns for d in montage.of_source(source)]
        self._judged = {main.terms: self.quality[main.name] for main in self._mains}
        self._findings: dict[str, Finding] = {}
        self._statuses: dict[str, ElectrodeStatus] = {}

    def run(self, epoch: int) -> dict[str, ElectrodeStatus]:
        """Returns the status of each electrode, or nothing where none has a signal."""
        comparison = ElectrodeComparison(self.inputs.montage, self._levels, self._qualities)
        comparison.run([name for name, state in self.electrodes.items() if state.was_live])
        if not comparison.live:
            return {}  # a gap in the whole signal says nothing about any one electrode
        self._findings = comparison.findings
        for main in self._mains:
            if not (self.quality[main.name].usable or main.role == "emg" or self._against(main)):
                self._blame_by_elimination(main)
        for name in (electrode.name for electrode in self._plan.electrodes.values()):
            self._decide(name, name in comparison.live)
        if epoch % _MATCH_EVERY_EPOCHS == 0:
            self._match_sizes()
        for main in self._mains:
            if self._against(main) or not self.quality[main.name].usable:
                self._settle(main)
        return self._statuses

    def _qualities(self, wanted: Sequence[Derivation]) -> list[Quality]:
        if new := {d.terms: d for d in wanted if d.terms not in self._judged}:
            candidates = [Candidate(d, f"{d.name} {d.plus} {d.minus}") for d in new.values()]
            self._judged.update(zip(new, self.judge(candidates), strict=True))
        return [self._judged[derivation.terms] for derivation in wanted]

    def _parts(self, lead: Derivation) -> list[Electrode]:
        """The reference comes first, since its fault explains the most."""
        return [e for term in lead.terms[::-1] if (e := self._plan.electrodes.get(term))]

    def _against(self, lead: Derivation) -> list[tuple[Electrode, Finding]]:
        return [(e, self._findings[e.name]) for e in self._parts(lead) if e.name in self._findings]

    def _blame_by_elimination(self, main: Derivation) -> None:
        """An excluded derivation's faulty electrode is the one that no usable derivation has."""
        parts = self._parts(main)
        if len(parts) > 1:
            others = [*self._mains, *self._plan.backups.get(main.name, [parts[-1].alone])]
            others += [
                replace(main, name=f"{twin.name} crossed", plus=twin.plus)
                for pair in self._plan.twins
                for twin in pair
                if main in pair and twin != main and twin.source == main.source
            ]
            pairs = zip(others, self._qualities(others), strict=True)
            cleared = {term for lead, quality in pairs if quality.usable for term in lead.terms}
            parts = [e for e in parts if e.alone.terms[0] not in cleared]
        if len(parts) == 1 and (cause := self.quality[main.name].cause):
            self._findings[parts[0].name] = Finding(cause, grave=False)

    def _decide(self, name: str, is_live: bool) -> None:
        """An electrode on probation counts as doubtful, but its status is good."""
        finding, state = self._findings.get(name), self.electrodes.get(name, _NEW)
        cause = finding.cause if finding else None
        if is_live and not state.was_live:
            state = replace(state, was_live=True)
        if cause or state.failures or name not in self.electrodes:
            state = decide(state, Evidence.proved(cause), probation=True)
        self.electrodes[name], self._statuses[name] = state, ElectrodeStatus.of(cause)
        if state.cause and not finding:
            self._findings[name] = Finding(state.cause, grave=False)

    def _match_sizes(self) -> None:
        """While both are good, learn by how much each backup is smaller than its main one."""
        pairs = [
            (main, backup)
            for main in self._mains
            if self.quality[main.name].usable and not self._against(main)
            for backup in self._plan.backups.get(main.name, ())
            if not self._against(backup)
        ]
        leads = {lead.terms: lead for pair in pairs for lead in pair}
        levels = dict(zip(leads, self._levels.of([*leads.values()]), strict=True))
        for main, backup in pairs:
            powers = levels[main.terms].size, levels[backup.terms].size
            if min(powers) > 0:
                state = self.channels.get(key := backup_key(main.name, backup.name), _NEW)
                count = min(state.gain_measurements + 1, _MATCH_MEMORY)
                step = (math.log(powers[0] / powers[1]) / 2 - state.log_gain) / count
                self.channels[key] = replace(
                    state, log_gain=round(state.log_gain + step, 4), gain_measurements=count
                )

    def _settle(self, main: Derivation) -> None:
        """Keep a doubtful derivation only for want of a better one, and otherwise say why not."""
        quality, against = self.quality[main.name], self._against(main)
        failed = not quality.usable or any(finding.grave for _, finding in against)
        needless = not main.named and any(
            other is not main and other.role == main.role and self.quality[other.name].usable
            for other in self._mains
            if not self._against(other)
        )
        replaced = self._use_backup(main, desperate=failed and not needless)
        faulty_now = any(self._statuses[electrode.name] != GOOD for electrode, _ in against)
        if not (failed or replaced or (faulty_now and needless)):
            return
        if not against:
            for electrode in self._parts(main):
                self._statuses[electrode.name] = ElectrodeStatus.of(quality.cause)
            return
        (electrode, finding), looked_fine = against[0], quality.usable
        self._statuses[electrode.name] = ElectrodeStatus.of(finding.cause)
        others = tuple(
            (other.name, found.cause.name)
            for other, found in against[1:]
            if self._statuses[other.name] != GOOD
        )
        quality = replace(quality, culprit=self._culprit(electrode), also_faulty=others)
        self.quality[main.name] = quality
        if looked_fine or (main.minus and quality.cause is not Cause.MISSING):
            quality.exclude(finding.cause)
        if looked_fine:
            quality.fault = "electrode"

    def _use_backup(self, main: Derivation, desperate: bool) -> bool:
        """A doubtful backup is taken only in place of nothing."""
        offered = self._plan.backups.get(main.name, ())
        for backup in sorted(offered, key=lambda lead: bool(self._against(lead))):
            key = backup_key(main.name, backup.name)
            log_gain = self.channels.get(key, _NEW).log_gain
            unfit = any(finding.grave or not desperate for _, finding in self._against(backup))
            if unfit or backup.name in self.quality or abs(log_gain) > _MOST_MISMATCH:
                continue
            (quality,) = self.judge([Candidate(backup, key, math.exp(log_gain))])
            # With no EEG on the main one, the bed may be empty, and one of many tries would pass.
            faults = {
                self.quality[main.name].fault,
                *(f.cause.fault for _, f in self._against(main)),
            }
            is_unproved = desperate and faults == {"not_eeg"}
            if quality.usable and not (
                is_unproved and self.channels[key].good_epochs < _PROOF_EPOCHS
            ):
                quality.replaces, self.quality[backup.name] = main.name, quality
                return True
        return False

    def _culprit(self, electrode: Electrode) -> str | None:
        """Finished derivations that all fail, while others do not, point at their mastoid."""
        if electrode.against is None:
            return electrode.name
        everyone = self._plan.electrodes.values()
        sharing = [e for e in everyone if e.against == electrode.against]
        others = [e for e in everyone if e.against not in (None, electrode.against)]
        if len(sharing) > 1 and all(e.name in self._findings for e in sharing):
            if any(e.name not in self._findings for e in others):
                return electrode.against
        return None

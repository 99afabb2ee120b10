"""Decides which channels an epoch is staged from, for several beds at once.

The exact checks have their say first, then the model's quality outputs, then the comparison of
electrodes, which may bring a backup derivation in.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np

from streamstage.quality.backups import Candidate, Selection, backup_key
from streamstage.quality.causes import ARTIFACTS, Cause, ElectrodeStatus
from streamstage.quality.channel import SUSPECT_RISK, ChannelState, Evidence, Quality, decide
from streamstage.quality.integrity import MAX_MISSING
from streamstage.quality.repeats import LOOP_MEMORY_EPOCHS
from streamstage.signals.channels import Role
from streamstage.signals.conditioning import BAND_HZ, MAINS_HZ
from streamstage.signals.montage.units import amplitude_correction
from streamstage.signals.timing.windows import samples_per_epoch
from streamstage.stages import EPOCH_S
from streamstage.staging import two_view
from streamstage.staging.ensemble import Part
from streamstage.staging.preparation import Lead, Prepared, leads_of
from streamstage.staging.recovery import LONG_GAP_EPOCHS, followed_power
from streamstage.staging.second_opinion import overrule
from streamstage.staging.state import PartState, StagerState
from streamstage.staging.two_view import Request, Result
from streamstage.staging.views import clean_epoch

_NEW = ChannelState()
_EOG_BESIDE_EEG = 0.5  # of its risk, which the model gives for a stage from that channel alone


@dataclass(frozen=True)
class Judge:
    """`part` is a two-view network; without one, only the exact checks and the electrodes count."""

    part: Part | None
    window_s: int
    """The longest context that is reported."""
    roles: Collection[Role]
    """Those that the staging model takes."""
    stages_too: bool = False
    """The part also stages, so its one pass is asked for stages from the channels that are
    expected to be usable. Nearly always they are, and no second pass is needed."""
    excludes: bool = True
    """False only reports the model's judgement, for trials on synthetic signal."""

    def judge(self, beds: Sequence[tuple[StagerState, PartState, Prepared]]) -> list[Result | None]:
        """Judge one epoch of each bed in place. Returns the part's results, for its stages."""
        requests = []
        for stager_state, state, epoch in beds:
            for lead in epoch.leads:
                self._before_the_model(lead, stager_state, state, epoch.is_interim)
            leads, expected = two_view.rows_of(epoch.leads), []
            if self.part and self.stages_too:
                good = [
                    one for one in leads if not stager_state.channels.get(one.key, _NEW).excluded
                ]
                expected = self.part.choose(good)
            requests.append(
                Request(state, leads, [lead.usable and lead in expected for lead in leads])
            )
        results = self._run(requests, [epoch for *_, epoch in beds])
        for bed, result in zip(beds, results, strict=True):
            self._settle(*bed, result)
        return results

    def _before_the_model(
        self, lead: Lead, stager_state: StagerState, state: PartState, is_interim: bool
    ) -> None:
        """Look for a loop, remove artifacts if the model saw any in the last epoch, and drop a
        quality state that no longer fits the channel."""
        channel, (batch, row) = stager_state.channels.get(lead.key, _NEW), lead.fingerprints
        # An interim window overlaps the last epoch, which is therefore not compared.
        if lead.usable and batch.loops(row, channel.fingerprints[: -1 if is_interim else None]):
            lead.quality.exclude(Cause.REPEATED)
        if not lead.usable:
            return
        if channel.is_suspect:
            clean_epoch(lead, _context_s(lead, 2, 2 * EPOCH_S))
        log_power, is_afresh = followed_power(channel, lead.bands)
        stager_state.channels[lead.key] = replace(channel, log_power=log_power)
        if is_afresh:
            state.judged.pop(lead.key, None)

    def _run(self, requests: Sequence[Request], epochs: Sequence[Prepared]) -> list[Result | None]:
        if self.part is None:
            return [None] * len(requests)
        overrule(self.part, results := two_view.run(self.part, requests), epochs)
        return results

    def _settle(
        self, stager_state: StagerState, state: PartState, epoch: Prepared, result: Result | None
    ) -> None:
        judged = {lead.key: lead for lead in epoch.leads}
        kept = self._decide(stager_state, state, epoch.leads, result, False)

        def judge_more(candidates: Sequence[Candidate]) -> list[Quality]:
            assert epoch.inputs
            leads = leads_of([epoch.inputs.traces([one.derivation]) for one in candidates])
            for lead, candidate in zip(leads, candidates, strict=True):
                lead.key = candidate.key
                self._before_the_model(lead, stager_state, state, epoch.is_interim)
                lead.signal = lead.signal * candidate.gain
                _amplify(judged.setdefault(lead.key, lead), candidate.gain)
            rows = two_view.rows_of(leads)
            (more,) = self._run([Request(state, rows, [False] * len(rows))], [epoch])
            has_eeg = any(one.role == "eeg" and one.usable for one in epoch.leads)
            kept.update(self._decide(stager_state, state, leads, more, has_eeg))
            return [lead.quality for lead in leads]

        epoch.quality = {lead.name: lead.quality for lead in epoch.leads}
        if epoch.inputs and epoch.inputs.montage.has_comparisons:
            states = stager_state.channels, stager_state.electrodes
            selection = Selection(epoch.inputs, epoch.quality, *states, judge_more)
            epoch.electrodes = selection.run(epoch.epoch)
        for lead in epoch.leads:
            lead.quality = epoch.quality[lead.name]
        backups = {
            quality.replaces: judged[backup_key(quality.replaces, name)]
            for name, quality in epoch.quality.items()
            if quality.replaces
        }
        for main, backup in backups.items():
            backup.name = main
        epoch.leads = [backups.get(lead.name, lead) for lead in epoch.leads]
        epoch.electrodes = epoch.electrodes or {
            name: ElectrodeStatus.of(quality.cause) for name, quality in epoch.quality.items()
        }
        if "eeg" in self.roles or "eog" in self.roles:
            _exclude_lone_emg(epoch)
        for lead in epoch.leads:
            _repair_unit(lead, stager_state)
        state.judged = kept

    def _decide(
        self,
        stager_state: StagerState,
        state: PartState,
        leads: Sequence[Lead],
        result: Result | None,
        has_eeg: bool,
    ) -> dict[str, np.ndarray]:
        """Decide on each lead. Returns the network's states to keep for them. `has_eeg` says that
        another lead is usable EEG."""
        kept = {}
        for lead in sorted(leads, key=lambda lead: lead.role != "eeg"):
            before = stager_state.channels.get(lead.key, _NEW)
            evidence = Evidence.proved(lead.quality.cause)
            if result and lead.usable and lead.role != "ecg":
                row = result.request.leads.index(lead)
                share = _EOG_BESIDE_EEG if has_eeg and lead.role == "eog" else 1
                lead.quality.risk = share * float(result.output.risk[row])
                kept[lead.key] = result.output.new_quality_state[row].copy()
                if self.excludes:
                    evidence = _evidence(lead, result, row)
            elif lead.key in state.judged:
                kept[lead.key] = state.judged[lead.key]
            after = decide(before, evidence)
            batch, row = lead.fingerprints
            recent = (*before.fingerprints, batch.kept(row))[-LOOP_MEMORY_EPOCHS:]
            has_artifact = bool(lead.quality.cleaned) or (lead.quality.risk or 0) >= SUSPECT_RISK
            is_suspect = has_artifact and not (after.cause and after.cause.fault == "not_eeg")
            stager_state.channels[lead.key] = replace(
                after, fingerprints=recent, is_suspect=is_suspect
            )
            if after.cause:
                lead.quality.exclude(after.cause)
                continue
            has_eeg |= lead.role == "eeg"
            lead.quality.context_s = _context_s(lead, after.good_epochs, self.window_s)
            if before.cause and before.cause.fault == "not_eeg":
                if before.bad_epochs >= LONG_GAP_EPOCHS:
                    kept.pop(lead.key, None)  # what it has learned of the noise would mislead it
        return kept


def _context_s(lead: Lead, good_epochs: int, window_s: int) -> int:
    """Earlier epochs count if they were usable, and are still in the window."""
    size, epochs = samples_per_epoch(lead.rate_hz), 1
    while epochs < good_epochs and epochs * EPOCH_S < window_s:
        earlier = lead.window[-(epochs + 1) * size : -epochs * size]
        if np.count_nonzero(np.isfinite(earlier)) < (1 - MAX_MISSING) * size:
            break
        epochs += 1
    return epochs * EPOCH_S


def _evidence(lead: Lead, result: Result, row: int) -> Evidence:
    """Mains hum is filtered out before the model, which so cannot name it as the cause."""
    output = result.output
    evidence = Evidence.judged(
        float(output.not_eeg[row]) * (lead.role != "emg"),
        lead.quality.risk or 0,
        ARTIFACTS[output.artifact[row].argmax()],
    )
    if evidence.cause is Cause.NOT_EEG and len(lead.bands):
        if min(abs((lead.bands.argmax() + 0.5) * BAND_HZ - hz) for hz in MAINS_HZ) < 1:
            return evidence._replace(cause=Cause.ONLY_LINE_NOISE)
    return evidence


def _exclude_lone_emg(epoch: Prepared) -> None:
    """Stages from the EMG alone are mostly wrong, and are only for a user who asks for them."""
    if {lead.role for lead in epoch.leads if lead.usable} - {"ecg"} != {"emg"}:
        return
    named = epoch.inputs is None or all(d.named for d in epoch.inputs.montage.derivations)
    if not named or any(lead.role in ("eeg", "eog") for lead in epoch.leads):
        for lead in epoch.leads:
            if lead.role == "emg" and lead.usable:
                lead.quality.exclude(Cause.EMG_ALONE)


def _amplify(lead: Lead, gain: float) -> None:
    lead.gain, lead.bands = lead.gain * gain, lead.bands * np.float32(gain**2)


def _repair_unit(lead: Lead, stager_state: StagerState) -> None:
    """A channel's first usable epoch settles whether its unit is to be believed."""
    state = stager_state.channels[lead.key]
    if lead.usable and state.unit_gain is None:
        gain = amplitude_correction(lead.quality.amplitude_uv)
        state = stager_state.channels[lead.key] = replace(state, unit_gain=gain)
    if state.unit_gain not in (None, 1):
        _amplify(lead, state.unit_gain or 1)
        lead.quality.amplitude_uv *= state.unit_gain or 1

"""From windows to what a model is shown: clean and judge each channel, then condition it."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from streamstage.signals import jolts
from streamstage.signals.arrays import Array, namespace
from streamstage.signals.channels import Role, Samples
from streamstage.signals.conditioning import Spectra, in_view, transform
from streamstage.signals.examination import examine
from streamstage.signals.montage.units import amplitude_correction
from streamstage.signals.noise import MOST_DOUBT, Finding
from streamstage.signals.quality import Quality
from streamstage.signals.slow_band import Signs
from streamstage.signals.timing.windows import Traces, Window, samples_per_epoch
from streamstage.signals.view import View
from streamstage.stages import EPOCH_S
from streamstage.staging.sleeper import Sleeper

Job = tuple[Sleeper, Sequence[Window]]
"""Consecutive windows of one sleeper."""
_LONE_MUSCLE = "not to be told from noise while no EEG or EOG holds a brain"


@dataclass(eq=False)
class Block:
    """All the channels of one rate, of every bed and epoch in a batch, as (rows, samples)."""

    samples: Array
    rate_hz: float
    known: dict[int, Spectra] = field(default_factory=dict)

    def spectra(self, window_s: int) -> Spectra:
        """Views of one length share their FFT."""
        if window_s not in self.known:
            tail = self.samples[:, -round(window_s * self.rate_hz) :]
            self.known[window_s] = transform(tail, self.rate_hz, window_s)
        return self.known[window_s]


@dataclass
class Lead:
    """One channel of one window."""

    name: str
    role: Role
    quality: Quality
    bands: Samples
    """Power density in µV²/Hz, in steps of BAND_HZ."""
    block: Block
    row: int
    finding: Finding | None = None
    gain: float = 1.0
    """Mends a unit that the amplitude contradicts; `quality` and `bands` already have it."""

    @property
    def usable(self) -> bool:
        return self.quality.state == "ok"


@dataclass(frozen=True)
class Prepared:
    epoch: int
    leads: list[Lead]


def prepare(
    jobs: Sequence[Job], window_s: int, to_device: Callable[[Samples], Array] = np.asarray
) -> list[list[Prepared]]:
    """Clean and judge the last `window_s` of every window, all the traces of one rate together."""
    by_rate: dict[float, list[Traces]] = defaultdict(list)
    for traces in (traces for _, night in jobs for window in night for traces in window.traces):
        by_rate[traces.rate_hz].append(traces)
    examiner = _Examiner(window_s, to_device)
    examined = {rate: iter(examiner.leads(alike)) for rate, alike in by_rate.items()}

    def prepared(window: Window, sleeper: Sleeper) -> Prepared:
        leads = [
            examiner.settle(next(examined[traces.rate_hz]), traces, row, sleeper)
            for traces in window.traces
            for row in range(len(traces.names))
        ]
        _distrust_lone_muscle(leads)
        for lead in leads:
            _mend_unit(lead, sleeper)
        return Prepared(window.epoch, leads)

    return [[prepared(window, sleeper) for window in night] for sleeper, night in jobs]


@dataclass(frozen=True)
class _Examiner:
    window_s: int
    to_device: Callable[[Samples], Array]

    def leads(self, alike: list[Traces]) -> list[Lead]:
        rate_hz = alike[0].rate_hz
        size = round(self.window_s * rate_hz)
        rows = np.concatenate([traces.samples[:, -size:] for traces in alike])
        roles = [role for traces in alike for role in traces.roles]
        heads = [head for head, traces in enumerate(alike) for _ in traces.roles]
        found = examine(rows, rate_hz, roles, self.window_s, heads)
        block = Block(self.to_device(rows), rate_hz)
        if isinstance(block.samples, np.ndarray):
            block.known[self.window_s] = found.spectra
        names = [name for traces in alike for name in traces.names]
        return [
            Lead(name, role, found.qualities[at], found.bands[at], block, at, found.findings[at])
            for at, (name, role) in enumerate(zip(names, roles, strict=True))
        ]

    def _alone(self, traces: Traces, row: int) -> Lead:
        """The epoch without its context."""
        samples = traces.samples[row : row + 1].copy()
        samples[:, : -samples_per_epoch(traces.rate_hz)] = np.nan
        one = slice(row, row + 1)
        return self.leads([Traces(traces.names[one], traces.roles[one], traces.rate_hz, samples)])[
            0
        ]

    def settle(self, lead: Lead, traces: Traces, row: int, sleeper: Sleeper) -> Lead:
        """Refuse a lead that holds no brain. Context that was refused is not used either."""
        if lead.usable and lead.finding:
            before = sleeper.refused.get(lead.name)
            brain = lead.finding.holds_brain(before)
            doubt = sleeper.doubts[lead.name] = lead.finding.doubt(sleeper.doubts.get(lead.name, 0))
            if fault := _lasting_fault(lead.name, lead.finding, sleeper):
                brain, lead.finding = False, lead.finding.blaming(fault)
            elif doubt > MOST_DOUBT:
                brain = False
            elif lead.quality.context_s > EPOCH_S and (lead.finding.shifted or (brain and before)):
                alone = self._alone(traces, row)
                brain = bool(alone.usable and alone.finding and alone.finding.holds_brain(None))
                lead = alone if before or not brain else lead
            if lead.usable and lead.finding and not brain:
                lead.quality.state = "mains" if lead.finding.humming else "noise"
                lead.quality.reason = None if lead.finding.humming else lead.finding.reason
            sleeper.refused[lead.name] = not brain
        if not lead.usable:
            lead.quality.cleaned = ()
        lead.quality.out_of_order, lead.quality.role = traces.out_of_order, lead.role
        return lead


def _lasting_fault(name: str, finding: Finding, sleeper: Sleeper) -> str | None:
    """Add one window to the sums of a lead's last minutes, and say what they prove."""
    jolted = sleeper.jolts[name] = jolts.summed(sleeper.jolts.get(name, 0.0), finding.jolts)
    slow = sleeper.slow[name] = Signs(*sleeper.slow.get(name, ())).after(finding.slow)
    return jolts.JOLTED if jolts.are_a_fault(jolted, finding.jolts) else slow.fault(finding.slow)


def _distrust_lone_muscle(leads: list[Lead]) -> None:
    """A resting chin cannot be told from noise, so it is only believed beside a brain."""
    head = [lead.quality.state for lead in leads if lead.role in ("eeg", "eog")]
    if "ok" not in head and ("noise" in head or "mains" in head):
        for lead in leads:
            if lead.role == "emg" and lead.usable:
                lead.quality.state, lead.quality.reason = "noise", _LONE_MUSCLE


def _mend_unit(lead: Lead, sleeper: Sleeper) -> None:
    """A channel's first usable epoch settles whether its unit is to be believed."""
    if lead.usable and lead.name not in sleeper.unit_fixes:
        sleeper.unit_fixes[lead.name] = amplitude_correction(lead.quality.amplitude_uv)
    lead.gain = sleeper.unit_fixes.get(lead.name, 1.0)
    if lead.gain != 1:
        lead.bands = lead.bands * lead.gain**2
        lead.quality.amplitude_uv *= lead.gain


def condition(leads: Sequence[Lead], view: View, phases: int = 1) -> Array:
    """(leads, phases, samples), in µV, on the device that the leads are on."""
    by_block: dict[Block, list[int]] = defaultdict(list)
    for at, lead in enumerate(leads):
        by_block[lead.block].append(at)
    example = leads[0].block.samples
    shown = namespace(example).empty(
        (len(leads), phases, view.samples), dtype=example.dtype, device=example.device
    )
    for block, members in by_block.items():
        rows = [leads[at].row for at in members]
        shown[members] = in_view(block.spectra(view.window_s), view, rows, phases)
    for at, lead in enumerate(leads):
        if lead.gain != 1:
            shown[at] *= lead.gain
    return shown


def to_numpy(array: Array) -> Samples:
    return np.asarray(array if isinstance(array, np.ndarray) else array.cpu())

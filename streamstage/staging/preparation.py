"""From windows to leads: check the integrity of each channel's epoch, and resample it."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from streamstage.quality.causes import Cause, ElectrodeStatus
from streamstage.quality.channel import Quality
from streamstage.quality.integrity import check_epochs
from streamstage.quality.padding import blank_padding
from streamstage.quality.repeats import Fingerprints, has_resent_packets
from streamstage.signals.channels import Role, Samples
from streamstage.signals.conditioning import (
    EPOCH_EDGE_S,
    EPOCH_VIEW,
    are_narrow,
    band_density,
    in_view,
    transform,
)
from streamstage.signals.timing.windows import Inputs, Traces, Window, samples_per_epoch
from streamstage.stages import EPOCH_S


@dataclass(eq=False)
class Lead:
    """One channel of one window."""

    name: str
    """Its name for the model. A backup takes that of the derivation it stands in for."""
    key: str
    """Its own name, under which it is judged."""
    role: Role
    rate_hz: float
    quality: Quality
    window: Samples
    """The epoch and its context as they came, at `rate_hz`, with NaN for holes."""
    signal: Samples
    """The epoch in EPOCH_VIEW; zeros if it failed the integrity checks."""
    bands: Samples
    """Power density in µV²/Hz, in steps of BAND_HZ."""
    fingerprints: tuple[Fingerprints, int]
    """Those of its batch, and its row in them."""
    gain: float = 1.0
    """The factor from `window` to `bands`: for a wrong unit, and for a backup's size."""

    @property
    def usable(self) -> bool:
        return self.quality.usable


@dataclass
class Prepared:
    """One window. Judging puts backups into `leads`, and fills `quality` and `electrodes`."""

    epoch: int
    is_interim: bool
    inputs: Inputs | None
    leads: list[Lead]
    quality: dict[str, Quality] = field(default_factory=dict)
    """Of each main derivation, and of each backup that stands in for one."""
    electrodes: dict[str, ElectrodeStatus] = field(default_factory=dict)


def prepare(nights: Sequence[Sequence[Window]]) -> list[list[Prepared]]:
    """For the consecutive windows of each of several beds."""
    unpadded = [[(window, *_without_padding(window)) for window in night] for night in nights]
    leads = iter(leads_of([one for night in unpadded for *_, traces in night for one in traces]))
    return [
        [
            Prepared(
                window.epoch,
                window.end_s % EPOCH_S != 0,
                inputs,
                [next(leads) for one in traces for _ in one.names],
            )
            for window, inputs, traces in night
        ]
        for night in unpadded
    ]


def _without_padding(window: Window) -> tuple[Inputs | None, tuple[Traces, ...]]:
    """Padding shows only in each electrode by itself, before a reference is subtracted."""
    inputs = window.inputs
    if inputs is None:
        return None, window.traces
    own, sources = {source: inputs.own(source) for source in inputs.terms}, inputs.montage.sources
    if not sum(blank_padding(own[at], samples_per_epoch(sources[at].rate_hz)) for at in own):
        return inputs, window.traces
    inputs = Inputs.of(inputs.montage, own, inputs.timing)
    return inputs, inputs.main_traces()


def leads_of(all_traces: Sequence[Traces]) -> list[Lead]:
    """A lead for each of their rows, in order. The rows of one rate are worked on together."""
    by_rate: dict[float, list[Traces]] = defaultdict(list)
    for traces in all_traces:
        by_rate[traces.rate_hz].append(traces)
    made = {rate_hz: iter(_leads_at(rate_hz, alike)) for rate_hz, alike in by_rate.items()}
    return [next(made[traces.rate_hz]) for traces in all_traces for _ in traces.names]


def _leads_at(rate_hz: float, alike: list[Traces]) -> list[Lead]:
    epochs = np.concatenate([traces.samples[:, -samples_per_epoch(rate_hz) :] for traces in alike])
    checked, fingerprints = check_epochs(epochs, rate_hz), Fingerprints(epochs, rate_hz)
    spectra = transform(epochs, rate_hz, EPOCH_S, EPOCH_EDGE_S)
    signals, bands = in_view(spectra, EPOCH_VIEW)[:, 0], band_density(spectra)
    narrow, leads = are_narrow(bands), []
    rows = ((traces, row) for traces in alike for row in range(len(traces.names)))
    for at, ((traces, row), (cause, amplitude, missing_s)) in enumerate(
        zip(rows, checked, strict=True)
    ):
        name, role = traces.names[row], traces.roles[row]
        quality = Quality(
            missing_s=missing_s,
            out_of_order=traces.out_of_order,
            amplitude_uv=amplitude,
            calibrated=traces.calibrated[row] if traces.calibrated else True,
            role=role,
            narrow=narrow[at] and role == "eeg",
        )
        if traces.wrong_rate:
            quality.exclude(Cause.WRONG_RATE)
        elif cause or has_resent_packets(epochs[at], rate_hz):
            quality.exclude(cause or Cause.REPEATED)
        shown = traces.samples[row], signals[at], bands[at], (fingerprints, at)
        leads.append(Lead(name, name, role, rate_hz, quality, *shown))
    return leads

"""Artifact removal, and the whole windows that any network but a two-view one is shown."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from streamstage.quality.integrity import GARBAGE_UV
from streamstage.signals.channels import Samples
from streamstage.signals.cleaning.cleaner import clean
from streamstage.signals.conditioning import EPOCH_EDGE_S, EPOCH_VIEW, Spectra, in_view, transform
from streamstage.signals.holes import bridge, with_mirror_image
from streamstage.signals.timing.windows import samples_per_epoch
from streamstage.signals.view import View
from streamstage.stages import EPOCH_S
from streamstage.staging.preparation import Lead


class Windows:
    """The usable leads of one epoch, with their context. Views of one length share the work."""

    def __init__(self, leads: Sequence[Lead]) -> None:
        self._leads = [lead for lead in leads if lead.usable]
        self._spectra: dict[tuple[int, bool], list[tuple[list[Lead], Spectra]]] = {}

    def shown(
        self, leads: Sequence[Lead], view: View, removes_artifacts: bool, phases: int = 1
    ) -> Samples:
        """(leads, phases, samples) in µV, with zeros for an unusable lead."""
        if (key := (view.window_s, removes_artifacts)) not in self._spectra:
            by_rate = defaultdict(list)
            for lead in self._leads:
                by_rate[lead.rate_hz].append(lead)
            self._spectra[key] = [(alike, _spectra(alike, *key)) for alike in by_rate.values()]
        shown = np.zeros((len(leads), phases, view.samples), np.float32)
        for alike, spectra in self._spectra[key]:
            if any(lead in leads for lead in alike):
                for lead, rows in zip(alike, in_view(spectra, view, phases), strict=True):
                    if lead in leads:
                        shown[leads.index(lead)] = rows * lead.gain
        return shown


def _spectra(leads: list[Lead], window_s: int, removes_artifacts: bool) -> Spectra:
    """A mirror image stands in for context that is missing. Only true signal is cleaned, since
    tones and heartbeats break step in a mirror image."""
    rate_hz = leads[0].rate_hz
    size = round(window_s * rate_hz)
    rows, by_length = np.empty((len(leads), size), np.float32), defaultdict(list)
    for at, lead in enumerate(leads):
        true = lead.quality.context_s // EPOCH_S * samples_per_epoch(rate_hz)
        by_length[size if lead.quality.context_s >= window_s else true].append(at)
    for length, places in by_length.items():
        part = _last_samples([leads[at] for at in places], length, removes_artifacts)
        rows[places] = with_mirror_image(part, size - part.shape[1])
    return transform(rows, rate_hz, window_s)


def _last_samples(leads: list[Lead], length: int, removes_artifacts: bool) -> Samples:
    """(leads, length) at their own rate, with holes bridged."""
    part = np.array([lead.window[-length:] for lead in leads])
    holes = ~(np.abs(part) < GARBAGE_UV)
    part[holes] = np.nan
    for row in part:
        bridge(row)
    if removes_artifacts:
        found = clean(part, leads[0].rate_hz, [lead.role for lead in leads], holes)
        for lead, names in zip(leads, found, strict=True):
            lead.quality.cleaned = names
    return part


def clean_epoch(lead: Lead, context_s: int) -> None:
    """For a two-view network: remove the artifacts from `lead.signal`."""
    size = samples_per_epoch(lead.rate_hz)
    part = _last_samples([lead], context_s // EPOCH_S * size, removes_artifacts=True)
    if lead.quality.cleaned:
        spectra = transform(part[:, -size:], lead.rate_hz, EPOCH_S, EPOCH_EDGE_S)
        lead.signal = in_view(spectra, EPOCH_VIEW)[0, 0]

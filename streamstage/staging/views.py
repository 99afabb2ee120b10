"""What a network that does not judge its own input is shown: whole windows, in its own view."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from streamstage.quality.integrity import GARBAGE_UV
from streamstage.signals.channels import Samples
from streamstage.signals.cleaning.cleaner import clean
from streamstage.signals.conditioning import Spectra, in_view, transform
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
        part = np.array([leads[at].window[-length:] for at in places])
        holes = ~(np.abs(part) < GARBAGE_UV)
        part[holes] = np.nan
        for row in part:
            bridge(row)
        if removes_artifacts:
            removed = clean(part, rate_hz, [leads[at].role for at in places], holes)
            for at, names in zip(places, removed, strict=True):
                leads[at].quality.cleaned = names
        rows[places] = with_mirror_image(part, size - part.shape[1])
    return transform(rows, rate_hz, window_s)

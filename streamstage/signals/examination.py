"""One window's rows, from raw to cleaned and judged."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from streamstage.signals.channels import Role, Samples
from streamstage.signals.cleaning.cleaner import clean
from streamstage.signals.conditioning import Spectra, band_density, transform
from streamstage.signals.jolts import severities
from streamstage.signals.noise import Finding, findings
from streamstage.signals.quality import (
    COARSE,
    Quality,
    amplitude,
    is_coarse,
    screen,
    spectral_state,
    with_mirror_image,
)
from streamstage.signals.timing.windows import samples_per_epoch
from streamstage.stages import EPOCH_S


@dataclass(frozen=True)
class Examined:
    spectra: Spectra
    """Of the cleaned rows."""
    bands: Samples
    qualities: list[Quality]
    """A row that is ok here may yet be refused on its finding."""
    findings: list[Finding | None]


def examine(
    rows: Samples, rate_hz: float, roles: list[Role], window_s: int, heads: Sequence[int] = ()
) -> Examined:
    """Mend and clean (rows, samples) in place. `heads` numbers the window that each is from."""
    holes, size = np.isnan(rows), rows.shape[1]
    qualities = screen(rows, rate_hz, window_s)
    # Only true signal is cleaned: in a mirror image, tones and heartbeats break step.
    by_start: dict[int, list[int]] = defaultdict(list)
    for at, quality in enumerate(qualities):
        if quality.state == "ok" and roles[at] in ("eeg", "eog") and is_coarse(rows[at], rate_hz):
            quality.state, quality.reason = "flat", COARSE
        if quality.state == "ok":
            true = quality.context_s // EPOCH_S * samples_per_epoch(rate_hz)
            by_start[0 if quality.context_s >= window_s else size - true].append(at)
    found: list[Finding | None] = [None] * len(rows)
    spectra = None
    for start, alike in by_start.items():
        everything = start == 0 and len(alike) == len(rows)
        chosen = slice(None) if everything else alike
        part, part_roles = rows[chosen, start:], [roles[at] for at in alike]
        part_heads = [heads[at] for at in alike] if heads else []
        removed, spectrum = clean(part, rate_hz, part_roles, holes[chosen, start:], part_heads)
        if everything:  # as it nearly always is; then the models need no FFT of their own
            spectra = Spectra(spectrum.bins, size, rate_hz, window_s)
        else:
            rows[alike] = with_mirror_image(part, start)
        judged = findings(spectrum, part_roles, removed), severities(part, rate_hz, part_roles)
        for at, gone, finding, jolts in zip(alike, removed, *judged, strict=True):
            found[at] = finding._replace(jolts=jolts)
            qualities[at].narrow = finding.narrow
            if gone.names:
                qualities[at].cleaned = gone.names
                qualities[at].amplitude_uv = amplitude(rows[at], rate_hz)
    spectra = spectra or transform(rows, rate_hz, window_s)
    bands = band_density(spectra)
    for quality, power, role in zip(qualities, bands, roles, strict=True):
        if quality.state == "ok":
            quality.state = spectral_state(power, role, quality.amplitude_uv)
    return Examined(spectra, bands, qualities, found)

"""A night as one flat row of figures."""

from dataclasses import asdict

import numpy as np

from streamstage.formats.night import SPECTRUM_STEP_HZ, Night, spectrum_decibels
from streamstage.nights.indices import event_indices
from streamstage.nights.statistics import SleepStatistics, in_bed, night_statistics
from streamstage.stages import STAGES

BANDS_HZ = {
    "delta": (0.5, 4),
    "theta": (4, 8),
    "alpha": (8, 12),
    "sigma": (12, 16),
    "beta": (16, 30),
}
Figures = dict[str, float | None]


def flat_statistics(statistics: SleepStatistics) -> Figures:
    """With `N3_min` and `N3_percent` in place of the figures by stage."""
    figures = asdict(statistics)
    for unit in ("min", "percent"):
        figures |= {f"{stage}_{unit}": v for stage, v in figures.pop(f"stage_{unit}").items()}
    return figures


def band_powers(night: Night) -> Figures:
    """For each stage, the mean power in each band of its epochs in bed, in µV² where the unit is
    known. Only epochs whose spectrum is that of the night's usual EEG channel count."""
    bounds = in_bed(night)
    epochs = [e for e in night.epochs[max(0, bounds.first) : bounds.stop] if e.spectrum]
    leads = [next((n for n, q in epoch.quality.items() if q.usable), "") for epoch in epochs]
    usual = max(set(leads), key=leads.count, default="")
    kept = [epoch for epoch, lead in zip(epochs, leads, strict=True) if lead == usual]
    figures: Figures = {}
    for stage in STAGES:
        spectra = [spectrum_decibels(e.spectrum or b"") for e in kept if e.stage == stage]
        density = np.mean(10 ** (np.array(spectra) / 10), axis=0) if spectra else np.empty(0)
        for band, edges_hz in BANDS_HZ.items():
            low, high = (round(hz / SPECTRUM_STEP_HZ) for hz in edges_hz)
            power = float(density[low:high].sum()) * SPECTRUM_STEP_HZ
            figures[f"{band}_{stage}"] = power if len(density) >= high else None
    return figures


def night_figures(night: Night) -> Figures:
    """Its statistics, its event indices and its band powers."""
    statistics = flat_statistics(night_statistics(night))
    return statistics | asdict(event_indices(night)) | band_powers(night)

"""The report's figure: hypnograms, probabilities and spectrogram on one time axis."""

import io
from datetime import timedelta

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from streamstage.formats.night import SPECTRUM_STEP_HZ, NightRecord, spectrum_decibels
from streamstage.stages import EPOCH_S, STAGES, UNSCORED

COLOURS = {"W": "#e8a33d", "N1": "#8ccbe8", "N2": "#4a90d9", "N3": "#4f4fb8", "REM": "#d9639b"}
_ROWS = ("N3", "N2", "N1", "REM", "W")
_HOURS_PER_EPOCH = EPOCH_S / 3600


def _hypnogram(axes: Axes, codes: np.ndarray, edges: np.ndarray, title: str) -> None:
    heights = np.array([*(_ROWS.index(stage) for stage in STAGES), np.nan])[codes]
    axes.stairs(heights, edges, baseline=None, color="#9aa0a8", linewidth=0.5)
    starts = np.flatnonzero(np.diff(codes, prepend=UNSCORED - 1))
    for start, stop in zip(starts, [*starts[1:], len(codes)], strict=True):
        if codes[start] == UNSCORED:
            axes.axvspan(
                edges[start],
                edges[stop],
                facecolor="#f1f1f1",
                edgecolor="#c8c8c8",
                hatch="////",
                linewidth=0,
            )
        else:
            low, colour = heights[start] - 0.22, COLOURS[STAGES[codes[start]]]
            axes.fill_between(
                [edges[start], edges[stop]], low, low + 0.44, color=colour, linewidth=0.3, zorder=3
            )
    axes.set_yticks(range(len(_ROWS)), _ROWS)
    axes.set_ylim(-0.5, len(_ROWS) - 0.5)
    axes.set_title(title, loc="left")


def _probabilities(axes: Axes, night: NightRecord, edges: np.ndarray) -> None:
    values = np.array(
        [e.probabilities or (0,) * len(STAGES) for e in (*night.epochs, night.epochs[-1])]
    )
    layers = [values[:, STAGES.index(stage)] for stage in _ROWS]
    axes.stackplot(
        edges, layers, colors=[COLOURS[stage] for stage in _ROWS], step="post", linewidth=0
    )
    axes.set(ylim=(0, 1), yticks=[0, 0.5, 1])
    axes.set_title("Stage probabilities", loc="left")


def _spectrogram(axes: Axes, night: NightRecord, edges: np.ndarray) -> None:
    bins = max(len(epoch.spectrum or b"") for epoch in night.epochs)
    image = np.full((bins, len(night.epochs)), np.nan)
    for column, epoch in enumerate(night.epochs):
        if epoch.spectrum:
            image[: len(epoch.spectrum), column] = spectrum_decibels(epoch.spectrum)
    low, high = np.nanpercentile(image, [2, 98])
    extent = (0, edges[-1], 0, bins * SPECTRUM_STEP_HZ)
    axes.imshow(
        image,
        "magma",
        origin="lower",
        aspect="auto",
        extent=extent,
        vmin=low,
        vmax=high,
        interpolation="nearest",
    )
    axes.set_ylabel("Hz")
    axes.set_title("Spectrogram", loc="left")


def _time_axis(axes: Axes, night: NightRecord, hours: float) -> None:
    step_min = next((m for m in (1, 2, 5, 10, 15, 30, 60, 120, 240) if hours * 60 / m <= 10), 720)
    start = night.start and night.start + timedelta(seconds=night.first_s)
    past_min = start.hour * 60 + start.minute + start.second / 60 if start else 0
    ticks_min = np.arange(-past_min % step_min, hours * 60 + 1e-6, step_min)
    clocks = [divmod(round(past_min + tick), 60) for tick in ticks_min]
    axes.set_xticks(ticks_min / 60, [f"{h % 24 if start else h:02d}:{m:02d}" for h, m in clocks])
    axes.set(xlim=(0, hours), xlabel="" if start else "hours from the start")


def night_figure(night: NightRecord, reference: np.ndarray | None) -> bytes:
    """A PNG."""
    edges = np.arange(len(night.epochs) + 1) * _HOURS_PER_EPOCH
    has_probabilities = any(epoch.probabilities for epoch in night.epochs)
    has_spectra = any(epoch.spectrum for epoch in night.epochs)
    count = 1 + (reference is not None) + has_probabilities + has_spectra
    figure = Figure(figsize=(10, 0.4 + 1.55 * count), layout="constrained")
    column = figure.subplots(count, 1, sharex=True, squeeze=False)[:, 0]
    panels = iter(column)
    _hypnogram(next(panels), night.codes(), edges, "Hypnogram")
    if reference is not None:
        _hypnogram(next(panels), reference, edges, "Reference hypnogram")
    if has_probabilities:
        _probabilities(next(panels), night, edges)
    if has_spectra:
        _spectrogram(next(panels), night, edges)
    _time_axis(column[-1], night, edges[-1])
    for axes in column:
        axes.spines[["top", "right"]].set_visible(False)
    file = io.BytesIO()
    figure.savefig(file, format="png", dpi=170, metadata={"Software": None})
    return file.getvalue()

"""The report's charts, as shapes that stretch to any width.

Their labels are not part of the shapes, but text that the page sets around them, so that they
are as large on a phone as on paper.
"""

import base64
import io
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from itertools import groupby
from typing import NamedTuple

import numpy as np
from PIL import Image

from streamstage.formats.night import SPECTRUM_STEP_HZ, Night, spectrum_decibels
from streamstage.stages import EPOCH_S, STAGES, UNSCORED

_ROWS = ("W", "REM", "N1", "N2", "N3")
_BAR = 0.09
"""A stage's bar, as a share of the hypnogram's height."""
_TICK_STEPS_MIN = (1, 2, 5, 10, 15, 30, 60, 120, 240, 720, 1440, 4320)
_MAX_TICKS = 9
_COLOURS = np.array([(0, 0, 4), (81, 18, 124), (183, 55, 121), (252, 137, 97), (252, 253, 191)])
"""Of the spectrogram, from the least power to the most."""
_SLOW_WAVE_HZ = (0.5, 4.0)
_SMOOTHED_EPOCHS = 9
_DENSITY_EPOCHS = 10
_PHASE_BINS = 18
_EVENT_ROWS = {
    "arousal": ("W", "arousals"),
    "desaturation": ("N2", "desaturations"),
    "apnea": ("REM", "apneas"),
    "hypopnea": ("N1", "hypopneas"),
    "stimulus": ("N3", "sounds played"),
}


class Shape(NamedTuple):
    """One filled or stroked path of a chart."""

    style: str
    """A class of the page's style sheet."""
    path: str
    """SVG path data: x runs from 0 to the chart's `width`, and y from 0 at the top to 1."""


class Label(NamedTuple):
    """A label on an axis."""

    text: str
    share: float
    """How far along its axis, from the left or the top."""
    minor: bool = False
    """Left out on a narrow screen."""


@dataclass(frozen=True)
class Chart:
    """One chart. Over time, its `width` is in epochs."""

    title: str
    width: int
    levels: Sequence[Label]
    shapes: Sequence[Shape] = ()
    image: str | None = None
    """A PNG in base64, under the shapes."""
    key: dict[str, str] = field(default_factory=dict)
    """The meaning of each style."""


def _box(left: float, right: float, top: float, bottom: float) -> str:
    return f"M{left:g} {top:.3f}H{right:g}V{bottom:.3f}H{left:g}Z"


def _area(heights: np.ndarray, step: int = 1) -> str:
    """Columns of these heights (0 to 1) that stand on the axis."""
    steps = "".join(f"V{1 - h:.2f}h{step}" for h in np.nan_to_num(heights).clip(0, 1).tolist())
    return f"M0 1{steps}V1Z"


def _levels(top: float, pattern: str = "{:g}") -> list[Label]:
    return [Label(pattern.format(top * (1 - share)), share) for share in (0, 0.5, 1)]


def _round_up(value: float) -> float:
    """To a round number whose half is round too."""
    decade = 10 ** math.floor(math.log10(max(value, 1)))
    return float(next(m * decade for m in (2, 4, 6, 8, 10) if m * decade >= value))


def time_ticks(clock_s: Callable[[float], float | None], epochs: int) -> list[Label]:
    """`clock_s` gives the time of day so far from the left edge; without one, time is elapsed."""
    length_min, past_min = epochs * EPOCH_S / 60, (clock_s(0) or 0) / 60
    step_min = next((m for m in _TICK_STEPS_MIN if length_min / m <= _MAX_TICKS), 10080)
    ticks: list[Label] = []
    for at_min in np.arange(-past_min % step_min, length_min + 1e-6, step_min).tolist():
        now_s = clock_s(at_min * 60)
        minutes = round(at_min) if now_s is None else round(now_s / 60) % (24 * 60)
        text = f"{minutes // 60:02d}:{minutes % 60:02d}"
        ticks.append(Label(text, at_min / length_min, minor=len(ticks) % 2 == 1))
    return ticks


def hypnogram(title: str, codes: np.ndarray, in_bed: range, corrected: Sequence[int] = ()) -> Chart:
    """`codes` has a stage for each epoch; `in_bed` and `corrected` are epoch numbers."""
    middle = {stage: (row + 0.5) / len(_ROWS) for row, stage in enumerate(_ROWS)}
    paths = dict.fromkeys(("unscored", "lit", "steps", *STAGES, "corrected"), "")
    start, before = 0, None
    for code, run in groupby(codes.tolist()):
        stop, y = start + len(list(run)), None if code == UNSCORED else middle[STAGES[code]]
        if y is None:
            paths["unscored"] += _box(start, stop, 0, 1)
        else:
            paths[STAGES[code]] += _box(start, stop, y - _BAR / 2, y + _BAR / 2)
            paths["steps"] += "" if before is None else f"M{start} {before:.3f}V{y:.3f}"
        start, before = stop, y
    outside = ((0, in_bed.start), (in_bed.stop, len(codes)))
    paths["lit"] = "".join(_box(left, right, 0, 1) for left, right in outside if left < right)
    paths["corrected"] = "".join(_box(epoch, epoch + 1, 0.97, 1) for epoch in corrected)
    meanings = {"unscored": "no stage", "lit": "not counted as in bed", "corrected": "corrected"}
    return Chart(
        title,
        len(codes),
        [Label(stage, share) for stage, share in middle.items()],
        [Shape(style, path) for style, path in paths.items() if path],
        key={style: text for style, text in meanings.items() if paths[style]},
    )


def probabilities(night: Night) -> Chart | None:
    """The hypnodensity; None for a night without probabilities."""
    if not any(epoch.probabilities for epoch in night.epochs):
        return None
    values = np.array([epoch.probabilities or (0,) * len(STAGES) for epoch in night.epochs])
    # Each stage's area reaches down to the axis, and the next one is laid over it.
    heights = values[:, [STAGES.index(stage) for stage in reversed(_ROWS)]].cumsum(1).T[::-1]
    shapes = [Shape(f"{s} area", _area(row)) for s, row in zip(_ROWS, heights, strict=True)]
    key: dict[str, str] = {stage: stage for stage in STAGES}
    return Chart("Stage probabilities", len(values), _levels(1), shapes, key=key)


def _decibels(night: Night) -> np.ndarray:
    """(frequencies, epochs); NaN where an epoch has no spectrum."""
    bins = max(len(epoch.spectrum or b"") for epoch in night.epochs)
    image = np.full((bins, len(night.epochs)), np.nan)
    for column, epoch in enumerate(night.epochs):
        if epoch.spectrum:
            image[: len(epoch.spectrum), column] = spectrum_decibels(epoch.spectrum)
    return image


def spectrogram(night: Night) -> Chart | None:
    """None for a night without spectra."""
    if not len(image := _decibels(night)):
        return None
    low, high = np.nanpercentile(image, [2, 98])
    shares = (image[::-1] - low) / (high - low or 1)
    steps = np.linspace(0, 1, len(_COLOURS))
    planes = [*(np.interp(shares, steps, plane) for plane in _COLOURS.T), 255 * np.isfinite(shares)]
    pixels = np.nan_to_num(np.stack(planes, -1)).astype(np.uint8)
    Image.fromarray(pixels).save(file := io.BytesIO(), "png")
    levels = _levels(len(image) * SPECTRUM_STEP_HZ)
    picture = base64.b64encode(file.getvalue()).decode()
    return Chart("Spectrogram, Hz", len(night.epochs), levels, image=picture)


def slow_wave_activity(night: Night) -> Chart | None:
    """In N2 and N3 only, since in wake and REM that band holds movement and the eyes."""
    low, high = (round(hz / SPECTRUM_STEP_HZ) for hz in _SLOW_WAVE_HZ)
    power = (10 ** (_decibels(night)[low : high + 1] / 10)).sum(0)
    counted = (power > 0) & [epoch.stage in ("N2", "N3") for epoch in night.epochs]
    if not counted.any():
        return None
    padded = np.pad(np.where(counted, power, np.nan), _SMOOTHED_EPOCHS // 2, constant_values=np.nan)
    around = np.lib.stride_tricks.sliding_window_view(padded, _SMOOTHED_EPOCHS)
    percent = np.zeros(len(power))
    percent[counted] = np.nanmedian(around[counted], axis=1)
    percent *= 100 / percent[counted].mean()
    top = _round_up(percent.max())
    title = "Slow-wave activity (0.5–4 Hz) in N2 and N3, % of its mean"
    return Chart(title, len(power), _levels(top), [Shape("N3 area", _area(percent / top))])


def spindle_density(night: Night) -> Chart | None:
    """None for a night without spindles."""
    onsets_s = [event.onset_s for event in night.events if event.kind == "spindle"]
    if not onsets_s:
        return None
    bin_s = _DENSITY_EPOCHS * EPOCH_S
    edges_s = np.arange(0, len(night.epochs) * EPOCH_S + bin_s, bin_s)
    per_min = np.histogram(onsets_s, edges_s)[0] / (bin_s / 60)
    top = _round_up(per_min.max())
    shapes = [Shape("N2 area", _area(per_min / top, _DENSITY_EPOCHS))]
    return Chart("Spindles a minute", len(night.epochs), _levels(top), shapes)


def event_rows(night: Night) -> Chart | None:
    """A row of bars for each kind of event that disturbs sleep, and for the sounds played."""
    events = [event for event in night.events if not event.sham]
    kinds = [kind for kind in _EVENT_ROWS if any(event.kind == kind for event in events)]
    shapes, least = [], len(night.epochs) / 1000
    for row, kind in enumerate(kinds):
        top, bottom = (row + 0.15) / len(kinds), (row + 0.85) / len(kinds)
        spans = [(e.onset_s / EPOCH_S, e.duration_s / EPOCH_S) for e in events if e.kind == kind]
        bars = (
            _box(round(at, 2), round(at + max(least, span), 2), top, bottom) for at, span in spans
        )
        shapes.append(Shape(f"{_EVENT_ROWS[kind][0]} area", "".join(bars)))
    key = dict(_EVENT_ROWS[kind] for kind in kinds)
    return Chart("Events", len(night.epochs), (), shapes, key=key) if kinds else None


def _line(title: str, style: str, values: Sequence[float | None], most: float) -> Chart | None:
    if not (known := [value for value in values if value is not None]):
        return None
    low, high = 10 * (math.ceil(min(known) / 10) - 1), min(most, 10 * (max(known) // 10 + 1))
    path = ""
    for at, value in enumerate(values):
        if value is not None:
            move = "V" if at and values[at - 1] is not None else f"M{at} "
            path += f"{move}{(high - value) / (high - low):.3f}h1"
    levels = [Label(f"{high - share * (high - low):g}", share) for share in (0, 0.5, 1)]
    return Chart(title, len(values), levels, [Shape(f"{style} line", path)])


def oxygen(night: Night) -> Chart | None:
    """None for a night without an oximeter."""
    return _line(
        "Lowest SpO2 of each epoch, %", "N2", [e.vitals.spo2_min for e in night.epochs], 100
    )


def heart_rate(night: Night) -> Chart | None:
    """None for a night without an ECG or a pulse."""
    rates_bpm = [epoch.vitals.heart_rate_bpm for epoch in night.epochs]
    return _line("Heart rate, beats a minute", "REM", rates_bpm, math.inf)


PHASE_TICKS = tuple(
    Label(text, at / 4, minor=at % 2 == 1)
    for at, text in enumerate(("−180°", "−90°", "0°, peak", "90°", "180°"))
)


def phases(phases_deg: Sequence[float]) -> Chart:
    """A histogram of the phases that cues hit."""
    counts = np.histogram(phases_deg, _PHASE_BINS, (-180, 180))[0]
    top = _round_up(counts.max())
    points = np.linspace(0, _PHASE_BINS, 73)
    wave = zip(points, 0.5 + 0.45 * np.cos(2 * np.pi * points / _PHASE_BINS), strict=True)
    shapes = [
        Shape("N3 area", _area(counts / top)),
        Shape("steps", "M" + "L".join(f"{x:g} {y:.3f}" for x, y in wave)),
    ]
    key = {"N3": "cues", "steps": "the slow wave"}
    return Chart("Phases that the cues hit", _PHASE_BINS, _levels(top), shapes, key=key)

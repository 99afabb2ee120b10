"""Exact checks of an epoch's samples: missing, flat or clipped. Small holes are bridged.

No check depends on an absolute amplitude, since units are often missing or wrong.
"""

from typing import NamedTuple

import numpy as np

from streamstage.quality.causes import Cause
from streamstage.signals.channels import Samples
from streamstage.signals.holes import bridge

MAX_MISSING = 0.2  # of an epoch's samples
GARBAGE_UV = 1e14  # the square of anything larger would overflow
_MAX_FLAT = 0.5  # of its seconds
_MAX_CLIPPED = 0.4  # of its samples
_ROUNDING = 4e-7  # a second that varies by less than this share of its value is constant in float32


class Integrity(NamedTuple):
    """The result of the exact checks for one channel."""

    cause: Cause | None
    amplitude: float = 0.0
    """The median, over the epoch's seconds, of the peak-to-peak amplitude."""
    missing_s: float = 0.0


def check_epochs(epochs: Samples, rate_hz: float) -> list[Integrity]:
    """Check (rows, samples), and make them finite in place: the holes of a row that passes are
    bridged, and a row that fails becomes zeros."""
    second = max(2, int(rate_hz))
    holed = np.flatnonzero(~((epochs.max(1) < GARBAGE_UV) & (epochs.min(1) > -GARBAGE_UV)))
    for row in holed:
        epochs[row][np.abs(epochs[row]) >= GARBAGE_UV] = np.nan
    results = _check_whole(epochs, second)
    for row in holed:
        present = epochs[row][~np.isnan(epochs[row])]
        enough = len(present) >= max(second, (1 - MAX_MISSING) * epochs.shape[1])
        result = _check_whole(present[None], second)[0] if enough else Integrity(Cause.MISSING)
        results[row] = result._replace(missing_s=(epochs.shape[1] - len(present)) / rate_hz)
    for epoch, result in zip(epochs, results, strict=True):
        if result.cause:
            epoch[:] = 0
        elif result.missing_s:
            bridge(epoch)
    return results


def _check_whole(epochs: Samples, second: int) -> list[Integrity]:
    starts = np.arange(epochs.shape[1] % second, epochs.shape[1], second)
    highs, lows = np.maximum.reduceat(epochs, starts, 1), np.minimum.reduceat(epochs, starts, 1)
    spans = highs - lows
    is_flat = spans <= _ROUNDING * np.abs(highs)
    # A straight line, as over a long dropout, has its extremes at the ends of each second.
    may_be_line = np.abs(epochs[:, starts + second - 1] - epochs[:, starts]) == spans
    for row in np.flatnonzero(may_be_line.mean(1) > _MAX_FLAT):
        steps = np.diff(epochs[row, starts[0] :].reshape(-1, second))
        is_flat[row] |= (steps >= 0).all(1) | (steps <= 0).all(1)
    flat = is_flat.mean(1) > _MAX_FLAT
    seconds = zip(epochs, highs.tolist(), lows.tolist(), spans.tolist(), flat.tolist(), strict=True)
    return [_check_row(*of_row) for of_row in seconds]


def _check_row(
    epoch: Samples, highs: list[float], lows: list[float], spans: list[float], is_flat: bool
) -> Integrity:
    """From the highest and lowest value of each second, and the span between them."""
    amplitude, top, bottom = sorted(spans)[len(spans) // 2], max(highs), min(lows)
    if is_flat:
        return Integrity(Cause.FLAT, amplitude)
    if 1 + highs.count(top) + lows.count(bottom) > _MAX_CLIPPED * len(spans):
        if np.count_nonzero((epoch >= top) | (epoch <= bottom)) > _MAX_CLIPPED * len(epoch):
            return Integrity(Cause.CLIPPED, amplitude)
    return Integrity(None, amplitude)

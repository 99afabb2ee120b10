"""Two faults that leave a brain's rhythms in a channel, but falsify its slow waves.

Drift can bury them, and then any stage looks like N3. A high-pass filter can strip them, and then
none does. One window proves neither, so each gives a *sign*, and the signs are summed over minutes.
"""

import math
from collections.abc import Collection
from functools import cache
from typing import NamedTuple

import numpy as np

from streamstage.signals.channels import Samples
from streamstage.signals.cleaning.cleaner import Removed
from streamstage.signals.cleaning.spectrum import TINY, Spectrum, block_means, median

BURIED = "buried under drift that would pass for slow waves"
STRIPPED = "stripped of its slow waves, as by a high-pass filter above 2 Hz"

# Drift falls with frequency as one power law, and varies over time only by chance. Real slow waves
# make a shoulder near 0.7 Hz, and come in trains.
_EDGES_HZ = (0.2, 0.35, 0.55, 0.85, 1.3, 2.0, 3.0, 4.33, 6.0)
_LEAST_DOUBT = 0.02  # the variance of a band's log power, beside that of chance
_STEADY_HZ, _STEADY_CELL = (1.0, 5.0), 8  # values of the band's course, so 2 s
_DEEP_HZ, _RHYTHMS_HZ = (1.0, 4.0), (7.0, 9.5)


class _Drift(NamedTuple):
    """Three measures of how a spectrum looks like drift; the less, the more so."""

    slope: float
    misfit: float
    """Chi-square; chance gives 4."""
    rhythms: float
    """The log10 of the density at _RHYTHMS_HZ over that at _DEEP_HZ. While the rhythms show, the
    stages mostly hold."""

    def sign(self, limits: "_Drift") -> float:
        """Positive once all are under their limits. The divisors make a sign of 1."""
        return min(
            (limits.slope - self.slope) / 0.1,
            (limits.misfit - self.misfit) / 3.5,
            (limits.rhythms - self.rhythms) / 0.08,
        )


_IF_STEADY = _Drift(-1.4, 12.0, -0.9)
_UNSTEADINESS, _UNSTEADINESS_UNIT = 0.193, 0.033  # the variance of log power; chance gives 0.133
# Drift may swell and fade too. Its spectrum must then be plainer, and for longer.
_IF_SWELLING, _SWELLING_WEIGHT = _Drift(-1.7, 8.0, -1.0), 0.3

# A head has as much power at _SLOW_HZ as at _THETA_HZ, and mostly ten times more.
_SLOW_HZ, _THETA_HZ = (0.5, 2.0), (4.0, 7.0)
_FAST_HZ, _FAST_WEIGHT = (16.0, 24.0), 0.2  # a clenched jaw can outweigh the slow waves there
_LEAST_RATIO = 0.8

_MOST_FOR, _MOST_AGAINST = 1.0, -2.0  # what one window can add to a sum
_PROOF = 8.0  # real EEG stays under 6
_FULL = 2 * _PROOF  # so that a mended fault is soon forgotten
_PLAINLY_BARE, _PLAINLY_WHOLE = -8.0, -1.5  # a window with such a sign is staged in any case


class Signs(NamedTuple):
    """Of one window, or summed. A positive one speaks for the fault."""

    buried: float = 0.0
    stripped: float = 0.0

    @classmethod
    def suspecting(cls, reasons: Collection[str | None]) -> "Signs":
        """Sums that one more sign of these faults would prove."""
        return cls(_PROOF * (BURIED in reasons), _PROOF * (STRIPPED in reasons))

    @classmethod
    def wary(cls) -> "Signs":
        """Sums to start from, for a look so short that two windows must do."""
        return cls(_PROOF - _MOST_FOR, _PROOF - _MOST_FOR)

    def after(self, window: "Signs") -> "Signs":
        """These sums, with one more window."""
        return Signs(_summed(self.buried, window.buried), _summed(self.stripped, window.stripped))

    def fault(self, window: "Signs") -> str | None:
        """What these sums prove, unless the window is plainly free of it."""
        if self.buried > _PROOF and window.buried > _PLAINLY_BARE:
            return BURIED
        return STRIPPED if self.stripped > _PROOF and window.stripped > _PLAINLY_WHOLE else None


def _summed(before: float, sign: float) -> float:
    return min(max(0.0, before + min(max(sign, _MOST_AGAINST), _MOST_FOR)), _FULL)


def slow_ratios(spectrum: Spectrum) -> Samples:
    """For each row, the density of its slow waves over that of its theta."""
    theta = median(block_means(spectrum.band(*_THETA_HZ), spectrum.bin(0.5)))
    if spectrum.rate_hz > 2 * _FAST_HZ[1]:  # a filter may have taken the theta too
        theta = np.maximum(theta, _FAST_WEIGHT * spectrum.mean(*_FAST_HZ))
    return np.asarray(spectrum.mean(*_SLOW_HZ) / (theta + TINY))


class _Law(NamedTuple):
    """A weighted fit of a straight line to log power against log frequency."""

    means: Samples
    """(bins, bands), of power times frequency squared, which is about even within a band."""
    fit: Samples
    """(bands, 1 + bands): gives the line's slope, and then what it leaves, in deviations."""


@cache
def _law(window_s: int) -> _Law:
    edges = np.round(np.array(_EDGES_HZ) * window_s).astype(int)
    bins = np.arange(edges[-1])[:, None]
    means = ((edges[:-1] <= bins) & (bins < edges[1:])) * (bins / window_s) ** 2 / np.diff(edges)
    weights = np.diag((1 / np.diff(edges) + _LEAST_DOUBT) ** -0.5)
    line = np.column_stack([np.log(edges[:-1] + edges[1:]), np.ones(len(weights))])
    fit = np.linalg.pinv(weights @ line) @ weights
    residuals = weights @ (np.eye(len(weights)) - line @ fit)
    return _Law(means.astype(np.float32), np.column_stack([fit[0], residuals.T]).astype(np.float32))


def _unsteadiness(spectrum: Spectrum) -> float:
    """Of the signal's slope, so that the band's frequencies count alike."""
    bins = np.arange(*map(spectrum.bin, _STEADY_HZ))
    course = np.abs(np.fft.ifft(spectrum.bins[0, bins] * bins)) ** 2
    return float(np.log(block_means(course, _STEADY_CELL) + TINY).var())


def _buried(drift: _Drift, spectrum: Spectrum) -> float:
    steady, swelling = drift.sign(_IF_STEADY), drift.sign(_IF_SWELLING)
    if steady > _MOST_AGAINST:
        steady = min(steady, (_UNSTEADINESS - _unsteadiness(spectrum)) / _UNSTEADINESS_UNIT)
    return max(steady, _SWELLING_WEIGHT * min(swelling, _MOST_FOR) if swelling > 0 else swelling)


def signs(spectrum: Spectrum, removed: Removed, ratio: float) -> Signs:
    """Of a single row of a cleaned window. The slowest drift may have been taken out as sway."""
    law = _law(spectrum.window_s)
    power = spectrum.power[0] if removed.power_with_sway is None else removed.power_with_sway
    slope, *residuals = (np.log(power[: len(law.means)] @ law.means + TINY) @ law.fit).tolist()
    rhythms, deep = (float(spectrum.mean(*hz)[0]) + TINY for hz in (_RHYTHMS_HZ, _DEEP_HZ))
    drift = _Drift(slope - 2, math.hypot(*residuals) ** 2, math.log10(rhythms / deep))
    return Signs(_buried(drift, spectrum), math.log(_LEAST_RATIO / (ratio + TINY)))

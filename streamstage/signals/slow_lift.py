"""Gives back the slow waves that an amplifier's high-pass took, up to what a head usually has.

A head's power rises towards slow waves in every stage: at 0.5 Hz it is two to ten times that at
1.5 Hz. Behind a high-pass at 0.7 or 1 Hz it is a third or less, and a model that has never seen
such a rig takes wake and deep sleep for N2.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from streamstage.signals.arrays import Array, beside, namespace

_TOP_HZ = 2
_TELLING_HZ = (0.4, 0.62)  # above sway and the leakage from the window's ends
_LEVEL_HZ = (1.2, _TOP_HZ)
_FILTERED = 1.0  # the first band's power over the second's, under which a high-pass is at work
_KNEE_HZ = 0.4  # a head's power falls as the square of frequency above this
_SMOOTHING_HZ = 0.12
_MOST_LIFT = 100.0  # of power; what lies deeper is the amplifier's noise


class _Tables(NamedTuple):
    """For the power of the bins under _TOP_HZ."""

    shortfall: np.ndarray
    """Weights whose sum is positive where a high-pass is at work."""
    level: np.ndarray
    """Weights for the mean of _LEVEL_HZ."""
    usual: np.ndarray
    """What a head would have in each bin, given a level of 1."""
    smooth: np.ndarray
    """(bins, bins)"""


@lru_cache(maxsize=8)
def _tables(window_s: int) -> _Tables:
    hz = np.arange(_TOP_HZ * window_s) / window_s
    telling, level = ((low <= hz) & (hz < high) for low, high in (_TELLING_HZ, _LEVEL_HZ))
    telling, level = telling / telling.sum(), level / level.sum()
    near = np.exp(-0.5 * ((hz[:, None] - hz) / _SMOOTHING_HZ) ** 2)
    near[near < 1e-20] = 0  # a processor is many times slower over what float32 can barely hold
    usual = (hz < _LEVEL_HZ[0]) / (hz**2 + _KNEE_HZ**2) / (level @ (1 / (hz**2 + _KNEE_HZ**2)))
    found = (_FILTERED * level - telling, level[:, None], usual, near / near.sum(0))
    return _Tables(*(table.astype(np.float32) for table in found))


def _power(spectra: Array, window_s: int) -> Array:
    return abs(spectra[:, : _TOP_HZ * window_s]) ** 2


def is_high_passed(spectra: Array, window_s: int) -> Array:
    """For each row of (rows, bins)."""
    return _power(spectra, window_s) @ beside(_tables(window_s).shortfall, spectra) > 0


def slow_wave_gain(spectra: Array, window_s: int) -> Array:
    """For the bins under _TOP_HZ of (rows, bins). It is 1 in a row that shows no high-pass."""
    xp, power = namespace(spectra), _power(spectra, window_s)
    shortfall, level, usual, smooth = (beside(table, power) for table in _tables(window_s))
    wanted = (power @ level) * usual / (power @ smooth + 1e-30)
    return xp.where((power @ shortfall > 0)[:, None], wanted, 1).clip(1, _MOST_LIFT) ** 0.5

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
    """Each is multiplied by the power of the bins under _TOP_HZ."""

    shortfall: np.ndarray
    """(bins,): positive where a high-pass is at work."""
    smooth: np.ndarray
    """(bins, bins)"""
    expected: np.ndarray
    """(bins, bins): what a head would have in each bin, given its level."""


@lru_cache(maxsize=8)
def _tables(window_s: int) -> _Tables:
    hz = np.arange(_TOP_HZ * window_s) / window_s
    telling, level = ((low <= hz) & (hz < high) for low, high in (_TELLING_HZ, _LEVEL_HZ))
    telling, level = telling / telling.sum(), level / level.sum()
    near = np.exp(-0.5 * ((hz[:, None] - hz) / _SMOOTHING_HZ) ** 2)
    usual = (hz < _LEVEL_HZ[0]) / (hz**2 + _KNEE_HZ**2) / (level @ (1 / (hz**2 + _KNEE_HZ**2)))
    found = (_FILTERED * level - telling, near / near.sum(0), np.outer(level, usual))
    return _Tables(*(table.astype(np.float32) for table in found))


def is_high_passed(spectra: Array, window_s: int) -> Array:
    """For each row of (rows, bins)."""
    power = namespace(spectra).abs(spectra[:, : _TOP_HZ * window_s]) ** 2
    return power @ beside(_tables(window_s).shortfall, power) > 0


def lift_slow_waves(spectra: Array, window_s: int) -> Array:
    """Of (rows, bins). A row that shows no high-pass is left as it is."""
    xp, filtered = namespace(spectra), is_high_passed(spectra, window_s)
    if xp is np and not filtered.any():  # on a GPU, asking would wait for the device
        return spectra
    tables, top = _tables(window_s), _TOP_HZ * window_s
    power = xp.abs(spectra[:, :top]) ** 2
    expected, found = (power @ beside(table, power) for table in (tables.expected, tables.smooth))
    gain = xp.sqrt(xp.clip(expected / (found + 1e-30), 1, _MOST_LIFT))
    lifted = xp.where(filtered[:, None], gain * spectra[:, :top], spectra[:, :top])
    return xp.concat([lifted, spectra[:, top:]], axis=1)

"""Sweat artifact: the slow swell of sweat, or of breathing that moves an electrode.

Slow waves reach down into the same band, but never without power just above it. So sweat is the
power under 0.7 Hz that the next octave cannot account for.
"""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from streamstage.signals.channels import Role, Samples
from streamstage.signals.cleaning.spectrum import TINY, Spectrum, block_means

_BAND_HZ = (0.1, 0.7)
_REFERENCE_HZ = (0.7, 1.5)
_WIDTH_HZ = 0.1
# How far the strongest 0.1 Hz must exceed the reference. Eyes roll slowly at the onset of sleep.
_EXCESS: dict[Role, float] = {"eeg": 22.0, "eog": 400.0, "emg": 400.0, "ecg": np.inf}
_KEPT = 6.0  # times the reference: what the brain itself may have there
_GRID_HZ = 3.0
_KNEE_HZ = 0.3  # below this, the power of a waking or dreaming head rises by itself


@lru_cache(maxsize=16)
def _ceilings(bins: int, window_s: int) -> Samples:
    """(bins, bands): the mean of each _WIDTH_HZ, over how much a body's own power rises there."""
    hz = _BAND_HZ[0] + np.arange(bins) / window_s
    near = np.abs(hz[:, None] - hz) < 0.45 * _WIDTH_HZ
    return np.asarray(near / near.sum(0) / np.maximum(1, _KNEE_HZ / hz) ** 2, np.float32)


def suspects(spectrum: Spectrum, roles: Sequence[Role]) -> NDArray[np.bool_]:
    """(rows,): those that may have a sweat artifact."""
    power = spectrum.band(*_BAND_HZ)
    slow = power @ _ceilings(power.shape[1], spectrum.window_s)
    reference = spectrum.mean(*_REFERENCE_HZ)
    return np.asarray(slow.max(1) / (reference + TINY) > [_EXCESS[role] for role in roles])


def remove(row: Samples, rate_hz: float) -> float:
    """Subtract the Wiener estimate of the artifact, and return its power.

    It is solved in time, on a coarse grid: a filter would leave a swing at the window's end.
    """
    step = round(rate_hz / _GRID_HZ)
    coarse = block_means(row, step).astype(float)
    size, level = len(coarse), coarse.mean()
    coarse -= level
    window = np.hanning(size + 2)[1:-1] ** 0.5
    hz = np.fft.rfftfreq(4 * size, step / rate_hz)
    power = np.abs(np.fft.rfft(coarse * window, 4 * size)) ** 2
    power = np.convolve(np.r_[power[6:0:-1], power], np.hanning(13) / 6, "same")[6:]
    own = _KEPT * power[hz >= _REFERENCE_HZ[0]].mean() + 1e-9 * power.max() + TINY
    excess = np.where(hz < _BAND_HZ[1], np.maximum(power / own - 1, 0), 0)
    covariance = np.fft.irfft(excess)
    lags = np.abs(np.arange(size)[:, None] - np.arange(size))
    weights = np.linalg.solve(covariance[lags] + np.eye(size), coarse)
    # The same estimate on a grid 8 times finer, which runs on past both ends.
    fine = 8 * np.fft.irfft(
        np.fft.rfft(weights, 4 * size) * excess / np.sinc(hz * step / rate_hz), 32 * size
    )
    at = np.arange(-8, 8 * size + 16)
    sweat = np.interp(np.arange(len(row)), at * step / 8 + (step - 1) / 2, fine[at])
    row -= sweat.astype(np.float32)
    return float(sweat.var())

"""Filters that give the analytic 0.5-2 Hz signal at some time before or after the newest tick.

All are Wiener filters: the best linear estimate for a signal of a given spectrum. That spectrum
starts as a formula for deep sleep, and can learn the sleeper's own, with the amplifier's filters.
So nothing is fitted beforehand, and a filter can be solved for any lead time and any rate.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import solve_toeplitz

from streamstage.events.bands import TICK_HZ, Bands, Values, ticks_in

Taps = NDArray[np.complex128]

SLOW_WAVE_HZ = (0.5, 2.0)
_SIZE = 2048  # twice an epoch's ticks or more, so that correlations do not wrap around
_HZ = np.arange(1, _SIZE // 2 + 1, dtype=np.float64) * TICK_HZ / _SIZE
_KNEE_HZ, _SLOPE = 1.2, 2.6  # deep sleep's power is level up to a knee, then falls steeply
_SWAY_HZ, _SWEAT = 0.2, 10.0  # room for sweat and breathing, which many amplifiers let through
_FORMULA_EPOCHS = 0.5  # the formula counts for as much as this many of the sleeper's epochs
_MEMORY = 0.95  # from one epoch to the next: about ten minutes in all
_NOISE = 1e-4  # keeps the taps small
# The gain of a second-order Butterworth band-pass, run forwards and backwards.
_WANTED = 1 / (1 + ((_HZ**2 - np.prod(SLOW_WAVE_HZ)) / (_HZ * np.ptp(SLOW_WAVE_HZ))) ** 4)


def _correlation(spectrum: NDArray[np.inexact], lags: int) -> Taps:
    return np.fft.ifft(np.concatenate([[0], spectrum]), _SIZE)[:lags]


class SlowSpectrum:
    """The power spectrum of one channel's `Ticks.slow`."""

    def __init__(self, bands: Bands) -> None:
        seen = bands.slow_response(_HZ)
        self._to_wanted = np.divide(_WANTED, seen, np.zeros_like(seen), where=np.abs(seen) > 1e-3)
        eeg = 1 / (1 + (_HZ / _KNEE_HZ) ** _SLOPE) + _SWEAT / (1 + (_HZ / _SWAY_HZ) ** 6)
        power = eeg * np.abs(seen) ** 2
        self._formula = _FORMULA_EPOCHS * power / power.sum()
        self._learnt = np.zeros_like(power)

    def learn(self, slow: Values) -> None:
        """Every epoch counts alike, so that one with a huge artefact cannot take over."""
        power = np.abs(np.fft.rfft(slow * np.hanning(len(slow)), _SIZE)[1:]) ** 2
        if total := power.sum():
            self._learnt = _MEMORY * self._learnt + power / total

    def taps(self, span_s: float, ahead_s: float) -> Taps:
        """Taps over `span_s`, oldest first, for the time `ahead_s` after the newest tick's end."""
        power, count = self._formula + self._learnt, ticks_in(span_s)
        among_ticks = _correlation(power, count).real
        among_ticks[0] *= 1 + _NOISE
        shift = np.exp(2j * np.pi * _HZ * ahead_s)
        with_target = _correlation(power * self._to_wanted * shift, count)
        return np.asarray(solve_toeplitz(among_ticks, with_target)[::-1], np.complex128)

"""A tone among the brain's rhythms that glides, or is switched on and off.

No carrier fits it, and its spectrum is a hump like alpha's. But alpha waxes and wanes, and a
machine is equally strong whenever it runs.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from streamstage.signals.channels import Samples
from streamstage.signals.cleaning.spectrum import Spectrum, block_means, median
from streamstage.signals.cleaning.tones import RHYTHMS_BELOW_HZ, Tone

_LOWEST_HZ = 4.0
_STEP_HZ = 0.5
_HUMP = 10.0  # times the median step
_REACH_HZ = 1.5
_GRID_HZ = 4
_RUNNING = 0.55  # of the envelope's height, which it reaches for a fifth of the time
_MAX_UNSTEADINESS = 0.28  # the deviation over the mean while it runs; a rhythm has 0.4 or more
_LEAST_RUN_S = 4  # longer than any spindle


def _steps(spectrum: Spectrum) -> Samples:
    return block_means(spectrum.band(_LOWEST_HZ, RHYTHMS_BELOW_HZ), spectrum.bin(_STEP_HZ))


def suspects(spectrum: Spectrum) -> NDArray[np.bool_]:
    """Not in a folded signal, whose band is too narrow to show a hump's surroundings."""
    if spectrum.rate_hz < 2 * (RHYTHMS_BELOW_HZ + _REACH_HZ):
        return np.zeros(len(spectrum.bins), bool)
    steps = _steps(spectrum)
    return np.asarray(steps.max(1) > _HUMP * median(steps))


def _is_unsteady(size: Samples) -> bool:
    """Its variance is its mean square less its squared mean."""
    return bool(len(size) * (size @ size) > (1 + _MAX_UNSTEADINESS**2) * size.sum() ** 2)


def remove(row: Samples, spectrum: Spectrum) -> list[Tone]:
    """Take it out of one suspected row, if it is there, and keep the `spectrum` up to date."""
    hz = _LOWEST_HZ + _STEP_HZ * (int(_steps(spectrum).argmax()) + 0.5)
    band = slice(spectrum.bin(hz - _REACH_HZ), spectrum.bin(hz + _REACH_HZ))
    course = np.fft.ifft(spectrum.bins[0, band], _GRID_HZ * spectrum.window_s)
    size = np.abs(course)
    least = _RUNNING * np.sort(size)[len(size) * 4 // 5]
    if _is_unsteady(size[size >= least]):  # as nearly all alpha is, which spares the rest
        return []
    reach = _LEAST_RUN_S * _GRID_HZ
    level = median(sliding_window_view(np.pad(size, reach, "reflect"), 2 * reach + 1))
    running = level > least
    if running.sum() < 2 * reach or _is_unsteady(size[running]):
        return []
    excess = np.zeros_like(spectrum.bins[0])
    excess[band] = np.fft.fft(running * level * np.exp(1j * np.angle(course)))[: len(excess[band])]
    wave = np.fft.irfft(excess, len(row), norm="forward")
    row -= wave
    spectrum.renew(row)
    return [Tone(hz, float(wave.var()))]

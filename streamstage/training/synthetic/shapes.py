"""What synthetic epochs are put together from: shapes in frequency and in time."""

import numpy as np
from scipy import fft
from scipy.ndimage import gaussian_filter1d

from streamstage.features.full_band import RATE_HZ
from streamstage.signals.channels import Samples
from streamstage.stages import EPOCH_S
from streamstage.training.data.augmentation import Random

SAMPLES = EPOCH_S * RATE_HZ
HZ = fft.rfftfreq(SAMPLES, 1 / RATE_HZ).astype(np.float32)
SECONDS = np.arange(SAMPLES, dtype=np.float32) / RATE_HZ
_SMOOTHING_BINS = 15  # half a hertz
_KNOTS_HZ = (0, 1.5, 4, 7, 10, 13, 17, 23, 30, 50)
_BENDS = np.array([np.interp(HZ, _KNOTS_HZ, knot) for knot in np.eye(len(_KNOTS_HZ))], np.float32)


def noise_spectra(rows: int, rng: Random) -> np.ndarray:
    """(rows, bins) of complex white noise."""
    return rng.standard_normal((rows, 2 * len(HZ)), np.float32).view(np.complex64)


def to_signal(spectra: np.ndarray) -> Samples:
    """From (..., bins) of spectra to (..., SAMPLES)."""
    return np.asarray(fft.irfft(spectra, SAMPLES, norm="forward"), np.float32)


def log_amplitude(spectra: np.ndarray) -> Samples:
    """The smooth spectrum that is typical of these epochs."""
    logs = np.log((sizes := np.abs(spectra)) + 1e-4 * sizes.mean() + 1e-20).mean(0)
    return np.asarray(gaussian_filter1d(logs, _SMOOTHING_BINS, mode="nearest"))


def peak(centre_hz: float, width_hz: float) -> Samples:
    """(bins,): a Gaussian bump of height 1."""
    return np.asarray(np.exp(-0.5 * ((HZ - centre_hz) / width_hz) ** 2), np.float32)


def bends(rows: int, size: float, rng: Random) -> Samples:
    """(rows, len(HZ)): smooth random curves of log amplitude."""
    own, walk = rng.standard_normal((2, rows, len(_KNOTS_HZ)), np.float32)
    walk = walk.cumsum(1)
    return np.asarray(size * (0.6 * own + 0.5 * (walk - walk[:, 2:3])) @ _BENDS)


def wandering_bends(rows: int, size: float, rng: Random) -> Samples:
    """(rows, bins) of log gains that change mostly slowly from row to row."""
    slow = gaussian_filter1d(bends(rows, size, rng), 3, axis=0, mode="nearest")
    return np.asarray(2.5 * slow + bends(rows, size / 2, rng))


def gates(chance: np.ndarray, seconds: tuple[float, float], rng: Random) -> Samples:
    """(epochs, SAMPLES): with each epoch's chance, one soft-edged stretch of ones."""
    shape = (len(chance), 1)
    middle_s, length_s = rng.uniform(0, EPOCH_S, shape), rng.uniform(*seconds, shape)
    inside_s = (length_s / 2).astype(np.float32) - np.abs(SECONDS - middle_s.astype(np.float32))
    return np.asarray(inside_s.clip(0, 1) * (rng.random(shape) < chance[:, None]), np.float32)

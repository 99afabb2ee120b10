"""The one Fourier transform of a window that every detector reads."""

from dataclasses import dataclass
from functools import cache
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from streamstage.signals.channels import Samples
from streamstage.signals.conditioning import transform

TINY = 1e-30
_Value = TypeVar("_Value", bound=np.generic)


@dataclass(frozen=True)
class Spectrum:
    """The transform of some rows of one rate."""

    bins: NDArray[np.complex64]
    """(rows, bins). A sine of amplitude 1 makes a bin of 1/2."""
    power: Samples
    rate_hz: float
    size: int
    """Samples in a row."""
    window_s: int

    def bin(self, hz: float) -> int:
        return min(round(hz * self.window_s), self.bins.shape[1])

    def band(self, low_hz: float, high_hz: float) -> Samples:
        return self.power[:, self.bin(low_hz) : self.bin(high_hz)]

    def mean(self, low_hz: float, high_hz: float) -> Samples:
        """Each row's mean power in this band."""
        band = self.band(low_hz, high_hz)
        return band @ _weights(band.shape[1])

    def row(self, at: int) -> "Spectrum":
        return Spectrum(
            self.bins[at : at + 1], self.power[at : at + 1], self.rate_hz, self.size, self.window_s
        )

    def renew(self, row: Samples) -> None:
        """Follow a change to the samples of a single row."""
        fresh = spectrum_of(row[None], self.rate_hz)
        self.bins[:], self.power[:] = fresh.bins, fresh.power


def spectrum_of(rows: Samples, rate_hz: float) -> Spectrum:
    """From finite (rows, samples)."""
    size = rows.shape[1]
    window_s = round(size / rate_hz)
    bins = transform(rows, rate_hz, window_s).values
    return Spectrum(bins, np.abs(bins) ** 2, rate_hz, size, window_s)


def blocks(values: NDArray[_Value], size: int) -> NDArray[_Value]:
    """Cut the last axis into whole blocks, from its start."""
    count = values.shape[-1] // size
    return values[..., : count * size].reshape(*values.shape[:-1], count, size)


@cache
def _weights(size: int) -> Samples:
    return np.full(size, 1 / size, np.float32)


def block_means(values: Samples, size: int) -> Samples:
    """The mean of each `size` samples along the last axis."""
    # A product is several times faster than `mean` over so short an axis.
    return values if size == 1 else blocks(values, size) @ _weights(size)


def median(values: np.ndarray) -> Any:
    """The upper median along the last axis, in a tenth of the time that `np.median` takes."""
    return np.sort(values)[..., values.shape[-1] // 2]

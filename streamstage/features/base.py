"""What the representations share."""

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor, nn

TINY = 1e-24
_LONG_FRAME = 150  # samples
Band = tuple[float, float]


class Feature(nn.Module):
    """Maps (rows, samples) to (rows, ...). Subclasses take their options as keywords."""

    def __init__(self, rate_hz: float, samples: int) -> None:
        super().__init__()
        self.rate_hz = rate_hz
        self.samples = samples

    def constant(self, name: str, values: ArrayLike, dtype: torch.dtype = torch.float32) -> None:
        """Keep a precomputed table on the module's device, and out of the saved weights."""
        self.register_buffer(name, torch.tensor(np.asarray(values), dtype=dtype), persistent=False)

    def of_array(self, signal: np.ndarray) -> np.ndarray:
        return np.asarray(self(torch.from_numpy(signal)))

    def require(self, hz: float) -> None:
        if hz > self.rate_hz / 2:
            raise ValueError(f"a signal at {self.rate_hz:g} Hz cannot carry {hz:g} Hz")

    def band_matrix(self, size: int, bands: list[Band]) -> np.ndarray:
        """(bins of a `size`-point real FFT, bands): 1 where low <= frequency < high."""
        self.require(max(high for _, high in bands))
        hz = np.fft.rfftfreq(size, 1 / self.rate_hz) + 1e-9
        matrix = np.stack([(low <= hz) & (hz < high) for low, high in bands], axis=1)
        if not matrix.any(0).all():
            raise ValueError(
                f"a band is narrower than the resolution of {self.rate_hz / size:g} Hz"
            )
        return matrix.astype(float)


class PowerSpectrum(nn.Module):
    """(..., samples) to (..., bins): the squared DFT under a window.

    It is a matrix product, which is faster than an FFT for short frames, and in ONNX Runtime.
    """

    cosines: Tensor
    sines: Tensor
    window: Tensor

    def __init__(self, window: np.ndarray, bins: range) -> None:
        super().__init__()
        angle = 2 * np.pi * np.outer(np.arange(len(window)), bins) / len(window)
        for name, wave in (("cosines", np.cos(angle)), ("sines", np.sin(angle))):
            table = torch.tensor(window[:, None] * wave, dtype=torch.float32)
            self.register_buffer(name, table, persistent=False)
        self.register_buffer("window", torch.tensor(window, dtype=torch.float32), persistent=False)
        self._bins, self._is_long = slice(bins.start, bins.stop), len(window) >= _LONG_FRAME

    def forward(self, frames: Tensor) -> Tensor:
        if self._is_long and not torch.onnx.is_in_onnx_export():
            spectrum: Tensor = torch.fft.rfft(frames * self.window)[..., self._bins]
            return spectrum.real.square() + spectrum.imag.square()
        return (frames @ self.cosines).square() + (frames @ self.sines).square()


def averaging(old: int, new: int) -> Tensor:
    """(old, new): adaptive average pooling as a matrix, which can be exported at any sizes."""
    place, part = torch.arange(old)[:, None], torch.arange(new)
    inside = (place >= part * old // new) & (place * new < (part + 1) * old)
    return inside / inside.sum(0)

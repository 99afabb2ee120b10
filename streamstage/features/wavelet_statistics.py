"""Statistics of the discrete wavelet transform's coefficients, level by level."""

from collections.abc import Callable
from typing import Literal

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from streamstage.features.base import TINY, Feature

Statistic = Literal["mean", "max", "min", "sd", "kurtosis", "energy"]


def _kurtosis(values: Tensor) -> Tensor:
    centred = values - values.mean(-1, keepdim=True)
    return (centred.square() / (centred.square().mean(-1, keepdim=True) + TINY)).square().mean(-1)


_STATISTICS: dict[Statistic, Callable[[Tensor], Tensor]] = {
    "mean": lambda values: values.mean(-1),
    "max": lambda values: values.amax(-1),
    "min": lambda values: values.amin(-1),
    "sd": lambda values: values.std(-1, correction=0),
    "kurtosis": _kurtosis,
    "energy": lambda values: values.square().sum(-1),
}


def analysis_filters(wavelet: str) -> np.ndarray:
    """The low and high pass of a PyWavelets wavelet, as conv1d weights (2, 1, taps)."""
    import pywt

    bank = pywt.Wavelet(wavelet)
    return np.array([bank.dec_lo[::-1], bank.dec_hi[::-1]])[:, None]


class WaveletStatistics(Feature):
    """Ordered as `pywt.wavedec`: the approximation, then details from coarse to fine."""

    filters: Tensor

    def __init__(
        self,
        rate_hz: float,
        samples: int,
        *,
        wavelet: str = "db4",
        levels: int = 5,
        statistics: tuple[Statistic, ...] = ("mean", "max", "min", "sd", "kurtosis"),
    ) -> None:
        super().__init__(rate_hz, samples)
        self.levels, self.statistics = levels, statistics
        self.constant("filters", analysis_filters(wavelet))
        if not 0 < levels <= np.log2(samples / self.filters.shape[-1]):
            raise ValueError(f"{levels} levels of {wavelet} do not fit {samples} samples")

    def forward(self, signal: Tensor) -> Tensor:
        taps, parts = self.filters.shape[-1], []
        for _ in range(self.levels):
            before, after = signal[:, : taps - 2].flip(1), signal[:, 1 - taps :].flip(1)
            padded = torch.cat([before, signal, after], 1)[:, None]
            signal, detail = functional.conv1d(padded, self.filters, stride=2).unbind(1)
            parts.append(detail)
        levels = [signal, *reversed(parts)]
        return torch.stack(
            [_STATISTICS[name](level) for level in levels for name in self.statistics], 1
        )

"""A scalogram from the analytic Morlet wavelet."""

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from streamstage.features.base import Feature, log_image, power

MORLET_CYCLES = 6.0


class CwtImage(Feature):
    wavelets: Tensor

    def __init__(
        self,
        rate_hz: float,
        samples: int,
        *,
        low_hz: float = 0.5,
        top_hz: float = 32.0,
        voices: int = 12,
        size: tuple[int, int] = (76, 60),
    ) -> None:
        super().__init__(rate_hz, samples)
        self.require(top_hz)
        self.size = size
        self.centres_hz = low_hz * 2 ** (
            np.arange(int(voices * np.log2(top_hz / low_hz)) + 1) / voices
        )
        detuning = np.fft.rfftfreq(samples, 1 / rate_hz) / self.centres_hz[:, None] - 1
        self.constant("wavelets", 2 * np.exp(-0.5 * (MORLET_CYCLES * detuning) ** 2))

    def spectrum(self, signal: Tensor) -> Tensor:
        """(rows, frequencies, samples); a sine of amplitude a gives a² at its frequency."""
        return power(torch.fft.ifft(torch.fft.rfft(signal)[:, None] * self.wavelets, self.samples))

    def forward(self, signal: Tensor) -> Tensor:
        return log_image(
            functional.adaptive_avg_pool1d(self.spectrum(signal), self.size[1]), self.size
        )

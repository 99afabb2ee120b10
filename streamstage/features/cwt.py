"""A scalogram from the analytic Morlet wavelet."""

import numpy as np
from torch import Tensor
from torch.nn import functional

from streamstage.features.base import Feature, averaging
from streamstage.features.fourier import ifft, power, rfft
from streamstage.features.images import LogImage

MORLET_CYCLES = 6.0


class CwtImage(Feature):
    """From (rows, samples) to one image of frequency against time for each row."""

    wavelets: Tensor
    columns: Tensor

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
        self.centres_hz = low_hz * 2 ** (
            np.arange(int(voices * np.log2(top_hz / low_hz)) + 1) / voices
        )
        detuning = np.fft.rfftfreq(samples, 1 / rate_hz) / self.centres_hz[:, None] - 1
        self.constant("wavelets", 2 * np.exp(-0.5 * (MORLET_CYCLES * detuning[..., None]) ** 2))
        self.constant("columns", averaging(samples, size[1]))
        self.image = LogImage((len(self.centres_hz), size[1]), size)

    def spectrum(self, signal: Tensor) -> Tensor:
        """(rows, frequencies, samples); a sine of amplitude a gives a² at its frequency."""
        positive = rfft(signal)[:, None] * self.wavelets
        return power(ifft(functional.pad(positive, (0, 0, 0, (self.samples - 1) // 2))))

    def forward(self, signal: Tensor) -> Tensor:
        return self.image.forward(self.spectrum(signal) @ self.columns)

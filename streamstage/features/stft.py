"""A short-time Fourier image."""

import numpy as np
import torch
from torch import Tensor

from streamstage.features.base import Feature
from streamstage.features.fourier import power, rfft
from streamstage.features.images import LogImage


class StftImage(Feature):
    """From (rows, samples) to one image of frequency against time for each row."""

    frames: Tensor
    window: Tensor

    def __init__(
        self,
        rate_hz: float,
        samples: int,
        *,
        top_hz: float = 32.0,
        frame_s: float = 2.0,
        hop_s: float = 0.5,
        size: tuple[int, int] = (76, 60),
    ) -> None:
        super().__init__(rate_hz, samples)
        self.require(top_hz)
        length = round(frame_s * rate_hz)
        starts = np.arange(0, samples - length + 1, round(hop_s * rate_hz))
        self.rows = int(top_hz * frame_s) + 1
        self.constant("window", np.hamming(length + 1)[:-1])
        self.constant("frames", starts[:, None] + np.arange(length), torch.int64)
        self.image = LogImage((min(self.rows, length // 2 + 1), len(starts)), size)

    def spectrum(self, signal: Tensor) -> Tensor:
        """(rows, frequencies, frames)."""
        spectra = power(rfft(signal[:, self.frames] * self.window))
        return spectra[..., : self.rows].transpose(1, 2)

    def forward(self, signal: Tensor) -> Tensor:
        return self.image.forward(self.spectrum(signal))

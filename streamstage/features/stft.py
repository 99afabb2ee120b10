"""A short-time Fourier image."""

import numpy as np
import torch
from torch import Tensor

from streamstage.features.base import Feature, log_image, power


class StftImage(Feature):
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
        self.size, self.hop = size, round(hop_s * rate_hz)
        self.rows = int(top_hz * frame_s) + 1
        self.constant("window", np.hamming(round(frame_s * rate_hz) + 1)[:-1])

    def spectrum(self, signal: Tensor) -> Tensor:
        """(rows, frequencies, frames)."""
        frames = signal.unfold(-1, len(self.window), self.hop) * self.window
        return power(torch.fft.rfft(frames)[..., : self.rows]).transpose(1, 2)

    def forward(self, signal: Tensor) -> Tensor:
        return log_image(self.spectrum(signal), self.size)

"""Energy and the Hjorth parameters of each sub-band."""

import torch
from torch import Tensor

from streamstage.features.base import TINY, Band, Feature


class Hjorth(Feature):
    """For each band: energy, activity, mobility and complexity."""

    masks: Tensor

    def __init__(
        self,
        rate_hz: float,
        samples: int,
        *,
        bands: tuple[Band, ...] = ((0.5, 4), (4, 8), (8, 13), (13, 30)),
    ) -> None:
        super().__init__(rate_hz, samples)
        self.constant("masks", self.band_matrix(samples, list(bands)).T)

    def forward(self, signal: Tensor) -> Tensor:
        bands = torch.fft.irfft(torch.fft.rfft(signal)[:, None] * self.masks, self.samples)
        activity, slope, curve = (bands.diff(n).var(-1, correction=0) + TINY for n in range(3))
        mobility = (slope / activity).sqrt()
        complexity = (curve / slope).sqrt() / mobility
        return torch.stack([bands.square().sum(-1), activity, mobility, complexity], -1).flatten(1)

"""The default model's input: a description of each second of the epoch.

Everything is relative to the window's own level and blind to sign, so neither gain nor polarity
can change it.
"""

from itertools import pairwise

import numpy as np
import torch
from torch import Tensor

from streamstage.features.base import TINY, Feature
from streamstage.stages import EPOCH_S

_SHAPES = 4
_CARRIER_BINS = [1, 4, 8, 12, 16, 21, 25, 32, 44, 61]  # band edges, in steps of 0.5 Hz
_RHYTHM_BINS = [1, 3, 7, 13, 21, 30]  # in cycles a minute


def _dft(size: int, bins: range) -> np.ndarray:
    """A windowed DFT as one matrix: for frames this short it is faster than an FFT."""
    window = np.hanning(size + 2)[1:-1, None]
    angle = np.outer(np.arange(size), bins) * 2 * np.pi / size
    return np.hstack([window * np.cos(angle), window * np.sin(angle)]) / np.sqrt((window**2).sum())


def _averaging(size: int, edges: list[int]) -> np.ndarray:
    """(size, bands): the mean of the bins between each pair of edges."""
    bins = np.arange(size)
    return np.stack([((a <= bins) & (bins < b)) / (b - a) for a, b in pairwise(edges)], axis=1)


def _power(frames: Tensor, dft: Tensor) -> Tensor:
    real, imaginary = (frames.contiguous() @ dft).chunk(2, -1)
    return torch.addcmul(real * real, imaginary, imaginary)


class SpectralFrames(Feature):
    """For each second: a 2 s log spectrum for detail in frequency, two 1 s ones for detail in
    time, and four measures of the waveform's shape."""

    slow: Tensor
    fast: Tensor
    carriers: Tensor
    envelope: Tensor
    rhythms: Tensor
    drifts: Tensor

    def __init__(
        self, rate_hz: float, samples: int, *, top_hz: float = 10.0, extras: bool = False
    ) -> None:
        super().__init__(rate_hz, samples)
        self.require(top_hz)
        self.second = round(rate_hz)
        if rate_hz % 2 or samples < 60 * rate_hz or top_hz < 10:
            raise ValueError(
                "frames need an even input rate, a 60 s window and top_hz of 10 or more"
            )
        self.bins, fast_bins = int(2 * top_hz) + 1, int(top_hz)
        self.size = self.bins + 2 * fast_bins + _SHAPES
        carriers = _averaging(self.bins, [edge for edge in _CARRIER_BINS if edge <= self.bins])
        rhythms = _averaging(_RHYTHM_BINS[-1], _RHYTHM_BINS)
        self.summary_size = 2 * self.bins + carriers.shape[1] * rhythms.shape[1]
        self.constant("slow", _dft(2 * self.second, range(self.bins)))
        self.constant("fast", _dft(self.second, range(1, fast_bins + 1)))
        self.constant("carriers", carriers)
        self.constant("envelope", _dft(59, range(_RHYTHM_BINS[-1])))
        self.constant("rhythms", rhythms)
        self.extras = extras
        self.constant("drifts", _averaging(60, [3, 6, 10, 15, 22, 30, 42, 60]))
        self.summary_size += extras * (7 + 2 * fast_bins)

    def _modulation(self, spectra: Tensor) -> Tensor:
        """How each band's amplitude waxes and wanes over the minute: spindles and arousals recur."""
        amplitude = (spectra @ self.carriers).sqrt_().transpose(1, 2)
        relative = (amplitude / amplitude.mean(-1, keepdim=True)).sub_(1)
        return (_power(relative, self.envelope) @ self.rhythms).flatten(1).add_(1e-3).log_().add_(2)

    def describe(self, signal: Tensor) -> tuple[Tensor, Tensor]:
        """The frames (rows, 30, size), and a summary: the epoch's absolute spectrum as the mean of
        the logs (its background) and as the log of the mean (its events), then the modulation."""
        second = self.second
        minute = _power(signal[:, -60 * second :].unfold(-1, 2 * second, second), self.slow)
        recent = signal[:, -EPOCH_S * second - second // 2 :]
        fast = _power(recent.unfold(-1, second, second // 2), self.fast)
        floor = minute[:, -EPOCH_S:, 4:].mean((1, 2), keepdim=True).mul_(1e-3).add_(TINY)
        slow = minute.add_(floor)[:, -EPOCH_S:]
        logs = slow.log()
        background = logs.mean(1)
        level = background[:, 2:].mean(1).view(-1, 1, 1)
        # With samples down the middle axis these reductions vectorise across the seconds.
        wave = recent[:, second // 2 :].unflatten(1, (EPOCH_S, second)).transpose(1, 2).contiguous()
        steps = wave.diff(dim=1).abs_()
        shapes = torch.stack(
            [wave.amax(1) - wave.amin(1), steps.amax(1), steps.mean(1), wave.abs().mean(1)], -1
        )
        more = []
        fast = fast.add_(floor)
        if self.extras:
            from streamstage.features.base import power

            low = (
                power(torch.fft.rfft(signal[:, -EPOCH_S * second :], norm="ortho")[:, :60])
                @ self.drifts
                + floor[:, 0]
            ).log() - level[:, 0]
            lf = fast.log()
            more = [
                low * 0.5 - 1,
                lf.amax(1) - lf.mean(1) - 2,
                2 * (fast.mean(1).log() - lf.mean(1)) - 1,
            ]
        frames = [
            logs,
            fast.log_().view(len(signal), EPOCH_S, -1),
            torch.addcmul(floor, shapes, shapes, value=0.14).log_(),
        ]
        summary = [background, slow.mean(1).log_(), self._modulation(minute), *more]
        return torch.cat(frames, -1).sub_(level).mul_(0.5), torch.cat(summary, -1)

    def forward(self, signal: Tensor) -> Tensor:
        return self.describe(signal)[0]

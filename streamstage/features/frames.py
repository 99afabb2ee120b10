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

_SHAPES = 3
_CARRIER_BINS = [1, 4, 8, 12, 16, 21, 25, 32, 44, 61]  # band edges, in steps of 0.5 Hz
_RHYTHM_BINS = [1, 3, 7, 13, 21, 30]  # in cycles a minute


def _dft(size: int, bins: range, frame: int | None = None, start: int = 0) -> np.ndarray:
    """A windowed DFT of `size` samples from `start` in a frame: (real or imaginary, frame, bins).

    For frames this short, a matrix product is faster than an FFT.
    """
    window = np.hanning(size + 2)[1:-1, None]
    angle = np.outer(np.arange(size), bins) * 2 * np.pi / size
    parts = np.stack([np.cos(angle), np.sin(angle)]) * window / np.sqrt((window**2).sum())
    return np.pad(parts, ((0, 0), (start, (frame or size) - size - start), (0, 0)))


def _averaging(size: int, edges: list[int]) -> np.ndarray:
    """(size, bands): the mean of the bins between each pair of edges."""
    bins = np.arange(size)
    return np.stack([((a <= bins) & (bins < b)) / (b - a) for a, b in pairwise(edges)], axis=1)


def _power(frames: Tensor, dft: Tensor) -> Tensor:
    real, imaginary = (frames @ dft).chunk(2, -1)
    return (real * real).addcmul_(imaginary, imaginary)


class SpectralFrames(Feature):
    """For each second: a 2 s log spectrum for detail in frequency, two 1 s ones for detail in
    time, and three measures of the waveform's shape."""

    slow: Tensor
    fast: Tensor
    floor: Tensor
    level: Tensor
    carriers: Tensor
    envelope: Tensor
    rhythms: Tensor

    def __init__(self, rate_hz: float, samples: int, *, top_hz: float = 10.0) -> None:
        super().__init__(rate_hz, samples)
        self.require(top_hz)
        self.second = second = round(rate_hz)
        if rate_hz % 2 or samples != 60 * rate_hz or top_hz < 10:
            raise ValueError("frames need an even input rate, a 60 s window and top_hz from 10")
        self.bins, fast_bins = int(2 * top_hz) + 1, range(1, int(top_hz) + 1)
        self.size = self.bins + 2 * len(fast_bins) + _SHAPES
        carriers = _averaging(self.bins, [edge for edge in _CARRIER_BINS if edge <= self.bins])
        rhythms = _averaging(_RHYTHM_BINS[-1], _RHYTHM_BINS)
        self.summary_size = 2 * self.bins + carriers.shape[1] * rhythms.shape[1]
        halves = [_dft(second, fast_bins, 2 * second, start) for start in (second // 2, second)]
        envelope = np.hstack(list(_dft(59, range(_RHYTHM_BINS[-1]))))
        self.constant("slow", np.hstack(list(_dft(2 * second, range(self.bins)))))
        self.constant("fast", np.hstack(list(np.concatenate(halves, axis=2))))
        self.constant("floor", 1e-3 * _averaging(self.bins, [4, self.bins]))
        self.constant("level", _averaging(self.bins, [2, self.bins]))
        self.constant("carriers", carriers)
        self.constant("envelope", envelope - envelope.mean(0))  # blind to the envelope's mean
        self.constant("rhythms", rhythms)

    def _modulation(self, spectra: Tensor) -> Tensor:
        """How each band waxes and wanes over the minute, as spindles and arousals recur."""
        amplitude = (spectra @ self.carriers).sqrt_().transpose(1, 2).contiguous()
        relative = amplitude.div_(amplitude.sum(-1, keepdim=True))
        # The factor undoes the sum of 59 frames and centres the logs; the floor is 30 dB down.
        rhythms = _power(relative, self.envelope) @ self.rhythms
        return rhythms.flatten(1).mul_(7 * 59**2).add_(7e-3).log_()

    def describe(self, signal: Tensor) -> tuple[Tensor, Tensor]:
        """The frames (rows, 30, size), and a summary: the epoch's absolute spectrum as the mean of
        the logs (its background) and as the log of the mean (its events), then the modulation."""
        second = self.second
        frames = signal.unfold(-1, 2 * second, second).contiguous()
        minute, recent = _power(frames, self.slow), frames[:, -EPOCH_S:].contiguous()
        slow = minute[:, -EPOCH_S:]
        mean = slow.sum(1, keepdim=True).div_(EPOCH_S)
        floor = (mean @ self.floor).add_(TINY)
        # With samples down the middle axis, these reductions vectorise across the seconds.
        wave = recent[..., second:].transpose(1, 2).contiguous()
        steps = wave.diff(dim=1).abs_()
        spans = wave.amax(1).sub_(wave.amin(1))
        shapes = torch.stack([spans, steps.amax(1), steps.sum(1).div_(second)], -1)
        parts = [slow, _power(recent, self.fast), shapes.mul_(shapes).mul_(0.14)]
        logs = torch.cat(parts, -1).add_(floor).log_()
        background = logs[..., : self.bins].sum(1).div_(EPOCH_S)
        summary = [background, mean.add_(floor).log_()[:, 0], self._modulation(minute.add_(floor))]
        return logs.sub_((background @ self.level)[:, None]).mul_(0.5), torch.cat(summary, -1)

    def forward(self, signal: Tensor) -> Tensor:
        return self.describe(signal)[0]

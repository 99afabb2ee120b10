"""The whole band of an epoch at 100 Hz: a log spectrogram, and measures of the waveform."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from streamstage.features.base import TINY, Feature, PowerSpectrum
from streamstage.signals.conditioning import EPOCH_EDGE_S, EPOCH_VIEW
from streamstage.stages import EPOCH_S

RATE_HZ = round(EPOCH_VIEW.rate_hz)
BINS = 61  # 0-30 Hz, in steps of 0.5 Hz
BAND_EDGES = (1, 4, 8, 14, 20, 26, 34, 46, BINS)
WAVEFORM_MEASURES, MOMENTS = 5, 4

_ALL_BINS = 93  # to 46 Hz, under the notch for mains
_UPPER_EDGES = (BINS, 68, 76, 84, _ALL_BINS)
_DECIMATED_BINS = 21  # 0-10 Hz
_LINE_BANDS = 9
_SLOW_EDGES = (2, 4, 6, 8, 10, 13, 16, 20, 24, 29, 35, 42, 50, 60)  # in cycles in 29 s
_SLOW_STEP = 10  # samples
_LEVEL_BINS = slice(4, 34)  # 2-17 Hz, which every amplifier passes
_FAST_BINS = slice(16, BINS)
_USUAL_RANK = 10  # of the 28 frames, from the quietest
_OUTLIER, _OUTLIER_WIDTH = 0.55, 0.1  # in log10 power
_FLOOR = 1e-5  # power under this share of the mean is not told from none
_EDGE = round(EPOCH_EDGE_S * RATE_HZ)
_SECONDS = EPOCH_S - 1  # without the faded edges

SLOW_BANDS = len(_SLOW_EDGES) - 1
ALIASING = len(_UPPER_EDGES) - 1 + 2 * _DECIMATED_BINS + _LINE_BANDS


def band_means(edges: tuple[int, ...], bins: int = 0) -> np.ndarray:
    """(bins, bands): the matrix that averages the bins between each pair of edges."""
    places = np.arange(bins or edges[-1])
    return np.stack([((a <= places) & (places < b)) / (b - a) for a, b in pairwise(edges)], axis=1)


def level(logs: Tensor) -> Tensor:
    """How loud a log spectrum (..., BINS) is, as (..., 1)."""
    return logs[..., _LEVEL_BINS].mean(-1, keepdim=True)


class FullBand(NamedTuple):
    """Each starts with the axis of rows. Logs are of power, to base 10."""

    spectrogram: Tensor
    """(28, BINS): frames of 2 s, one each second."""
    background: Tensor
    """(BINS,): the mean of the frames' logs, without those that a transient makes stand out."""
    variance: Tensor
    """(BINS,): of the same frames."""
    events: Tensor
    """(BINS,): how far the log of all frames' mean lies above the background."""
    slow: Tensor
    """(SLOW_BANDS,): logs at 0.07-2 Hz over the level, which tell drift from slow waves."""
    waveform: Tensor
    """(28, WAVEFORM_MEASURES): logs of each second's span, steps and bends, over the level."""
    moments: Tensor
    """(MOMENTS,): the size of the skewness and the kurtosis, of the samples and of their steps."""
    aliasing: Tensor
    """(ALIASING,): what lies above 30 Hz, what decimation makes of the spectrum, and its lines."""


class FullBandFrames(Feature):
    """Nothing that it gives depends on polarity, and only the logs' level on gain."""

    slow_bands: Tensor
    coarse_bands: Tensor
    line_filter: Tensor

    def __init__(self) -> None:
        super().__init__(RATE_HZ, EPOCH_VIEW.samples)
        window, slow = (
            np.hanning(2 * RATE_HZ + 2)[1:-1],
            np.hanning(_SECONDS * RATE_HZ // _SLOW_STEP),
        )
        self.spectrum = PowerSpectrum(window / window.sum(), range(_ALL_BINS))
        self.slow_spectrum = PowerSpectrum(slow / slow.sum(), range(_SLOW_EDGES[-1]))
        self.constant("slow_bands", band_means(_SLOW_EDGES))
        bins, period = np.arange(_ALL_BINS), 2 * (_DECIMATED_BINS - 1)
        aliases = np.abs(bins - period * np.round(bins / period))[:, None] == bins[:_DECIMATED_BINS]
        self.constant("coarse_bands", np.hstack([band_means(_UPPER_EDGES), aliases]))
        each = np.eye(_ALL_BINS)
        self.constant(
            "line_filter", (each[3:] - (each[:-3] + each[(bins[3:] + 3).clip(0, bins[-1])]) / 2).T
        )

    def forward(self, signal: Tensor) -> FullBand:
        """From (rows, 3000)."""
        seconds = signal[:, _EDGE:-_EDGE].reshape(-1, _SECONDS, RATE_HZ)
        power = self.spectrum(torch.cat([seconds[:, :-1], seconds[:, 1:]], -1))
        mean = power.mean(1)
        floor = _FLOOR * mean[:, 2:BINS].mean(-1, keepdim=True) + TINY
        spectrogram, logs = (power[..., :BINS] + floor[:, None]).log10(), (mean + floor).log10()
        weights = _frame_weights(spectrogram)
        background = (weights @ spectrogram)[:, 0]
        loudness = level(background)
        # Pairs of samples are added, so that the waveform says little of what lies above 25 Hz.
        wave = (seconds[..., ::2] + seconds[..., 1::2]) * (10 ** (-loudness / 2) / 24)[..., None]
        slow = wave.reshape(-1, _SECONDS * RATE_HZ // _SLOW_STEP, _SLOW_STEP // 2).sum(-1)
        wave = wave[:, 1:]
        steps = wave[..., 1:] - wave[..., :-1]
        sizes, bends = steps.abs(), (steps[..., 1:] - steps[..., :-1]).abs()
        measures = [wave.amax(-1) - wave.amin(-1), sizes.amax(-1), sizes.mean(-1), bends.amax(-1)]
        coarse = (mean @ self.coarse_bands + floor).log10()
        aliasing = [
            coarse - loudness,
            3 * (coarse[:, -_DECIMATED_BINS:] - logs[:, :_DECIMATED_BINS]),
            3 * (logs @ self.line_filter).reshape(-1, _LINE_BANDS, 10).amax(-1),
        ]
        return FullBand(
            spectrogram,
            background,
            (weights @ (spectrogram - background[:, None]).square())[:, 0],
            logs[:, :BINS] - background,
            (self.slow_spectrum(slow) @ self.slow_bands + 1e-4).log10(),
            (torch.stack([*measures, bends.mean(-1)], -1) + 1e-3).log(),
            torch.cat([_moments(wave.flatten(1)), _moments(steps.flatten(1))], -1),
            torch.cat(aliasing, -1),
        )


def _frame_weights(spectrogram: Tensor) -> Tensor:
    """(rows, 1, frames), summing to 1, and near 0 for a frame whose fast waves are unusual."""
    fast = spectrogram[..., _FAST_BINS].mean(-1)
    usual = fast.topk(_USUAL_RANK, largest=False).values[:, -1:]
    weights = ((_OUTLIER - (fast - usual).abs()) / _OUTLIER_WIDTH).sigmoid()
    return (weights / weights.sum(1, keepdim=True))[:, None]


def _moments(samples: Tensor) -> Tensor:
    centred = samples - samples.mean(1, keepdim=True)
    scaled = centred / (centred.square().mean(1, keepdim=True) + 1e-12).sqrt()
    squares = scaled * scaled
    skewness, kurtosis = (squares * scaled).mean(1), (squares * squares).mean(1)
    return torch.stack([(1 + skewness.abs()).log(), (kurtosis / 3 + 0.01).log()], -1)

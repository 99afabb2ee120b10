"""Finds a stream's true sampling rate where that is not the declared one.

The mean time of each second's worth of samples lies on a straight line, whose slope is the rate.
Jitter averages out in the means, while a hole or a burst bends the line.
"""

from collections import deque
from itertools import islice
from typing import NamedTuple

import numpy as np

from streamstage.signals.channels import Samples
from streamstage.signals.timing.timeline import Stamps

USUAL_RATES_HZ = (50, 64, 100, 125, 128, 200, 250, 256, 300, 400, 500, 512, 1000, 1024, 2000, 2048)
# A rate within these ratios of the one in use does little harm.
_SLOW, _FAST = 0.92, 1.1
# Anything faster is a recording that is sent at speed, and stamped as it leaves.
_LEAST_RATIO, _MOST_RATIO = 0.1, 4.5
_QUICK_BLOCKS = 6  # enough to doubt a rate that is far off
_FAR_OFF = 0.7, 1.3
_PROOF_BLOCKS = (24, 96, 384)  # the longer ones are for senders of very long packets
_STRAIGHT, _QUICKLY_STRAIGHT = 20, 8  # the line's drift, over the furthest that a mean strays
_BRIDGED_RATIO = 0.8  # if samples are being lost, any lower leaves the epochs unscored anyway
_KEPT_BLOCKS = 30
_LEAST_SEAMS = 8


class _Fit(NamedTuple):
    blocks: int
    rate_hz: float
    is_exact: bool
    """It can prove the rate, and not only cast doubt on another."""


class RateMeter:
    """Takes blocks of `block` samples. `rate_hz` starts as the rate that is believed."""

    def __init__(self, declared_hz: float, rate_hz: float) -> None:
        self._declared_hz, self.rate_hz = declared_hz, rate_hz
        self.block = max(1, round(declared_hz))
        self.doubt_hz: float | None = None
        """The rate that the times show, while that is neither `rate_hz` nor proved."""
        self.doubted_blocks = 0
        """How many blocks back the doubt has its beginning."""
        self._means_s: deque[float] = deque(maxlen=_PROOF_BLOCKS[-1])
        self._late_s = 0.0
        """How far the samples have fallen behind since they last kept pace."""
        self._kept: deque[tuple[Samples, Stamps]] = deque(maxlen=_KEPT_BLOCKS)

    def observe(self, samples: Samples, times_s: Stamps) -> None:
        """One block: (channels, samples), and when each sample was taken or arrived."""
        self.doubted_blocks += self.doubt_hz is not None
        if not abs(mean_s := float(times_s.mean())) < 1e12:
            self._means_s.clear()
            return
        if self._means_s:
            self._late_s += mean_s - self._means_s[-1] - self.block / self.rate_hz
        self._means_s.append(mean_s)
        ratios = {n: self._ratio(n) for n in (_QUICK_BLOCKS, *_PROOF_BLOCKS)}
        off = [n for n, ratio in ratios.items() if ratio and not _SLOW < ratio < _FAST]
        if off and self.rate_hz * min(ratios[n] for n in off) < _SLOW * self._declared_hz:
            self._kept.append((samples.copy(), times_s))
        else:
            self._kept.clear()
        if fits := [fit for fit in map(self._fit, off) if fit]:
            self._judge(fits[-1])
        elif ratios[_QUICK_BLOCKS] and _QUICK_BLOCKS not in off:
            self._late_s = 0.0
            if self.doubted_blocks > _PROOF_BLOCKS[0] or _PROOF_BLOCKS[0] not in off:
                self.doubt_hz = None

    def _ratio(self, blocks: int) -> float:
        """Of the rate over these last blocks to `rate_hz`; 0 until there are so many."""
        if len(self._means_s) < blocks:
            return 0.0
        took_s = self._means_s[-1] - self._means_s[-blocks]
        return (blocks - 1) * self.block / self.rate_hz / max(took_s, 1e-9)

    def _fit(self, blocks: int) -> _Fit | None:
        """If the last blocks come at a steady and believable rate that is not `rate_hz`."""
        means_s = np.fromiter(islice(reversed(self._means_s), blocks), float)[::-1]
        means_s, index = means_s - means_s.mean(), np.arange(blocks) - (blocks - 1) / 2
        step_s, usual_s = float(means_s @ index / (index @ index)), self.block / self.rate_hz
        is_quick = blocks == _QUICK_BLOCKS
        stray_s, gain_s = np.abs(means_s - step_s * index).max(), usual_s - step_s
        most_s = min(abs(gain_s), step_s) * blocks / (_QUICKLY_STRAIGHT if is_quick else _STRAIGHT)
        # Long packets that overlap in time make a sawtooth, with a step back after each.
        packets = np.count_nonzero(np.diff(means_s) < step_s - abs(gain_s) / 2)
        tooth_s = gain_s * blocks / packets if packets > 1 and not is_quick else 0
        if stray_s > max(most_s, 0.6 * tooth_s):
            return None
        rate_hz = self.block / max(step_s, 1e-9)
        slow, fast = _FAR_OFF if is_quick else (_SLOW, _FAST)
        is_catching_up = rate_hz > self.rate_hz and self._late_s > -1
        is_in_packet = is_quick and abs(rate_hz / self._declared_hz - 1) < 0.02
        if slow < rate_hz / self.rate_hz < fast or is_catching_up or is_in_packet:
            return None
        is_believable = _LEAST_RATIO < rate_hz / self._declared_hz < _MOST_RATIO
        return _Fit(blocks, rate_hz, stray_s <= most_s and not is_quick) if is_believable else None

    def _judge(self, fit: _Fit) -> None:
        """No loss can make a stream faster than it declares, but a slower one may be either."""
        ratio = fit.rate_hz / self._declared_hz
        is_whole = True if ratio > _SLOW else self._is_whole(ratio)
        if is_whole is False and ratio >= _BRIDGED_RATIO:
            self.doubt_hz = None
            return
        was_doubted, self.doubt_hz = self.doubt_hz is not None, fit.rate_hz
        if not was_doubted:  # first, so that the epoch which came at the wrong rate is unscored
            self.doubted_blocks = fit.blocks
        elif is_whole and fit.is_exact:
            usual_hz = min(USUAL_RATES_HZ, key=lambda hz: abs(hz - fit.rate_hz))
            rate_hz = usual_hz if abs(usual_hz / fit.rate_hz - 1) < 0.01 else round(fit.rate_hz, 1)
            self.rate_hz = self._declared_hz if _SLOW < ratio < _FAST else float(rate_hz)
            self.doubt_hz, self._late_s = None, 0.0
            self._means_s.clear()

    def _is_whole(self, ratio: float) -> bool | None:
        """Whether no samples are missing from a slow stream; None if that cannot be told.

        Evenly spaced times prove it. So does a smooth signal that goes on unbroken across the
        seams, where the times leap from one packet to the next.
        """
        if not self._kept:
            return None
        samples, times_s = (np.concatenate(part, -1) for part in zip(*self._kept, strict=True))
        steps = np.diff(times_s) * self._declared_hz
        if np.mean(np.abs(steps * ratio - 1) < (1 - ratio) / 2) > 0.9:
            return True
        seams = np.flatnonzero(steps > 1.5)
        if len(seams) < _LEAST_SEAMS:
            return False
        longest = np.argsort(-steps[seams])[: max(_LEAST_SEAMS, len(seams) // 4)]
        seams = seams[longest]  # the others may be only jitter
        lost = min(max(1, round(np.median(steps[seams]) - 1)), self.block)
        values = np.nan_to_num(samples.astype(float), posinf=0, neginf=0)
        changes = np.square(np.diff(values))
        usual = changes.mean(1)
        across_loss = np.square(values[:, lost + 1 :] - values[:, : -lost - 1]).mean(1)
        at_seams = changes[:, seams].mean(1)
        if (at_seams > 2 * usual).any():
            return False
        is_smooth = across_loss > 4 * usual
        return True if (is_smooth & (at_seams < 1.5 * usual)).any() else None

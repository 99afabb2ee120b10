"""Sudden edges that cleaning has left in a channel: too many, or too smeared, to be removed.

A few are a movement, and mean wake. Those that go on are a fault, and make any sleep look like
wake. They are measured in the signal's bends, where even a large blink or saccade is small.
"""

from collections.abc import Sequence

import numpy as np

from streamstage.signals.channels import Role, Samples
from streamstage.signals.cleaning.spectrum import block_means, blocks

JOLTED = "full of sudden jolts, as from a bad contact or from lost samples that were filtered"
_GRID_HZ = 100  # faster sources are averaged down to 100-200 Hz
_MIN_RATE_HZ = 45.0  # any slower, and every twitch is an edge
_BLOCK_S = 2
_SHARP: dict[Role, float] = {"eeg": 8.0, "eog": 16.0}  # times the usual bend
# The usual bend is the larger of two quantiles. The block's rises in a burst of muscle, and the
# window's is high enough to pass over the straight stretches of a coarse or interpolated signal.
_OF_BLOCK, _OF_WINDOW = 0.7, 0.9
_HARMLESS = 2.0  # what each window is forgiven
_MOST = 16.0  # of the sum over windows; real recordings stay under 8


def _quantile(values: Samples, share: float) -> Samples:
    return np.sort(values)[..., int(share * values.shape[-1])]


def _severity(bends: Samples, size: int, sharp: float) -> float:
    overall, cut = _quantile(bends, _OF_WINDOW), blocks(bends, size)
    if not overall:
        return 0.0
    excess = cut.max(1) / (sharp * np.maximum(_quantile(cut, _OF_BLOCK), overall))
    return float(np.log(excess[excess > 1]).sum())


def severities(rows: Samples, rate_hz: float, roles: Sequence[Role]) -> list[float]:
    """For each row, the logarithms of how far each block's sharpest bend is too sharp, summed."""
    if rate_hz < _MIN_RATE_HZ:
        return [0.0] * len(rows)
    factor = max(1, int(rate_hz / _GRID_HZ))
    bends, size = np.abs(np.diff(block_means(rows, factor), 2)), round(_BLOCK_S * rate_hz / factor)
    tops, means = bends.max(1).tolist(), bends.mean(1).tolist()
    return [
        _severity(row, size, _SHARP[role]) if role in _SHARP and top > _SHARP[role] * mean else 0.0
        for row, role, top, mean in zip(bends, roles, tops, means, strict=True)
    ]


def summed(before: float, severity: float) -> float:
    """A channel's recent jolts after one more window. The cap lets a mended fault be forgotten."""
    return min(max(0.0, before + severity - _HARMLESS), 2 * _MOST)


def are_a_fault(recent: float, severity: float) -> bool:
    """Whether a window has jolts, and the last minutes had more than movements explain."""
    return severity > _HARMLESS and recent > _MOST

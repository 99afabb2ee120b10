"""Sudden edges that cleaning has left in a channel: too many, or too smeared, to be removed.

A few are a movement, and mean wake. Those that go on are a fault, and make any sleep look like
wake. A jolt is a sharp bend, which a blink or a saccade lacks. Unlike those of a burst of muscle,
it either stands alone or throws the signal's level about.
"""

from collections.abc import Sequence

import numpy as np

from streamstage.signals.channels import Role, Samples
from streamstage.signals.cleaning.spectrum import block_means, blocks, median

JOLTED = "full of sudden jolts, as from a bad contact or from lost samples that were filtered"
_GRID_HZ = 100  # faster sources are averaged down to 100-200 Hz
_MIN_RATE_HZ = 45.0  # any slower, and every twitch is an edge
_BLOCK_S, _NEAR_S = 2, 0.15
_CELL, _LEVEL = 8, 4  # samples
_LENIENCE: dict[Role, float] = {"eeg": 1.0, "eog": 2.0}
_OVER_WINDOW, _OVER_NEAR = 8.0, 12.0  # a lone jolt, over the 90th and the 60th percentile of bends
_SHARP, _DISPLACING = 12.0, 8.0  # any other, over the calm moments of the signal and of its level
_WORTH_A_LOOK, _LOOK_EVERY = 35.0, 7  # times the lower quartile of bends; no jolt is less
_MOST_EXCESS = 3.0  # so that one violent movement does not count as many
_SLIGHT, _FORGIVEN, _GROSS = 1.0, 4.0, 13.0  # one window's severity; real ones reach 11
_MOST = 16.0  # of the sum over windows; the most restless real patient reaches 14
FULL = 2 * _MOST
"""The sum goes no higher, so that a mended fault is soon forgotten."""


def _quantile(values: Samples, share: float) -> Samples:
    return np.sort(values)[..., int(share * values.shape[-1])]


def _over(values: Samples, usual: Samples) -> Samples:
    """Nothing stands out of a signal that is mostly straight."""
    return np.asarray(values / np.where(usual > 0, usual, np.inf))


def _alone(bends: Samples, rate_hz: float) -> Samples:
    """For each block, its sharpest bend over what a lone jolt needs."""
    size, reach = round(_BLOCK_S * rate_hz), round(_NEAR_S * rate_hz)
    tops = blocks(bends, size).argmax(1) + size * np.arange(len(bends) // size)
    near = bends.take(tops[:, None] + np.arange(-reach, reach + 1), mode="clip")
    needed = np.maximum(_OVER_WINDOW * _quantile(bends, 0.9), _OVER_NEAR * _quantile(near, 0.6))
    return _over(bends[tops], needed)


def _over_calm(bends: Samples, rate_hz: float) -> Samples:
    """For each block, its sharpest bend over those of the moments between jolts."""
    cells = blocks(blocks(bends, round(_BLOCK_S * rate_hz)), _CELL).max(2)
    calm = _quantile(cells, 0.25)
    return _over(cells.max(1), np.maximum(calm, median(calm)))


def _level_bends(row: Samples) -> Samples:
    """The bends of a running mean, in step with those of the row."""
    level = np.convolve(row, np.full(_LEVEL, 1 / _LEVEL, np.float32), "valid")
    bends = np.abs(level[2 * _LEVEL :] - 2 * level[_LEVEL:-_LEVEL] + level[: -2 * _LEVEL])
    lacking = len(row) - 2 - len(bends)
    return np.pad(bends, (lacking // 2, lacking - lacking // 2))


def _severity(row: Samples, bends: Samples, rate_hz: float, role: Role) -> float:
    sharp = _over_calm(bends, rate_hz) / _SHARP
    displacing = _over_calm(_level_bends(row), rate_hz) / _DISPLACING
    excess = np.maximum(_alone(bends, rate_hz), np.minimum(sharp, displacing)) / _LENIENCE[role]
    return float(np.log(excess.clip(1, _MOST_EXCESS)).sum())


def severities(rows: Samples, rate_hz: float, roles: Sequence[Role]) -> list[float]:
    """For each row, about the number of its blocks that hold a clear jolt."""
    if rate_hz < _MIN_RATE_HZ:
        return [0.0] * len(rows)
    factor = max(1, int(rate_hz / _GRID_HZ))
    coarse = block_means(rows, factor)
    bends = np.abs(np.diff(coarse, 2))
    suspects = bends.max(1) > _WORTH_A_LOOK * _quantile(bends[:, ::_LOOK_EVERY], 0.25)
    return [
        _severity(row, bent, rate_hz / factor, role) if suspect and role in _LENIENCE else 0.0
        for row, bent, role, suspect in zip(coarse, bends, roles, suspects, strict=True)
    ]


def summed(before: float, severity: float) -> float:
    """A channel's recent jolts after one more window."""
    return min(max(0.0, before + severity - _FORGIVEN), FULL)


def are_a_fault(recent: float, severity: float) -> bool:
    """Whether a window has jolts, and it or the last minutes had more than movements explain."""
    return severity > (_SLIGHT if recent > _MOST else _GROSS)

"""Statistics of a channel over the night so far: what is usual for this sleeper and amplifier."""

import math
from typing import NamedTuple

import torch
from torch import Tensor

MEMORY_EPOCHS = 480
_MAX_STEPS = 2048  # beyond this the weights below would lose precision


class Scale(NamedTuple):
    """As of each epoch, that epoch included."""

    mean: Tensor
    spread: Tensor
    """The mean absolute deviation from the mean."""
    seen: Tensor

    def at(self, index: Tensor | tuple[slice, ...]) -> "Scale":
        return Scale(self.mean[index], self.spread[index], self.seen[index])


def state_size(summary_size: int) -> int:
    return 2 * summary_size + 2


def running_scale(
    summary: Tensor, weight: Tensor, state: Tensor | None = None
) -> tuple[Scale, Tensor]:
    """Exponentially fading statistics of (beds, epochs, channels, values), and the new state.

    `weight` (beds, epochs, channels) is 0 for an epoch to leave out. The state is
    (beds, channels, state_size), and zeros mean "nothing seen".
    """
    beds, epochs, channels, size = summary.shape
    if state is None:
        state = summary.new_zeros(beds, channels, state_size(size))
    if epochs > _MAX_STEPS:
        head, state = running_scale(summary[:, :_MAX_STEPS], weight[:, :_MAX_STEPS], state)
        tail, state = running_scale(summary[:, _MAX_STEPS:], weight[:, _MAX_STEPS:], state)
        return Scale(*(torch.cat(pair, 1) for pair in zip(head, tail, strict=True))), state
    mean, spread, mass, count = state[:, None].split_with_sizes([size, size, 1, 1], -1)
    weight = weight[..., None].float()
    seen = weight.sign().cumsum_(1)
    growth = (seen * -math.log(1 - 1 / MEMORY_EPOCHS)).exp_()
    weight = weight * growth
    total = weight.cumsum(1).add_(mass).clamp_min_(1e-9)
    mean = mean.addcdiv((summary - mean).mul_(weight).cumsum_(1), total)
    spread = spread.addcdiv((summary - mean).abs_().sub_(spread).mul_(weight).cumsum_(1), total)
    count = seen.add_(count)
    return Scale(mean, spread, count), torch.cat([mean, spread, total.div_(growth), count], -1)[
        :, -1
    ]

"""Statistics of a channel over the night so far: what is usual for this sleeper and amplifier."""

import math
from typing import NamedTuple

import torch
from torch import Tensor

MEMORY_EPOCHS = 480
MAX_STEPS = 256
"""The most epochs for one call; beyond this, the weights of a short memory would overflow."""


class Scale(NamedTuple):
    """As of each epoch, that epoch included."""

    mean: Tensor
    spread: Tensor
    seen: Tensor

    def at(self, index: Tensor | tuple[slice, ...]) -> "Scale":
        return Scale(self.mean[index], self.spread[index], self.seen[index])


class Fading:
    """Exponentially fading means along the epochs of (beds, epochs, channels, values).

    `weight` (beds, epochs, channels) is 0 for an epoch to leave out, and `old_mass` is the sum of
    the faded weights before these epochs.
    """

    def __init__(self, weight: Tensor, old_mass: Tensor, memory_epochs: float) -> None:
        weight = weight[..., None].float()
        self.steps = weight.sign().cumsum(1)
        # To fade all that came before is to let each new epoch weigh a little more.
        growth = (-math.log(1 - 1 / memory_epochs) * self.steps).exp()
        self._weight = weight * growth
        self._total = (old_mass + self._weight.cumsum(1)).clamp_min(1e-9)
        self.mass = self._total / growth

    def mean(self, values: Tensor, old_mean: Tensor) -> Tensor:
        return old_mean + (self._weight * (values - old_mean)).cumsum(1) / self._total


def state_size(summary_size: int) -> int:
    """How many numbers a channel's running statistics take."""
    return 2 * summary_size + 2


def running_scale(summary: Tensor, weight: Tensor, state: Tensor) -> tuple[Scale, Tensor]:
    """The mean of (beds, epochs, channels, values), the mean absolute deviation from it, and the
    new state. The state is (beds, channels, state_size), and zeros mean "nothing seen"."""
    size = summary.shape[-1]
    old_mean, old_spread, old_mass, old_count = state[:, None].split([size, size, 1, 1], -1)
    fading = Fading(weight, old_mass, MEMORY_EPOCHS)
    mean = fading.mean(summary, old_mean)
    spread = fading.mean((summary - mean).abs(), old_spread)
    count = old_count + fading.steps
    return Scale(mean, spread, count), torch.cat([mean, spread, fading.mass, count], -1)[:, -1]

"""A step of gradient descent: the schedule, the optimiser, and the weights' running mean."""

import copy
from collections.abc import Iterable

import torch
from torch import Tensor

from streamstage.errors import UserError
from streamstage.networks.base import SleepNetwork
from streamstage.training.recipe import Fitting

_WARM_UP, _DECAY = 0.05, 0.7  # shares of the whole fit


def diverged(fitting: Fitting) -> UserError:
    """The error for a loss or a weight that is no longer a number."""
    return UserError(
        f"training diverged at a fitting.learning_rate of {fitting.learning_rate:g}, and no "
        "model is written; the recipes' own are 0.004 or less"
    )


class Optimiser:
    """`average` is a copy of the network with the running mean of its weights."""

    def __init__(
        self, network: SleepNetwork, fitting: Fitting, more: Iterable[Tensor] = ()
    ) -> None:
        """`more` are parameters that only the loss has."""
        self._network, self._fitting = network, fitting
        self._parameters = [*network.parameters(), *more]
        self.average = copy.deepcopy(network).eval()
        kind = torch.optim.AdamW if fitting.optimiser == "adamw" else torch.optim.Adam
        self.adam = kind(self._parameters, weight_decay=fitting.weight_decay, fused=True)
        states = (self.average.state_dict().values(), network.state_dict().values())
        self._pairs = list(zip(*states, strict=True))

    def step(self, loss: Tensor, done: float) -> float:
        """`done` is the share of the fit that lies behind."""
        fitting = self._fitting
        if not loss.isfinite():
            raise diverged(fitting)
        rate = min(done / _WARM_UP + 0.01, 1, (1 - done) / _DECAY + 0.02) if fitting.decay else 1
        self.adam.param_groups[0]["lr"] = fitting.learning_rate * rate
        self.adam.zero_grad()
        loss.backward()
        torch.nn.utils.clip_grad_norm_(self._parameters, 1.0, foreach=True)
        self.adam.step()
        keep = min(fitting.averaging, 10 * done)
        for mean, now in self._pairs:
            mean.lerp_(now, 1 - keep) if now.is_floating_point() else mean.copy_(now)
        return loss.item()

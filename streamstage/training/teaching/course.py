"""Passes of a student over lessons. A subclass says what it is to learn from them."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from streamstage.networks.base import SleepNetwork
from streamstage.training.data.augmentation import Random
from streamstage.training.data.sequences import Epochs
from streamstage.training.fitting.descent import Descent
from streamstage.training.fitting.gradient import OnProgress
from streamstage.training.recipe import MadeUp, Recipe
from streamstage.training.teaching.lessons import Lessons

_SHORT_EPOCHS = 4
_SHORT_SHARE = 0.15
"""This share of the batches is cut into pieces of a few epochs, which start from an empty state."""
# How near each stage lies to the one that an epoch was made from: W, N1, N2, N3, REM.
KINSHIP = (
    (1.0, 0.3, -0.3, -1.0, -0.3),
    (0.3, 1.0, 0.3, -1.0, 0.3),
    (-0.5, 0.2, 1.0, 0.3, -0.3),
    (-1.0, -1.0, 0.1, 1.0, -1.0),
    (-0.3, 0.3, -0.2, -1.0, 1.0),
)


class Course(ABC):
    def __init__(
        self, network: SleepNetwork, recipe: Recipe, lessons: Lessons, more: Iterable[Tensor] = ()
    ) -> None:
        """`more` are parameters that only the loss has."""
        self._network, self._recipe, self._lessons = network, recipe, lessons
        self._made_up = recipe.made_up or MadeUp()
        self._device = network.temperature.device
        self._descent = Descent(network, recipe.fitting, more)

    @abstractmethod
    def _loss(self, batch: Lessons, rng: Random) -> Tensor: ...

    def _batches(self, rng: Random) -> Iterator[Lessons]:
        runs = len(self._lessons.values)
        for group in np.array_split(
            rng.permutation(runs), max(1, runs // self._recipe.fitting.batch)
        ):
            batch = Lessons(*(tensor[torch.from_numpy(group)] for tensor in self._lessons))
            yield _in_pieces(batch) if rng.random() < _SHORT_SHARE else batch

    def _shown(self, batch: Lessons, rng: Random) -> Epochs:
        """Under a new equaliser for each run, which cannot change what the teacher says."""
        runs, bins = len(batch.values), batch.values.shape[-1]
        knots = np.array([0, 1, 2, 4, 8, 16, 28, 44, bins - 1])
        size = self._recipe.augmentation.equaliser_db / 10 * rng.random((runs, 1))
        steps = (size * rng.normal(size=(runs, len(knots)))).cumsum(1)
        curves = [np.interp(np.arange(bins), knots, row) for row in steps]
        gain = torch.tensor(np.array(curves), dtype=torch.float32)[:, None, None]
        values = batch.values[:, :, None].float() + gain[..., None, :]
        summary = batch.summary[:, :, None] + functional.pad(gain, (0, bins))
        usable = torch.ones(summary.shape[:3], dtype=torch.bool)
        scale = self._network.follow_night(summary, usable)
        return Epochs(values, summary, *scale, usable, batch.stages)

    def run(self, on_progress: OnProgress) -> dict[str, Any]:
        fitting, runs = self._recipe.fitting, len(self._lessons.values)
        rng, taught = np.random.default_rng(fitting.seed), 0
        self._network.train()
        for number in range(1, fitting.passes + 1):
            for batch in self._batches(rng):
                done = taught / (fitting.passes * self._lessons.stages.numel())
                loss = self._descent.step(self._loss(batch, rng), done)
                taught += batch.stages.numel()
                on_progress(done, f"pass {number}/{fitting.passes}, loss {loss:.2f}")
        self._network.load_state_dict(self._descent.average.state_dict())
        return {"passes": fitting.passes, "made_up_runs": runs}


def _in_pieces(batch: Lessons) -> Lessons:
    pieces = batch.stages.shape[1] // _SHORT_EPOCHS
    *by_epoch, teachers, is_real, is_broken = batch
    cut = [
        tensor[:, : pieces * _SHORT_EPOCHS].unflatten(1, (pieces, -1)).flatten(0, 1)
        for tensor in by_epoch
    ]
    by_run = [tensor.repeat_interleave(pieces, 0) for tensor in (teachers, is_real, is_broken)]
    return Lessons._make([*cut, *by_run])

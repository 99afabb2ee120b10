"""A student's second course: it learns that broken sleep is sleep, and keeps what it knew.

On the first course's runs its own earlier answers are the labels, so that little else changes.
It must give them under another equaliser too, and at times in loud hiss.
"""

import copy

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from streamstage.features.spectrogram import moments
from streamstage.networks.base import SleepNetwork
from streamstage.stages import W
from streamstage.training.data.augmentation import Random
from streamstage.training.fitting.gradient import run_network
from streamstage.training.recipe import BrokenSleep, Recipe
from streamstage.training.teaching.course import KINSHIP, Course
from streamstage.training.teaching.hardships import drowned
from streamstage.training.teaching.lessons import Lessons

_ASLEEP = (-0.5, 0.5, 1.0, 1.0, 1.0)  # how surely an epoch made as W, N1, N2, N3 or REM is sleep


class Revision(Course):
    def __init__(
        self, network: SleepNetwork, recipe: Recipe, settings: BrokenSleep, lessons: Lessons
    ) -> None:
        pace = {"passes": settings.passes, "learning_rate": settings.learning_rate}
        fitting = recipe.fitting.model_copy(update={**pace, "seed": recipe.fitting.seed + 1})
        super().__init__(network, recipe.model_copy(update={"fitting": fitting}), lessons)
        self._settings, self._before = settings, copy.deepcopy(network).eval()

    def _taught(self, batch: Lessons) -> Tensor:
        """Logits for each epoch of each run."""
        scored = batch.labels.new_tensor(KINSHIP)[batch.stages]
        logits = self._made_up.taught * batch.labels + self._made_up.scored * scored
        logits[..., W] -= self._settings.wake * logits.new_tensor(_ASLEEP)[batch.stages]
        return logits.flatten(0, 1)

    def _in_hiss(self, batch: Lessons, rng: Random) -> Lessons:
        """Hiss hides the muscle, so that quiet wake could pass for the newly learned sleep."""
        values, summary = batch.values.float(), batch.summary.clone()
        drawn = rng.random(len(values)) < self._settings.hiss
        for run in np.flatnonzero(drawn & ~batch.is_broken.numpy()):
            values[run] = torch.from_numpy(drowned(values[run].numpy(), rng))
            summary[run] = moments(values[run])
        return batch._replace(values=values, summary=summary)

    def _loss(self, batch: Lessons, rng: Random) -> Tensor:
        plain, shown = self._shown(batch, rng), self._shown(self._in_hiss(batch, rng), rng)
        now = run_network(self._network, shown, ("eeg",), shown.usable)
        with torch.no_grad():
            before = run_network(self._before, plain, ("eeg",), plain.usable)
        batch = Lessons(*(tensor.to(self._device) for tensor in batch))
        is_new = batch.is_broken.repeat_interleave(batch.stages.shape[1])
        taught, weights = self._taught(batch), torch.where(is_new, 1, self._settings.kept)

        def loss(logits: Tensor, earlier: Tensor) -> Tensor:
            target = torch.where(is_new[:, None], taught, earlier).softmax(-1)
            return (weights * functional.cross_entropy(logits, target, reduction="none")).mean()

        total = loss(now.causal, before.causal) + loss(now.delayed, before.delayed)
        if now.alone is not None and before.alone is not None:
            total = total + self._recipe.fitting.auxiliary * loss(now.alone, before.alone)
        return total

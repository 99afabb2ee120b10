"""A student's first course: the teacher's stages, and its description of each epoch."""

import torch
from torch import Tensor, nn
from torch.nn import functional

from streamstage.networks.base import SleepNetwork
from streamstage.stages import W
from streamstage.training.data.augmentation import Random
from streamstage.training.fitting.gradient import run_network
from streamstage.training.recipe import Recipe
from streamstage.training.teaching.course import KINSHIP, Course
from streamstage.training.teaching.lessons import Lessons

_COLD_WAKE = 1.7  # most nights start in wake, and lessons seldom do
_SETTLED_EPOCHS = 6  # before this, the student cannot see an epoch as the teacher did


class Distillation(Course):
    def __init__(self, network: SleepNetwork, recipe: Recipe, lessons: Lessons) -> None:
        self._teachers = int(lessons.teachers.max()) + 1
        self._hints = nn.Linear(network.hidden_size, self._teachers * lessons.hints.shape[-1])
        self._hints.to(network.temperature.device)
        super().__init__(network, recipe, lessons, self._hints.parameters())

    def _loss(self, batch: Lessons, rng: Random) -> Tensor:
        shown, settings = self._shown(batch, rng), self._made_up
        outputs = run_network(self._network, shown, ("eeg",), shown.usable)
        batch = Lessons(*(tensor.to(self._device) for tensor in batch))
        lean = torch.where(batch.is_real, settings.scored_if_real, settings.scored)[:, None, None]
        scored = torch.tensor(KINSHIP, device=self._device)[batch.stages]
        target = (settings.taught * batch.labels + lean * scored).softmax(-1)
        target = target * target.new_tensor(self._recipe.fitting.emphasis)
        target[:, 0, W] *= _COLD_WAKE
        heads = [(1.0, outputs.causal), (1.0, outputs.delayed)]
        if outputs.alone is not None:
            heads.append((self._recipe.fitting.auxiliary, outputs.alone))
        losses = [w * functional.cross_entropy(logits, target.flatten(0, 1)) for w, logits in heads]
        if batch.hints.shape[1] > _SETTLED_EPOCHS:
            guessed = self._hints(outputs.embedding).unflatten(-1, (self._teachers, -1))
            asked = batch.teachers[:, None, :, None].expand_as(batch.hints)
            errors = (guessed.gather(2, asked) - batch.hints)[:, _SETTLED_EPOCHS:]
            losses.append(settings.hints * errors.square().mean() / batch.hints.float().var())
        return torch.stack(losses).sum()

"""Cuts cached nights into the sequences that a network trains on."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from streamstage.features.running_scale import Scale
from streamstage.networks.base import SleepNetwork
from streamstage.settings.blueprint import slot_indices
from streamstage.signals.channels import Role
from streamstage.stages import UNSCORED, W
from streamstage.training.data.augmentation import Random, add_mild_artifacts, distort, mix_leads
from streamstage.training.data.cache import CachedNight, extract
from streamstage.training.data.splicing import Spliced, splice
from streamstage.training.recipe import Recipe

_COLD_WAKE = 2.5  # most nights start in wake, and study nights hold little of it


class Epochs(NamedTuple):
    """Tensors that start (epochs, slots), or (sequences, epochs, slots) once batched."""

    values: Tensor
    summary: Tensor
    mean: Tensor
    spread: Tensor
    seen: Tensor
    usable: Tensor
    stages: Tensor

    @property
    def scale(self) -> Scale:
        return Scale(self.mean, self.spread, self.seen)

    def part(self, index: slice | Tensor) -> "Epochs":
        return Epochs(*(tensor[index] for tensor in self))


def stack(sequences: Sequence[Epochs]) -> Epochs:
    """Shorter sequences are padded with unusable, unscored epochs."""
    pad = torch.nn.utils.rnn.pad_sequence
    columns = [list(column) for column in zip(*sequences, strict=True)]
    *inputs, stages = columns
    return Epochs(
        *(pad(column, batch_first=True) for column in inputs), pad(stages, True, UNSCORED)
    )  # type: ignore[call-arg]


@dataclass(frozen=True)
class Cutter:
    """Augments a night, extracts its features and puts its channels into the slots."""

    network: SleepNetwork
    recipe: Recipe
    slots: tuple[Role, ...]

    def _in_slots(self, roles: tuple[Role, ...], *tensors: Tensor) -> list[Tensor]:
        places = slot_indices(roles, self.slots)
        if places == list(range(len(self.slots))):
            return list(tensors)
        placed = [t.new_zeros(len(t), len(self.slots), *t.shape[2:]) for t in tensors]
        for target, tensor in zip(placed, tensors, strict=True):
            target[:, places] = tensor
        return placed

    def _with_scale(
        self, values: Tensor, summary: Tensor, usable: Tensor, stages: Tensor, weight: Tensor
    ) -> Epochs:
        mean, spread, seen = self.network.follow_night(summary[None], weight[None])
        return Epochs(values, summary, mean[0], spread[0], seen[0], usable, stages)

    def whole(self, night: CachedNight) -> Epochs:
        """The night as the stager would see it."""
        features = night.features(self.network, self.recipe.model)
        values, summary, usable = self._in_slots(night.roles, *features, night.usable)
        return self._with_scale(values, summary, usable, night.stages, usable)

    def _augmented(self, night: CachedNight, donors: Sequence[CachedNight], rng: Random) -> Epochs:
        settings, roles = self.recipe.augmentation, night.roles
        signal, usable, stages = (
            night.signal(rng.integers(night.phases).item()),
            night.usable,
            night.stages,
        )
        signal = mix_leads(signal, usable, roles, settings.lead_mixing, rng)
        if not night.is_fragment and rng.random() < settings.long_wake:
            whole = Spliced(signal, usable, stages)
            signal, usable, stages = splice(whole, roles, donors, rng)
        rate_hz, families = self.recipe.model.view.input_rate_hz, self.recipe.quality.families
        signal = distort(signal, rate_hz, settings, rng)
        signal = add_mild_artifacts(signal, rate_hz, settings.artifacts, families, rng)
        values, summary, usable = self._in_slots(roles, *extract(self.network, signal), usable)
        # Nights differ in how much of each stage they hold, and so in their running statistics.
        emphasis = torch.tensor(np.exp(rng.normal([rng.uniform(0, 1.5), 0, 0, 0, 0], 0.5)))
        return self._with_scale(
            values, summary, usable, stages, usable * emphasis.float()[stages, None]
        )

    def cut(
        self, night: CachedNight, donors: Sequence[CachedNight], rng: Random
    ) -> Iterator[Epochs]:
        fitting, settings = self.recipe.fitting, self.recipe.augmentation
        epochs = (
            self._augmented(night, donors, rng) if settings.changes_signal else self.whole(night)
        )
        total, stride = len(epochs.stages), fitting.stride or fitting.sequence
        starts = np.arange(-rng.integers(stride), total, stride).clip(
            0, max(0, total - fitting.sequence)
        )
        for start in np.unique(starts).tolist():
            piece = epochs.part(slice(start, start + fitting.sequence))
            odds = _COLD_WAKE if piece.stages[0] == W else 1
            if rng.random() < settings.cold_start * odds:
                piece = self._with_scale(
                    piece.values, piece.summary, piece.usable, piece.stages, piece.usable
                )
            if (piece.stages != UNSCORED).any():
                yield piece

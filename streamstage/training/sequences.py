"""Cuts cached nights into the sequences that a network trains on."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from streamstage.features.running_scale import Scale, running_scale
from streamstage.networks.base import SleepNetwork
from streamstage.signals.channels import Role
from streamstage.stages import N3, UNSCORED, W
from streamstage.staging.spec import slot_indices
from streamstage.training.augmentation import Random, distort, match_level, mix_leads
from streamstage.training.cache import CachedNight, extract
from streamstage.training.recipe import Recipe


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


def _with_scale(
    values: Tensor, summary: Tensor, usable: Tensor, stages: Tensor, weight: Tensor
) -> Epochs:
    scale, _ = running_scale(summary[None], weight[None])
    return Epochs(values, summary, scale.mean[0], scale.spread[0], scale.seen[0], usable, stages)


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

    def whole(self, night: CachedNight) -> Epochs:
        """The night as the stager would see it."""
        features = night.features(self.network, self.recipe.model)
        values, summary, usable = self._in_slots(night.roles, *features, night.usable)
        return _with_scale(values, summary, usable, night.stages, usable)

    def _augmented(self, night: CachedNight, donors: Sequence[CachedNight], rng: Random) -> Epochs:
        settings, roles = self.recipe.augmentation, night.roles
        signal, usable, stages = (
            night.signal(rng.integers(night.phases).item()),
            night.usable,
            night.stages,
        )
        signal = mix_leads(signal, usable, roles, settings.lead_mixing, rng)
        if not night.is_fragment and rng.random() < settings.long_wake:
            signal, usable, stages = _with_long_wake(signal, usable, stages, roles, donors, rng)
        signal = distort(signal, self.recipe.model.view.input_rate_hz, settings, rng)
        values, summary, usable = self._in_slots(roles, *extract(self.network, signal), usable)
        # Nights differ in how much of each stage they hold, and so in their running statistics.
        emphasis = torch.tensor(np.exp(rng.normal([rng.uniform(0, 1.5), 0, 0, 0, 0], 0.5)))
        return _with_scale(values, summary, usable, stages, usable * emphasis.float()[stages, None])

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
            if rng.random() < settings.cold_start:
                piece = _with_scale(
                    piece.values, piece.summary, piece.usable, piece.stages, piece.usable
                )
            if (piece.stages != UNSCORED).any():
                yield piece


def _with_long_wake(
    signal: Tensor,
    usable: Tensor,
    stages: Tensor,
    roles: tuple[Role, ...],
    donors: Sequence[CachedNight],
    rng: Random,
) -> tuple[Tensor, Tensor, Tensor]:
    """Study nights are trimmed of wake, but people lie awake for hours. Put some back, at the
    start and at awakenings. Wake from a fragment has one lead, so the night keeps only one."""
    wake, deep = stages == W, stages == N3
    source, source_usable = signal[wake], usable[wake]
    donor = donors[int(rng.integers(len(donors)))] if donors and rng.random() < 0.7 else None
    if donor and "eeg" in roles and min(deep.sum(), (donor.stages == N3).sum()) >= 8:
        lead, lent = (
            roles.index("eeg"),
            donor.signal(rng.integers(donor.phases).item())[:, donor.roles.index("eeg")],
        )
        matched = match_level(lent[donor.stages == W], lent[donor.stages == N3], signal[deep, lead])
        usable = usable & (torch.arange(len(roles)) == lead)
        source = signal.new_zeros(len(matched), *signal.shape[1:])
        source[:, lead] = matched * rng.lognormal(0, 0.15)
        source_usable = (torch.arange(len(roles)) == lead).expand(len(matched), -1)
    if not len(source):
        return signal, usable, stages
    order = np.arange(len(stages))
    places = [0, *rng.choice(np.flatnonzero(wake.numpy() | (order == 0)), 6).tolist()]
    for place in sorted(places, reverse=True):
        length = rng.integers(5, 100) if place == 0 else rng.integers(2, 30)
        order = np.insert(
            order,
            place,
            len(stages) + (rng.integers(len(source)) + np.arange(length)) % len(source),
        )
    index = torch.from_numpy(order)
    stages = torch.cat([stages, stages.new_full((len(source),), W)])
    return (
        torch.cat([signal, source])[index],
        torch.cat([usable, source_usable])[index],
        stages[index],
    )

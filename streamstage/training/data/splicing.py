"""Splices wake into a night, from itself or from a fragment of another sleeper's."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from streamstage.signals.channels import Role
from streamstage.stages import N3, W
from streamstage.training.data.augmentation import Random, match_level
from streamstage.training.data.cache import CachedNight

_FROM_FRAGMENT = 0.7
_MIN_DEEP_EPOCHS = 8  # N3 is what the two sleepers' levels are matched on


class Spliced(NamedTuple):
    """A night with wake spliced in. Each field starts with the axis of epochs."""

    signal: Tensor
    usable: Tensor
    stages: Tensor


def splice(
    night: Spliced,
    roles: tuple[Role, ...],
    donors: Sequence[CachedNight],
    rng: Random,
) -> Spliced:
    """A fragment has one lead, so a night that borrows from one keeps only one."""
    signal, usable, stages = night
    deep = stages == N3
    donor = None
    if donors and rng.random() < _FROM_FRAGMENT:
        donor = donors[int(rng.integers(len(donors)))]
    if (
        not donor
        or "eeg" not in roles
        or min(deep.sum(), (donor.stages == N3).sum()) < _MIN_DEEP_EPOCHS
    ):
        return _with_wake(night, signal[stages == W], usable[stages == W], rng)
    lead = roles.index("eeg")
    alone = torch.arange(len(roles)) == lead
    lent = donor.signal(rng.integers(donor.phases).item())[:, donor.roles.index("eeg")]
    lent = match_level(lent, lent[donor.stages == N3], signal[deep, lead])
    wake = lent[donor.stages == W, None] * alone[:, None] * rng.lognormal(0, 0.15)
    return _with_wake(
        Spliced(signal, usable & alone, stages), wake, alone.expand(len(wake), -1), rng
    )


def _with_wake(night: Spliced, wake: Tensor, wake_usable: Tensor, rng: Random) -> Spliced:
    """Study nights are trimmed of wake, but people lie awake for hours. Put some back, at the
    start and at awakenings."""
    if not len(wake):
        return night
    count = len(night.stages)
    order = np.arange(count)
    places = [
        0,
        *rng.choice(np.flatnonzero((night.stages == W).numpy() | (order == 0)), 6).tolist(),
    ]
    for place in sorted(places, reverse=True):
        length = rng.integers(5, 100) if place == 0 else rng.integers(2, 30)
        run = (rng.integers(len(wake)) + np.arange(length)) % len(wake)
        order = np.insert(order, place, count + run)
    added = (wake, wake_usable, night.stages.new_full((len(wake),), W))
    index = torch.from_numpy(order)
    return Spliced(*(torch.cat(pair)[index] for pair in zip(night, added, strict=True)))

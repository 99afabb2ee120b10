"""Real epochs at the network's rate, under any montage and at any speed."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy import fft

from streamstage.signals.channels import Role, Samples
from streamstage.signals.conditioning import EPOCH_EDGE_S, EPOCH_VIEW, taper
from streamstage.stages import EPOCH_S, STAGES
from streamstage.training.data.augmentation import Random
from streamstage.training.data.cache import CachedNight

BINS = EPOCH_VIEW.samples // 2 + 1
_EYES_AS_EEG = 0.08  # a forehead derivation sees the eyes much as an EOG does
_EOG = 0.12
_LONE, _DIFFERENCE = 0.4, 0.35  # of the EEG derivations; the others are random mixtures
_FADE_S = 0.4
# By stage: W, N1, N2, N3, REM.
_STRETCH_STARTS = np.array([0.27, 0.2, 0.18, 0.17, 0.18])


@dataclass(frozen=True)
class Source:
    """The epochs of a recording in which all these channels are usable."""

    read: Callable[[np.ndarray], Samples]
    """From indices into `stages` to (epochs, channels, samples), with faded edges."""
    rate_hz: float
    roles: tuple[Role, ...]
    stages: np.ndarray

    @property
    def is_decimated(self) -> bool:
        return self.rate_hz < EPOCH_VIEW.rate_hz

    def derivation(self, rng: Random, role: Role | None = None) -> tuple[Samples, Role]:
        """The channels' weights in a random derivation, and its role."""
        roles = np.array(self.roles)
        if role is None or role not in self.roles:
            role = "eog" if "eog" in self.roles and rng.random() < _EOG else min(self.roles)
        alike, weights = rng.permutation(np.flatnonzero(roles == role)), np.zeros(len(roles))
        weights[alike[0]], draw = 1, rng.random()
        if role == "eeg" and draw > _LONE + _DIFFERENCE:
            weights = rng.normal(size=len(roles)) * np.where(roles == "eeg", 1, 0.15)
        elif role == "eeg" and draw > _LONE and len(alike) > 1:
            weights[alike[1]] = -1
        if role == "eeg" and rng.random() < _EYES_AS_EEG:
            weights = weights + (roles == "eog")
        return weights.astype(np.float32), role

    def some(self, stage: int, count: int, rng: Random) -> np.ndarray:
        """So many epochs of one stage in their order, from a random start and round again."""
        pool = np.flatnonzero(self.stages == stage)
        return np.asarray(pool[(rng.integers(len(pool)) + np.arange(count)) % len(pool)])

    def spectra(self, epochs: np.ndarray, weights: Samples, speed: float) -> np.ndarray:
        """(epochs, BINS): a little more or less than 30 s, taken as 30 s, changes the speed."""
        edge = round(EPOCH_EDGE_S * self.rate_hz)
        size = fft.next_fast_len(round(EPOCH_S * self.rate_hz * speed), real=True)
        inner = (weights @ self.read(epochs))[:, edge:-edge]
        inner = np.pad(inner, ((0, 0), (max(0, size - inner.shape[1]), 0)), "reflect")[:, -size:]
        fade = taper(np.arange(size), size, self.rate_hz, _FADE_S).astype(np.float32)
        found = fft.rfft(inner * fade, norm="forward")[:, :BINS]
        return np.pad(found, ((0, 0), (0, BINS - found.shape[1])))


def sources_of(night: CachedNight) -> Iterator[Source]:
    """One of its EEG and EOG, and one of its EMG. A channel that is mostly unusable is left out."""
    usable, stages = night.usable.numpy(), night.stages.numpy()
    for roles in (("eeg", "eog"), ("emg",)):
        kept = [at for at, role in enumerate(night.roles) if role in roles]
        kept = [at for at in kept if usable[:, at].mean() >= 0.5]
        good = np.flatnonzero(usable[:, kept].all(1) & (stages >= 0))
        if kept and len(good):

            def read(
                epochs: np.ndarray, good: np.ndarray = good, kept: list[int] = kept
            ) -> Samples:
                return night.epochs(good[epochs], kept)

            rate_hz = night.rate_hz * night.phases
            yield Source(read, rate_hz, tuple(night.roles[at] for at in kept), stages[good])


def stretches(stages: np.ndarray, length: int, rng: Random) -> np.ndarray:
    """Up to three stretches of a night, which start in rare stages as often as in common ones."""
    odds = (_STRETCH_STARTS / np.bincount(stages, minlength=len(STAGES)).clip(1))[stages]
    cuts = np.sort(rng.integers(0, length, rng.integers(3)))
    parts = []
    for size in np.diff([0, *cuts, length]):
        start = rng.choice(len(stages), p=odds / odds.sum()) - rng.integers(size // 2 + 1)
        parts.append((max(0, min(start, len(stages) - size)) + np.arange(size)) % len(stages))
    return np.concatenate(parts)

"""Synthesises sleep that is broken by arousals, out of a donor's real wake.

In the other runs, signal as restless as a patient's occurs only in wake, and a network takes that
for the sign of wake. Here it occurs in sleep too. As a scorer would have it, an epoch is awake only
if more than half of it is.
"""

import numpy as np
from scipy import fft

from streamstage.signals.channels import Samples
from streamstage.stages import N1, N2, N3, W
from streamstage.training.data.augmentation import Random
from streamstage.training.data.sources import Source, stretches
from streamstage.training.synthetic.shapes import (
    HZ,
    bends,
    gates,
    log_amplitude,
    to_signal,
    wandering_bends,
)
from streamstage.training.synthetic.sleep import SyntheticSequence, joined

_DONORS_OWN_SLEEP = 0.3  # of the runs
_LIGHT_RUNS, _LIGHT_TRIES = 0.7, 6
# Below this band N3 is no measure of a lead's gain, and above it a slowed run may be empty.
_COMPARABLE_HZ = (6, 23)
_AROUSALS = (0.15, 0.85)  # a run's chance of one in an epoch
_AROUSALS_IN_N3 = 0.2  # of that
_AROUSAL_S = (3, 20)
_TENSE_RUNS = 0.5


def _lightened(deep: np.ndarray, rng: Random) -> SyntheticSequence:
    """With its slow waves turned down, N3 is much like N2."""
    gain = 1 - (1 - rng.uniform(0.3, 0.6)) / (1 + (HZ / rng.uniform(2, 4)) ** 4)
    wandering = wandering_bends(len(deep), rng.uniform(0, 0.08), rng)
    return SyntheticSequence(
        to_signal(deep * gain * np.exp(wandering)), np.full(len(deep), N2), False
    )


def _mostly_light(stages: np.ndarray, length: int, rng: Random) -> np.ndarray:
    tries = _LIGHT_TRIES if rng.random() < _LIGHT_RUNS else 1
    drawn = [stretches(stages, length, rng) for _ in range(tries)]
    return max(drawn, key=lambda epochs: np.isin(stages[epochs], (N1, N2)).mean())


def _matched(wake: np.ndarray, deep: np.ndarray, sleep: Samples, rng: Random) -> np.ndarray:
    """The donor's wake, standing to this sleep about as it does to the donor's own N3."""
    gap = log_amplitude(fft.rfft(sleep, norm="forward")) - log_amplitude(deep)
    gap = np.interp(HZ.clip(*_COMPARABLE_HZ), HZ, gap)
    return np.asarray(wake * np.exp(gap + bends(1, 0.15, rng)).astype(np.float32))


def _tension(wake: np.ndarray, rng: Random) -> Samples:
    """Muscle that never rests, as in a sleeper who snores: the fast part of other waking epochs."""
    size, corner_hz = rng.uniform(0, 0.8), rng.uniform(12, 22)
    return size * to_signal(wake[::-1] / (1 + (corner_hz / np.maximum(HZ, 0.1)) ** 4))


def make_broken_sequence(
    host: Source, donor: Source, length: int, rng: Random
) -> SyntheticSequence:
    """`length` epochs of sleep with frequent arousals."""
    lead, speed = donor.derivation(rng, "eeg")[0], rng.uniform(0.86, 1.1)
    wake, deep = (donor.spectra(donor.some(stage, length, rng), lead, speed) for stage in (W, N3))
    if rng.random() < _DONORS_OWN_SLEEP:
        sleep = _lightened(deep, rng)
    else:
        sleep = joined(host, _mostly_light(host.stages, length, rng), donor, rng)
    wake = _matched(wake, deep, sleep.signal, rng)
    chance = np.where(sleep.stages == N3, _AROUSALS_IN_N3, 1) * rng.uniform(*_AROUSALS)
    aroused = gates(chance, _AROUSAL_S, rng)
    sizes = (rng.lognormal(0.2, 0.3) * rng.lognormal(0, 0.3, (length, 1))).astype(np.float32)
    signal = sleep.signal * (1 - rng.uniform(0.2, 0.8) * aroused)
    signal += aroused * sizes * to_signal(wake)
    if rng.random() < _TENSE_RUNS:
        signal += _tension(wake, rng)
    return SyntheticSequence(
        signal, np.where(aroused.mean(1) > 0.5, W, sleep.stages), False, sleep.role
    ).levelled()

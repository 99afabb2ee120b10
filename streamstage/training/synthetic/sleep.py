"""Synthesises full-band sleep from nights that lack the upper band and recordings that have it.

A teacher labels the runs, so they need only cover what real sleep looks like, and are varied well
beyond it. Each epoch is put together as a spectrum:

- under a crossover of 4.5 to 10 Hz it is an epoch of the *host*, a scored night, so slow waves,
  K-complexes, eye movements and the order of the stages are real;
- above it, an epoch of the *donor* gives the texture, under a mean spectrum for the stage that lies
  between the donor's own W and N3;
- spindles, alpha and muscle are added by stage.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.ndimage import gaussian_filter1d, uniform_filter1d

from streamstage.features.full_band import RATE_HZ
from streamstage.signals.channels import Role, Samples
from streamstage.stages import EPOCH_S, N1, N2, N3, REM, STAGES, W
from streamstage.training.data.augmentation import Random
from streamstage.training.data.sources import Source, stretches
from streamstage.training.synthetic.shapes import (
    HZ,
    SECONDS,
    bends,
    gates,
    log_amplitude,
    noise_spectra,
    peak,
    to_signal,
    wandering_bends,
)

_LEVEL_BAND = (HZ > 3) & (HZ < 5.5)  # aliasing adds little here, so host and donor are comparable
_SWELL_HZ = (3.5, 10)
_REAL_RUNS = 0.2
# By stage: W, N1, N2, N3, REM.
_DEPTH = np.array([0.0, 0.55, 0.9, 1.0, 0.75])  # from the donor's W to its N3
_SIGMA_LOG = np.array([0.0, -0.25, 0.1, 0.0, -0.45])  # of amplitude, in the spindle band
_OWN_TEXTURE = np.array([0.9, 0.6, 0.85, 0.9, 0.3])  # else noise: donors' N3 has spindles
_SPINDLES = np.array([0.0, 0.08, 1.0, 0.45, 0.01])
_ALPHA = np.array([1.0, 0.3, 0.04, 0.04, 0.2])
_AROUSALS = np.array([0.35, 0.25, 0.08, 0.02, 0.05])  # the chance of one in an epoch


class SyntheticSequence(NamedTuple):
    """Consecutive epochs of one channel, at 100 Hz."""

    signal: Samples
    """(epochs, SAMPLES)"""
    stages: np.ndarray
    """Of the epochs that it was made from."""
    is_real: bool
    role: Role = "eeg"

    def levelled(self) -> "SyntheticSequence":
        """Of about unit size."""
        return self._replace(signal=self.signal / np.median(self.signal.std(1)))


def _upper_band(donor: Source, stages: np.ndarray, spindle_hz: float, rng: Random) -> np.ndarray:
    lead, speed = donor.derivation(rng, "eeg")[0], rng.uniform(0.86, 1.1)
    count, depth = len(stages), _DEPTH + rng.normal(0, 0.12, len(STAGES))
    pools = [donor.spectra(donor.some(stage, count, rng), lead, speed) for stage in (W, N3)]
    wake, deep = map(log_amplitude, pools)
    lively = (stages == W) | ((stages == N1) & (rng.random(count) < 0.3))
    texture = np.where(lively[:, None], pools[0] * np.exp(-wake), pools[1] * np.exp(-deep))
    is_own = (rng.random(len(STAGES)) < _OWN_TEXTURE)[stages]
    texture = np.where(is_own[:, None], texture, noise_spectra(count, rng))
    by_stage = deep + rng.uniform(0.5, 1.3) * np.outer(1 - depth, wake - deep)
    by_stage += np.outer(_SIGMA_LOG * rng.uniform(0.2, 1.5), peak(spindle_hz - 0.5, 2))
    by_stage += bends(len(STAGES), 0.08, rng)
    shape = gaussian_filter1d(by_stage[stages].astype(np.float32), 0.4, axis=0, mode="nearest")
    return np.asarray(texture * np.exp(shape + wandering_bends(count, rng.uniform(0, 0.08), rng)))


def _spindles(stages: np.ndarray, spindle_hz: float, rng: Random) -> Samples:
    """Of unit amplitude on average."""
    per_epoch = rng.lognormal(1.0, 0.6) * _SPINDLES[stages] * rng.lognormal(0, 0.3, len(stages))
    epochs = np.repeat(np.arange(len(stages)), rng.poisson(per_epoch))
    shape = (len(epochs), 1)
    time_s = SECONDS - rng.uniform(0, EPOCH_S, shape).astype(np.float32)
    width_s, size = rng.lognormal([[[-1.25]], [[0.0]]], 0.3, (2, *shape)).astype(np.float32)
    hz = rng.normal(spindle_hz, 0.6, shape).astype(np.float32)
    bursts = size * np.exp(-0.5 * (time_s / width_s) ** 2) * np.sin(2 * np.pi * hz * time_s)
    return np.asarray(np.eye(len(stages), dtype=np.float32)[:, epochs] @ bursts)


def _rhythms(stages: np.ndarray, spindle_hz: float, usual: Samples, rng: Random) -> Samples:
    """Spindles, alpha and muscle, sized by the `usual` amplitude spectrum."""
    count, alpha_hz = len(stages), rng.uniform(8, 11.5)
    near_spindles = float(np.sqrt(((usual * peak(spindle_hz, 1.2)) ** 2).sum()))
    spindles = near_spindles * rng.lognormal(2.5, 0.35) * _spindles(stages, spindle_hz, rng)
    hump = peak(alpha_hz, rng.uniform(0.4, 1)) * float(np.interp(alpha_hz, HZ, usual))
    alpha = rng.lognormal(0.5, 0.7) * to_signal(noise_spectra(count, rng) * hump)
    muscle_band = (HZ.clip(max=rng.uniform(25, 50)) / 30) ** rng.uniform(0.5, 2) * float(
        np.interp(22, HZ, usual)
    )
    muscle = to_signal(noise_spectra(count, rng) * muscle_band.astype(np.float32))
    muscle *= rng.lognormal(1.0, 0.8, (count, 1)).astype(np.float32)
    arousal = gates(_AROUSALS[stages] * rng.uniform(0.2, 2), (2, 14), rng)
    resting = gates(_ALPHA[stages], (4, 14), rng)
    resting[stages == W] = gates(np.full(count, 0.8), (20, 80), rng)[stages == W]
    return np.asarray(
        spindles + alpha * np.maximum(resting, arousal) + muscle * arousal, np.float32
    )


def _in_step(upper: np.ndarray, lower: np.ndarray, rng: Random) -> np.ndarray:
    """Let the upper band swell when the host's does, as it will in a K-complex or a spindle."""
    fast = to_signal(lower * ((_SWELL_HZ[0] < HZ) & (_SWELL_HZ[1] > HZ)))
    power = uniform_filter1d(uniform_filter1d(fast**2, RATE_HZ // 2), RATE_HZ // 2).clip(1e-20)
    swell = (power / np.exp(np.log(power).mean(1, keepdims=True))) ** np.float32(
        rng.uniform(0.1, 0.5)
    )
    share = 1 / (1 + (HZ / np.float32(rng.uniform(14, 20))) ** 8)
    swollen = fft.rfft(to_signal(upper * share * (_SWELL_HZ[0] < HZ)) * swell, norm="forward")
    return np.asarray(swollen + upper * (1 - share))


def joined(host: Source, epochs: np.ndarray, donor: Source, rng: Random) -> SyntheticSequence:
    """These epochs of the host, under the donor's upper band."""
    stages, spindle_hz = host.stages[epochs], rng.uniform(11.5, 14.5)
    weights, role = host.derivation(rng)
    lower = host.spectra(epochs, weights, rng.uniform(0.9, 1.08))
    upper = _upper_band(donor, stages, spindle_hz, rng)
    low_level, high_level = (np.log(np.abs(s[:, _LEVEL_BAND]).mean(1)) for s in (lower, upper))
    gap = low_level - high_level
    crossover_hz = rng.uniform(4.5, 6.5) if rng.random() < 0.6 else rng.uniform(6.5, 9.5)
    # The run's level is matched as a whole, and each epoch's own fades out above the crossover.
    near = np.exp(-np.maximum(HZ - crossover_hz, 0) / rng.uniform(2, 6), dtype=np.float32)
    upper *= np.exp(np.median(gap) + np.outer(gap - np.median(gap), near))
    angle = np.pi / 2 * np.clip(HZ - crossover_hz + 0.5, 0, 1, dtype=np.float32)
    spectra = np.cos(angle) * lower + np.sin(angle) * _in_step(upper, lower, rng)
    asleep = np.isin(stages, (N2, N3, REM))
    usual = np.exp(log_amplitude(spectra[asleep] if asleep.any() else spectra))
    return SyntheticSequence(
        to_signal(spectra) + _rhythms(stages, spindle_hz, usual, rng), stages, False, role
    )


def _real(donor: Source, length: int, rng: Random) -> SyntheticSequence:
    """The donor itself, faster or slower, and with its epochs more or less alike."""
    epochs = stretches(donor.stages, length, rng)
    stages = donor.stages[epochs]
    spectra = donor.spectra(epochs, donor.derivation(rng, "eeg")[0], rng.uniform(0.86, 1.1))
    usual, contrast = log_amplitude(spectra), rng.uniform(-0.5, 0.3)
    for stage in set(stages):
        own = stages == stage
        spectra[own] *= np.exp(contrast * (log_amplitude(spectra[own]) - usual))
    wandering = wandering_bends(length, rng.uniform(0, 0.08), rng)
    return SyntheticSequence(to_signal(spectra * np.exp(wandering)), stages, True)


def can_donate(source: Source) -> bool:
    """Whether the source has full-band EEG of both W and N3."""
    has_both = all((source.stages == stage).any() for stage in (W, N3))
    return has_both and "eeg" in source.roles and not source.is_decimated


def make_sequence(host: Source, donor: Source, length: int, rng: Random) -> SyntheticSequence:
    """`length` epochs: the host's under the donor's upper band, or at times the donor's own."""
    if rng.random() < _REAL_RUNS:
        return _real(donor, length, rng).levelled()
    return joined(host, stretches(host.stages, length, rng), donor, rng).levelled()

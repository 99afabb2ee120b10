"""What rigs and bedrooms do to a made-up run. The teacher is shown the run without them."""

import numpy as np
from scipy import fft

from streamstage.features.base import TINY
from streamstage.features.spectrogram import BINS, RATE_HZ
from streamstage.signals.channels import Samples
from streamstage.stages import EPOCH_S
from streamstage.training.data.augmentation import Random
from streamstage.training.teaching.shapes import HZ, SECONDS, noise_spectra, to_signal

# Each strikes a run with its own chance. Sizes are in units of the run's usual deviation, and go
# up to what cleaning may leave behind.
_CHANCES = {"sway": 0.2, "pops": 0.15, "heartbeat": 0.12, "tone": 0.1}
_HIGH_PASS, _LOW_PASS, _SLOW_SOURCE, _NOISE = 0.3, 0.25, 0.12, 0.3
_LOUD_HISS, _FILTERS_UNDER_HISS = (0.15, 0.6), (0.6, 0.7)
_BINS_HZ = np.linspace(0, RATE_HZ / 2, BINS, dtype=np.float32).clip(0.3)  # the first is a band too


def _sway(epochs: int, rng: Random) -> Samples:
    band = np.exp(-0.5 * ((HZ - rng.uniform(0.15, 0.4)) / 0.12) ** 2).astype(np.float32)
    waves = to_signal(noise_spectra(epochs, rng) * band)
    sizes = rng.lognormal(-0.3, 0.6) * rng.lognormal(0, 0.5, (epochs, 1))
    return np.asarray(waves / waves.std() * sizes, np.float32)


def _pops(epochs: int, rng: Random) -> Samples:
    since_s = SECONDS - rng.uniform(0, EPOCH_S, (epochs, 1))
    sizes = rng.normal(0, 4, (epochs, 1)) * (rng.random((epochs, 1)) < rng.uniform(0.1, 0.8))
    fading = np.exp(-np.abs(since_s) / rng.uniform(0.1, 0.6))
    return np.asarray(sizes * (since_s > 0) * fading, np.float32)


def _heartbeat(epochs: int, rng: Random) -> Samples:
    beat_s = rng.uniform(0.7, 1.2) * rng.lognormal(0, 0.04, (epochs, 1))
    from_beat_s = (SECONDS + rng.random((epochs, 1))) % beat_s - beat_s / 2
    return np.asarray(rng.uniform(0.3, 2) * np.exp(-0.5 * (from_beat_s / 0.015) ** 2), np.float32)


def _tone(epochs: int, rng: Random) -> Samples:
    phase = 2 * np.pi * (rng.uniform(2, 30) * SECONDS + rng.random((epochs, 1)))
    return np.asarray(rng.uniform(0.02, 0.2) * np.sin(phase), np.float32)


_ADDED = {"sway": _sway, "pops": _pops, "heartbeat": _heartbeat, "tone": _tone}


def _filters(hz: Samples, high_pass: float, low_pass: float, rng: Random) -> Samples:
    """The gain of an amplifier that has each filter with this chance."""
    gain = np.ones_like(hz)
    if rng.random() < high_pass:
        gain /= np.sqrt(1 + (rng.uniform(0.3, 1.2) / np.maximum(hz, 0.01)) ** 4)
    if rng.random() < low_pass:
        gain /= np.sqrt(1 + (hz / rng.uniform(16, 35)) ** rng.choice([4, 8]))
    return gain


def disturbed(signal: Samples, rng: Random) -> Samples:
    for name, add in _ADDED.items():
        if rng.random() < _CHANCES[name]:
            signal = signal + add(len(signal), rng)
    spectra = fft.rfft(signal, norm="forward") * _filters(HZ, _HIGH_PASS, _LOW_PASS, rng)
    if rng.random() < _NOISE:
        spectra += noise_spectra(len(signal), rng) * (rng.uniform(0, 0.45) / np.sqrt(4 * len(HZ)))
    if rng.random() < _SLOW_SOURCE:
        spectra[:, HZ > 25] = 0  # as from a source at 50 Hz
    return to_signal(spectra)


def drowned(spectrogram: Samples, rng: Random) -> Samples:
    """A run's log spectrogram, (epochs, frames, BINS), as a cheap amplifier would have given it:
    with loud hiss, often on top of what its filters have left."""
    power = 10**spectrogram
    hiss = rng.uniform(*_LOUD_HISS) * np.sqrt(np.median(power.mean((1, 2))) / 2)
    in_phase, across = np.float32(hiss) * rng.standard_normal((2, *power.shape), np.float32)
    amplitude = np.sqrt(power) * _filters(_BINS_HZ, *_FILTERS_UNDER_HISS, rng)
    return np.asarray(np.log10((amplitude + in_phase) ** 2 + across**2 + TINY))

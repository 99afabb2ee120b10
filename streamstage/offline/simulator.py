"""A synthetic night for the demo and the tests. It is never the source of an accuracy figure."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime
from itertools import pairwise
from pathlib import Path

import numpy as np

from streamstage.formats.recordings.edf_header import SYNTHETIC
from streamstage.formats.recordings.edf_writer import EdfWriter, Identity, Scaled
from streamstage.signals.channels import Samples
from streamstage.stages import EPOCH_S, N1, N2, N3, REM, W

LABELS = ("EEG C4-M1", "EOG E1-E2", "EMG Chin", "ECG")
_SEAM_S = 0.15
_SPECTRUM_HZ = (0.3, 0.8, 1.5, 3, 5, 9, 14, 22, 30, 45)
_BAND_EDGES_HZ = (0.2, 2, 4.5, 8, 12, 17, 26, np.inf)


@dataclass(frozen=True)
class _Physiology:
    """Amplitudes in µV RMS, and events per epoch."""

    spectrum_db: tuple[float, ...]
    """The background's power at each of _SPECTRUM_HZ, over 1 µV²/Hz."""
    unrest: float
    """How much each band of it waxes and wanes."""
    alpha: float
    tone: float
    pulse_bpm: float
    spindles: float = 0
    k_complexes: float = 0
    sharp_waves: float = 0
    """Vertex waves, or the sawtooth waves of REM."""
    twitches: float = 0
    saccades: float = 0
    blinks: float = 0
    rolling: float = 0


_STAGES = {
    W: _Physiology(
        (18, 13, 10, 8, 7, 8, 6, 4, -2, -7), 0.2, 9.5, 10, 74, twitches=2, saccades=5, blinks=4
    ),
    N1: _Physiology(
        (20, 16, 13, 11, 10, 6, 2, -2, -8, -14),
        0.3,
        2.3,
        6,
        66,
        sharp_waves=1,
        twitches=0.6,
        rolling=9,
    ),
    N2: _Physiology(
        (22, 21, 17, 12, 9, 5, 1, -4, -10, -16), 0.3, 1, 3, 60, spindles=3.5, k_complexes=1.2
    ),
    N3: _Physiology((27, 31, 26, 18, 12, 8, 2, -5, -10, -15), 0.24, 1, 2.5, 55, spindles=2.5),
    REM: _Physiology(
        (17, 13, 10, 11, 10, 5, 0, -3, -9, -19), 0.21, 1.6, 0.8, 69, sharp_waves=1, saccades=7
    ),
}


def hypnogram(epochs: int, seed: int = 0) -> list[int]:
    """Cycles of about 90 minutes, with deep sleep early, REM late, and brief awakenings."""
    rng = np.random.default_rng(seed)
    stages, cycle = [W] * int(rng.integers(14, 26)), 0
    while len(stages) < epochs:
        bouts = [
            (N1, 7),
            (N2, 36),
            (N3, 72 * 0.55**cycle),
            (N2, 22 + 9 * cycle),
            (W, 1),
            (N2, 14),
            (REM, min(20 + 11 * cycle, 65)),
            (W, 4),
        ]
        for stage, length in bouts:
            stages += [stage] * round(length * rng.uniform(0.7, 1.3))
        cycle = (cycle + 1) % 6
    if epochs > 240:
        stages[epochs - 10 : epochs] = [W] * 10
    return stages[:epochs]


class _EpochGenerator:
    def __init__(self, rng: np.random.Generator, size: int, rate_hz: float) -> None:
        self._rng = rng
        self._times = np.arange(size) / rate_hz
        self._hz = np.fft.rfftfreq(size, 1 / rate_hz)

    def _noise(self, shape: np.ndarray) -> np.ndarray:
        """Noise of unit RMS with this amplitude spectrum."""
        spectrum = shape * (
            self._rng.normal(size=len(shape)) + 1j * self._rng.normal(size=len(shape))
        )
        wave = np.fft.irfft(spectrum, len(self._times))
        return np.asarray(wave / (wave.std() + 1e-12))

    def _rhythm(self, centre_hz: float, width_hz: float) -> np.ndarray:
        return self._noise(np.exp(-0.5 * ((self._hz - centre_hz) / width_hz) ** 2) + 1e-9)

    def _waxing(self, rms: float, wave: np.ndarray, depth: float) -> np.ndarray:
        """Within the epoch, and from one to the next. Steady noise would not be staged."""
        wave = wave * np.exp(depth * self._rhythm(0.25, 0.6))
        return np.asarray(rms * self._rng.lognormal(0, depth / 2) * wave / wave.std())

    def _background(self, body: _Physiology) -> np.ndarray:
        places = np.log(self._hz.clip(0.1))
        power = 10 ** (np.interp(places, np.log(_SPECTRUM_HZ), body.spectrum_db) / 10)
        bands = [power * ((a <= self._hz) & (self._hz < b)) for a, b in pairwise(_BAND_EDGES_HZ)]
        waves = [
            self._waxing(np.sqrt(band.sum() / EPOCH_S), self._noise(np.sqrt(band)), body.unrest)
            for band in bands
            if band.any()
        ]
        return np.asarray(np.sum(waves, 0))

    def _events(self, mean_count: float) -> Iterator[np.ndarray]:
        """The time since each of a random number of events."""
        return (
            self._times - at
            for at in self._rng.uniform(1, EPOCH_S - 1, self._rng.poisson(mean_count))
        )

    def signals(self, body: _Physiology) -> np.ndarray:
        rng, pink = self._rng, (self._hz > 0.3) / np.maximum(self._hz, 1) ** 0.9
        eeg = self._background(body) + self._waxing(
            body.alpha, self._rhythm(rng.normal(9.8, 0.3), 1), 0.35
        )
        for t in self._events(body.sharp_waves):
            eeg += rng.uniform(25, 55) * np.exp(-((t / 0.3) ** 2)) * np.cos(2 * np.pi * 3 * t)
        for t in self._events(body.spindles):
            eeg += (
                rng.uniform(18, 34)
                * np.exp(-((t / 0.4) ** 2))
                * np.sin(2 * np.pi * rng.normal(13.2, 0.3) * t)
            )
        for t in self._events(body.k_complexes):
            eeg += rng.uniform(150, 260) * (t / 0.28) * np.exp(-((t / 0.28) ** 2))
        eyes = self._waxing(body.rolling, self._rhythm(0.3, 0.15), 0.6)
        for t in self._events(body.saccades):
            eyes += rng.normal(0, 110) * (0.5 + 0.5 * np.tanh(t / 0.04)) * np.exp(-np.abs(t) / 0.6)
        for t in self._events(body.blinks):
            eyes += rng.uniform(70, 160) * np.exp(-((t / 0.12) ** 2))
        tension = np.full(len(self._times), body.tone * rng.lognormal(0, 0.2))
        for t in self._events(body.twitches):
            tension += rng.uniform(10, 50) * np.exp(-((t / rng.uniform(0.2, 1.5)) ** 2))
        emg = tension * self._noise(1 - 0.9 / (1 + (self._hz / 12) ** 4))
        eog = 0.6 * eeg + 3 * self._noise(pink) + eyes + 0.25 * emg
        beat_s = 60 / (body.pulse_bpm + rng.normal(0, 2))
        phase_s = (self._times + rng.uniform(0, 1)) % beat_s
        ecg = 900 * np.exp(-(((phase_s - 0.2) / 0.015) ** 2)) + 180 * np.exp(
            -(((phase_s - 0.45) / 0.06) ** 2)
        )
        return np.stack([eeg + 0.15 * eyes + 0.2 * emg, eog, emg, ecg + 8 * self._noise(pink)])


def simulate(stages: list[int], rate_hz: float, seed: int = 0) -> Iterator[Samples]:
    """One (LABELS, samples) array in µV for each stage."""
    rng = np.random.default_rng(seed)
    edges = np.ceil(np.arange(len(stages) + 1) * EPOCH_S * rate_hz - 1e-4).astype(int)
    reached = None
    for stage, size in zip(stages, np.diff(edges).tolist(), strict=True):
        signals = _EpochGenerator(rng, size, rate_hz).signals(_STAGES[stage])
        if reached is not None:  # a step in the EEG or EOG between two epochs would be a pop
            signals[:2] += (reached - signals[:2, :1]) * np.exp(
                -np.arange(size) / rate_hz / _SEAM_S
            )
        reached = signals[:2, -1:]
        yield signals.astype(np.float32)


def write_night(
    path: Path, stages: list[int], rate_hz: int = 128, seed: int = 0, channels: int = 3
) -> None:
    """An EDF+ file, marked synthetic in its header."""
    signals = [Scaled(label, "uV", -1500, 1500) for label in LABELS[:channels]]
    writer = EdfWriter(
        path, signals, rate_hz, datetime(2000, 1, 1, 23), bdf=False, identity=Identity(SYNTHETIC)
    )
    try:
        for epoch in simulate(stages, rate_hz, seed):
            writer.write(epoch[:channels])
    finally:
        writer.close()

"""Random families of artifacts, for a sequence (epochs, samples) of about unit size.

Every parameter is drawn anew each time, from what can be staged through to far beyond it. To teach
the model a new kind of artifact, add a family here.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Final, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, signal
from scipy.ndimage import gaussian_filter1d, uniform_filter1d

from streamstage.quality.causes import Cause
from streamstage.signals.channels import Samples

Random = np.random.Generator
_ENVELOPE_HZ = 4
_POOL = 1 << 22


@cache
def _noise_pool() -> Samples:
    return np.random.default_rng(0).standard_normal(_POOL, np.float32)


def white_noise(rows: int, size: int, rng: Random) -> Samples:
    """Rows from random places in one pool, which is many times faster than drawing each sample."""
    starts = rng.integers(_POOL - size, size=rows)
    return np.asarray(sliding_window_view(_noise_pool(), size)[starts])


def usual_size(epochs: Samples) -> float:
    """The deviation of the median epoch, unless most epochs are all but empty."""
    sizes = np.sort(epochs[:, ::7].std(1))
    return max(float(sizes[len(sizes) // 2]), 1e-3 * float(sizes[-1]), 1e-20)


@dataclass(frozen=True)
class Draw:
    """Random signals and filters for sequences of one shape."""

    shape: tuple[int, int]
    rate_hz: float
    rng: Random
    clips: Sequence[Samples] = ()
    """Real poor contact."""

    @property
    def size(self) -> int:
        return self.shape[0] * self.shape[1]

    @property
    def hz(self) -> Samples:
        return np.asarray(fft.rfftfreq(self.shape[1], 1 / self.rate_hz).clip(0.02), np.float32)

    def chance(self, probability: float) -> bool:
        return bool(self.rng.random() < probability)

    def between(self, low: float, high: float) -> float:
        """Evenly on a log scale."""
        return float(np.exp(self.rng.uniform(np.log(low), np.log(high))))

    def frequency(self, low_hz: float, high_hz: float) -> float:
        return self.between(low_hz, min(high_hz, 0.48 * self.rate_hz))

    def white(self) -> Samples:
        return white_noise(*self.shape, self.rng)

    def coloured(self, gain: np.ndarray) -> Samples:
        """Gaussian noise of unit size with this amplitude spectrum."""
        bins = white_noise(self.shape[0], 2 * len(gain), self.rng)
        gain = gain / np.sqrt(4 * np.square(gain).sum() + 1e-30)
        spectra = bins.view(np.complex64) * gain.astype(np.float32)
        return np.asarray(fft.irfft(spectra, self.shape[1], norm="forward"))

    def filtered(self, epochs: Samples, gain: np.ndarray) -> Samples:
        return np.asarray(fft.irfft(fft.rfft(epochs) * gain.astype(np.float32), self.shape[1]))

    def butterworth(self, epochs: Samples, kind: str, corner_hz: float) -> Samples:
        """Causal, as in an amplifier, or without phase, as in an analysis program."""
        order = int(self.rng.choice([1, 2, 2, 4, 4, 8]))
        if self.chance(0.5):
            ratio = self.hz.astype(float) / corner_hz
            power = 2 * order if kind == "lowpass" else -2 * order
            return self.filtered(epochs, (1 + ratio**power) ** -self.rng.choice([0.5, 1]) + 1e-8)
        sections = signal.butter(order, corner_hz, kind, fs=self.rate_hz, output="sos")
        return np.asarray(signal.sosfilt(sections, epochs.ravel()), np.float32).reshape(self.shape)

    def hump(self, centre_hz: float, width: float) -> Samples:
        """`width` is a share of the centre."""
        distance = (self.hz - centre_hz) / max(0.04, centre_hz * width)
        return np.asarray(np.exp(-0.5 * np.minimum(distance**2, 40)))

    def slow(self, seconds: float) -> np.ndarray:
        """A smooth random curve of unit size, _ENVELOPE_HZ times a second."""
        count = round(self.size / self.rate_hz * _ENVELOPE_HZ) + 1
        curve = gaussian_filter1d(self.rng.normal(size=count), seconds * _ENVELOPE_HZ)
        return np.asarray((curve - curve.mean()) / curve.std())

    def at_samples(self, curve: np.ndarray) -> Samples:
        """Joins its points with straight lines."""
        ramp = np.linspace(0, 1, self.size // (len(curve) - 1), False, dtype=np.float32)
        start = curve[:-1, None].astype(np.float32)
        return np.asarray(start + (curve[1:, None].astype(np.float32) - start) * ramp).reshape(
            self.shape
        )

    def modulated(self, epochs: Samples, chance: float = 0.65) -> Samples:
        """Swelling and fading, switched in a rhythm, or coming and going."""
        if not self.chance(chance):
            return epochs
        curve, style = self.slow(self.between(0.4, 25)), self.rng.random()
        if style < 0.55:
            envelope = np.exp(self.rng.uniform(0.15, 0.9) * curve)
        elif style < 0.78:
            cycles = np.arange(len(curve)) / _ENVELOPE_HZ / self.between(1, 12) + 0.3 * curve
            envelope = 1.0 * (cycles % 1 < self.rng.uniform(0.15, 0.6))
        else:
            envelope = 1.0 * (curve > np.quantile(curve, self.rng.uniform(0.3, 0.9)))
        return epochs * self.at_samples(envelope / np.sqrt(np.square(envelope).mean() + 1e-9))

    def pulses(self, times_s: np.ndarray, heights: np.ndarray) -> Samples:
        """One random pulse shape at each of these times; of unit size as a whole."""
        places = times_s * self.rate_hz % (self.size - 1)
        whole, late = places.astype(int), places % 1
        train = np.zeros(self.size, np.float32)
        np.add.at(train, np.r_[whole, whole + 1], np.r_[heights * (1 - late), heights * late])
        time_s = fft.fftfreq(self.shape[1]) * self.shape[1] / self.rate_hz
        shape = np.zeros(len(time_s))
        for part in range(self.rng.choice([1, 1, 2, 3])):
            away = (time_s - self.rng.uniform(0, 0.3) * bool(part)) / self.between(0.002, 0.25)
            bell, style = np.exp(-0.5 * np.minimum(away**2, 40)), self.rng.random()
            if style < 0.3:
                bell = (away >= 0) * np.exp(-np.minimum(np.abs(away) / 5, 20))
            elif style < 0.55:
                bell *= np.sin(away * self.rng.uniform(0.5, 3) + self.rng.uniform(0, 6))
            shape += bell * (self.rng.normal(0, 0.3) if part else 1)
        spectra = fft.rfft(train.reshape(self.shape)) * fft.rfft(shape.astype(np.float32))
        spectra[:, : max(1, round(0.2 * self.shape[1] / self.rate_hz))] = 0
        made = fft.irfft(spectra, self.shape[1])
        return np.asarray(made / (made.std() + 1e-12))


def _drift(draw: Draw) -> Samples:
    if draw.chance(0.35):
        gain = draw.hump(draw.between(0.12, 1.5), draw.between(0.03, 0.5))
    else:
        knee = 1 + (draw.between(0.12, 0.9) / draw.hz) ** draw.rng.choice([4, 8])
        gain = draw.hz ** -draw.rng.uniform(0.7, 1.7) / np.sqrt(knee)
    return draw.modulated(draw.coloured(gain))


def _noise(draw: Draw) -> Samples:
    if draw.chance(0.5):
        gain = draw.hz.clip(draw.between(0.2, 1)) ** -draw.rng.uniform(-1, 0.8)
    elif draw.chance(0.35):
        gain = draw.hump(draw.rng.uniform(0.3, 0.9) * draw.rate_hz / 2, draw.rng.uniform(0.15, 0.5))
    else:
        gain = draw.hump(draw.frequency(1.5, 48), draw.between(0.02, 0.4))
    return draw.modulated(draw.coloured(gain * _equaliser(draw) if draw.chance(0.3) else gain))


def _line_noise(draw: Draw) -> Samples:
    hz = (
        draw.frequency(0.7, 48) if draw.chance(0.4) else draw.rng.uniform(0.02, 0.48) * draw.rate_hz
    )
    phase = (np.arange(draw.size) * (hz / draw.rate_hz) % 1).astype(np.float32).reshape(draw.shape)
    phase = 2 * np.pi * phase + draw.between(0.01, 8) * draw.at_samples(
        draw.slow(draw.between(2, 30))
    )
    wave = np.sin(phase)
    if draw.chance(0.25):
        wave = np.tanh(draw.between(1, 30) * (wave + draw.rng.uniform(0, 0.8)))
    return draw.modulated((wave - wave.mean()) / (wave.std() + 1e-9), 0.35)


def _regular_pulses(draw: Draw) -> Samples:
    period_s = draw.between(0.5, 1.4) if draw.chance(0.75) else draw.between(0.15, 5)
    count = int(draw.size / draw.rate_hz / period_s) + 1
    times_s = np.cumsum(period_s * draw.rng.lognormal(0, draw.between(0.01, 0.35), count))
    return draw.pulses(times_s, draw.rng.normal(1, draw.between(0.02, 0.3), count))


def _transients(draw: Draw) -> Samples:
    count = int(draw.size / draw.rate_hz / draw.between(0.4, 30)) + 1
    heights = draw.rng.normal(0 if draw.chance(0.6) else 5, 1, count)
    return draw.pulses(draw.rng.uniform(0, draw.size / draw.rate_hz, count), heights)


def _poor_contact(draw: Draw) -> Samples:
    if not draw.clips:
        return draw.modulated(_drift(draw) + _transients(draw) + 0.3 * draw.white(), 1)
    first, count = int(draw.rng.integers(len(draw.clips))), draw.rng.integers(3, 20)
    joined = np.concatenate([draw.clips[(first + at) % len(draw.clips)] for at in range(count)])
    return np.resize(joined, draw.shape)


def _equaliser(draw: Draw) -> Samples:
    """A band that is cut or raised, or a tilt."""
    style, width = draw.rng.random(), draw.between(0.05, 0.6)
    octaves = np.abs(np.log(draw.hz / draw.frequency(1, 30))) / width
    band = np.exp(-0.5 * np.minimum(octaves, 3) ** draw.rng.choice([2, 6]).item())
    if style < 0.4:
        return np.asarray(1 - draw.rng.uniform(0.6, 1) * band)
    if style < 0.7:
        return np.asarray(1 + draw.between(0.5, 6) * band)
    return np.asarray(draw.hz.clip(0.2) ** draw.rng.uniform(-0.8, 1.1))


def _with_hiss(draw: Draw, epochs: Samples) -> Samples:
    if draw.chance(0.35):
        return epochs
    return epochs + draw.white() * (usual_size(epochs) * draw.between(0.003, 0.25))


def _low_pass(draw: Draw, epochs: Samples) -> Samples:
    corner_hz = draw.frequency(2.5, 25)
    if draw.chance(0.2):
        width = max(2, round(0.45 * draw.rate_hz / corner_hz))
        return _with_hiss(draw, uniform_filter1d(epochs, width))
    return _with_hiss(draw, draw.butterworth(epochs, "lowpass", corner_hz))


def _high_pass(draw: Draw, epochs: Samples) -> Samples:
    return _with_hiss(draw, draw.butterworth(epochs, "highpass", draw.frequency(0.5, 10)))


def _upsampling(draw: Draw, epochs: Samples) -> Samples:
    """From a slow source, by holding each value or by straight lines."""
    rate_hz = draw.frequency(6, 48)
    if draw.chance(0.5):
        epochs = draw.butterworth(epochs, "lowpass", rate_hz * draw.rng.uniform(0.3, 0.5))
    step, places = draw.rate_hz / rate_hz, np.arange(draw.shape[1])
    before = places // step * step
    taken = [epochs[:, (at % draw.shape[1]).astype(int)] for at in (before, before + step)]
    share = ((places - before) / step * draw.chance(0.5)).astype(np.float32)
    return np.asarray(taken[0] + share * (taken[1] - taken[0]))


def _dropouts(draw: Draw, epochs: Samples) -> Samples:
    """Packets that are padded, interpolated, resent or out of order, and perhaps filtered since."""
    length = max(2, round(draw.rate_hz * draw.between(0.02, 0.3 if draw.chance(0.7) else 5)))
    packets = np.resize(epochs, (draw.size // length + 2, length))
    hit = np.flatnonzero(draw.rng.random(len(packets) - 2) < draw.between(0.004, 0.6)) + 1
    style = draw.rng.integers(5)
    if style == 0:
        packets[hit] = usual_size(epochs) * draw.between(0.3, 30) * draw.rng.choice([-1, 0, 1])
    elif style < 3:
        ramp = np.linspace(0, style - 1, length, dtype=np.float32)
        start, stop = packets[hit - 1, -1:], packets[hit + 1, :1]
        packets[hit] = start + ramp * (stop - start)
    elif style == 3:
        packets[hit] = packets[hit - 1]
    else:
        places = np.arange(len(packets), dtype=float)
        places[hit] += draw.rng.normal(0, draw.between(1, 4), len(hit))
        packets = packets[places.argsort()]
    epochs = np.resize(packets, draw.shape)
    return (
        draw.butterworth(epochs, "lowpass", draw.frequency(9, 45)) if draw.chance(0.4) else epochs
    )


def _distortion(draw: Draw, epochs: Samples) -> Samples:
    """Clipping, coarse steps, or any other curve from the true value to the stored one."""
    scaled, style = epochs / usual_size(epochs), draw.rng.random()
    if style < 0.35:
        scaled = scaled / draw.between(0.3, 3) + draw.rng.normal(0, 0.3)
        return np.asarray(np.tanh(scaled) if draw.chance(0.5) else scaled.clip(-1, 1))
    if style < 0.65:
        wander = draw.at_samples(draw.slow(draw.between(2, 20))) * draw.chance(0.5)
        return np.asarray(np.round(scaled / draw.between(0.3, 4) + wander + draw.rng.random()))
    for knee in draw.rng.normal(0, 1.5, draw.rng.integers(1, 3)).tolist():
        beyond = (epochs / usual_size(epochs) - knee) * (1 if knee > 0 else -1)
        bent = beyond.clip(0) if draw.chance(0.6) else 3 * (beyond > 0).astype(np.float32)
        scaled = scaled - (1 if knee > 0 else -1) * draw.rng.uniform(0.5, 2.2) * bent
    return np.asarray(scaled, np.float32)


def _gain(draw: Draw, epochs: Samples) -> Samples:
    """It jumps, wanders, or follows the signal's own size."""
    count, style = len(epochs), draw.rng.random()
    if style < 0.5:
        logs = draw.rng.normal(0, 1.2) * (np.arange(count) > draw.rng.integers(count))
    elif style < 0.75:
        logs = draw.rng.normal(0, draw.between(0.1, 0.6), count)
    else:
        logs = -draw.rng.uniform(0.5, 1.1) * np.log(epochs.std(1) + 1e-20)
    return np.asarray(epochs * np.exp(logs - logs.mean())[:, None], np.float32)


class Added(NamedTuple):
    """A signal of unit size, which is added at up to `largest` times the sequence's size."""

    kind: Cause
    odds: float
    make: Callable[[Draw], Samples]
    largest: float = 6.0


class Change(NamedTuple):
    """A fault that changes the signal itself. `odds` are relative to the other families'."""

    kind: Cause
    odds: float
    apply: Callable[[Draw, Samples], Samples]


FAMILIES: Final[dict[str, Added | Change]] = {
    "drift": Added(Cause.DRIFT, 12, _drift, 12),
    "noise": Added(Cause.NOISE, 21, _noise),
    "line_noise": Added(Cause.LINE_NOISE, 10, _line_noise, 10),
    "pulses": Added(Cause.PULSES, 9, _regular_pulses, 4),
    "transients": Added(Cause.TRANSIENTS, 11, _transients),
    "poor_contact": Added(Cause.TRANSIENTS, 3, _poor_contact),
    "low_pass": Change(Cause.LOW_PASSED, 8, _low_pass),
    "upsampling": Change(Cause.LOW_PASSED, 3, _upsampling),
    "high_pass": Change(Cause.HIGH_PASSED, 6, _high_pass),
    "equaliser": Change(
        Cause.DISTORTED, 5, lambda d, x: _with_hiss(d, d.filtered(x, _equaliser(d)))
    ),
    "dropouts": Change(Cause.DROPOUTS, 7, _dropouts),
    "distortion": Change(Cause.DISTORTED, 6, _distortion),
    "gain": Change(Cause.DISTORTED, 3, _gain),
}
_SMALLEST = 0.12


class Corrupted(NamedTuple):
    """A sequence (epochs, samples) with artifacts, and their kinds."""

    epochs: Samples
    kinds: list[Cause]
    added: float
    """The size of the largest added signal, over that of the sequence."""


def pick(draw: Draw, names: Sequence[str]) -> Added | Change:
    """One of these families, by their odds."""
    odds = np.array([FAMILIES[name].odds for name in names])
    return FAMILIES[names[draw.rng.choice(len(names), p=odds / odds.sum())]]


def corrupt(
    draw: Draw, epochs: Samples, names: Sequence[str], largest: float = np.inf
) -> Corrupted:
    """With one to three artifacts of these families. `largest` caps the size of added ones."""
    kinds, added = [], 0.0
    for _ in range(draw.rng.choice([1, 1, 1, 1, 2, 2, 3])):
        family, size = pick(draw, names), usual_size(epochs)
        if isinstance(family, Added):
            share = draw.between(_SMALLEST, min(largest, family.largest))
            epochs, added = epochs + family.make(draw) * (size * share), max(added, share)
        else:
            epochs = family.apply(draw, epochs)
            if draw.chance(0.5):  # as when a whole night has it, and so was scaled with it
                epochs = epochs * min(size / usual_size(epochs), 1e3)
        kinds.append(family.kind)
    return Corrupted(epochs.astype(np.float32, copy=False), kinds, added)

"""What bedrooms do to a lead, and signals that are not EEG. All are simulated, in µV."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray
from scipy import signal

Wave = NDArray[np.float64]
Change = Callable[[Wave, Wave], Wave]
"""Takes consecutive pieces of one channel, and their times in seconds."""
SimulatedArtifact = Callable[[float, np.random.Generator], Change]
"""Sets a change up for a channel of this rate."""


def _adding(wave: Callable[[Wave, float], Wave]) -> SimulatedArtifact:
    """A wave that is a function of time, from a phase that differs by channel."""

    def start(rate_hz: float, rng: np.random.Generator) -> Change:
        phase = rng.uniform(0, 2 * np.pi)
        return lambda samples, time_s: samples + wave(time_s, phase)

    return start


def tone(uv: float, hz: float) -> SimulatedArtifact:
    """A sine of this amplitude, whose phase wanders a little."""
    return _adding(lambda t, phase: uv * np.sin(2 * np.pi * hz * t + phase + np.sin(t / 150)))


def sweat(uv: float, hz: float) -> SimulatedArtifact:
    """Its pace changes over a minute or so, as breathing does."""
    return _adding(lambda t, phase: uv * np.sin(2 * np.pi * hz * t + phase + np.cos(t / 10)))


def square(uv: float, hz: float) -> SimulatedArtifact:
    """A test wave of this amplitude."""
    return _adding(lambda t, phase: uv * np.sign(np.sin(2 * np.pi * hz * t + phase)))


# The R, S and T waves: height, seconds after R, and width in seconds.
_BEAT = ((1.0, 0.0, 0.012), (-0.25, 0.035, 0.012), (0.15, 0.25, 0.045))


def heartbeat(uv: float, bpm: float) -> SimulatedArtifact:
    """It quickens and slows with each breath, and over minutes."""

    def wave(time_s: Wave, phase: float) -> Wave:
        count = time_s * bpm / 60 + 0.04 * np.sin(1.6 * time_s) + 2 * np.sin(time_s / 80)
        since_s = (count - np.round(count)) * 60 / bpm
        parts = [h * np.exp(-0.5 * ((since_s - at_s) / width_s) ** 2) for h, at_s, width_s in _BEAT]
        return np.asarray(uv * np.sum(parts, axis=0))

    return _adding(wave)


def _filter(sections: np.ndarray) -> Callable[[Wave], Wave]:
    state = np.zeros((len(sections), 2))

    def apply(samples: Wave) -> Wave:
        filtered, state[:] = signal.sosfilt(sections, samples, zi=state)
        return np.asarray(filtered)

    return apply


def filtered(kind: str, hz: float, order: int) -> SimulatedArtifact:
    """What an amplifier did to the signal. A source too slow for the filter passes as it is."""

    def start(rate_hz: float, rng: np.random.Generator) -> Change:
        if hz >= rate_hz / 2:
            return lambda samples, time_s: samples
        apply = _filter(signal.butter(order, hz, kind, fs=rate_hz, output="sos"))
        return lambda samples, time_s: apply(samples)

    return start


def noise(uv: float, slope: float = 0) -> SimulatedArtifact:
    """Power falls as frequency to the power of -slope, from 0.2 Hz."""

    def start(rate_hz: float, rng: np.random.Generator) -> Change:
        size = round(20 * rate_hz)
        gain = np.maximum(np.fft.rfftfreq(size, 1 / rate_hz), 0.2) ** (-slope / 2)
        kernel = np.fft.fftshift(np.fft.irfft(gain, size)) if slope else np.ones(1)
        kernel *= uv / np.linalg.norm(kernel)
        white = rng.normal(size=len(kernel) - 1)

        def change(samples: Wave, time_s: Wave) -> Wave:
            nonlocal white
            white = np.r_[white[len(white) - len(kernel) + 1 :], rng.normal(size=len(samples))]
            return np.asarray(samples + signal.convolve(white, kernel, "valid"))

        return change

    return start


def pops(uv: float, every_s: float, fade_s: float = 0.4) -> SimulatedArtifact:
    """Steps with a deviation of `uv`, at random times, that decay."""

    def start(rate_hz: float, rng: np.random.Generator) -> Change:
        fade = _filter(np.array([[1, 0, 0, 1, -np.exp(-1 / (fade_s * rate_hz)), 0]]))

        def change(samples: Wave, time_s: Wave) -> Wave:
            popping = rng.random(len(samples)) < 1 / (every_s * rate_hz)
            steps = np.zeros(len(samples))
            steps[popping] = rng.normal(0, uv, popping.sum())
            return samples + fade(steps)

        return change

    return start


def spikes(uv: float, every_s: float) -> SimulatedArtifact:
    """Single wild samples, at random times."""

    def start(rate_hz: float, rng: np.random.Generator) -> Change:
        chance = 1 / (every_s * rate_hz)
        return lambda samples, time_s: samples + uv * (rng.random(len(samples)) < chance)

    return start


_TONE, _SWEAT, _HEARTBEAT = tone(20, 31.25), sweat(100, 0.25), heartbeat(60, 62)
_POPS, _SPIKES, _HISS = pops(150, 20), spikes(1200, 10), noise(10)
_HIGH_PASS, _LOW_PASS = filtered("highpass", 1, 2), filtered("lowpass", 20, 4)
KINDS = {
    "tone": _TONE,
    "sway": _SWEAT,
    "heartbeat": _HEARTBEAT,
    "pops": _POPS,
    "spikes": _SPIKES,
    "high-pass": _HIGH_PASS,
    "low-pass": _LOW_PASS,
    "white noise": _HISS,
}
"""One of each, in the order in which they befall a signal: on the head, then in the amplifier."""

BEDROOM: dict[str, list[SimulatedArtifact]] = {
    "tone, 10 µV at 25 Hz": [tone(10, 25)],
    "tone, 20 µV at 31.25 Hz": [_TONE],
    "tone, 10 µV at 16.7 Hz": [tone(10, 16.7)],
    "tone, 10 µV at 9.3 Hz": [tone(10, 9.3)],
    "mains hum, 1,000 µV": [tone(1000, 49.98)],
    "sway, 100 µV at 0.25 Hz": [_SWEAT],
    "heartbeat, 60 µV": [_HEARTBEAT],
    "pops, 150 µV every 20 s": [_POPS],
    "spikes, 1,200 µV every 10 s": [_SPIKES],
    "high-pass at 1 Hz": [_HIGH_PASS],
    "low-pass at 20 Hz": [_LOW_PASS],
    "white noise, 10 µV": [_HISS],
    "tone, sway and spikes": [_TONE, _SWEAT, _SPIKES],
    "sway, heartbeat and pops": [_SWEAT, _HEARTBEAT, _POPS],
    "high-pass, low-pass and white noise": [_HIGH_PASS, _LOW_PASS, _HISS],
    "spikes, low-pass and white noise": [_SPIKES, _LOW_PASS, _HISS],
}
NOT_EEG: dict[str, list[SimulatedArtifact]] = {
    "white noise": [noise(20)],
    "pink noise": [noise(20, 1)],
    "drift": [noise(60, 2)],
    "sine at 10 Hz": [tone(30, 10), noise(1)],
    "square wave at 1 Hz": [square(100, 1), noise(1)],
    "ECG": [heartbeat(900, 58), noise(5)],
    "breathing belt": [sweat(300, 0.25), noise(2)],
}

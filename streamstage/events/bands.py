"""One EEG channel at any rate in; its band powers and slow signal out, 32 times a second.

The filters carry their state and only whole ticks are given out, so chunking changes nothing.
"""

from dataclasses import dataclass
from typing import Final

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy import signal

from streamstage.events.line_noise import MAX_TONES
from streamstage.signals.channels import Samples
from streamstage.signals.conditioning import MAINS_HZ
from streamstage.signals.timing.timeline import samples_in
from streamstage.stages import EPOCH_S

Values = NDArray[np.float64]
Mask = NDArray[np.bool_]

TICK_HZ: Final = 32
SIGMA_HZ = (11.0, 16.0)
MIN_SPINDLE_RATE_HZ = 40.0
PAST_S = 12
"""How far a detector can look back before the newest ticks."""
_ALPHA_HZ = (7.5, 10.5)
_BETA_HZ = (16.0, 30.0)
_BROAD_HZ = (4.5, 30.0)
_FAST_HZ = (20.0, 45.0)
_SLOW_HZ = (0.2, 6.0)  # wide: it only keeps drift and aliases from the filters that follow
_NOTCH_HZ = 1.0
_USUAL_EPOCHS = 4
_GARBAGE_UV = 1e14


def ticks_in(seconds: float) -> int:
    """The nearest whole number of ticks."""
    return round(seconds * TICK_HZ)


@dataclass(frozen=True)
class Usual:
    """The sleeper's median band powers over the last two minutes."""

    sigma: float
    alpha: float
    broad: float
    fast: float


@dataclass(frozen=True)
class Ticks:
    """The newest ticks, from index `new`, after some that were given before.

    Powers are means over one tick. Index 0 is tick number `first` of the night.
    """

    first: int
    new: int
    sigma: Values
    alpha: Values
    broad: Values
    fast: Values
    slow: Values
    missing: Values
    """The share of the tick's samples that did not come."""
    beta: Values

    def __len__(self) -> int:
        return len(self.slow)

    def end_s(self, index: float) -> float:
        """The time by which all of a tick's samples have come."""
        return (self.first + index + 1) / TICK_HZ


def trailing_mean(values: Values, seconds: float) -> Values:
    """The mean of each tick and those just before it; the first few lack some, and read low."""
    count = ticks_in(seconds)
    means: Values = np.convolve(values, np.full(count, 1 / count))[: len(values)]
    return means


def filtered(ticks: Ticks, taps: NDArray[np.inexact], start: int) -> NDArray[np.complex128]:
    """The slow signal through a filter whose first tap takes the oldest tick, from `start` on."""
    windows = sliding_window_view(ticks.slow[start - len(taps) + 1 :], len(taps))
    return np.asarray(windows @ taps, np.complex128)


def _band_pass(order: int, band_hz: tuple[float, float], rate_hz: float) -> Values:
    """At a low rate a band is cut short, or gives way to the highest one that there is."""
    low_hz, high_hz = min(band_hz[0], 0.4 * rate_hz), band_hz[1]
    if high_hz < 0.48 * rate_hz:
        return np.asarray(signal.butter(order, (low_hz, high_hz), "band", fs=rate_hz, output="sos"))
    return np.asarray(signal.butter(order, low_hz, "high", fs=rate_hz, output="sos"))


class _Filter:
    def __init__(self, sections: Values, rate_hz: float) -> None:
        self._sections, self._rate_hz = sections, rate_hz
        self._state = np.zeros((len(sections), 2))

    def __call__(self, samples: Values) -> Values:
        out, self._state = signal.sosfilt(self._sections, samples, zi=self._state)
        return np.asarray(out)

    def response(self, hz: Values) -> NDArray[np.complex128]:
        delays = np.exp(-2j * np.pi * np.outer([0, 1, 2], hz / self._rate_hz))
        above, below = self._sections[:, :3] @ delays, self._sections[:, 3:] @ delays
        return np.asarray((above / below).prod(0))


class Bands:
    """Causal filters that keep their state from chunk to chunk."""

    def __init__(self, rate_hz: float, epoch: int) -> None:
        """Starts with the first sample of `epoch`."""
        self.rate_hz = rate_hz
        self.usual: Usual | None = None
        notches = [
            signal.tf2sos(*signal.iirnotch(hz, 8, rate_hz)) for hz in MAINS_HZ if 2 * hz < rate_hz
        ]
        self.sigma_filter = _Filter(_band_pass(2, SIGMA_HZ, rate_hz), rate_hz)
        self._powers = [
            self.sigma_filter,
            _Filter(_band_pass(3, _ALPHA_HZ, rate_hz), rate_hz),
            _Filter(np.vstack([_band_pass(4, _BROAD_HZ, rate_hz), *notches]), rate_hz),
            _Filter(np.vstack([_band_pass(4, _FAST_HZ, rate_hz), *notches]), rate_hz),
            _Filter(np.vstack([_band_pass(4, _BETA_HZ, rate_hz), *notches]), rate_hz),
        ]
        self._slow = _Filter(np.vstack([_band_pass(2, _SLOW_HZ, rate_hz), *notches]), rate_hz)
        self._notches: dict[float, _Filter] = {}
        self._tick = epoch * EPOCH_S * TICK_HZ
        self._position = samples_in(epoch * EPOCH_S, rate_hz)
        self._offset: float | None = None
        self._last = 0.0
        self._rows = np.zeros((7, ticks_in(PAST_S)))
        self._waves = np.zeros((3, round(PAST_S * rate_hz)))
        self._seen: list[Values] = []

    def slow_response(self, hz: Values) -> NDArray[np.complex128]:
        """From the EEG to `Ticks.slow`, which is read off one sample before each tick's end."""
        return self._slow.response(hz) * np.exp(-2j * np.pi * hz / self.rate_hz)

    def notch(self, tones_hz: list[float]) -> None:
        """Take these tones out of the band powers from now on, beside the latest others."""
        for hz in tones_hz:
            if all(abs(hz - known_hz) > _NOTCH_HZ / 5 for known_hz in self._notches):
                sections = signal.tf2sos(*signal.iirnotch(hz, hz / _NOTCH_HZ, self.rate_hz))
                self._notches[hz] = _Filter(sections, self.rate_hz)
        self._notches = dict(list(self._notches.items())[-MAX_TONES:])

    def waves(self, start_s: float, stop_s: float) -> tuple[Values, Values]:
        """A stretch of the sigma band and of the broad band, at the source's rate."""
        first = self._position - self._waves.shape[1]
        start, stop = (max(0, samples_in(s, self.rate_hz) - first) for s in (start_s, stop_s))
        return self._waves[0, start:stop], self._waves[1, start:stop]

    def take(self, samples: Samples, first: int) -> Ticks | None:
        """Work through what is new in `samples`, which start at grid index `first`."""
        reached = first + len(samples)
        numbers = np.arange(self._tick, int(reached / self.rate_hz * TICK_HZ) + 2) + 1
        stops = np.ceil(numbers / TICK_HZ * self.rate_hz - 1e-4).astype(np.int64)
        stops = stops[stops <= reached]
        if not len(stops) or stops[-1] == self._position:
            return None
        raw = samples[self._position - first : stops[-1] - first].astype(np.float64)
        missing = ~(np.abs(raw) < _GARBAGE_UV)
        steady = self._bridged(raw, missing)
        toneless = steady
        for notch in self._notches.values():
            toneless = notch(toneless)
        sigma, alpha, broad, fast, beta = (band(toneless) for band in self._powers)
        past = self._waves[:, -round(PAST_S * self.rate_hz) :]
        self._waves = np.concatenate([past, [sigma, broad, self._slow(steady)]], axis=1)
        tick_of = np.repeat(np.arange(len(stops)), np.diff(stops, prepend=self._position))
        self._position = int(stops[-1])

        def per_tick(values: Values | Mask) -> Values:
            sums = np.asarray(np.bincount(tick_of, values, len(stops)), np.float64)
            return sums * (TICK_HZ / self.rate_hz)

        grid = np.arange(self._position - len(raw) - 2, self._position)
        read_at = numbers[: len(stops)] / TICK_HZ * self.rate_hz - 1
        slow = np.interp(read_at, grid, self._waves[2, -len(grid) :])
        powers = [per_tick(band**2) for band in (sigma, alpha, broad, fast)]
        rows = np.array([*powers, slow, per_tick(missing), per_tick(beta**2)])
        self._seen.append(rows)
        new = ticks_in(PAST_S)
        self._rows = np.concatenate([self._rows[:, -new:], rows], axis=1)
        self._tick += len(stops)
        return Ticks(self._tick - self._rows.shape[1], new, *self._rows)

    def _bridged(self, raw: Values, missing: Mask) -> Values:
        """Without the first value's offset, and with the last value held through each hole."""
        if self._offset is None and not missing.all():
            self._offset = float(raw[~missing][0])
        values = np.concatenate([[self._last], raw - (self._offset or 0.0)])
        held: Values = values[np.maximum.accumulate(np.arange(1, len(values)) * ~missing)]
        self._last = float(held[-1])
        return held

    def last_epoch(self) -> Values:
        """The slow signal of the epoch that `learn` has just closed."""
        return self._seen[0][4, -EPOCH_S * TICK_HZ :]

    def learn(self) -> None:
        """Renew `usual`. Called at the end of each epoch that was judged to be usable."""
        seen = np.concatenate(self._seen, axis=1)[:, -_USUAL_EPOCHS * EPOCH_S * TICK_HZ :]
        self._seen = [seen]
        whole = trailing_mean(seen[5], 0.5) < 0.5
        medians = [np.median(trailing_mean(power, 0.3)[whole]) for power in seen[:4] if whole.any()]
        self.usual = Usual(*map(float, medians)) if medians and min(medians) > 0 else None

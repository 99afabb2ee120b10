"""One EEG channel's samples, held until the epoch that they belong to is open."""

import re
from collections import deque

import numpy as np

from streamstage.events.bands import Bands, Ticks
from streamstage.events.line_noise import steady_tones
from streamstage.signals.channels import Channel, Samples
from streamstage.signals.montage.labels import parse_lead
from streamstage.signals.montage.units import amplitude_correction
from streamstage.signals.timing.timeline import samples_in
from streamstage.stages import EPOCH_S

# Where each is largest, best first. Other sites follow, in the montage's order.
SPINDLE_SITES = ("c", "fc", "cp", "f", "af", "fp", "p")
SLOW_WAVE_SITES = ("f", "fc", "c", "af", "fp", "cp", "p")


class DetectorLead:
    """One EEG derivation as the detectors see it."""

    def __init__(self, name: str, source: int, rate_hz: float) -> None:
        self.name, self.source, self.rate_hz = name, source, rate_hz
        self.bands: Bands | None = None
        """Present while a detector uses this channel."""
        self.unit_fix = 1.0
        self._region = re.sub(r"[\dz]+$", "", parse_lead(Channel(name)).site)
        self._queue: deque[tuple[int, Samples]] = deque()
        self._epoch: int | None = None
        self._first = self._filled = 0
        self._samples: Samples = np.empty(0, np.float32)

    def rank(self, sites: tuple[str, ...]) -> int:
        return sites.index(self._region) if self._region in sites else len(sites)

    def put(self, position: int, samples: Samples) -> None:
        self._queue.append((position, samples))

    def fill(self, epoch: int, closing: bool) -> Ticks | None:
        """Move this epoch's samples out of the queue. When it closes, the rest of it is a hole."""
        if epoch != self._epoch:
            self._epoch, self._filled = epoch, 0
            self._first = samples_in(epoch * EPOCH_S, self.rate_hz)
            size = samples_in((epoch + 1) * EPOCH_S, self.rate_hz) - self._first
            self._samples = np.full(size, np.nan, np.float32)
        size, before = len(self._samples), self._filled
        while self._queue and self._queue[0][0] < self._first + size:
            position, samples = self._queue.popleft()
            at = position - self._first
            start, stop = max(at, self._filled), min(at + len(samples), size)
            if start < stop:
                self._samples[start:stop], self._filled = samples[start - at : stop - at], stop
            if at + len(samples) > size:
                self._queue.appendleft((self._first + size, samples[size - at :]))
        self._filled = size if closing else self._filled
        if self.bands is None or self._filled == before:
            return None
        return self.bands.take(self._samples[: self._filled], self._first)

    def learn(self) -> Bands:
        """Take the epoch that has closed as a sample of the sleeper's usual signal."""
        fresh, self.bands = self.bands is None, self.bands or Bands(self.rate_hz, self._epoch or 0)
        self.bands.notch(steady_tones(self._samples, self.rate_hz))
        if fresh:
            self.bands.take(self._samples, self._first)
            second = max(2, int(self.rate_hz))
            seconds = self._samples[: len(self._samples) // second * second].reshape(-1, second)
            whole = seconds[np.isfinite(seconds).all(1)].astype(np.float64)
            if len(whole):
                self.unit_fix = amplitude_correction(float(np.median(np.ptp(whole, axis=1))))
        self.bands.learn()
        return self.bands

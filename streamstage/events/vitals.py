"""Oximeter, pulse and ECG in; each epoch's vital signs, and desaturations, out."""

import math
from collections import deque
from collections.abc import Sequence

import numpy as np

from streamstage.events.desaturations import Desaturations
from streamstage.events.heart import BEATS_PER_MIN, heart_rate_bpm
from streamstage.signals.channels import Samples, Source
from streamstage.signals.event import Event, Vitals
from streamstage.signals.montage.sensors import Sensor, find_sensors
from streamstage.signals.timing.timeline import Run
from streamstage.stages import EPOCH_S

_SPO2_PERCENT = (50.0, 100.5)  # oximeters send 0, 127 and the like while the probe is off
_LOW_SPO2 = 90
_LEAST_S = 10  # of an epoch, for it to have a value


class _Channel:
    """Holds a channel's samples until they have been used."""

    def __init__(self, source: Source, column: int) -> None:
        self.name, self.rate_hz = source.channels[column].label, source.rate_hz
        self._runs: deque[tuple[int, Samples]] = deque()
        self.first_s: int | None = None
        self.reached = 0

    def index(self, seconds: float) -> int:
        return math.ceil(seconds * self.rate_hz - 1e-4)

    def put(self, position: int, samples: Samples) -> None:
        self._runs.append((position, samples.copy()))
        self.first_s = int(position / self.rate_hz) if self.first_s is None else self.first_s
        self.reached = max(self.reached, position + len(samples))

    def between(self, start_s: float, stop_s: float) -> Samples:
        """With NaN where samples have not come."""
        first, stop = self.index(start_s), self.index(stop_s)
        values = np.full(stop - first, np.nan, np.float32)
        for position, samples in self._runs:
            start, end = max(first, position), min(stop, position + len(samples))
            if start < end:
                values[start - first : end - first] = samples[start - position : end - position]
        return values

    def seconds(self, start_s: int, stop_s: int, valid: tuple[float, float]) -> list[float | None]:
        """Each second's middle value; None where most of its samples are not `valid`."""
        values = self.between(start_s, stop_s)
        edges = [self.index(second) - self.index(start_s) for second in range(start_s, stop_s + 1)]
        found: list[float | None] = []
        for part in np.split(values, edges[1:-1]):
            good = np.sort(part[(part >= valid[0]) & (part <= valid[1])])
            is_on = 2 * len(good) > len(part)
            found.append(round(float(good[(len(good) - 1) // 2]), 1) if is_on else None)
        return found

    def forget(self, before_s: float) -> None:
        while self._runs and self._runs[0][0] + len(self._runs[0][1]) <= self.index(before_s):
            self._runs.popleft()


class VitalsMonitor:
    """One night, or as much of it as has these sources."""

    def __init__(self, sources: Sequence[Source], spo2: str | None = None) -> None:
        found = find_sensors(sources, spo2)
        self._places = {s: found[s] for s in found if s in ("spo2", "pulse", "ecg")}
        self._channels: dict[Sensor, _Channel] = {
            sensor: _Channel(sources[source], column)
            for sensor, (source, column) in self._places.items()
        }
        self.columns: dict[int, list[int]] = {}
        """The channels that it needs, by source."""
        for source, column in self._places.values():
            self.columns.setdefault(source, []).append(column)
        oximeter = self._channels.get("spo2")
        self.oximeter = oximeter.name if oximeter else None
        self._desaturations = Desaturations(self.oximeter or "")
        self._searched_s: int | None = None
        self._found: list[Event] = []

    def put(self, source: int, run: Run, columns: Sequence[int]) -> None:
        """`columns` are the source's channels in the order of the run's rows."""
        for sensor, place in self._places.items():
            if place.source == source:
                self._channels[sensor].put(run.position, run.samples[columns.index(place.column)])
        if (oximeter := self._channels.get("spo2")) and oximeter.first_s is not None:
            first = oximeter.first_s if self._searched_s is None else self._searched_s
            if (stop := int(oximeter.reached / oximeter.rate_hz + 1e-6)) > first:
                values = enumerate(oximeter.seconds(first, stop, _SPO2_PERCENT), first)
                self._found += filter(None, (self._desaturations.take(*one) for one in values))
                self._searched_s = stop

    def has_reached(self, epoch: int) -> bool:
        """Whether every channel has come to this epoch's end."""
        return all(c.reached >= c.index((epoch + 1) * EPOCH_S) for c in self._channels.values())

    def desaturations(self) -> list[Event]:
        """Those that have ended since the last call."""
        found, self._found = self._found, []
        return found

    def close(self, epoch: int) -> Vitals:
        """From the samples that have come by now. Epochs are closed in their order."""
        span = epoch * EPOCH_S, (epoch + 1) * EPOCH_S

        def valid(sensor: Sensor, limits: tuple[float, float]) -> list[float]:
            seconds = (
                self._channels[sensor].seconds(*span, limits) if sensor in self._places else []
            )
            values = [value for value in seconds if value is not None]
            return values if len(values) >= _LEAST_S else []

        ecg = self._channels.get("ecg")
        rate_bpm = heart_rate_bpm(ecg.between(*span), ecg.rate_hz) if ecg else None
        if rate_bpm is None and len(pulse := valid("pulse", BEATS_PER_MIN)) > EPOCH_S / 2:
            rate_bpm = round(float(np.mean(pulse)), 1)
        spo2 = valid("spo2", _SPO2_PERCENT)
        for channel in self._channels.values():
            channel.forget(span[1] - 2)  # the search may be in the middle of a second
        if not spo2:
            return Vitals(rate_bpm)
        low_s = float(sum(value < _LOW_SPO2 for value in spo2))
        return Vitals(rate_bpm, round(float(np.mean(spo2)), 1), min(spo2), low_s)

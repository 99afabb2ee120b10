"""Cuts the sources of one bed into windows on a common 30 s grid."""

import math
from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from streamstage.signals.channels import Role, Samples
from streamstage.signals.montage.derivations import Derivation, Montage
from streamstage.signals.timing.resampling import resampled
from streamstage.signals.timing.ring import Ring
from streamstage.signals.timing.timeline import Run, samples_in
from streamstage.stages import EPOCH_S

_MAX_QUEUED_S = 3600  # a source this far ahead waits for the others no longer


@dataclass(frozen=True)
class Traces:
    """One source's derivations: (channels, samples) in µV, ending with the epoch. NaN is a hole."""

    names: tuple[str, ...]
    roles: tuple[Role, ...]
    rate_hz: float
    samples: Samples
    out_of_order: int = 0
    calibrated: tuple[bool, ...] = ()
    """By row: False where the unit is unknown, so that the values are not µV."""
    wrong_rate: bool = False
    """Some of the epoch came while the source's rate was in doubt."""


class Timing(NamedTuple):
    """What was amiss with one source's times in an epoch; see `Traces`."""

    out_of_order: int = 0
    wrong_rate: bool = False


@dataclass(frozen=True)
class Inputs:
    """What a window's traces were made of, from which backup leads can be made too."""

    montage: Montage
    terms: Mapping[int, Samples]
    """By source, one row for each of `Montage.terms`."""
    timing: Mapping[int, Timing]

    @classmethod
    def of(
        cls, montage: Montage, own: Mapping[int, Samples], timing: Mapping[int, Timing]
    ) -> "Inputs":
        """Add to each source's own rows the references that it borrows from another rate."""
        terms, wanted = dict(own), montage.terms
        for source, samples in own.items():
            if borrowed := [
                resampled(own[term.source][wanted[term.source].index(term)], samples.shape[1])
                for term in wanted[source][len(samples) :]
            ]:
                terms[source] = np.vstack([samples, *borrowed])
        return cls(montage, terms, timing)

    def own(self, source: int) -> Samples:
        """A view of the rows that the source does not borrow."""
        return self.terms[source][: sum(t.source == source for t in self.montage.terms[source])]

    def main_traces(self) -> tuple[Traces, ...]:
        by_source = map(self.montage.of_source, self.montage.columns)
        return tuple(self.traces(derivations) for derivations in by_source if derivations)

    def traces(self, derivations: Sequence[Derivation]) -> Traces:
        """These derivations, which are all of one source."""
        source = derivations[0].source
        return Traces(
            tuple(d.name for d in derivations),
            tuple(d.role for d in derivations),
            self.montage.sources[source].rate_hz,
            self.montage.combine(derivations, self.terms[source]),
            self.timing[source].out_of_order,
            tuple(map(self.montage.calibrated, derivations)),
            self.timing[source].wrong_rate,
        )


@dataclass(frozen=True)
class Window:
    """An epoch with its context. `end_s` is off the grid for an interim window."""

    epoch: int
    end_s: float
    traces: tuple[Traces, ...]
    inputs: Inputs | None = None


def samples_per_epoch(rate_hz: float) -> int:
    """Rounded down, for a rate that does not divide an epoch."""
    return math.floor(EPOCH_S * rate_hz + 1e-4)


class _Lane:
    """One source: runs wait in a queue until the grid reaches them, then enter the ring."""

    def __init__(self, montage: Montage, source: int, epochs: int, start_s: float) -> None:
        described = montage.sources[source]
        self.rate_hz = described.rate_hz
        self.channels = tuple(
            tuple(described.channels[column] for column in term.columns)
            for term in montage.terms[source]
            if term.source == source
        )
        self.reached = samples_in(start_s, self.rate_hz)
        self.ring = Ring(len(self.channels), epochs * samples_per_epoch(self.rate_hz), self.reached)
        self.queue: deque[Run] = deque()
        self.queued = 0
        self.out_of_order = 0
        self.doubted_until = 0
        self.awaited = True

    def fill(self, stop: int) -> None:
        while self.queue and self.queue[0].position < stop:
            run = self.queue.popleft()
            room = stop - run.position
            self.ring.write(run.position, run.samples[:, :room])
            self.queued -= min(room, run.samples.shape[1])
            later = tuple(index for index in run.late if index >= stop)
            self.out_of_order += len(run.late) - len(later)
            if run.wrong_rate:
                self.doubted_until = max(self.doubted_until, min(stop, run.end))
            if run.samples.shape[1] > room:
                self.queue.appendleft(Run(stop, run.samples[:, room:], later, run.wrong_rate))

    def timing(self) -> Timing:
        """Of the ring's last 30 s."""
        start = self.ring.end - samples_per_epoch(self.rate_hz)
        return Timing(self.out_of_order, self.doubted_until > max(0, start))

    def cut(self, stop: int) -> Samples:
        self.fill(stop)
        self.ring.skip_to(stop)
        return self.ring.latest(self.ring.size)


class Windower:
    """A window closes once every awaited source has reached its end.

    With `interim_s`, windows that end between epochs are cut too. They carry the number of the
    epoch in progress and an `end_s` short of that epoch's end.
    """

    def __init__(
        self, montage: Montage, window_epochs: int = 2, epoch: int = 0, interim_s: int | None = None
    ) -> None:
        self.epoch = epoch
        self._montage = montage
        self._interim_s = interim_s
        self._end_s = epoch * EPOCH_S
        self._lanes = {
            source: _Lane(montage, source, window_epochs, self._end_s) for source in montage.columns
        }

    def adopt(self, earlier: "Windower") -> None:
        """Keep the buffered signal of the sources that a change of montage leaves as they were."""
        self._end_s = earlier._end_s
        kept = {(lane.channels, lane.rate_hz): lane for lane in earlier._lanes.values()}
        for source, lane in self._lanes.items():
            self._lanes[source] = kept.pop((lane.channels, lane.rate_hz), lane)

    @property
    def next_end_s(self) -> int:
        epoch_end_s = (self.epoch + 1) * EPOCH_S
        if self._interim_s is None or self.epoch == 0:
            return epoch_end_s
        return min(epoch_end_s, self._end_s + self._interim_s)

    def reached_s(self, source: int | None = None) -> float:
        """How far one source, or the furthest, has come."""
        lanes = self._lanes.values() if source is None else [self._lanes[source]]
        return max(lane.reached / lane.rate_hz for lane in lanes)

    def push(self, source: int, run: Run) -> None:
        """Take a source's samples as it sent them: first the rows of `Montage.columns`."""
        raw = run.samples[: len(self._montage.columns[source])]
        lane = self._lanes[source]
        lane.queue.append(replace(run, samples=self._montage.gather(source, raw)))
        lane.reached = max(lane.reached, run.position + run.samples.shape[1])
        lane.awaited = True
        lane.queued += run.samples.shape[1]
        if lane.queued > _MAX_QUEUED_S * lane.rate_hz:
            for other in self._lanes.values():
                other.awaited = other is lane

    def give_up_on(self, source: int) -> None:
        """Stop waiting for a source until it next delivers."""
        self._lanes[source].awaited = False

    def windows(self) -> Iterator[Window]:
        """Yield the windows that are complete. Lazy, so that a long hole costs no memory."""
        lanes = list(self._lanes.values())
        while True:
            end_s = self.next_end_s
            stops = [samples_in(end_s, lane.rate_hz) for lane in lanes]
            done = [lane.reached >= stop for lane, stop in zip(lanes, stops, strict=True)]
            if not any(done) or any(a.awaited and not d for a, d in zip(lanes, done, strict=True)):
                break
            inputs = self._inputs([lane.cut(stop) for lane, stop in zip(lanes, stops, strict=True)])
            window = Window(self.epoch, end_s, inputs.main_traces(), inputs)
            self._end_s = end_s
            if end_s == (self.epoch + 1) * EPOCH_S:
                self.epoch += 1
                for lane in lanes:
                    lane.out_of_order = 0
            yield window
        for lane, stop in zip(lanes, stops, strict=True):
            lane.fill(stop)

    def _inputs(self, rows: Sequence[Samples]) -> Inputs:
        timing = {source: lane.timing() for source, lane in self._lanes.items()}
        return Inputs.of(self._montage, dict(zip(self._lanes, rows, strict=True)), timing)

    def recent(self, seconds: float) -> list[Traces]:
        """The newest signal of each source, for display."""
        lanes = self._lanes.values()
        inputs = self._inputs([lane.ring.latest(int(seconds * lane.rate_hz)) for lane in lanes])
        return list(inputs.main_traces())

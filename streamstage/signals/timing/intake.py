"""Takes a source's stamped chunks in: for the daemon, `check`, stamped files and the Python API."""

from collections import deque
from dataclasses import replace

import numpy as np

from streamstage.notices import Notice
from streamstage.signals.channels import Samples
from streamstage.signals.timing.rate import RateMeter
from streamstage.signals.timing.resampling import Resampler
from streamstage.signals.timing.timeline import MAX_GAP_S, Run, Stamps, Timeline, samples_in

_KEPT_ORIGINS = 512  # blocks


class Intake:
    """Its runs are always at `declared_hz`. A source that proves to have another rate is placed at
    that one, and resampled.

    `position` is the first sample's index on the grid, and `true_hz` a rate that is already proved.
    """

    def __init__(self, declared_hz: float, position: int = 0, true_hz: float | None = None) -> None:
        self.declared_hz, self.max_gap_s = declared_hz, MAX_GAP_S
        self._meter = RateMeter(declared_hz, true_hz or declared_hz)
        self._block: list[tuple[Samples, Stamps]] = []
        self._block_left = self._meter.block
        self._origins: deque[float] = deque(maxlen=_KEPT_ORIGINS)
        """As of each block's start, the time of grid index 0. A wrong rate drags it away."""
        self._last_stamp, self._in_packet = np.nan, 0
        self._findings: dict[str, Notice] = {}
        self._start(position / declared_hz)

    def _start(self, at_s: float) -> None:
        rate_hz = self._meter.rate_hz
        self.timeline = Timeline(rate_hz, round(at_s * rate_hz))
        self._resampler = Resampler(rate_hz, self.declared_hz) if self.true_hz else None

    @property
    def true_hz(self) -> float | None:
        """The proved rate, while that is not the declared one."""
        return None if self._meter.rate_hz == self.declared_hz else self._meter.rate_hz

    @property
    def reached_s(self) -> float:
        return self.timeline.position / self.timeline.rate_hz

    def unplaced(self) -> int:
        """At least how many of the last samples are in no run yet."""
        return self.timeline.held + (round(self.true_hz) if self.true_hz else 0)

    def push(
        self, samples: np.ndarray, stamps: Stamps, arrivals: Stamps | None = None
    ) -> list[Run]:
        """From (channels, samples) of any numeric type, with a stamp in seconds for each, to the
        runs whose place on the grid is now known. Where the stamps are only a count, the times of
        `arrivals`, on the same clock, show the rate."""
        with np.errstate(over="ignore"):
            samples = samples.astype(np.float32, copy=False)
        times_s, runs = stamps if arrivals is None else arrivals, []
        placed = seen = 0
        while seen < len(stamps):
            part = slice(seen, seen := min(len(stamps), seen + self._block_left))
            if not self._block:
                waiting = self.timeline.position + self.timeline.held
                self._origins.append(times_s[part.start] - waiting / self.timeline.rate_hz)
            self._block.append((samples[:, part], times_s[part]))
            self._block_left -= seen - part.start
            if self._block_left == 0:
                runs += self._place(samples[:, placed:seen], stamps[placed:seen])
                runs += self._end_block(float(times_s[seen - 1]))
                placed = seen
        return _joined(runs + self._place(samples[:, placed:], stamps[placed:]))

    def _end_block(self, last_s: float) -> list[Run]:
        meter = self._meter
        block = [np.concatenate(part, -1) for part in zip(*self._block, strict=True)]
        self._block, self._block_left = [], meter.block
        with np.errstate(all="ignore"):
            meter.observe(*block)
        is_new_rate = meter.rate_hz != self.timeline.rate_hz
        if is_new_rate:
            self._findings.pop("wrong_rate", None)
        if finding := self.wrong_rate():
            self._findings[finding.code] = finding
        if not is_new_rate:
            return []
        runs = [replace(run, wrong_rate=True) for run in self.flush()]
        at_s = last_s - self._origins[-min(meter.doubted_blocks, len(self._origins))]
        self._start(max(0.0, at_s + 1 / meter.rate_hz) if np.isfinite(at_s) else self.reached_s)
        return runs

    def _place(self, samples: Samples, stamps: Stamps) -> list[Run]:
        if not len(stamps):
            return []
        self.timeline.max_gap_s = self.max_gap_s
        stamps = self._respaced(stamps) if self.true_hz else stamps
        return self._at_declared_rate(self.timeline.push(samples, stamps))

    def _respaced(self, stamps: Stamps) -> Stamps:
        """Within a packet, liblsl and most senders space the stamps at the declared rate."""
        with np.errstate(invalid="ignore"):
            goes_on = (
                np.abs(np.diff(stamps, prepend=self._last_stamp) * self.declared_hz - 1) < 0.02
            )
        index = np.arange(len(stamps))
        within = index - np.maximum.accumulate(np.where(goes_on, -1 - self._in_packet, index))
        self._last_stamp, self._in_packet = stamps[-1], int(within[-1])
        return np.asarray(stamps + within * (1 / self.timeline.rate_hz - 1 / self.declared_hz))

    def _at_declared_rate(self, runs: list[Run]) -> list[Run]:
        if self._resampler:
            runs = [made for run in runs for made in self._resampler.push(run)]
        return [replace(run, wrong_rate=True) for run in runs] if self._meter.doubt_hz else runs

    def flush(self) -> list[Run]:
        """Place whatever is held, on the evidence so far."""
        runs = self._at_declared_rate(self.timeline.flush())
        return runs + (self._resampler.flush() if self._resampler else [])

    def shift(self, by_s: float) -> None:
        """Call this time of the grid 0 from now on. The intake must have been flushed."""
        self.timeline.shift(samples_in(by_s, self.timeline.rate_hz))
        self._origins = deque((origin + by_s for origin in self._origins), _KEPT_ORIGINS)

    def take_breaks(self) -> tuple[list[float], list[float]]:
        """The holes and the clock jumps since the last call, in seconds."""
        timeline = self.timeline
        breaks, timeline.holes_s, timeline.jumps_s = (timeline.holes_s, timeline.jumps_s), [], []
        return breaks

    def wrong_rate(self) -> Notice | None:
        """What there is to say of the rate now."""
        if doubt_hz := self._meter.doubt_hz:
            return Notice("wrong_rate", true_hz=round(doubt_hz), rate_hz=self.declared_hz)
        if self.true_hz:
            return Notice("true_rate", true_hz=self.true_hz, rate_hz=self.declared_hz)
        return None

    @property
    def notices(self) -> list[Notice]:
        """A rate that was proved, and one that was doubted without ever being proved."""
        return list(self._findings.values())


def _joined(runs: list[Run]) -> list[Run]:
    """A long chunk is placed block by block, but is cheaper to pass on whole."""
    groups: list[list[Run]] = []
    for run in runs:
        last = groups[-1][-1] if groups else None
        if last is None or (last.end, last.wrong_rate) != (run.position, run.wrong_rate):
            groups.append([])
        groups[-1].append(run)
    return [
        replace(
            first,
            samples=np.concatenate([run.samples for run in (first, *rest)], axis=1),
            late=tuple(index for run in (first, *rest) for index in run.late),
        )
        if rest
        else first
        for first, *rest in groups
    ]

"""One stream of a bed: when to pull its samples, and where on the night's grid they belong."""

import logging
import math
import time
from collections import deque

from streamstage.daemon.config import Config
from streamstage.daemon.live_night import LiveNight
from streamstage.daemon.outputs.metrics import Metrics
from streamstage.daemon.sources.clock import Pace
from streamstage.daemon.sources.connection import Chunk, Connection
from streamstage.daemon.sources.push import Pushed
from streamstage.daemon.sources.session import SessionState
from streamstage.daemon.store.recorder import Recorder
from streamstage.settings.liblsl import pylsl
from streamstage.signals.timing.intake import Intake
from streamstage.signals.timing.timeline import MAX_GAP_S, Run, Stamps, samples_in
from streamstage.stages import EPOCH_S

# LSL cannot wait on many inlets at once, so they are polled, and often only near an epoch's end.
RELAXED_POLL_S = 0.1
URGENT_POLL_S = 0.001
# Placing samples costs the same for few as for many, so with many beds they are left to gather.
_GATHER_S_PER_BED = 0.02
_MOST_GATHER_S = 2.0
_WAKES_FROM_S = 0.5
_FAST_AHEAD_S = 60
_BACKLOG_VALUES = 64 << 20  # among all beds; each is kept twice as a float32, so this is 512 MB
_PATIENT_BACKLOG_S = 600.0  # for a sender that can be made to wait
_LOG_INTERVAL_S = 5.0
_BURST_PAUSE_S = 0.05  # samples that come with no longer a pause were waiting at the sender
_PLAUSIBLE_S = 1.0
_NOTABLE_HOLE_S = 1.0
_LONGEST_FIRST_CHUNK_S = 2.0  # a longer one is a fast sender's, and says nothing of the start


class Feed:
    """A connection, and the intake of its samples."""

    def __init__(
        self, key: str, inlet: Connection, bed: str, config: Config, metrics: Metrics
    ) -> None:
        self.key, self.inlet = key, inlet
        self._clock = f"{key} {inlet.header.uid}" if inlet.session else key
        """Names its stamps' clock. A session's is its own, and lasts as long as the session."""
        self._receipted: object = None
        self._bed, self._config, self._metrics = bed, config, metrics
        self._log = logging.LoggerAdapter(logging.getLogger(__name__), {"bed": bed})
        self._logged_at = 0.0
        self._rate_hz = inlet.source.rate_hz
        self.columns: list[int] = []
        """The channels to keep."""
        self.intake: Intake | None = None
        """From the first samples on."""
        self.recorder: Recorder | None = None
        self.kept: deque[Run] = deque()
        """Runs that a new night may yet begin in."""
        self._pace = Pace()
        self.heard_at = self.pulled_at = time.monotonic()
        self.overflowed_at: float | None = None
        self.blank_s = 0.0
        """For how long the channels that are staged from have held no number at all."""
        self._waiting = 0
        """Samples that were seen in the connection, and left there."""
        self._chunk_s = 0.0
        """The most signal that has lately arrived between two polls."""
        self._burst = 0
        self._fast = False

    @property
    def _gather_s(self) -> float:
        return min(_GATHER_S_PER_BED * len(self._metrics.beds), _MOST_GATHER_S)

    @property
    def most_backlog_s(self) -> float:
        """How much of a fast sender's signal is taken in ahead of the stager. The rest is left
        in the connection, where it takes more room and goes when the outlet closes."""
        if math.isinf(self.inlet.capacity):
            return _PATIENT_BACKLOG_S
        return _BACKLOG_VALUES / (len(self._metrics.beds) * len(self.columns) * self._rate_hz)

    def poll(self, night: LiveNight, reached_s: float, left_s: float, now: float) -> list[Run]:
        """Look for samples, and place them if it is time. The grid has this stream up to
        `reached_s`, and the bed can make use of it `left_s` further on."""
        if self.inlet.lost:
            return []
        before, self._waiting = self._waiting, self.inlet.available()
        if self._waiting > before:
            self._chunk_s = max((self._waiting - before) / self._rate_hz, 0.98 * self._chunk_s)
            self.heard_at = now
        gathered_s = self._gathered_s(now)
        can_wait = self.intake and not self._fast and gathered_s < min(self._gather_s, left_s)
        # Only a pull shows that the connection is lost, so one that seems idle is pulled too.
        if can_wait and not self.inlet.silent and now - self.heard_at < 2 * RELAXED_POLL_S:
            return []
        if self._waiting >= self.inlet.capacity:
            self._overflowed(now)
        chunk = self.inlet.pull()
        if chunk is None:
            return []
        count = len(chunk.stamps)
        self._burst = count + (self._burst if now - self.pulled_at < _BURST_PAUSE_S else 0)
        self._waiting = max(0, self._waiting - count)
        self.heard_at = self.pulled_at = now
        self.inlet.silent = False
        return self._place(night, chunk, reached_s, now)

    def _gathered_s(self, now: float) -> float:
        """The stretch of the grid that a pull would cover; by the clock, if samples were lost."""
        return max((self._waiting + 1) / self._rate_hz, now - self.pulled_at - self._chunk_s)

    def next_poll_s(self, left_s: float, now: float) -> float:
        if isinstance(self.inlet, Pushed) and self._gather_s >= _WAKES_FROM_S and self.intake:
            # A sender's socket can say when it is time, so a crowd of them need not be watched.
            self.inlet.wake_from = max(1, math.ceil(min(left_s, EPOCH_S) * self._rate_hz))
            if self.inlet.available() < self.inlet.wake_from and not self._fast:
                return min(self._gather_s, self._config.stall_s / 2)
        if self.inlet.silent:
            return RELAXED_POLL_S
        near = left_s - self._gathered_s(now) < self._chunk_s + RELAXED_POLL_S
        return URGENT_POLL_S if near or self._fast or not self.intake else RELAXED_POLL_S

    def _join(self, night: LiveNight, stamps: Stamps, reached_s: float) -> Intake:
        """Start a timeline with these first samples. A stream that the night has had before
        leaves a hole since `reached_s`, whether it or the daemon was away."""
        chunk_s, first_s, now = len(stamps) / self._rate_hz, float(stamps[0]), time.time()
        anchor, zero_at = night.anchor, self.inlet.started_at
        taken_at = (
            now - min(chunk_s, _LONGEST_FIRST_CHUNK_S) if zero_at is None else zero_at + first_s
        )
        night.started = night.started or min(taken_at, now)
        if self.inlet.session is None or anchor.first_at is None:
            at_s = anchor.place(self._clock, first_s, chunk_s, reached_s, now)
        elif self._clock in anchor.origins:
            at_s = first_s - anchor.origins[self._clock]
        else:
            at_s = max(reached_s, taken_at - night.started)
        if self._clock in anchor.origins and (hole_s := at_s - reached_s) >= _NOTABLE_HOLE_S:
            self._count_holes([hole_s])
            self._log.warning("%r goes on after a hole of %.1f s", self.inlet.header.name, hole_s)
        self.intake = Intake(self._rate_hz, round(at_s * self._rate_hz), self.inlet.true_hz)
        self._pace = Pace()
        return self.intake

    def _place(self, night: LiveNight, chunk: Chunk, reached_s: float, now: float) -> list[Run]:
        intake = self.intake or self._join(night, chunk.stamps, reached_s)
        self._fast = night.anchor.ahead_s > _FAST_AHEAD_S or self._waiting > 0
        live = not (self._fast or self.inlet.replay or self.inlet.session)
        # In real time a longer silence would have ended the night, so it must be the clock.
        intake.max_gap_s = max(self._config.night_silence_s, 600) if live else MAX_GAP_S
        runs = intake.push(chunk.samples[self.columns], chunk.stamps, chunk.arrivals)
        timeline, self.inlet.true_hz = intake.timeline, intake.true_hz
        # Pushed samples that are only counted have been held against their arrival already.
        if live and night.started is not None and not timeline.held and chunk.arrivals is None:
            delay_s = time.time() - night.started - timeline.due_s
            timeline.owe(self._pace.correction_s(delay_s, now))
        if timeline.holes_s and self._burst >= self.inlet.capacity:
            self._overflowed(now)  # at the sender, whose buffer for us is no larger than ours
        return self._advance(night, runs)

    def flush(self, night: LiveNight) -> list[Run]:
        """Place what has gathered, and the samples that the timeline still holds."""
        if self.intake is None:
            return []
        chunk = self.inlet.pull() if self._waiting and not self.inlet.lost else None
        self._waiting = 0
        runs = self._place(night, chunk, 0.0, time.monotonic()) if chunk else []
        return runs + self._advance(night, self.intake.flush())

    def forget(self, before_s: float) -> None:
        while self.kept and self.kept[0].end <= before_s * self._rate_hz:
            self.kept.popleft()

    def receipt(self, safe_s: float) -> SessionState | None:
        """A session's new state, if it has one now that the grid is safe up to `safe_s`."""
        inlet, intake = self.inlet, self.intake
        if not (isinstance(inlet, Pushed) and inlet.session):
            return None
        if self._receipted == (key := (intake, safe_s, inlet.lost)):
            return None
        self._receipted, safe = key, samples_in(safe_s, self._rate_hz)
        placed = sum(max(0, run.end - max(run.position, safe)) for run in self.kept)
        taken = placed * (inlet.true_hz or self._rate_hz) / self._rate_hz
        return inlet.receipt(math.ceil(taken) + intake.unplaced() if intake else 0)

    def restart(self, from_s: float) -> list[Run]:
        """Move the grid's start to `from_s`, and give again the runs that lie after it."""
        kept, self.kept = self.kept, deque()
        if self.intake is None:
            return []
        self.intake.shift(from_s)
        count = samples_in(from_s, self._rate_hz)
        return [run.shifted(count) for run in kept if run.end > count]

    def _advance(self, night: LiveNight, runs: list[Run]) -> list[Run]:
        """Move the night's anchor on with these runs, and report any break before them."""
        if runs and (intake := self.intake):
            night.anchor.advance(intake.reached_s, time.time())
            if self.inlet.started_at is not None and night.started is not None:
                night.anchor.behind_s = max(0.0, time.time() - night.started - intake.reached_s)
            if notices := intake.notices:
                night.rate_notices[self.inlet.header.name] = notices
            if intake.timeline.origin is not None:
                night.anchor.origins[self._clock] = intake.timeline.origin
            if any(breaks := intake.take_breaks()):
                self._report(*breaks)
        return runs

    def _overflowed(self, now: float) -> None:
        if self.overflowed_at != now:
            self._metrics.overflows.labels(self._bed).inc()
        self.overflowed_at, self._burst = now, 0

    def _count_holes(self, holes_s: list[float]) -> None:
        self._metrics.gaps.labels(self._bed).inc(len(holes_s))
        self._metrics.lost.labels(self._bed).inc(sum(holes_s))

    def _report(self, holes_s: list[float], jumps_s: list[float]) -> None:
        stream = self.inlet.header.name
        self._count_holes(holes_s)
        self._metrics.clock_jumps.labels(self._bed).inc(len(jumps_s))
        lines = [f"the stamps of {stream!r} jumped by {s:+.1f} s; re-anchored" for s in jumps_s[:1]]
        notable_s = [hole_s for hole_s in holes_s if hole_s >= _NOTABLE_HOLE_S]
        lines += [f"{stream!r} has a hole of {hole_s:.1f} s" for hole_s in notable_s[:1]]
        big = any(abs(jump_s) > 60 for jump_s in jumps_s)
        if lines and time.monotonic() - self._logged_at > (0.1 if big else _LOG_INTERVAL_S):
            self._logged_at = time.monotonic()
            self._log.warning("%s", "; ".join(lines))

    def lsl_time(self, at_s: float) -> float | None:
        """A point on the grid, on this machine's LSL clock: by the stamps if they are on a clock
        that can be compared with it, and otherwise by when the newest sample arrived."""
        if self.intake is None or self.intake.timeline.origin is None:
            return None
        arrived: float = pylsl.local_clock() - (time.monotonic() - self.pulled_at)
        by_arrival = arrived + at_s - self.intake.reached_s
        by_stamp = self.intake.timeline.origin + at_s + (self.inlet.clock_offset_s() or 0.0)
        return by_stamp if abs(by_stamp - by_arrival) < _PLAUSIBLE_S else by_arrival

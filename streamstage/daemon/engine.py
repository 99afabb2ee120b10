"""The worker thread: polls every bed, stages what is due in batches, and sends the results."""

import logging
import math
import queue
import time
from collections import defaultdict, deque
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from functools import partial
from itertools import islice
from typing import TypeVar, TypeVarTuple

from streamstage.daemon.bed import Bed
from streamstage.daemon.config import BedConfig, Config
from streamstage.daemon.dispatch import Dispatcher
from streamstage.daemon.health import Health
from streamstage.daemon.message_log import Outgoing
from streamstage.daemon.outputs.markers import Markers
from streamstage.daemon.outputs.metrics import Metrics
from streamstage.daemon.roster import Roster
from streamstage.daemon.sources.clock import SystemClock
from streamstage.daemon.sources.connection import Connection
from streamstage.daemon.sources.finder import Finder
from streamstage.daemon.sources.poll_scheduler import PollScheduler
from streamstage.daemon.store.journal import Journal
from streamstage.nights.screening import Screener
from streamstage.settings.process import release_memory
from streamstage.signals.timing.windows import Window
from streamstage.stages import EPOCH_S
from streamstage.staging.events import Staged
from streamstage.staging.stager import Stager

log = logging.getLogger(__name__)
Result = TypeVar("Result")
Arguments = TypeVarTuple("Arguments")
_TICK_S = 0.25
_BEDS_PER_TICK = 64  # more take turns, so that a tick never holds up a stage for long
_ROUND_S = 1.0  # in which every bed has had its turn
_IDLE_FROM_BEDS, _IDLE_S = 256, 30.0  # among more beds, an idle one gives its status so seldom
_REST_S_PER_BED = 1e-4  # with many beds, a rest lets their polls and their epochs share one pass
_MOST_REST_S = 0.01
_STUCK_S = 15
_RELEASE_AFTER_S = 0.5  # of calm after a backlog, whose batches need more memory than live ones
_MOST_EPOCHS = 16
_BATCH_SAMPLES = 600_000  # about ten beds: a larger batch loses more to fresh pages than it saves


def _accept(bed: Bed, windows: list[Window], events: list[Staged]) -> None:
    bed.accept(windows, events)
    bed.alerts.fault("bed_error", None, "staging again")


class Engine:
    """Owns the beds. Other threads reach them through `call`."""

    def __init__(
        self,
        config: Config,
        roster: Roster,
        screener: Screener | None,
        journal: Journal,
        metrics: Metrics,
        hint: str,
        publish: Callable[[Outgoing], None],
    ) -> None:
        self._metrics = metrics
        self._new_bed = partial(
            Bed, config=config, metrics=metrics, journal=journal, screener=screener
        )
        self.beds = {
            bed.name: self._new_bed(bed, stager=roster.stager_of(bed.name)) for bed in roster.beds
        }
        """It is replaced, and never changed, so any thread may go through it."""
        models = {name: bed.stager.model for name, bed in self.beds.items()}
        self._finder = Finder(config, models, hint, self.connect)
        markers = Markers([bed.name for bed in config.beds]) if config.markers else None
        self._dispatcher = Dispatcher(journal, metrics, markers, publish)
        self._calls: queue.SimpleQueue[Callable[[], object]] = queue.SimpleQueue()
        self._running = True
        self._is_cued = bool(config.cues) or any(bed.cues for bed in config.beds)
        self._clock = SystemClock()
        self._release_at = math.inf
        self._scheduler = PollScheduler(self.beds)
        self._turns = deque(self.beds.values())
        self._idle_until: dict[str, float] = {}
        self._backlogged: dict[str, Bed] = {}
        """Beds that may have windows due, in the order in which they are served."""
        self._behind: dict[str, Bed] = {}
        """Those that were served and still have some. They wait for the others."""
        self.ticked_at = time.monotonic()
        self.health = Health()
        self.health.check(
            "the engine is stuck", lambda: time.monotonic() - self.ticked_at > _STUCK_S
        )
        self.health.check("the search for streams has died", lambda: self._finder.died)

    def call(self, function: Callable[[], Result]) -> Future[Result]:
        """Run something on the engine's thread, which alone touches the beds. The messages that it
        makes are journalled and published before the future has its result."""
        future: Future[Result] = Future()

        def run() -> None:
            if future.set_running_or_notify_cancel():
                try:
                    result = function()
                    self._dispatcher.dispatch([bed for bed in self.beds.values() if bed.has_news])
                    future.set_result(result)
                except Exception as error:
                    future.set_exception(error)

        self._calls.put(run)
        return future

    def add(self, settings: BedConfig, stager: Stager) -> Future[None]:
        """From any thread."""

        def add() -> None:
            self._metrics.add_bed(settings.name)
            self._turns.appendleft(bed := self._new_bed(settings, stager=stager))
            self.beds = {**self.beds, bed.name: bed}

        return self.call(add)

    def remove(self, name: str) -> Future[None]:
        """From any thread. Its night ends, with all that it has been sent."""

        def remove() -> None:
            self._poll(bed := self.beds[name], time.monotonic())
            self._guarded(bed, bed.rig.settle, bed.night)
            self.drain(bed)
            if bed.state.has_night:
                self._guarded(bed, bed.end_night)
            self._guarded(bed, bed.stop)
            self._dispatcher.dispatch([bed])
            bed.rig.disconnect()
            self.beds = {key: other for key, other in self.beds.items() if other is not bed}
            self._turns.remove(bed)
            for waiting in (self._backlogged, self._behind, self._idle_until):
                waiting.pop(name, None)
            self._scheduler.forget(name)
            self._metrics.remove_bed(name)

        return self.call(remove)

    def stop(self) -> None:
        self._running = False
        self._calls.put(lambda: None)

    def connect(self, name: str, slot: int, inlets: Sequence[Connection]) -> Future[None]:
        """From any thread: give a bed a stream, in place of the one that it had in that slot."""
        bed = self.beds[name]

        def connect() -> None:
            self.drain(bed)
            self._guarded(bed, bed.connect, slot, list(inlets))
            self._scheduler.book(name, time.monotonic(), 0.0)

        return self.call(connect)

    def wake(self, name: str) -> None:
        """From any thread: have a bed polled now."""
        self._calls.put(lambda: self._scheduler.book(name, time.monotonic(), 0.0))

    def drain(self, bed: Bed) -> None:
        """Stage all that a bed has taken in, as before its night is ended."""
        while windows := self._guarded(bed, bed.due, _MOST_EPOCHS):
            self._run_batch([(bed, windows)])

    def run(self) -> None:
        self._finder.start()
        while self._running:
            now = time.monotonic()
            self._follow_clock()
            for name in self._scheduler.due(now):
                if bed := self.beds.get(name):
                    self._poll(bed, now)
                else:
                    self._scheduler.forget(name)
            # One batch a pass, so that a fast sender's backlog keeps nobody from being polled.
            self._stage_batch()
            tick_s = min(_TICK_S, _ROUND_S * _BEDS_PER_TICK / (len(self.beds) or 1))
            if now - self.ticked_at >= tick_s:
                self._tick(now)
            rest_s = 0.0 if self._is_cued else min(len(self.beds) * _REST_S_PER_BED, _MOST_REST_S)
            wake_at = max(now + rest_s, min(self._scheduler.next_at, self.ticked_at + tick_s))
            is_busy = self._backlogged or self._behind
            self._serve_calls(0.0 if is_busy else wake_at - time.monotonic())
        self._finder.stop()
        self._shut_down(list(self.beds.values()))

    def _serve_calls(self, wait_s: float) -> None:
        try:
            self._calls.get(timeout=max(0.0, wait_s))()
        except queue.Empty:
            return
        for _ in range(self._calls.qsize()):
            self._calls.get()()

    def _poll(self, bed: Bed, now: float) -> None:
        self._scheduler.book(bed.name, now, self._guarded(bed, bed.poll, now) or _TICK_S)
        if bed.rig.has_backlog and bed.name not in self._behind:
            self._backlogged[bed.name] = bed
        self._detect(bed)

    def _detect(self, bed: Bed) -> None:
        if (bed.night.tracker or bed.night.vitals) and self._guarded(bed, bed.detect):
            self._dispatcher.dispatch([bed])

    def _follow_clock(self) -> None:
        if change := self._clock.change():
            log.warning("%s", change)
            for bed in self.beds.values():
                self._guarded(bed, bed.follow_clock, change)

    def _tick(self, now: float) -> None:
        self.ticked_at = now
        self._follow_clock()
        beds = list(islice(self._turns, _BEDS_PER_TICK))
        self._turns.rotate(-len(beds))
        if len(self.beds) > _IDLE_FROM_BEDS:
            beds = [b for b in beds if now >= self._idle_until.get(b.name, 0) or not b.is_idle]
            self._idle_until |= {bed.name: now + _IDLE_S * bed.is_idle for bed in beds}
        for bed in beds:
            self._guarded(bed, bed.tick, now, self._finder.problem(bed.name))
        self._dispatcher.dispatch(beds)
        if now > self._release_at and not (self._backlogged or self._behind):
            self._release_at = math.inf
            release_memory()

    def _shut_down(self, beds: list[Bed]) -> None:
        for bed in beds:
            self._poll(bed, time.monotonic())
            self._guarded(bed, bed.rig.settle, bed.night)
        self._backlogged, deadline = dict(self.beds), time.monotonic() + 1
        while (self._backlogged or self._behind) and time.monotonic() < deadline:
            self._stage_batch()
        for bed in beds:
            self._guarded(bed, bed.stop)
        self._dispatcher.dispatch(beds, last=True)

    def _guarded(
        self, bed: Bed, action: Callable[[*Arguments], Result], *arguments: *Arguments
    ) -> Result | None:
        """A failure costs one bed its connection, which the finder then makes again."""
        try:
            return action(*arguments)
        except Exception as error:
            self._report(bed, error)
            bed.rig.disconnect()
            return None

    def _report(self, bed: Bed, error: Exception) -> None:
        bed.log.error("internal error", exc_info=error)
        self._metrics.errors.labels(bed.name).inc()
        bed.alerts.fault("bed_error", f"internal error: {type(error).__name__}: {error}"[:300], "")

    def _stage_batch(self) -> None:
        jobs: list[tuple[Bed, list[Window]]] = []
        size, waiting = 0, self._backlogged or self._behind
        for bed in list(waiting.values()):
            del waiting[bed.name]
            if windows := self._guarded(bed, bed.due, _MOST_EPOCHS):
                jobs.append((bed, windows))
                if len(windows) > 1:
                    self._release_at = time.monotonic() + _RELEASE_AFTER_S
                size += len(windows) * sum(t.samples.size for t in windows[0].traces)
                if bed.rig.has_backlog:
                    self._behind[bed.name] = bed
            if size > _BATCH_SAMPLES:
                break
        self._run_batch(jobs)

    def _run_batch(self, jobs: list[tuple[Bed, list[Window]]]) -> None:
        if not jobs:
            return
        alike = defaultdict(list)
        for bed, windows in jobs:
            alike[bed.stager, bool(windows[0].end_s % EPOCH_S)].append((bed, windows))
        for (_, interim), part in alike.items():
            self._infer(part, interim)
        self._dispatcher.dispatch([bed for bed, _ in jobs])
        for bed, _ in jobs:
            self._metrics.latency.observe(time.monotonic() - bed.rig.pulled_at)
            self._detect(bed)

    def _infer(self, jobs: list[tuple[Bed, list[Window]]], interim: bool) -> None:
        work = [(bed.night.stager_state.copy(), windows) for bed, windows in jobs]
        stager = jobs[0][0].stager
        try:
            results = [[e] for e in stager.peek(work)] if interim else stager.stage(work)
        except Exception as error:
            if len(jobs) > 1:  # find the bed that broke the batch
                for job in jobs:
                    self._infer([job], interim)
                return
            bed, windows = jobs[0]
            self._report(bed, error)
            if not interim:
                bed.give_up(windows, "internal error")
            return
        for (bed, windows), (stager_state, _), events in zip(jobs, work, results, strict=True):
            if interim:
                self._guarded(bed, bed.accept_interim, events[0], windows[0].end_s)
            else:
                bed.night.stager_state = stager_state
                self._guarded(bed, _accept, bed, windows, events)

"""The streams of one bed, joined into windows on the night's grid."""

import logging
import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import islice
from typing import NamedTuple

import numpy as np

from streamstage.daemon.config import BedConfig, Config
from streamstage.daemon.live_night import LiveNight
from streamstage.daemon.outputs.metrics import Metrics
from streamstage.daemon.sources.clock import NOTICED_S, ClockChange
from streamstage.daemon.sources.connection import Connection
from streamstage.daemon.sources.feed import URGENT_POLL_S, Feed
from streamstage.daemon.sources.session import Session
from streamstage.daemon.store.recorder import Recorder
from streamstage.errors import UserError
from streamstage.events.vitals import VitalsMonitor
from streamstage.formats.recordings.own_header import Origin
from streamstage.signals.channels import Role, Source
from streamstage.signals.montage.choice import choose_montage
from streamstage.signals.montage.derivations import Montage
from streamstage.signals.timing.timeline import Run
from streamstage.signals.timing.windows import Window, Windower
from streamstage.stages import EPOCH_S
from streamstage.staging.ensemble import Model

_IDLE_POLL_S = 0.25
_PUSH_POLL_S = 5.0  # its sender wakes such a bed
_OVERFLOW_SHOWN_S = 60.0


class StreamHealth(NamedTuple):
    """A stream that has only just connected is neither `heard` nor `lost`."""

    name: str
    slot: int
    heard: bool
    """Numbers are coming."""
    flowing: bool
    """Samples are coming, or its earlier ones are still being staged, or its replay is over."""
    lost_s: float | None
    """For how long it has been silent, or has sent only NaN."""

    def __str__(self) -> str:
        name = repr(self.name) if self.name else "any stream"
        return f"{name}, which sends only NaN" if self.flowing else name


def _left_s(end_s: float, reached_s: float) -> float:
    """Until a stream closes the next window. If it has, more of it is of no use before that window
    is staged, and many beds would spend that time on polling."""
    return end_s - reached_s if reached_s < end_s else math.inf


class Rig:
    """Chooses the montage, takes each stream's samples in, records them and cuts the windows."""

    def __init__(
        self,
        bed: BedConfig,
        config: Config,
        model: Model,
        metrics: Metrics,
        recorded_night: Callable[[], str | None],
    ) -> None:
        """`recorded_night` gives the ID of the night to record samples under, if there is one."""
        self._recorded_night = recorded_night
        self._bed, self._config, self.model, self._metrics = bed, config, model, metrics
        self._log = logging.LoggerAdapter(logging.getLogger(__name__), {"bed": bed.name})
        self._feeds: dict[str, Feed] = {}
        self._used: dict[int, Feed] = {}
        self._unstaged: dict[int, Feed] = {}
        self.montage: Montage | None = None
        self.windower: Windower | None = None
        self.problem = ""
        self.pulled_at = 0.0
        self.has_backlog = False
        """Whether `due` may have windows to give."""

    def connect(self, slot: int, inlets: Sequence[Connection], night: LiveNight) -> None:
        self.settle(night)
        for key in [key for key in self._feeds if key.startswith(f"{slot}.")]:
            del self._feeds[key]
        for index, inlet in enumerate(inlets):
            key = f"{slot}.{index}"
            self._feeds[key] = Feed(key, inlet, self._bed.name, self._config, self._metrics)
        self.arrange(night)

    def arrange(self, night: LiveNight, afresh: bool = False, quietly: bool = False) -> None:
        """Choose the montage for the streams now known, keeping what is already buffered."""
        feeds = [self._feeds[key] for key in sorted(self._feeds)]
        sources, picks = [feed.inlet.source for feed in feeds], self._bed.picks
        preferred = [name for feed in feeds for name in feed.inlet.preferred_eeg]
        if len({feed.key.split(".")[0] for feed in feeds}) < self._bed.slots - self._bed.push:
            # Until every stream is up, stage from the named channels that are there.
            picks = {
                role: [n for n in names if self._exists(feeds, role, n)]
                for role, names in picks.items()
            }
        try:
            if any(self._bed.picks.values()) and not any(picks.values()):
                raise UserError("none of the named channels is in the streams found so far")
            montage = choose_montage(sources, self.model.view, self.model.limits, picks, preferred)
        except UserError as error:
            self.problem, self._used, self._unstaged = str(error), {}, {}
            self.windower = None if afresh else self.windower
            if feeds:
                self._log.error("%s", error)
            return
        montage = self.model.noted(montage)
        windower = Windower(
            montage, self.model.view.window_epochs, night.epochs, self._config.interim_s
        )
        if self.windower and not afresh:
            windower.adopt(self.windower)
        self.montage, self.windower, self.problem = montage, windower, ""
        self.has_backlog = True
        self._used = {source: feeds[source] for source in montage.columns}
        records = self._config.record != "off"
        sensed = self._arrange_vitals(night, sources)
        self._unstaged = {
            s: f for s, f in enumerate(feeds) if (records or s in sensed) and s not in self._used
        }
        for source, feed in self._taken.items():
            staged, every = montage.columns.get(source, ()), range(len(feed.inlet.source.channels))
            others = every if records else sensed.get(source, ())
            feed.columns = [*staged, *(c for c in others if c not in staged)]
            if afresh:
                feed.intake = None
                feed.kept.clear()
            if source in self._used and (feed.inlet.lost or feed.inlet.silent):
                windower.give_up_on(source)
        for line in (
            () if afresh or quietly else (f"staging from {montage.describe()}", *montage.notices)
        ):
            self._log.info("%s", line)

    def _arrange_vitals(self, night: LiveNight, sources: list[Source]) -> dict[int, list[int]]:
        """Returns the channels of the oximeter and the heart, by source."""
        try:
            monitor = VitalsMonitor(sources, self._bed.spo2)
        except UserError as error:  # its stream may yet come
            self._log.warning("%s", str(error).removeprefix("--"))
            monitor = VitalsMonitor(sources)
        night.vitals = monitor if monitor.columns else None
        return monitor.columns

    @property
    def _taken(self) -> dict[int, Feed]:
        return self._used | self._unstaged

    def _exists(self, feeds: list[Feed], role: Role, name: str) -> bool:
        try:
            choose_montage(
                [f.inlet.source for f in feeds],
                self.model.view,
                self.model.limits,
                {role: [name]},
            )
        except UserError:
            return False
        return True

    def poll(self, night: LiveNight, now: float) -> float:
        """Take in what has arrived. Returns the seconds until it is worth polling again."""
        wait_s = _IDLE_POLL_S if self._bed.slots > self._bed.push else _PUSH_POLL_S
        for source, feed in self._used.items():
            wait_s = min(wait_s, self._poll(source, feed, night, now))
        left_s = 0 if night.vitals else math.inf
        for source, feed in self._unstaged.items():
            if night.started is not None:  # they neither begin a night nor say where it is
                runs = feed.poll(night, feed.intake.reached_s if feed.intake else 0, left_s, now)
                self._put(source, feed, night, runs)
        if len(self._taken) < len(self._feeds):
            wait_s = min(wait_s, _IDLE_POLL_S)
            for feed in self._feeds.values():
                if feed not in self._taken.values() and not feed.inlet.lost:
                    feed.inlet.pull()  # its end must be noticed, and its buffer kept empty
        return wait_s

    def _poll(self, source: int, feed: Feed, night: LiveNight, now: float) -> float:
        assert self.windower
        end_s, reached_s = self.windower.next_end_s, self.windower.reached_s(source)
        if self.has_backlog and reached_s - end_s > feed.most_backlog_s:
            return URGENT_POLL_S
        # Detectors want each sample at once; the stager only those that close a window.
        left_s = 0 if night.tracker else _left_s(end_s, reached_s)
        if runs := feed.poll(night, reached_s, left_s, now):
            self.pulled_at = now
            self._put(source, feed, night, runs)
            reached_s = self.windower.reached_s(source)
            self.has_backlog |= reached_s > end_s - 1
        elif not feed.inlet.silent and (
            feed.inlet.lost or now - feed.heard_at > self._config.stall_s
        ):
            feed.inlet.silent = True
            self._settle(source, feed, night)
        wait_s = feed.next_poll_s(_left_s(end_s, reached_s), now)
        if night.tracker and not feed.inlet.silent:
            return min(wait_s, night.tracker.poll_s)
        return wait_s

    def _put(self, source: int, feed: Feed, night: LiveNight, runs: list[Run]) -> None:
        if not (runs and self.montage and self.windower):
            return
        if (
            self._config.record != "off"
            and feed.recorder is None
            and (id_ := self._recorded_night())
        ):
            origin = Origin(self._bed.name, id_, feed.key, night.clock(0), night.streams.synthetic)
            folder, bdf = self._config.data_dir / "recordings", self._config.record == "bdf"
            feed.recorder = Recorder(folder, origin, self.montage, source, feed.columns, bdf)
        feed.kept += runs
        for run in runs:
            if feed.recorder:
                feed.recorder.add(run)
            if night.vitals:
                night.vitals.put(source, run, feed.columns)
            if source not in self._used:
                continue
            self.windower.push(source, run)
            raw = run.samples[: len(self.montage.columns[source])]
            run_s = raw.shape[1] / feed.inlet.source.rate_hz
            feed.blank_s = 0.0 if np.isfinite(raw).any() else feed.blank_s + run_s
            if night.tracker and self.montage.of_source(source):
                derived = replace(run, samples=self.montage.derive(source, raw))
                night.tracker.put(self.montage, source, derived)

    def _settle(self, source: int, feed: Feed, night: LiveNight) -> None:
        self._put(source, feed, night, feed.flush(night))
        self.has_backlog = True
        if self.windower and feed.inlet.silent and source in self._used:
            self.windower.give_up_on(source)

    def settle(self, night: LiveNight) -> None:
        """Place the samples that the timelines still hold, and close the recordings."""
        for source, feed in self._taken.items():
            self._settle(source, feed, night)
            if feed.recorder:
                feed.recorder.close()
                feed.recorder = None

    def forget(self, before_s: float) -> None:
        """No night will be started before this point of the grid."""
        for feed in self._feeds.values():
            feed.forget(before_s)

    def receipts(self, safe_s: float) -> list[Session]:
        """The sessions that have a new state, now that the grid is safe up to `safe_s`."""
        moved = (feed.inlet.session for feed in self._feeds.values() if feed.receipt(safe_s))
        return [session for session in moved if session]

    def sync_recordings(self) -> None:
        for feed in self._taken.values():
            if feed.recorder:
                feed.recorder.sync()

    def restart(self, old: LiveNight, new: LiveNight, from_s: float) -> None:
        """Hand the flowing streams to a new night, which begins at `from_s` of the old one.
        The old one must have been settled."""
        new.started, new.anchor = old.clock(from_s).timestamp(), old.anchor.from_time(from_s)
        self.windower = None
        self.arrange(new, quietly=True)
        for source, feed in self._taken.items():
            self._put(source, feed, new, feed.restart(from_s))
            if self.windower and feed.inlet.silent and source in self._used:
                self.windower.give_up_on(source)

    def due(self, most: int) -> list[Window]:
        """Epochs that have closed, or else one interim window."""
        most = 1 if self._config.interim_s else most
        windows = list(islice(self.windower.windows(), most)) if self.windower else []
        self.has_backlog = len(windows) == most
        return windows

    def health(self, now: float) -> list[StreamHealth]:
        """Of each stream that is staged from. Some programs send NaN when their device has gone,
        while a short run of it is lost packets."""
        excused, found = self.has_backlog or self._played_out, []
        for feed in self._used.values():
            inlet, slot = feed.inlet, int(feed.key.partition(".")[0])
            comes = feed.intake is not None and not inlet.silent
            is_blank = comes and feed.blank_s > max(self._config.stall_s, EPOCH_S)
            flowing = comes or (excused and feed.intake is not None)
            lost_s = now - feed.heard_at if inlet.silent and not flowing else None
            lost_s = feed.blank_s if is_blank else lost_s
            found.append(
                StreamHealth(inlet.header.name, slot, comes and not is_blank, flowing, lost_s)
            )
        return found

    @property
    def _played_out(self) -> bool:
        return any(feed.inlet.played_out for feed in self._feeds.values())

    @property
    def finished(self) -> bool:
        """A replay has reached its end, and all of it is staged."""
        quiet = all(feed.inlet.silent for feed in self._used.values())
        return quiet and self._played_out and not self.has_backlog

    def overflow(self, now: float) -> str | None:
        """What to tell the user, if samples were lately dropped because they came too fast."""
        for feed in self._used.values():
            if feed.overflowed_at and now - feed.overflowed_at < _OVERFLOW_SHOWN_S:
                return (
                    f"samples of {feed.inlet.header.name!r} came faster than they were taken in, "
                    "and some were lost; send more slowly, or run fewer beds in this daemon"
                )
        return None

    def wrong_rate(self) -> tuple[str, bool] | None:
        """What to tell the user of a stream's rate, and whether it costs the stages."""
        for feed in self._used.values():
            if notice := feed.intake and feed.intake.wrong_rate():
                said = f"{feed.inlet.header.name!r} declares {notice.data['rate_hz']:g} Hz, but "
                if notice.code == "true_rate":
                    return (
                        f"{said}it comes at about {notice.data['true_hz']:g} Hz, at which it "
                        "is staged"
                    ), False
                return (
                    f"{said}does not come at that rate. Either the rate is wrong or samples are "
                    "being lost, so there are no stages"
                ), True
        return None

    def lsl_time(self, at_s: float, source: int | None = None) -> float | None:
        """A point on the grid, on this machine's LSL clock; by default by the first stream."""
        source = next(iter(self._used), 0) if source is None else source
        return self._used[source].lsl_time(at_s) if source in self._used else None

    def follow_clock(self, night: LiveNight, change: ClockChange) -> None:
        """Keep the night's clock times true after a step of the system clock or a suspend."""
        if night.started is None:
            return
        stepped = abs(change.step_s) >= NOTICED_S
        if stepped and night.anchor.shift(change.step_s):
            night.started += change.step_s
            stepped = False
        if stepped or change.slept_s >= NOTICED_S:
            # Time has passed that the stamps may not show. A new connection is placed by arrival.
            for feed in self._feeds.values():
                feed.inlet.lost |= feed.inlet.replay is None

    @property
    def has_stream(self) -> bool:
        return any(not feed.inlet.lost for feed in self._feeds.values())

    @property
    def all_lost(self) -> bool:
        return all(feed.inlet.lost for feed in self._used.values())

    @property
    def recording_error(self) -> str | None:
        return next(
            (f.recorder.error for f in self._taken.values() if f.recorder and f.recorder.error),
            None,
        )

    def disconnect(self) -> None:
        """Drop every stream and all buffered signal; the finder will connect afresh."""
        for feed in self._feeds.values():
            feed.inlet.lost = True
        self._feeds, self._used, self._unstaged, self.windower = {}, {}, {}, None

"""One bed's life: waiting, streaming, stalled; when a night begins, resumes and ends."""

import logging
import time
from collections.abc import Sequence

from streamstage import wire
from streamstage.daemon.attention import Attention
from streamstage.daemon.config import BedConfig, Config
from streamstage.daemon.detection import publish_found
from streamstage.daemon.night import Night
from streamstage.daemon.outputs.metrics import Metrics
from streamstage.daemon.sources.connection import Connection
from streamstage.daemon.sources.rig import Rig
from streamstage.daemon.store.journal import Journal
from streamstage.daemon.store.reader import NightRow
from streamstage.formats.recordings.edf_header import SYNTHETIC
from streamstage.nights.presence import LINGER_EPOCHS, has_eeg
from streamstage.nights.rules import with_signal_rules
from streamstage.nights.screening import Screener
from streamstage.signals.timing.windows import Window
from streamstage.stages import EPOCH_S
from streamstage.staging.events import Staged
from streamstage.staging.stager import Stager

STATUS_INTERVAL_S = 2.0
_LOOKING, _LISTENING = "Looking for a stream.", "Waiting for samples on the WebSocket."
_FLUSH_AFTER_S = 60.0
_MIN_SCREENING_EPOCHS = 240


class Bed:
    def __init__(
        self,
        bed: BedConfig,
        config: Config,
        stager: Stager,
        metrics: Metrics,
        journal: Journal,
        screener: Screener | None,
    ) -> None:
        self.name = bed.name
        self.log = logging.LoggerAdapter(logging.getLogger(__name__), {"bed": bed.name})
        self._bed, self._config, self._stager = bed, config, stager
        self._metrics, self._screener = metrics, screener
        self._rules = with_signal_rules(config.rules_for(bed))
        self._born = time.monotonic()
        self._status: tuple[wire.BedState, str, str] | None = None
        self._status_at = 0.0
        self._units_told: set[str] = set()
        self.rig = Rig(bed, config, stager.model, metrics)
        saved = journal.open_night(bed.name)
        self.night = self._new_night(saved)
        self.ended: list[Night] = []
        """Nights that are over, with messages still to go out."""
        state = journal.bed_state(bed.name)
        self.attention = Attention(config.rules_for(bed), state, self.night.id)
        if saved and self.night.running:
            self.log.info("night %s can resume at epoch %d", self.night.id, self.night.epochs)
            if state is None:
                self.attention.take_over(self.night, journal.entries(self.night.id))
            if saved.about["model"] != self.night.model:
                self._take_over_from(saved.about["model"])

    def _take_over_from(self, earlier: str) -> None:
        """Another model began this night. Its last stages become final as they are, as its own."""
        night, ours = self.night, self.night.model
        self.log.warning(
            "night %s was staged by %s; if it goes on, %s starts afresh", night.id, earlier, ours
        )
        night.model = earlier
        self._add_stages(self._stager.flush(night.sleeper))
        night.model = ours

    def _new_night(self, saved: NightRow | None = None, idle: bool = False) -> Night:
        night = Night(self.name, self._stager.model.name, self._rules, saved)
        night.idle = idle
        events, cues = self._config.events_for(self._bed), self._config.cues_for(self._bed)
        if (events or cues) and not idle:
            from streamstage.events.tracker import Tracker

            night.tracker = Tracker(events, cues)
        return night

    def connect(self, slot: int, inlets: Sequence[Connection]) -> None:
        first = inlets[0]
        if self.night.started is not None and not self.night.goes_on_with(
            first, self._config.night_silence_s
        ):
            self._turn()
        night = self.night
        if night.running:
            self._metrics.reconnects.labels(self.name).inc()
        self.log.info(
            "connected to %r (%g Hz, preset %s)",
            first.header.name,
            first.source.rate_hz,
            first.preset,
        )
        self.rig.connect(slot, inlets, night)
        night.outlets = [*night.outlets[-15:], first.header.uid]
        night.replay_s = first.replay.duration_s if first.replay else None
        night.replay_file = first.replay.file if first.replay else None
        night.synthetic &= night.started is not None
        night.synthetic |= first.header.manufacturer == SYNTHETIC
        night.montage = self.rig.montage.describe() if self.rig.montage else ""
        night.stopped = False

    def due(self, most: int) -> list[Window]:
        """The windows to stage next; never one past the epoch that may be the night's last."""
        night = self.night
        self.rig.forget((night.epochs - (LINGER_EPOCHS if night.idle else 0)) * EPOCH_S)
        if not night.idle:
            most = min(most, max(1, night.presence.epochs_left(self._config.night_silence_s)))
        return self.rig.due(most)

    def accept(self, windows: list[Window], events: list[Staged]) -> None:
        night = self.night
        if night.idle:
            self._await_a_brain(events)
            return
        quality = {event.epoch: event.quality for event in events if event.head == "provisional"}
        for window in windows if self._screener else ():
            night.means.observe(window, quality.get(window.epoch, {}))
        self._add_stages(events)
        if self._screener and sum(night.means.counts.values()) >= _MIN_SCREENING_EPOCHS:
            if any(window.epoch % 60 == 0 for window in windows):
                self._screen()
        for note in night.sleeper.unit_notes():
            if note not in self._units_told:
                self._units_told.add(note)
                self.log.warning("%s", note)
        for event in events:
            # A gap in a replayed recording is part of that night, as it is for `score`.
            gap = night.replay_s and all(q.state == "missing" for q in event.quality.values())
            if event.head == "provisional" and not gap:
                night.presence.observe(has_eeg(event))
        if night.presence.epochs_left(self._config.night_silence_s) <= 0:
            self.log.info("no brain on the line for %d s", night.presence.absent * EPOCH_S)
            self._turn(night.epochs, idle=True)

    def _add_stages(self, events: Sequence[Staged]) -> None:
        for event in events:
            self.night.add_stages([event])
            self.attention.on_stage(self.night, event)

    def _await_a_brain(self, events: list[Staged]) -> None:
        night = self.night
        for event in events:
            if event.head == "provisional":
                night.add_stages([event])
                night.presence.observe(has_eeg(event))
                if (first := night.presence.returned_at()) is not None:
                    self._turn(night.epochs - night.presence.seen + first)
                    return

    def _turn(self, epoch: int | None = None, idle: bool = False, by_hand: bool = False) -> None:
        """Go on with a new Night: from this epoch of the signal, or from the next sample."""
        old, new = self.night, self._new_night(idle=idle)
        self.rig.settle(old)
        if old.running:
            self._close(old, by_hand)
        else:
            new.trade_messages(old)
        for key in ("montage", "outlets", "replay_s", "replay_file", "synthetic"):
            setattr(new, key, getattr(old, key))
        self.night, new.presence.lingering = new, by_hand and idle
        if epoch is None:
            self.rig.arrange(new, afresh=True)
            return
        self.rig.restart(old, new, epoch * EPOCH_S)
        if new.running:
            new.changed = True
            self.log.info("night %s has begun", new.id)

    def _close(self, night: Night, by_hand: bool) -> None:
        self.flush()
        self.detect()
        night.add_alerts(night.alerter.close())
        self.attention.on_night_end(night, by_hand)
        night.ended = night.changed = True
        self.log.info("night %s has ended after %d epochs", night.id, night.epochs)
        self.ended.append(night)

    def end_night(self) -> None:
        """As someone asks. What has been taken in should be staged first."""
        flowing = None in self.rig.silences(time.monotonic()).values()
        self._turn(self.night.epochs if flowing else None, idle=flowing, by_hand=True)

    def expect_a_night(self) -> None:
        """The lights are off, so a night begins now, whatever is on the line."""
        night = self.night
        if night.idle:
            self._turn(night.epochs)
        self.night.presence.absent = 0

    def detect(self) -> bool:
        """Look for events and cues in what has arrived. Returns whether there were any."""
        found = publish_found(self.night, self.rig)
        if (tracker := self.night.tracker) and tracker.notes:
            for line in tracker.notes:
                self.log.info("%s", line)
            tracker.notes.clear()
        return found

    def _screen(self) -> None:
        night = self.night
        if self._screener and (risk := self._screener.risk(night.means)) is not None:
            night.apnea_risk, night.changed = risk, True
            night.add_alerts(night.alerter.on_risk(risk))

    def fault(self, name: str, message: str | None, mended: str) -> None:
        if self.night.running:
            self.night.add_alerts(
                self.night.alerter.on_fault(name, message is not None, message or mended)
            )

    def tick(self, now: float, problem: str | None) -> None:
        """Act on the passing of wall time: the alarm, stalls, the night's end, the heartbeat."""
        night = self.night
        ahead = night.running and night.anchor.ahead_s > EPOCH_S
        at_s = min(night.now_s, self._staged_until_s()) if ahead else 0.0
        self.attention.on_time(night, night.clock(at_s) if ahead else None)
        if not night.running and night.seq and not self.attention.alarm_busy:
            # The alarm rang between nights. Its messages are no part of the next one.
            self.ended.append(over := Night(self.name, night.model, ()))
            over.trade_messages(night)
            over.ended = over.changed = True
        state, detail = ("waiting", None) if night.started is None else self._watch(now)
        detail = (
            detail or self.rig.problem or problem or (_LOOKING if self._bed.streams else _LISTENING)
        )
        self._announce(state, detail, now)

    def _staged_until_s(self) -> float:
        """A fast sender's clock must not get ahead of the stages that the alarm waits for."""
        return self.night.epochs * EPOCH_S if self.rig.unstaged else self.night.now_s

    def _watch(self, now: float) -> tuple[wire.BedState, str | None]:
        """The state of a bed that has had samples, and what to say if all is well."""
        night, silences = self.night, self.rig.silences(now)
        if not silences and now - self._born > self._config.stall_s + 3:
            silences = {"any stream": time.time() - night.anchor.reached_at}
        silent = {stream: s for stream, s in silences.items() if s is not None}
        flowing, blank = len(silent) < len(silences), self.rig.blanks()
        lost = silent | blank
        quiet_s = 0.0 if flowing else max(0.0, time.time() - night.anchor.reached_at)
        state: wire.BedState = "waiting"
        if night.running and silences and (flowing or not night.stopped):
            state = "streaming" if len(lost) < len(silences) else "stalled"
            if silent and not flowing and (self.rig.all_lost or quiet_s > _FLUSH_AFTER_S):
                self.flush()
            if self.rig.finished or (quiet_s and self._status and self._status[0] != "stalled"):
                self._if_too_short()
            longest_s = max(lost.values(), default=None)
            night.add_alerts(night.alerter.on_silence(longest_s, ", ".join(lost)))
        error = self.rig.recording_error
        self.fault(
            "recording",
            error and f"the raw signal is not being recorded: {error}",
            "recording again",
        )
        gone = quiet_s > self._config.night_silence_s or (quiet_s and night.presence.lingering)
        if gone or self.rig.finished:
            self._turn()
            return "waiting", None
        if night.idle and flowing:
            return "waiting", _why_idle(night)
        if blank:
            return state, f"No signal from {', '.join(blank)}."
        return state, night.montage if state == "streaming" and not silent else None

    def _announce(self, state: wire.BedState, detail: str, now: float) -> None:
        status = (state, detail, self.night.id)
        if status != self._status or now - self._status_at >= STATUS_INTERVAL_S - 0.1:
            self._status, self._status_at = status, now
            self.night.add_status(state, detail)

    def flush(self) -> None:
        """Give the outstanding finals now."""
        if self.night.running and self.night.sleeper.pending:
            self._add_stages(self._stager.flush(self.night.sleeper))
            self._screen()

    def _if_too_short(self) -> None:
        if self.night.epochs == 0:
            self.log.warning(
                "only %d s of signal came; a stage needs 30 s", self.night.anchor.reached_s
            )

    @property
    def has_news(self) -> bool:
        return bool(self.ended or self.night.outbox or self.night.changed or self.attention.changed)

    def drain(self, journal: Journal) -> list[tuple[wire.Message, str]]:
        """Queue what is new for the journal. Returns the messages to publish, and their JSON."""
        nights = (*self.ended, self.night)
        outgoing = [item for night in nights for item in night.drain(journal)]
        for message, _ in outgoing:
            if isinstance(message, wire.AlertMessage):
                self.attention.observe(message)
                targets = [target.key for target in self._config.notify if target.wants(message)]
                journal.queue_deliveries(targets, message.night, message.seq or 0)
        self.ended.clear()
        if state := self.attention.news():
            journal.queue_bed(self.name, state)
        return outgoing

    def stop(self) -> None:
        night = self.night
        if night.running:
            self.flush()
            self.detect()
            night.stopped = night.changed = True
            self._if_too_short()
        self._announce("stopped", "The daemon has stopped.", time.monotonic())


def _why_idle(night: Night) -> str:
    if night.presence.lingering:
        minutes = LINGER_EPOCHS * EPOCH_S // 60
        return f"The night was ended. Another begins if the electrodes stay on for {minutes} min."
    reason = night.glimpse.get("reason")
    return f"No brain on the line{f' ({reason})' if reason else ''}. A night begins when one is."

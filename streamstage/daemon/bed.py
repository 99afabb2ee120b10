"""One bed: it takes its streams through the life cycle, and logs the messages that result."""

import logging
import time
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from streamstage import wire
from streamstage.daemon.alert_state import AlertState
from streamstage.daemon.checkpoint import Checkpoint
from streamstage.daemon.config import BedConfig, Config
from streamstage.daemon.detection import publish
from streamstage.daemon.life_cycle import State, Trigger, transition
from streamstage.daemon.live_night import LiveNight
from streamstage.daemon.message_log import MessageLog, Outgoing, signal_json
from streamstage.daemon.outputs.metrics import Metrics
from streamstage.daemon.sources.clock import ClockChange
from streamstage.daemon.sources.connection import Connection
from streamstage.daemon.sources.rig import Rig, StreamHealth
from streamstage.daemon.store.journal import Journal
from streamstage.daemon.store.reader import NightRow
from streamstage.daemon.stream_alerts import losses, report_faults
from streamstage.errors import UserError
from streamstage.formats.night import NO_STAGE
from streamstage.nights.presence import LINGER_EPOCHS, had_eeg, has_eeg
from streamstage.nights.rules import with_signal_rules
from streamstage.nights.screening import Screener
from streamstage.notices import Notice
from streamstage.signals.event import Found
from streamstage.signals.timing.windows import Window
from streamstage.stages import EPOCH_S
from streamstage.staging.events import Staged
from streamstage.staging.stager import Stager
from streamstage.staging.state import StagerState

STATUS_INTERVAL_S = 2.0
_LOOKING, _LISTENING = "Looking for a stream.", "Waiting for samples on the WebSocket."
_FLUSH_AFTER_S = 60.0
_MOST_AHEAD_S = 60.0
_MIN_SCREENING_EPOCHS = 240


class Bed:
    """Only the engine's thread may call it. Its `state` changes in `_fire` alone."""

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
        self.settings, self._config = bed, config
        self.stager = self._next_stager = stager
        self._metrics, self._screener = metrics, screener
        self._rules = with_signal_rules(config.rules_for(bed))
        self._born = time.monotonic()
        self._status: tuple[wire.BedState, str, str] | None = None
        self._status_at = 0.0
        self._units_told: set[Notice] = set()
        self.last_signal: dict[str, Any] = {}
        """Between nights: how the channels and electrodes looked in the last epoch."""
        self.rig = Rig(bed, config, stager.model, metrics, self._recorded_night)
        self.messages = MessageLog(bed.name)
        row, alerts = journal.open_night(bed.name), journal.bed_state(bed.name)
        self.state, self.night = self._restored(row)
        self._add_tracker()
        self.alerts = AlertState(config.rules_for(bed), alerts, self.messages)
        if row and self.state.has_night:
            self.log.info("night %s can resume at epoch %d", row.id, self.night.epochs)
            if alerts is None:
                self.alerts.take_over(self.night.alerter, journal.entries(row.id))
            if (earlier := row.about["model"]) != self._model:
                text = "night %s was staged by %s; if it goes on, %s starts afresh"
                self.log.warning(text, row.id, earlier, self._model)
                self._add_stages(stager.flush(self.night.stager_state), earlier)

    @property
    def _model(self) -> str:
        return self.stager.model.name

    @property
    def is_idle(self) -> bool:
        """Nothing can happen to it before a sender comes."""
        has_source = self.settings.slots > self.settings.push or self.rig.has_stream
        has_alarm = self.alerts.view["alarms"]
        return self.state is State.WAITING and not (has_source or has_alarm or self.messages.seq)

    def use(self, stager: Stager) -> None:
        """From now on; or, if a night is running, from the next."""
        self._next_stager = stager
        if not self.state.has_night and stager is not self.stager:
            self.rig.settle(self.night)
            self.stager, self.rig.model, self.rig.windower = stager, stager.model, None
            self.night.stager_state = StagerState()
            self.rig.arrange(self.night, quietly=True)

    def _restored(self, row: NightRow | None) -> tuple[State, LiveNight]:
        saved = Checkpoint.loads(row.state) if row else Checkpoint()
        if row:
            self.messages.resume(row.id, saved.seq, saved.marked, row.about["epochs"])
        if not (row and saved.night):
            return State.WAITING, LiveNight(self._rules)
        night = LiveNight.resumed(self._rules, row, saved.night, self._model)
        return State.STOPPED if saved.night.stopped else State.RUNNING, night

    def _add_tracker(self) -> None:
        events, cues = self._config.events_for(self.settings), self._config.cues_for(self.settings)
        self.night.searched = self._config.searched_for(self.settings)
        if "arousal" in self.night.searched and not self.state.is_between_nights:
            from streamstage.events.tracker import Tracker

            self.night.tracker = Tracker(events, cues)

    def _recorded_night(self) -> str | None:
        return None if self.state.is_between_nights else self.messages.night_id

    def _fire(self, trigger: Trigger, from_epoch: int | None = None) -> None:
        """Where a night ends or begins in a flowing signal, the grid starts anew at `from_epoch`,
        which by default is the next one. WAITING always starts it at the next sample."""
        before, after, old = self.state, transition(self.state, trigger), self.night
        if after.has_night and not before.has_night:
            self.alerts.on_night_start()
        if before is State.WAITING or (
            after.has_night == before.has_night and after is not State.WAITING
        ):
            self.messages.changed |= after.has_night and after is not before
            self.state = after
            return
        self.rig.settle(old)
        if before.has_night:
            self._close_night(trigger in (Trigger.END_WITH_SIGNAL, Trigger.END_WITHOUT_SIGNAL))
        self.state, self.night, self.last_signal = after, LiveNight(self._rules, old.streams), {}
        self.stager, self.rig.model = self._next_stager, self._next_stager.model
        self._add_tracker()
        if after is State.WAITING:
            self.rig.arrange(self.night, afresh=True)
            return
        self.rig.restart(
            old, self.night, (old.epochs if from_epoch is None else from_epoch) * EPOCH_S
        )
        if after.has_night:
            self.messages.changed = True
            self.log.info("night %s has begun", self.messages.night_id)

    def _close_night(self, by_hand: bool) -> None:
        self.flush()
        self.detect()
        self.alerts.on_night_end(self.night.alerter.close(), by_hand)
        self.log.info(
            "night %s has ended after %d epochs", self.messages.night_id, self.night.epochs
        )
        self.messages.end_night(self._row(ended=True))

    def _row(self, ended: bool = False) -> NightRow:
        """Without a night, the row only holds an alarm's or a mark's messages, and is unlisted."""
        night, messages, has_night = self.night, self.messages, self.state.has_night
        about, saved = night.about(self._model), "{}"
        if not ended:
            kept = night.checkpoint(self.state is State.STOPPED) if has_night else None
            saved = Checkpoint.model_construct(
                seq=messages.seq, marked=messages.marked, night=kept
            ).dumps()
        if not has_night:
            about["epochs"] = 0
            return NightRow(
                messages.night_id, self.name, time.time(), ended, about, saved, "", False
            )
        outline = "".join(night.outline)
        listed = not ended or messages.marked or had_eeg([one != NO_STAGE for one in outline])
        started = night.started or 0
        return NightRow(messages.night_id, self.name, started, ended, about, saved, outline, listed)

    def connect(self, slot: int, inlets: Sequence[Connection]) -> None:
        first, takes_others = inlets[0], self.state is State.RUNNING
        goes_on = self.night.goes_on_with(first, self._config.night_silence_s, takes_others)
        self._fire(Trigger.SAME_STREAM if goes_on else Trigger.SIGNAL_OVER)
        if self.state.has_night:
            self._metrics.reconnects.labels(self.name).inc()
        text = "connected to %r (%g Hz, preset %s)"
        self.log.info(text, first.header.name, first.source.rate_hz, first.preset)
        self.rig.connect(slot, inlets, self.night)
        montage = self.rig.montage.describe() if self.rig.montage else ""
        self.night.streams.add(first, montage, is_first=self.state is State.WAITING)

    def poll(self, now: float) -> float:
        """Take in what has arrived. Returns the seconds until it is worth polling again."""
        try:
            return self.rig.poll(self.night, now)
        finally:
            if self.night.started is not None:
                self._fire(Trigger.FIRST_SAMPLE)

    def follow_clock(self, change: ClockChange) -> None:
        self.rig.follow_clock(self.night, change)
        self.messages.changed |= self.state.has_night

    @property
    def _settled_s(self) -> float:
        """Up to here on the grid, no night will need the samples again."""
        return (self.night.epochs - LINGER_EPOCHS * self.state.is_between_nights) * EPOCH_S

    def due(self, most: int) -> list[Window]:
        """The windows to stage next; never one past the epoch that may be the night's last."""
        night = self.night
        self.rig.forget(self._settled_s)
        if not self.state.is_between_nights:
            most = min(most, max(1, night.presence.epochs_left(self._config.night_silence_s)))
        return self.rig.due(most)

    def accept(self, windows: list[Window], events: list[Staged]) -> None:
        """Take the stages of the windows that `due` gave."""
        night, provisionals = self.night, [e for e in events if e.head == "provisional"]
        if self.state.is_between_nights:
            self._await_eeg(provisionals)
            return
        quality = {event.epoch: event.quality for event in provisionals}
        for window in windows if self._screener else ():
            night.means.observe(window, quality.get(window.epoch, {}))
        self._add_stages(events)
        if self._config.fsync:
            self.rig.sync_recordings()
        if self._screener and sum(night.means.counts.values()) >= _MIN_SCREENING_EPOCHS:
            if any(window.epoch % 60 == 0 for window in windows):
                self._screen()
        for note in night.stager_state.unit_notices():
            if note not in self._units_told:
                self._units_told.add(note)
                self.log.warning("%s", note)
        for event in provisionals:
            # A gap in a replayed recording is part of that night, as it is for `score`.
            is_gap = all(q.state == "missing" for q in event.quality.values())
            if not (night.streams.replay_s and is_gap):
                night.presence.observe(has_eeg(event))
        if night.presence.epochs_left(self._config.night_silence_s) <= 0:
            self.log.info("no EEG for %d s", night.presence.absent * EPOCH_S)
            self._fire(Trigger.EEG_GONE)

    def accept_interim(self, event: Staged, end_s: float) -> None:
        if self.state.has_night:
            self.messages.add_interim(event, end_s)

    def give_up(self, windows: list[Window], reason: str) -> None:
        """Leave windows unscored that could not be staged."""
        events = self.stager.give_up(self.night.stager_state, windows, reason)
        if self.state.has_night:
            self._add_stages(events)
        else:
            self.night.epochs = windows[-1].epoch + 1

    def _add_stages(self, events: Sequence[Staged], model: str | None = None) -> None:
        for event in events:
            if event.head == "provisional" and self.night.vitals:
                event = replace(event, vitals=self.night.vitals.close(event.epoch))
            self.messages.add_stage(event, model or self._model)
            self.alerts.tell(self.night.add_stage(event, model or self._model))
            self.alerts.on_stage(event, self.night.alarm_clock(event.onset_s + EPOCH_S))

    def _await_eeg(self, provisionals: list[Staged]) -> None:
        night, presence = self.night, self.night.presence
        for event in provisionals:
            night.epochs, self.last_signal = event.epoch + 1, signal_json(event)
            if night.vitals:
                night.vitals.close(event.epoch)
            presence.observe(has_eeg(event))
            if presence.is_gone:
                self._fire(Trigger.EEG_GONE)
            if (first := presence.returned_at(self.state is State.ENDED_BY_HAND)) is not None:
                self._fire(Trigger.EEG_BACK, night.epochs - presence.seen + first)
                return

    def end_night(self) -> None:
        """As someone asks. What has been taken in should be staged first."""
        is_flowing = any(stream.flowing for stream in self.rig.health(time.monotonic()))
        self._fire(Trigger.END_WITH_SIGNAL if is_flowing else Trigger.END_WITHOUT_SIGNAL)

    def lights_off(self) -> None:
        """A night begins now, whatever the signal holds."""
        self._fire(Trigger.LIGHTS_OFF)
        self.night.presence.absent = 0

    def detect(self) -> bool:
        """Look for events and cues in what has arrived. Returns whether there were any."""
        night, found = self.night, list[Found]()
        if night.tracker:
            found += night.tracker.advance()
            for line in night.tracker.notices:
                self.log.info("%s", line)
            night.tracker.notices.clear()
        falls = night.vitals.desaturations() if night.vitals else []
        found += falls if "desaturation" in night.searched and self.state.has_night else []
        for one in found:
            publish(one, night, self.rig, self.messages)
            self.alerts.tell(night.alerter.on_event(one))
        return bool(found)

    def log_stimulus(
        self, label: str, onset_s: float | None, lsl_time: float | None, sham: bool
    ) -> wire.Stimulus:
        """Without either time, it was played now."""
        if not self.state.has_night:
            raise UserError("no night is running")
        now_s, zero = self.night.now_s, self.rig.lsl_time(0.0)
        if onset_s is None and lsl_time is not None:
            if zero is None:
                raise UserError("no stream is connected, so give 'onset' in place of 'lsl_time'")
            onset_s = lsl_time - zero
        onset_s = now_s if onset_s is None else onset_s
        if not 0 <= onset_s <= now_s + _MOST_AHEAD_S:
            raise UserError(f"that is {onset_s:.0f} s into a night that is {now_s:.0f} s long")
        lsl_time = lsl_time or (None if zero is None else zero + onset_s)
        return self.messages.add_unsequenced(
            wire.Stimulus, label=label, onset=round(onset_s, 3), lsl_time=lsl_time, sham=sham
        )

    def _screen(self) -> None:
        night = self.night
        if self._screener and (risk := self._screener.risk(night.means)) is not None:
            night.apnea_risk, self.messages.changed = risk, True
            self.alerts.tell(night.alerter.on_risk(risk))

    def tick(self, now: float, problem: str | None) -> None:
        """Act on the passing of wall time: the alarm, stalls, the night's end, the heartbeat."""
        night, has_night = self.night, self.state.has_night
        ahead = has_night and night.anchor.ahead_s > EPOCH_S
        at_s = min(night.now_s, self._staged_until_s()) if ahead else 0.0
        self.alerts.on_time(night.alarm_clock(at_s) if ahead else None)
        if not has_night and self.messages.seq and not self.alerts.alarm_busy:
            # An alarm or an alert came between nights. Its messages are no part of the next one.
            self.messages.end_night(self._row(ended=True))
        report_faults(self.rig, self.alerts, has_night, now)
        status, detail = ("waiting", None) if self.state is State.WAITING else self._watch(now)
        detail = (
            detail
            or self.rig.problem
            or problem
            or (_LISTENING if self.settings.push and self.settings.slots == 1 else _LOOKING)
        )
        self._announce(status, detail, now)

    def _staged_until_s(self) -> float:
        """A fast sender's clock must not get ahead of the stages that the alarm waits for."""
        return self.night.epochs * EPOCH_S if self.rig.has_backlog else self.night.now_s

    def _watch(self, now: float) -> tuple[wire.BedState, str | None]:
        """The status of a bed that has had samples, and what to say if all is well."""
        night, streams = self.night, self.rig.health(now)
        since_s = max(0.0, time.time() - night.anchor.reached_at)
        if not streams and now - self._born > self._config.stall_s + 3:
            streams = [StreamHealth("", -1, False, False, since_s)]
        lost = [stream for stream in streams if stream.lost_s is not None]
        flowing = any(stream.flowing for stream in streams)
        quiet_s, was = 0.0 if flowing else since_s, self._status[0] if self._status else "waiting"
        status: wire.BedState = "waiting"
        if self.state is State.RUNNING and streams:
            is_live = any(stream.flowing and stream not in lost for stream in streams)
            status = "streaming" if is_live else "stalled" if lost else was
            if lost and not flowing and (self.rig.all_lost or quiet_s > _FLUSH_AFTER_S):
                self.flush()
            if self.rig.finished or (lost and not flowing and was != "stalled"):
                self._warn_if_too_short()
            self.alerts.tell(losses(night.alerter, streams, self.settings.slots > 1))
        patience_s = self._config.night_silence_s
        if self.state.has_night and self.settings.slots == 1:
            patience_s = night.patience_s(patience_s)
        is_ended = self.state is State.ENDED_BY_HAND and bool(lost)
        if quiet_s > (0 if is_ended else patience_s) or self.rig.finished:
            self._fire(Trigger.SIGNAL_OVER)
            return "waiting", None
        if self.state.is_between_nights and flowing:
            return "waiting", self._why_no_night()
        if blank := [str(stream) for stream in lost if stream.flowing]:
            return status, f"No signal from {', '.join(blank)}."
        return status, night.streams.montage if status == "streaming" and not lost else None

    def _why_no_night(self) -> str:
        if self.state is State.ENDED_BY_HAND:
            minutes = LINGER_EPOCHS * EPOCH_S // 60
            return (
                f"The night was ended. Another begins if the electrodes stay on for {minutes} min."
            )
        reason = self.last_signal.get("reason")
        return f"No EEG{f' ({reason})' if reason else ''}. A night begins when it is back."

    def _announce(self, status: wire.BedState, detail: str, now: float) -> None:
        said = (status, detail, self.messages.night_id)
        if said != self._status or now - self._status_at >= STATUS_INTERVAL_S - 0.1:
            self._status, self._status_at = said, now
            started = self.night.started if self.state.has_night else None
            synthetic = self.night.streams.synthetic and self.state is not State.WAITING
            self.messages.add_status(status, detail, started, synthetic)

    def flush(self) -> None:
        """Give the outstanding finals now."""
        if self.state.has_night and self.night.stager_state.pending:
            self._add_stages(self.stager.flush(self.night.stager_state))
            self._screen()

    def _warn_if_too_short(self) -> None:
        if self.night.epochs == 0:
            self.log.warning(
                "only %d s of signal came; a stage needs 30 s", self.night.anchor.reached_s
            )

    @property
    def has_news(self) -> bool:
        return self.messages.has_news or self.alerts.changed

    def drain(self, journal: Journal) -> Outgoing:
        """Queue what is new for the journal. Returns the messages to publish."""
        rows = [self._row()] if self.messages.changed else []
        outgoing, entries, ended = self.messages.take()
        if ended or rows:
            journal.queue([*ended, *rows], entries)
        for message, body in outgoing:
            if isinstance(message, wire.Unsequenced):
                journal.queue_unsequenced(message.night, message.kind, body)
            elif isinstance(message, wire.AlertMessage):
                targets = [target.key for target in self._config.notify if target.wants(message)]
                journal.queue_deliveries(targets, message.night, message.seq or 0)
        for session in self.rig.receipts(self._settled_s):
            confirm = partial(session.on_receipt, state := session.state)
            journal.queue_session(self.name, state.id, state.model_dump_json(), confirm)
        if saved := self.alerts.news():
            journal.queue_bed(self.name, saved)
        return outgoing

    def stop(self) -> None:
        if self.state.has_night:
            self.flush()
            self.detect()
            self._warn_if_too_short()
        self._fire(Trigger.DAEMON_STOPS)
        self._announce("stopped", "The daemon has stopped.", time.monotonic())

"""What a bed asks of people: its alarms and its open alerts, and whether someone has answered."""

import json
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime, timedelta
from typing import Any

from streamstage import wire
from streamstage.daemon.message_log import MessageLog
from streamstage.daemon.store.reader import Entry
from streamstage.errors import UserError
from streamstage.nights.alarm import DEFAULT_WINDOW, Alarm, Setting
from streamstage.nights.alerts import Alerter
from streamstage.nights.rules import AlarmChange, Rule
from streamstage.staging.events import Alert, Staged

_STAND_IN = {"kind": "smart_alarm", "start": "06:30", "end": "07:00"}
_FAULTS = ("journal", "recording", "overflow", "wrong_rate", "bed_error")
_CHANGED = "the fault has changed"


class AlertState:
    """It outlives nights, and is saved with the messages that change it."""

    def __init__(self, rules: Sequence[Rule], saved: str | None, messages: MessageLog) -> None:
        self._messages = messages
        state = json.loads(saved or "{}")
        written = [rule for rule in rules if rule.kind == "smart_alarm"]
        # Without a rule there is still an alarm to set from the page.
        self._alarms = {
            rule.name: Alarm(
                rule, bool(written), state.get("alarms", {}).get(rule.name), datetime.now()
            )
            for rule in written or [Rule.model_validate(_STAND_IN)]
        }
        # Nothing would ever clear the alerts of a night that was deleted, or of a removed alarm.
        gone = state.get("alarms", {}).keys() - self._alarms.keys()
        self._open: list[dict[str, Any]] = [
            alert
            for alert in state.get("open", ())
            if alert["rule"] in (*self._alarms, *_FAULTS)
            or alert.get("outlived")
            or (alert["night"] == messages.night_id and alert["rule"] not in gone)
        ]
        self._losses = {"signal_lost", *(r.name for r in rules if r.kind == "signal_lost")}
        self._saved = saved
        self.changed = True
        self.view: dict[str, Any] = {}
        """For the API. It is replaced and never changed, so any thread may read it."""
        self._refresh()

    def take_over(self, alerter: Alerter, entries: Sequence[Entry]) -> None:
        """From a night of a version 1 journal, which kept all this with the night."""
        for entry in entries:
            if isinstance(message := wire.parse_message(entry.body), wire.AlertMessage):
                self._observe(message)
        for name, alarm in self._alarms.items():
            alarm.skip(alerter.alarm_day(name))

    def tell(self, alerts: Sequence[Alert]) -> None:
        """Publish the raising or the clearing of alerts. Every alert goes through here."""
        for alert in alerts:
            self._observe(self._messages.add_alert(alert))

    def fault(
        self, rule: str, message: str | None, when_fixed: str, severity: str = "critical"
    ) -> None:
        """Raise one of the daemon's own alerts, which need no night; without a `message`, clear
        it. One that says something else by now is raised anew."""
        known = next((alert for alert in self._open if alert["rule"] == rule), None)
        if known and known["message"] != message:
            self._clear(known, _CHANGED if message else when_fixed)
        if message and not (known and known["message"] == message):
            self._tell([Alert(rule, "raised", severity, message, None)])

    def _clear(self, known: dict[str, Any], why: str) -> None:
        self._tell(
            [Alert(known["rule"], "cleared", known["severity"], why, None, known["channel"])]
        )

    def _observe(self, message: wire.AlertMessage) -> None:
        key = (message.rule, message.channel)
        self._open = [alert for alert in self._open if (alert["rule"], alert["channel"]) != key]
        if message.state == "raised":
            self._open.append({**message.model_dump(mode="json"), "acknowledged": False})
        self.changed = True

    def _refresh(self) -> None:
        alarms = self._alarms
        ringing = [
            {"rule": name, "channel": None, "message": alarm.sounding, "alarm": True}
            for name, alarm in alarms.items()
            if alarm.sounding
        ]
        critical = [
            {**{key: alert[key] for key in ("rule", "channel", "message")}, "alarm": False}
            for alert in self._open
            if alert["severity"] == "critical"
            and not (alert["acknowledged"] or alert["rule"] in alarms)
        ]
        self.view = {
            "alerts": [{**alert, "alarm": alert["rule"] in alarms} for alert in self._open],
            "alarms": [shown for alarm in alarms.values() if (shown := alarm.describe())],
            "sounding": ringing + critical,
        }

    def news(self) -> str | None:
        """The state to save, if it differs from the last."""
        if not self.changed:
            return None
        self.changed = False
        alarms = {name: alarm.to_json() for name, alarm in self._alarms.items()}
        state = json.dumps({"alarms": alarms, "open": self._open})
        if state == self._saved:
            return None
        self._saved = state
        self._refresh()
        return state

    @property
    def alarm_busy(self) -> bool:
        return any(alarm.busy for alarm in self._alarms.values())

    def _tell(self, alerts: Sequence[Alert], epoch: int | None = None) -> None:
        epoch = self._messages.last_epoch if epoch is None else epoch
        self.tell([replace(alert, epoch=epoch) for alert in alerts])

    def on_stage(self, event: Staged, ended_at: datetime) -> None:
        for alarm in self._alarms.values():
            if alarm.setting:
                self._tell(alarm.on_stage(event, ended_at, datetime.now()), event.epoch)

    def on_time(self, clock: datetime | None) -> None:
        for alarm in self._alarms.values():
            if alarm.setting or alarm.busy:
                before = (alarm.due, alarm.busy, alarm.sounding)
                self._tell(alarm.on_time(datetime.now(), clock))
                self.changed |= before != (alarm.due, alarm.busy, alarm.sounding)

    def on_night_start(self) -> None:
        for alert in [a for a in self._open if a.get("outlived") and a["rule"] in self._losses]:
            self._clear(alert, "the signal is back")

    def on_night_end(self, clearings: Sequence[Alert], by_hand: bool) -> None:
        """A critical alert that nobody has answered outlives its night, until someone does."""
        unanswered = {
            (alert["rule"], alert["channel"]): alert
            for alert in self._open
            if alert["severity"] == "critical" and not (alert["acknowledged"] or by_hand)
        }
        for clearing in clearings:
            if alert := unanswered.get((clearing.rule, clearing.channel)):
                alert["outlived"] = True
            elif clearing.rule not in _FAULTS:  # which releases up to 0.4.3 kept with the night
                self.tell([clearing])
        for alarm in self._alarms.values():
            self._tell(alarm.on_night_end(by_hand))
        self.changed = True

    def acknowledge(self, rule: str, channel: str | None) -> list[wire.Ack]:
        """Without a channel, every open alert of the rule. An alarm stops for the day."""
        alarm = self._alarms.get(rule)
        if alarm and alarm.busy:
            self.changed = True
            ack = self._messages.add_ack(rule, None)
            self._tell(alarm.stop("acknowledged"))
            return [ack]
        found = [a for a in self._open if a["rule"] == rule and channel in (None, a["channel"])]
        if not found:
            names = ", ".join(dict.fromkeys(alert["rule"] for alert in self._open)) or "none"
            raise UserError(f"no such alert is open; open now: {names}")
        fresh = [alert for alert in found if not alert["acknowledged"]]
        for alert in fresh:
            alert["acknowledged"] = self.changed = True
        acks = [self._messages.add_ack(rule, alert["channel"]) for alert in fresh]
        for alert in fresh:
            if alert.get("outlived"):
                self._clear(alert, "acknowledged, and its night has ended")
        return acks

    def snooze(self, rule: str | None, minutes: float) -> list[wire.Ack]:
        alarms = {n: a for n, a in self._alarms.items() if a.busy and rule in (None, n)}
        if not alarms:
            raise UserError("no alarm is ringing")
        until, acks = datetime.now() + timedelta(minutes=minutes), []
        for name, alarm in alarms.items():
            acks.append(self._messages.add_ack(name, None, until.astimezone()))
            self._tell(alarm.stop(f"snoozed until {until:%H:%M}", until))
        self.changed = True
        return acks

    def _named(self, rule: str | None) -> Alarm:
        if rule is None and len(self._alarms) == 1:
            return next(iter(self._alarms.values()))
        if rule not in self._alarms:
            raise UserError(f"name the alarm as 'rule': one of {', '.join(self._alarms)}")
        return self._alarms[rule]

    def set_alarm(self, change: AlarmChange) -> None:
        """A new end without a start moves the whole window."""
        alarm = self._named(change.rule)
        old, start, end = alarm.setting, change.start, change.end
        if end is None:
            if old is None:
                raise UserError("no alarm is set yet; give its 'end', such as 07:00")
            end = old.end
        if start is None:
            length = old.length if old else DEFAULT_WINDOW
            start = (datetime.combine(datetime.now().date(), end) - length).time()
        setting = Setting(start=start, end=end, enabled=change.enabled)
        if not timedelta(0) < setting.length <= timedelta(hours=12):
            raise UserError("the alarm's 'start' must lie before its 'end', by at most 12 hours")
        self._tell(alarm.set(setting, datetime.now()))
        self.changed = True

    def reset_alarms(self) -> None:
        for alarm in self._alarms.values():
            self._tell(alarm.set(None, datetime.now()))
        self.changed = True

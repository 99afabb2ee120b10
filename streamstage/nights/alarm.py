"""The smart alarm. It belongs to a bed and not to a night, so that nothing can keep it silent.

Times here are local and without a zone, as on a bedside clock: 07:00 is 07:00 on the morning that
the clocks change. `now` is the wall clock. `clock` is the night's, which a fast replay runs ahead.
"""

from datetime import datetime, time, timedelta
from typing import Any

from pydantic import BaseModel

from streamstage.nights.alerts import in_stages
from streamstage.nights.rules import Rule
from streamstage.stages import EPOCH_S
from streamstage.staging.events import Alert, Staged

DEFAULT_WINDOW = timedelta(minutes=30)
_DAY = timedelta(days=1)
_RAISED_FOR = timedelta(minutes=5)
_STILL_WANTED = timedelta(hours=1)  # how long it sounds, and how late it rings after an outage
_STALE_STAGE = timedelta(minutes=5)  # an older stage, from a backlog, says nothing of now
_REASONS = {
    "W": "you are awake",
    "N1": "you are dozing",
    "N2": "you are in light sleep",
    "N3": "you are in deep sleep",
    "REM": "you are in REM sleep",
}
_NEAR = timedelta(minutes=15)  # a window further off than this is reached only by a fast replay


class Setting(BaseModel, frozen=True):
    """The window in which an alarm may ring, in local time."""

    start: time
    end: time
    enabled: bool = True

    @property
    def length(self) -> timedelta:
        day = datetime.min
        return (datetime.combine(day, self.end) - datetime.combine(day, self.start)) % _DAY

    def end_after(self, moment: datetime) -> datetime:
        end = datetime.combine(moment.date(), self.end)
        return end if end > moment else end + _DAY


class _State(BaseModel):
    configured: Setting | None
    """What the rule said when this was saved. If that has been edited since, the rule wins."""
    setting: Setting | None
    due: datetime | None = None
    """The end of the next window that has not rung."""
    rung: datetime | None = None
    """The end of the last one that has."""
    held_s: float = 0
    message: str = ""
    raised_until: datetime | None = None
    ringing_until: datetime | None = None
    snoozed_until: datetime | None = None
    rehearsed: datetime | None = None
    """The last window that a fast replay rang in. It does not use up the real one."""


class Alarm:
    """One alarm, from day to day."""

    def __init__(self, rule: Rule, configured: bool, saved: Any, now: datetime) -> None:
        """A rule that is not `configured` is a stand-in, which only `set` gives times."""
        self.rule = rule
        written = None
        if configured and rule.start is not None and rule.end is not None:
            written = Setting(start=rule.start, end=rule.end, enabled=rule.enabled)
        state = _State.model_validate(saved) if saved else None
        self._state = state or _State(configured=written, setting=written)
        if state is None or state.configured != written:
            self._state.configured = self._state.setting = written
            self._arm(now - _RAISED_FOR if state is None else now)

    def to_json(self) -> dict[str, Any]:
        return self._state.model_dump(mode="json")

    @property
    def setting(self) -> Setting | None:
        return self._state.setting

    @property
    def due(self) -> datetime | None:
        return self._state.due

    @property
    def sounding(self) -> str | None:
        """What it says, from its ringing until someone answers."""
        return self._state.message if self._state.ringing_until else None

    @property
    def busy(self) -> bool:
        state = self._state
        return bool(state.raised_until or state.ringing_until or state.snoozed_until)

    def describe(self) -> dict[str, Any] | None:
        state = self._state
        if state.setting is None:
            return None
        due, snoozed = (t and t.astimezone().isoformat() for t in (state.due, state.snoozed_until))
        return {
            "rule": self.rule.name,
            "start": f"{state.setting.start:%H:%M}",
            "end": f"{state.setting.end:%H:%M}",
            "enabled": state.setting.enabled,
            "next": due,
            "ringing": state.ringing_until is not None,
            "snoozed_until": snoozed,
        }

    def _arm(self, after: datetime) -> None:
        state, setting = self._state, self._state.setting
        due = setting.end_after(after) if setting and setting.enabled else None
        state.due = due + _DAY if due and due == state.rung else due

    def _use_up(self, end: datetime) -> None:
        self._state.rung = end
        self._arm(end)

    def set(self, setting: Setting | None, now: datetime) -> list[Alert]:
        """None goes back to the configured times. Setting the same again changes nothing."""
        setting = setting or self._state.configured
        if setting == self._state.setting:
            return []
        state = self._state
        # Someone who moves it while it rings or is snoozed is not up yet.
        moved = self.busy and setting is not None and setting.enabled
        state.setting, state.rung = setting, None if moved else state.rung
        self._arm(now)
        rings_anyway = state.due is None or state.due - now < _DAY / 2
        return self.stop("the alarm was changed", None if rings_anyway else state.snoozed_until)

    def skip(self, day: str) -> None:
        """Take it that the window which ends on this day (ISO) has rung."""
        if self._state.due and self._state.due.date().isoformat() == day:
            self._use_up(self._state.due)

    def _ring(self, why: str, end: datetime, now: datetime) -> list[Alert]:
        alerts, state = self._clear("it rings again"), self._state
        state.message, state.snoozed_until = f"time to wake: {why}", None
        state.raised_until, state.ringing_until = max(end, now) + _RAISED_FOR, now + _STILL_WANTED
        return [*alerts, Alert(self.rule.name, "raised", self.rule.severity, state.message, None)]

    def _clear(self, why: str) -> list[Alert]:
        raised, self._state.raised_until = self._state.raised_until, None
        return [Alert(self.rule.name, "cleared", self.rule.severity, why, None)] if raised else []

    def stop(self, why: str, snooze_until: datetime | None = None) -> list[Alert]:
        self._state.ringing_until, self._state.snoozed_until = None, snooze_until
        return self._clear(why)

    def on_stage(self, event: Staged, clock: datetime, now: datetime) -> list[Alert]:
        """`clock` is that of the epoch's end."""
        state = self._state
        if event.head != self.rule.head or not (state.setting and state.due):
            return []
        inside = state.setting.end_after(clock) - clock <= state.setting.length
        inside &= now - clock < _STALE_STAGE
        light = inside and in_stages(event, self.rule.stages, self.rule)
        state.held_s = state.held_s + EPOCH_S if light else 0
        held = light and state.held_s >= self.rule.hold_s
        return self._follow(clock, now, _REASONS[event.stage] if held and event.stage else None)

    def _follow(self, clock: datetime, now: datetime, reason: str | None) -> list[Alert]:
        """Ring if the night's clock is in a window and there is a `reason`, or has just left it."""
        state, alerts = self._state, []
        if state.raised_until and clock >= state.raised_until:
            alerts = self._clear("the alarm window is over")
        if not (state.setting and state.due):
            return alerts
        end = state.setting.end_after(clock if reason else clock - _RAISED_FOR)
        if end < state.due or end == state.rehearsed or not (reason or clock >= end):
            return alerts
        if end - state.setting.length - now <= _NEAR:
            self._use_up(end)
        else:
            state.rehearsed = end
        return alerts + self._ring(reason or f"the alarm was set for {end:%H:%M}", end, now)

    def on_time(self, now: datetime, clock: datetime | None = None) -> list[Alert]:
        """Call often, with or without a night."""
        state, alerts = self._state, []
        if state.due and state.due - now > _DAY:  # it rang early, or the clock was set back
            self._arm(now)
        if state.due and now >= state.due and state.setting:
            last_end = state.setting.end_after(now) - _DAY
            self._arm(now)
            if now - last_end < _STILL_WANTED:
                self._use_up(last_end)
                alerts += self._ring(f"the alarm was set for {last_end:%H:%M}", last_end, now)
        if (until := state.snoozed_until) and now >= until:
            state.snoozed_until = None
            if now - until < _STILL_WANTED:
                alerts += self._ring("the snooze is over", now, now)
        if state.ringing_until and now >= state.ringing_until:
            state.ringing_until = None
        return alerts + self._follow(max(clock or now, now), now, None)

    def on_night_end(self, by_hand: bool = False) -> list[Alert]:
        """A real alarm rings on unless someone ended the night, and even then a snooze holds. One
        that a replay set off ends with it."""
        rehearsed, self._state.rehearsed = self._state.rehearsed, None
        snoozed_until = None if rehearsed else self._state.snoozed_until
        return self.stop("the night has ended", snoozed_until) if rehearsed or by_hand else []

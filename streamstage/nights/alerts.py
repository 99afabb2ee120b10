"""Runs alert rules over one night. An alert is raised once, and cleared once."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

from streamstage.nights.plausibility import Confidence, percent
from streamstage.nights.rules import Rule
from streamstage.notices import Notice
from streamstage.quality.causes import Cause
from streamstage.quality.summary import (
    EMG_ALONE,
    MANY_LOSSES,
    faults,
    is_emg_alone,
    is_gap,
    is_lost,
    leads_by_culprit,
)
from streamstage.signals.event import Found, Hit, Onset, Vitals
from streamstage.stages import EPOCH_S, STAGES, Stage
from streamstage.staging.events import Alert, Staged

_SLEEP: tuple[Stage, ...] = ("N1", "N2", "N3", "REM")
_NOT_BY_STAGE = ("signal_lost", "apnea_risk", "smart_alarm", "arousal")
_MANY_LOSSES_S = 3 * EPOCH_S  # more than the two edges of one gap
_EMG_ALONE_S = 3 * EPOCH_S  # longer than a movement costs the EEG
_SURE_AGAIN = 0.05  # above the limit, so that a mean near it raises only one alert
_OUTDATED_EPOCHS = 3  # an alert whose message has been untrue for so long is raised anew
_ONSET_EPOCHS = 3  # sleep has begun once it lasts this long; onset is the first of these epochs


@dataclass
class _Watch:
    """What one rule (for bad_channel: on one channel) has seen."""

    rule: str
    severity: str
    channel: str | None = None
    raised: bool = False
    raised_s: float | None = None
    held_s: float = 0
    asleep_epochs: int = 0
    sleep_onset_s: float | None = None
    awakenings_s: list[float] = field(default_factory=list)
    alarm_day: str = ""
    leads: list[str] = field(default_factory=list)
    """Those that the channel's fault has cost."""
    told: str = ""
    """The message with which it was raised."""
    outdated_epochs: int = 0


def in_stages(event: Staged, stages: Sequence[Stage], rule: Rule) -> bool:
    """Whether the stage is one of these, with at least the rule's summed probability."""
    if event.probabilities is None or event.stage not in stages:
        return False
    return (
        sum(event.probabilities[STAGES.index(stage)] for stage in set(stages))
        >= rule.min_probability
    )


class Alerter:
    """`saved` is what `to_json` gave, to resume a night."""

    def __init__(self, rules: Sequence[Rule], saved: dict[str, Any] | None = None) -> None:
        self._rules = rules
        self._watches = {
            key: _Watch(**fields) for key, fields in (saved or {}).get("watches", {}).items()
        }
        self._epoch: int | None = (saved or {}).get("epoch")
        self.confidence = Confidence(**(saved or {}).get("sureness", {}))

    def to_json(self) -> dict[str, Any]:
        watches = {key: vars(watch) for key, watch in self._watches.items()}
        return {"epoch": self._epoch, "watches": watches, "sureness": vars(self.confidence)}

    def _watch(self, name: str, severity: str, channel: str | None = None) -> _Watch:
        key = name if channel is None else f"{name}\n{channel}"
        if key not in self._watches:
            self._watches[key] = _Watch(name, severity, channel)
        return self._watches[key]

    def _set(
        self, watch: _Watch, on: bool, message: str, cooldown_s: float = 0, epoch: int | None = None
    ) -> list[Alert]:
        epoch = self._epoch if epoch is None else epoch
        now_s = (epoch or 0) * EPOCH_S
        cooling = on and watch.raised_s is not None and now_s - watch.raised_s < cooldown_s
        if on == watch.raised or cooling:
            return []
        watch.raised, watch.told, watch.outdated_epochs = on, message, 0
        watch.raised_s = now_s if on else watch.raised_s
        state: Literal["raised", "cleared"] = "raised" if on else "cleared"
        return [Alert(watch.rule, state, watch.severity, message, epoch, watch.channel)]

    def on_stage(self, event: Staged) -> list[Alert]:
        if event.head == "provisional":
            self._epoch = event.epoch
        elif event.probabilities:
            self.confidence.add(event.epoch, max(event.probabilities))
        alerts = []
        for rule in self._rules:
            if rule.head != event.head or rule.kind in _NOT_BY_STAGE:
                continue
            if rule.kind == "bad_channel":
                alerts += self._channels(rule, event)
                continue
            watch = self._watch(rule.name, rule.severity)
            if rule.kind == "unsure_stages":
                on, raised, cleared = self._unsure(rule, watch)
            elif rule.kind == "desaturation":
                on, raised, cleared = False, "", "the desaturation is over"
            elif rule.kind in ("low_spo2", "heart_rate"):
                on, raised, cleared = self._vitals(rule, watch, event.vitals)
            else:
                on, raised, cleared = self._sleep(rule, watch, event)
            alerts += self._set(watch, on, raised if on else cleared, rule.cooldown_s, event.epoch)
        if event.head == "provisional" and any(rule.kind == "bad_channel" for rule in self._rules):
            alerts += self._emg_alone(event)
        return alerts

    def _emg_alone(self, event: Staged) -> list[Alert]:
        watch = self._watch("emg_alone", "warning")
        watch.held_s = watch.held_s + EPOCH_S if is_emg_alone(event.quality) else 0
        if watch.held_s >= _EMG_ALONE_S:
            return self._set(watch, True, f"the stages rest {EMG_ALONE}")
        ended = "the stages no longer rest on the EMG alone" if event.stage else "there is no stage"
        return self._set(watch, False, ended)

    def _held(self, rule: Rule, watch: _Watch, true: bool) -> bool:
        watch.held_s = watch.held_s + EPOCH_S if true else 0
        return true and watch.held_s >= rule.hold_s

    def _unsure(self, rule: Rule, watch: _Watch) -> tuple[bool, str, str]:
        mean = self.confidence.last_hour
        on = self._held(rule, watch, mean < rule.min_probability + _SURE_AGAIN * watch.raised)
        return (
            on,
            Notice("unsure_of_last_hour", percent=percent(mean)).text,
            "the model is surer again",
        )

    def _vitals(self, rule: Rule, watch: _Watch, vitals: Vitals) -> tuple[bool, str, str]:
        is_oxygen = rule.kind == "low_spo2"
        name, unit = ("SpO2", "%") if is_oxygen else ("the heart rate", " a minute")
        value = vitals.spo2_mean if is_oxygen else vitals.heart_rate_bpm
        on = self._held(rule, watch, value is not None and not rule.below <= value <= rule.above)
        said = f"{name} cannot be measured" if value is None else f"{name} is {value:g}{unit}"
        return on, said, said

    def on_event(self, found: Found) -> list[Alert]:
        """An arousal's alert lasts as it does, and a desaturation's until the epoch ends."""
        if isinstance(found, Hit):
            return []
        alerts, kind = [], "arousal" if isinstance(found, Onset) else found.kind
        for rule in (rule for rule in self._rules if rule.kind == kind):
            watch = self._watch(rule.name, rule.severity)
            if isinstance(found, Onset):
                alerts += self._set(watch, True, "an arousal has begun", rule.cooldown_s)
            elif kind == "arousal":
                alerts += self._set(watch, False, f"the arousal lasted {found.duration_s:g} s")
            elif (drop := found.drop_percent or 0) >= rule.drop_percent:
                alerts += self._set(watch, True, f"SpO2 fell by {drop:g} points", rule.cooldown_s)
        return alerts

    def _sleep(self, rule: Rule, watch: _Watch, event: Staged) -> tuple[bool, str, str]:
        """Whether a rule about sleep holds, and the words for raising and for clearing it."""
        if (
            in_stages(event, ("W",), rule)
            and watch.asleep_epochs
            and watch.sleep_onset_s is not None
        ):
            watch.awakenings_s.append(event.onset_s)
        watch.awakenings_s = [at for at in watch.awakenings_s if event.onset_s - at < rule.within_s]
        watch.asleep_epochs = watch.asleep_epochs + 1 if event.stage in _SLEEP else 0
        run_start_s = event.onset_s - (watch.asleep_epochs - 1) * EPOCH_S
        if watch.sleep_onset_s is None and watch.asleep_epochs >= _ONSET_EPOCHS:
            watch.sleep_onset_s = run_start_s
        slept = watch.sleep_onset_s is not None
        first_time = watch.raised or watch.raised_s is None
        if rule.kind == "stage":
            on, names = (
                self._held(rule, watch, in_stages(event, rule.stages, rule)),
                "/".join(rule.stages),
            )
            return on, f"{names} for {watch.held_s:g} s", f"no longer in {names}"
        if rule.kind == "sleep_onset":
            on = self._held(rule, watch, in_stages(event, _SLEEP, rule))
            return (
                first_time and (on or (watch.raised and event.stage != "W")),
                "fell asleep",
                "awake again",
            )
        if rule.kind == "long_wake":
            on = self._held(rule, watch, slept and in_stages(event, ("W",), rule))
            on = on or (watch.raised and event.stage not in _SLEEP)
            return on, f"awake for {watch.held_s / 60:g} min", "asleep again"
        if rule.kind == "early_rem":
            since_s = event.onset_s - (
                run_start_s if watch.sleep_onset_s is None else watch.sleep_onset_s
            )
            in_rem = in_stages(event, ("REM",), rule)
            latency_s = since_s - watch.held_s
            on = self._held(rule, watch, in_rem) and latency_s <= rule.within_s and first_time
            return on, f"REM {latency_s / 60:g} min after sleep onset", "REM has ended"
        on = self._held(rule, watch, len(watch.awakenings_s) >= rule.awakenings)
        return (
            on,
            f"{len(watch.awakenings_s)} awakenings in {rule.within_s / 60:g} min",
            "sleep has settled",
        )

    def _channels(self, rule: Rule, event: Staged) -> list[Alert]:
        """One alert for each electrode to blame, however many leads it has cost."""
        if any(lead.fault == "wrong_rate" for lead in event.quality.values()):
            return []  # the daemon has an alert for that
        if is_lost(event.quality):
            return [] if is_gap(event.quality) else self._many_losses(rule, event)
        alerts, found, costs = [], faults(event.quality), leads_by_culprit(event.quality)
        left_out = {lead for leads in costs.values() for lead in leads}
        for watch in self._watches.values():
            if watch.rule == rule.name and watch.channel not in found:
                watch.held_s = 0
                still = ", ".join(lead for lead in watch.leads if lead in left_out)
                how = f"is no longer blamed; still excluded: {still}" if still else "has recovered"
                alerts += self._set(watch, False, f"{watch.channel} {how}", 0, event.epoch)
        for channel, message in found.items():
            watch = self._watch(rule.name, rule.severity, channel)
            watch.leads = costs.get(channel, [])
            is_outdated = watch.raised and watch.told not in ("", message)
            watch.outdated_epochs = watch.outdated_epochs + 1 if is_outdated else 0
            if watch.outdated_epochs >= _OUTDATED_EPOCHS:
                alerts += self._set(
                    watch, False, f"the fault of {channel} has changed", 0, event.epoch
                )
                watch.raised_s = None
            if self._held(rule, watch, True):
                alerts += self._set(watch, True, message, rule.cooldown_s, event.epoch)
        return alerts

    def _many_losses(self, rule: Rule, event: Staged) -> list[Alert]:
        """A stream that loses so much never stalls. Its alert goes by its first lead."""
        watch = self._watch(rule.name, rule.severity, next(iter(event.quality)))
        if not (self._held(rule, watch, True) and watch.held_s >= _MANY_LOSSES_S):
            return []
        message = f"no stage: {MANY_LOSSES}. {Cause.MISSING.advice}"
        return self._set(watch, True, message, rule.cooldown_s, event.epoch)

    def alarm_day(self, rule: str) -> str:
        """The day on which a version 1 journal has this alarm as rung, if any."""
        return self._watches[rule].alarm_day if rule in self._watches else ""

    def on_silence(
        self, silent_s: float | None, what: str, stream: str | None = None
    ) -> list[Alert]:
        """Call often: with how long the signal has been gone, or None while it flows."""
        alerts = []
        for rule in self._rules:
            if rule.kind == "signal_lost":
                on = silent_s is not None and silent_s >= rule.hold_s
                message = f"no signal from {what}" if on else "the signal is back"
                alerts += self._set(
                    self._watch(rule.name, rule.severity, stream), on, message, rule.cooldown_s
                )
        return alerts

    def on_risk(self, risk: float) -> list[Alert]:
        alerts = []
        for rule in self._rules:
            if rule.kind == "apnea_risk":
                watch, message = (
                    self._watch(rule.name, rule.severity),
                    f"apnea screening risk {risk:.2f}",
                )
                alerts += self._set(watch, risk >= rule.min_probability, message, rule.cooldown_s)
        return alerts

    def close(self) -> list[Alert]:
        return [
            a for w in self._watches.values() for a in self._set(w, False, "the night has ended")
        ]

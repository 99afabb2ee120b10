"""Alert rules as the user writes them."""

import datetime
import re
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from streamstage.nights.plausibility import UNSURE
from streamstage.settings.yaml_files import AsList, Lower, Settings, StageName
from streamstage.staging.events import Head

Kind = Literal[
    "stage",
    "sleep_onset",
    "long_wake",
    "early_rem",
    "fragmented",
    "smart_alarm",
    "signal_lost",
    "bad_channel",
    "unsure_stages",
    "apnea_risk",
    "arousal",
    "desaturation",
    "low_spo2",
    "heart_rate",
]
_ALWAYS_ON = ("signal_lost", "bad_channel", "unsure_stages")
BUILT_IN = (
    *_ALWAYS_ON,
    "emg_alone",
    "smart_alarm",
    "journal",
    "recording",
    "overflow",
    "wrong_rate",
    "bed_error",
)
"""The alerts that there can be without a rule."""


def _clock(value: Any) -> Any:
    # Pydantic would take 7 for seven seconds past midnight.
    if isinstance(value, int | float) or (isinstance(value, str) and ":" not in value):
        raise ValueError("write a time of day, such as 06:30")
    return f"0{value}" if isinstance(value, str) and re.match(r"\d:", value) else value


def _local(clock: datetime.time) -> datetime.time:
    return clock.replace(tzinfo=None)


Clock = Annotated[datetime.time, BeforeValidator(_clock), AfterValidator(_local)]
_DEFAULTS: dict[str, dict[str, Any]] = {
    "sleep_onset": {"hold_s": 90},
    "long_wake": {"hold_s": 1200, "severity": "warning"},
    "early_rem": {"within_s": 900, "head": "final", "severity": "warning"},
    "fragmented": {"within_s": 3600, "head": "final", "severity": "warning"},
    "smart_alarm": {"stages": ["W", "N1", "N2"]},
    "signal_lost": {"severity": "critical"},
    "bad_channel": {"severity": "warning"},
    "unsure_stages": {"min_probability": UNSURE, "head": "final", "severity": "warning"},
    "apnea_risk": {"min_probability": 0.5, "severity": "warning"},
    "low_spo2": {"below": 90, "severity": "warning"},
    "heart_rate": {"below": 40, "above": 120, "severity": "warning"},
}


class Rule(Settings):
    """One entry of `alerts`. Its keys are described in docs/alerts.md."""

    kind: Annotated[Kind, Lower]
    name: str = Field(min_length=1, max_length=80)
    enabled: bool = True
    severity: Annotated[Literal["info", "warning", "critical"], Lower] = "info"
    head: Annotated[Head, Lower] = "provisional"
    hold_s: float = Field(0, ge=0)
    min_probability: float = Field(0, ge=0, le=1)
    cooldown_s: float = Field(0, ge=0)
    stages: Annotated[tuple[StageName, ...], AsList] = ()
    within_s: float = Field(900, gt=0, le=86400)
    awakenings: int = Field(6, ge=1)
    drop_percent: float = Field(3, ge=3, le=50)
    below: float = Field(0, ge=0, le=300)
    above: float = Field(300, ge=0, le=300)
    start: Clock | None = None
    end: Clock | None = None

    @model_validator(mode="before")
    @classmethod
    def _defaults_of_the_kind(cls, data: Any) -> Any:
        written = {"kind": data} if isinstance(data, str) else data
        if not isinstance(written, dict):
            return data
        written = cls.tidy_keys(written)
        kind = str(written.get("kind", "")).strip().lower()
        return {"name": kind or "rule", **_DEFAULTS.get(kind, {}), **written}

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if self.kind == "stage" and not self.stages:
            raise ValueError("a stage rule needs 'stages', such as [N3]")
        if self.kind in ("low_spo2", "heart_rate") and self.head != "provisional":
            raise ValueError("vital signs come with the provisional stage; leave 'head' out")
        if self.kind == "smart_alarm" and (self.start is None or self.end in (None, self.start)):
            raise ValueError("a smart_alarm rule needs a 'start' and a later 'end', such as 06:30")
        return self


class AlarmChange(Settings):
    """The smart alarm as it is set from the page, the API or the command line."""

    rule: str | None = Field(None, max_length=80)
    start: Clock | None = None
    end: Clock | None = None
    enabled: bool = True


def with_signal_rules(rules: tuple[Rule, ...]) -> tuple[Rule, ...]:
    """Signal faults always alert, unless the user has a rule of that kind."""
    missing = [kind for kind in _ALWAYS_ON if all(rule.kind != kind for rule in rules)]
    everything = (*rules, *(Rule.model_validate(kind) for kind in missing))
    return tuple(rule for rule in everything if rule.enabled)

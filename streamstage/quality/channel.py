"""What is remembered of a channel, and the one decision whether to use it."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from streamstage.quality.causes import WITHOUT_EEG, Cause, Fault, State
from streamstage.signals.channels import Role
from streamstage.stages import EPOCH_S

NOT_EEG_LIMIT = 0.6
RISK_LIMIT = 0.4
SUSPECT_RISK = 0.05
RETURN_BELOW = 0.7
"""The hysteresis: an excluded channel returns once it is under this share of both limits."""

_PROBATION_EPOCHS, _LONG_PROBATION_EPOCHS = 2, 30
_MOST_FAILURES = 2


@dataclass
class Quality:
    """One channel in one epoch. Published as `wire.ChannelQuality`, which describes the fields."""

    state: State = "ok"
    missing_s: float = 0.0
    out_of_order: int = 0
    amplitude_uv: float = 0.0
    context_s: int = EPOCH_S
    calibrated: bool = True
    cleaned: tuple[str, ...] = ()
    reason: str | None = None
    culprit: str | None = None
    replaces: str | None = None
    role: Role | None = None
    narrow: bool = False
    fault: Fault | None = None
    risk: float | None = None
    also_faulty: tuple[tuple[str, str], ...] = ()
    """Unpublished: each faulty electrode besides the culprit, and the name of its `Cause`."""

    @classmethod
    def from_json(cls, fields: dict[str, Any]) -> "Quality":
        """From a message or a checkpoint, of any release."""
        return replace(cls(**fields), cleaned=tuple(fields.get("cleaned", ())))

    @property
    def usable(self) -> bool:
        return self.state == "ok"

    @property
    def cause(self) -> Cause | None:
        return _BY_REASON.get(self.reason)

    def exclude(self, cause: Cause) -> None:
        self.state, self.fault, self.reason = cause.state, cause.fault, cause.reason
        self.context_s = EPOCH_S


_BY_REASON: dict[str | None, Cause] = {cause.reason: cause for cause in Cause}


@dataclass(frozen=True)
class ChannelState:
    """Of a main derivation, a backup derivation or an electrode, from one epoch to the next."""

    excluded: str | None = None
    """The name of the `Cause`, while the channel is excluded."""
    bad_epochs: int = 0
    """How many epochs in a row have had evidence against it."""
    good_epochs: int = 0
    """How many epochs in a row have had none."""
    failures: int = 0
    """How often it has failed, without a long probation's worth of good epochs in between."""
    log_power: float | None = None
    """Of the recent epochs that the model has judged, at 2-18 Hz."""
    is_suspect: bool = False
    """The last epoch was EEG with an artifact, so the next is searched for what can be removed.
    Removal must wait for that: an ECG without its beats could pass for EEG."""
    was_live: bool = False
    """Whether an electrode has ever shown more than a constant."""
    fingerprints: tuple[tuple[int, ...], ...] = ()
    """Of its last epochs, oldest first, for finding loops."""
    unit_gain: float | None = None
    """The factor that repairs its declared unit, settled by its first usable epoch."""
    log_gain: float = 0.0
    """For a backup: the log of the factor that gives it the size of its main derivation."""
    gain_measurements: int = 0

    @property
    def cause(self) -> Cause | None:
        return Cause[self.excluded] if self.excluded else None


class Evidence(NamedTuple):
    """What speaks against a channel in one epoch. A `score` of 1 or more excludes it."""

    cause: Cause | None = None
    score: float = 0.0

    @classmethod
    def proved(cls, cause: Cause | None) -> "Evidence":
        return cls(cause, 1.0 if cause else 0.0)

    @classmethod
    def judged(cls, not_eeg: float, risk: float, artifact: Cause) -> "Evidence":
        """From the model's two probabilities and its likeliest kind of artifact. The risk
        includes that of there being no EEG, which is the cause where it makes up most of it."""
        cause = WITHOUT_EEG.get(artifact, Cause.NOT_EEG) if not_eeg > risk / 2 else artifact
        return cls(cause, max(not_eeg / NOT_EEG_LIMIT, risk / RISK_LIMIT))


def decide(state: ChannelState, evidence: Evidence, probation: bool = False) -> ChannelState:
    """The state after one more epoch; the channel is used unless that state is `excluded`.

    With `probation`, it stays excluded for a while after the evidence has gone, and for longer if
    it keeps failing. That is for electrodes, since a loose one is noticed only at its worst.
    """
    if evidence.cause and evidence.score >= (RETURN_BELOW if state.excluded else 1):
        is_new = state.bad_epochs == 0
        failures = state.failures + is_new if state.good_epochs < _LONG_PROBATION_EPOCHS else 1
        return replace(
            state,
            excluded=evidence.cause.name,
            bad_epochs=state.bad_epochs + 1,
            good_epochs=0,
            failures=failures,
        )
    wait = _LONG_PROBATION_EPOCHS if state.failures > _MOST_FAILURES else _PROBATION_EPOCHS
    excluded = state.excluded if probation and state.good_epochs < wait else None
    return replace(state, excluded=excluded, bad_epochs=0, good_epochs=state.good_epochs + 1)

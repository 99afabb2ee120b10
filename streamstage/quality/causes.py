"""Every cause for which a channel is excluded, with what is published and advised for it."""

from dataclasses import dataclass
from enum import Enum
from typing import Final, Literal

State = Literal["ok", "missing", "flat", "railed", "mains", "noise"]
Fault = Literal[
    "missing", "flat", "clipped", "repeated", "wrong_rate", "not_eeg", "artifact", "electrode"
]

_REAPPLY = "Press it on, add gel or re-apply it, and tape its wire down."
_ON_THE_HEAD = f"Check that it is on the head, and in the right input. {_REAPPLY}"
_AGAINST_HUM = "Clean the skin and add gel, check the ground, and move chargers and cables away."
_PLUG_IN = "Check that its wire is plugged in and whole, and that the channel is switched on."


class Cause(Enum):
    """Each row has the `fault`, the `state`, a `reason` that follows a channel's name and "is",
    and the `advice`."""

    def __init__(self, fault: Fault, state: State, reason: str, advice: str) -> None:
        self.fault, self.state, self.reason, self.advice = fault, state, reason, advice

    # The integrity checks prove these.
    MISSING = (
        "missing",
        "missing",
        "without samples",
        "Check the battery, and the radio or network link.",
    )
    FLAT = "flat", "flat", "flat", _PLUG_IN
    CLIPPED = (
        "clipped",
        "railed",
        "railed",
        "It has probably come off: re-apply it. If all are railed, check the ground.",
    )
    REPEATED = (
        "repeated",
        "noise",
        "repeating earlier samples, as in a loop, a test signal or resent packets",
        "Restart the program that sends it, and switch any test signal or looped playback off.",
    )
    WRONG_RATE = (
        "wrong_rate",
        "noise",
        "not coming at its declared rate, either because that is wrong or because samples are lost",
        "Check the rate that its program declares, and the radio or network link.",
    )

    # The model judges these.
    NOT_EEG = "not_eeg", "noise", "showing noise without brain rhythms", _ON_THE_HEAD
    ONLY_DRIFT = "not_eeg", "noise", "showing drift without brain rhythms", _ON_THE_HEAD
    ONLY_LINE_NOISE = (
        "not_eeg",
        "mains",
        "showing mains hum or a test wave without brain rhythms",
        f"Switch any test signal or impedance check off. {_ON_THE_HEAD}",
    )
    ONLY_PULSES = (
        "not_eeg",
        "noise",
        "showing a heartbeat or a train of pulses without brain rhythms",
        "Check that its wire is in the right input, and that no test signal is on.",
    )
    DRIFT = (
        "artifact",
        "noise",
        "masked by drift that would pass for slow waves",
        f"{_REAPPLY} If the sleeper sweats, cool the room.",
    )
    NOISE = "artifact", "noise", "masked by noise, muscle or tremor", _REAPPLY
    LINE_NOISE = "artifact", "mains", "masked by mains hum or other line noise", _AGAINST_HUM
    PULSES = (
        "artifact",
        "noise",
        "masked by the heartbeat or other regular pulses",
        "Move it or its reference away from the artery, or use the other side's.",
    )
    TRANSIENTS = "artifact", "noise", "full of electrode pops or other transients", _REAPPLY
    DROPOUTS = (
        "artifact",
        "noise",
        "broken up, as by lost or misplaced packets",
        "Check the radio or network link, and send the raw signal, not a filtered one.",
    )
    LOW_PASSED = (
        "artifact",
        "noise",
        "missing its fast waves, as after a low-pass filter or upsampling",
        "Send it as it was recorded, with any low-pass at 30 Hz or more.",
    )
    HIGH_PASSED = (
        "artifact",
        "noise",
        "missing its slow waves, as after a high-pass filter",
        "Send it unfiltered, or with a high-pass at 0.3 Hz; check that it is no EMG lead.",
    )
    DISTORTED = (
        "artifact",
        "noise",
        "distorted, as by clipping, coarse steps, a band-stop filter or a changing gain",
        "Check the amplifier's gain, and send the raw signal with all its digits.",
    )

    # The comparison of electrodes finds these.
    SWINGING = "electrode", "noise", "swinging far more than its neighbours", _REAPPLY
    DRIFTING = "electrode", "noise", "drifting, unlike the other side", _REAPPLY
    NOISY = "electrode", "noise", "far noisier than the other side", _REAPPLY
    HUMMING = "electrode", "mains", "humming far more than the other side", _AGAINST_HUM
    ZEROS = (
        "electrode",
        "flat",
        "all zeros, which is harmless only if it is the amplifier's reference",
        _PLUG_IN,
    )

    EMG_ALONE = (
        "not_eeg",
        "noise",
        "not enough for a stage while no EEG or EOG is usable",
        "See to those first.",
    )


ARTIFACTS: Final = (
    Cause.DRIFT,
    Cause.NOISE,
    Cause.LINE_NOISE,
    Cause.PULSES,
    Cause.TRANSIENTS,
    Cause.DROPOUTS,
    Cause.LOW_PASSED,
    Cause.HIGH_PASSED,
    Cause.DISTORTED,
)
"""The kinds of artifact, in the order of the model's output. Saved weights depend on it."""

WITHOUT_EEG: Final = {
    Cause.DRIFT: Cause.ONLY_DRIFT,
    Cause.LINE_NOISE: Cause.ONLY_LINE_NOISE,
    Cause.PULSES: Cause.ONLY_PULSES,
}
"""What an artifact is called when there is no EEG beneath it; the others are `NOT_EEG`."""


@dataclass(frozen=True)
class ElectrodeStatus:
    """Published as `wire.Electrode`."""

    state: str = "ok"
    reason: str | None = None
    advice: str | None = None

    @classmethod
    def of(cls, cause: Cause | None) -> "ElectrodeStatus":
        return cls(cause.state, cause.reason, cause.advice) if cause else GOOD


GOOD: Final = ElectrodeStatus()

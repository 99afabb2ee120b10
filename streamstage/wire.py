"""The messages that the daemon publishes. Fields are only ever added."""

import json
from datetime import datetime
from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field, TypeAdapter

from streamstage.stages import Stage

DEFAULT_PUBLISH = "tcp://127.0.0.1:5556"
DEFAULT_HISTORY = "tcp://127.0.0.1:5557"
BedState = Literal["waiting", "streaming", "stalled", "stopped"]
EVENT_TOPICS = ("event.arousal", "event.desaturation")
MarkKind = Literal["lights_off", "lights_on", "note"]


class ChannelQuality(BaseModel):
    """How one channel fared in an epoch."""

    model_config = ConfigDict(frozen=True, use_attribute_docstrings=True)

    state: str
    """ok, missing, flat, railed, mains or noise. Only channels that are ok are used."""
    missing_s: float
    """Seconds of the epoch without samples; they are bridged while the state is ok."""
    out_of_order: int
    """Samples stamped earlier than one before them."""
    amplitude_uv: float
    """Median peak-to-peak amplitude per second; in the source's own unit if not `calibrated`."""
    calibrated: bool = True
    """False where the source gives no known unit."""
    cleaned: list[str] = []
    """What was removed: tone, sway, spikes, pops, heartbeat."""
    reason: str | None = None
    """Why the channel is not ok, in plain words."""
    culprit: str | None = None
    """The electrode to blame, where the stream has the electrodes."""
    replaces: str | None = None
    """On a backup channel: the failed one that it stands in for."""
    role: str | None = None
    """eeg, eog, emg or ecg. A stage that rests on EMG alone is often wrong."""
    narrow: bool = False
    """An EEG that holds nothing above 13 Hz; its stages are less accurate."""
    fault: str | None = None
    """Null, or why the channel is not ok: missing, flat, clipped, repeated, wrong_rate, not_eeg,
    artifact or electrode."""
    risk: float | None = None
    """From 0 to 1: the model's estimate that artifacts change the stage. Null for an ECG, and
    where an exact check has already failed."""


class Electrode(BaseModel):
    """How one electrode fared in an epoch."""

    model_config = ConfigDict(frozen=True, use_attribute_docstrings=True)

    state: str
    """As for a channel."""
    reason: str | None = None
    """What is wrong, in plain words."""
    advice: str | None = None
    """What to try."""


class Vitals(BaseModel):
    """Of one epoch. Each is null without its channel, and while the sensor is off."""

    model_config = ConfigDict(frozen=True)

    heart_rate_bpm: float | None = None
    spo2_mean: float | None = None
    spo2_min: float | None = None
    spo2_under_90_s: float | None = None


class _Envelope(BaseModel):
    model_config = ConfigDict(
        frozen=True, serialize_by_alias=True, use_attribute_docstrings=True, defer_build=True
    )

    schema_version: int = Field(default=1, alias="schema")
    kind: str
    bed: str
    night: str
    seq: int | None = None
    """From 1 for each bed and night, without holes; only stages of epochs and alerts have one."""
    time: datetime
    """When the message was made, in UTC."""

    def topic(self) -> bytes:
        return f"{self.kind}/{self.bed}/".encode()


class _StageMessage(_Envelope):
    epoch: int
    onset: float
    """Seconds from the night's first sample."""
    stage: Stage | None
    probabilities: dict[Stage, float] | None
    reason: str | None
    """Why there is no stage."""
    context_s: int
    quality: dict[str, ChannelQuality]
    model: str


class Provisional(_StageMessage):
    """An epoch's stage, as soon as the epoch has ended."""

    kind: Literal["stage.provisional"] = "stage.provisional"
    electrodes: dict[str, Electrode] = {}
    """Each electrode in use or kept as a backup; each lead, where the source sends only leads."""
    vitals: Vitals = Vitals()


class Final(_StageMessage):
    """An epoch's stage, once the following epochs have been seen."""

    kind: Literal["stage.final"] = "stage.final"
    revised: bool
    """Whether the stage differs from the provisional one."""


class Interim(_Envelope):
    """A stage for the last 30 s, between the ends of two epochs."""

    kind: Literal["stage.interim"] = "stage.interim"
    stage: Stage | None
    probabilities: dict[Stage, float] | None
    end: float
    """Seconds from the night's first sample to the end of the 30 s that were staged."""


class AlertMessage(_Envelope):
    """The raising or the clearing of an alert."""

    kind: Literal["alert"] = "alert"
    rule: str
    state: Literal["raised", "cleared"]
    severity: str
    message: str
    epoch: int | None
    channel: str | None = None


class Status(_Envelope):
    """What a bed is doing. It comes every 2 s, and on each change."""

    kind: Literal["status"] = "status"
    state: BedState
    last_seq: int
    detail: str = ""
    """The montage in use, or what is wrong and what to do."""
    started: datetime | None = None
    """The time of the night's first sample."""
    synthetic: bool = False
    """The signal comes from the simulator."""


class Unsequenced(_Envelope):
    """Kept with its night, but without a number: older clients raise on unknown numbered kinds."""

    seq: None = None


class Event(Unsequenced):
    """A spindle, a slow wave, an arousal or a desaturation, once it has ended."""

    kind: Literal["event"] = "event"
    type: Literal["spindle", "slow_wave", "arousal", "desaturation"]
    onset: float
    duration: float
    channel: str
    frequency_hz: float | None = None
    amplitude_uv: float | None = None
    detected: float
    """How far the signal had come when this was known, in seconds like `onset`."""
    stage: Stage | None = None
    """That of the epoch in which it began, or of the one before while that epoch is running."""
    drop_percent: float | None = None
    """Of a desaturation, in points of SpO2."""

    def topic(self) -> bytes:
        """Clients up to 0.4.3 raise on a type that they do not know, so those have other topics."""
        own = f"event.{self.type}"
        return f"{own if own in EVENT_TOPICS else self.kind}/{self.bed}/".encode()


class EventOnset(Unsequenced):
    """An arousal has begun. Its `event` follows when it ends."""

    kind: Literal["event.onset"] = "event.onset"
    type: Literal["arousal"] = "arousal"
    onset: float
    channel: str
    detected: float


class Cue(Unsequenced):
    """A coming moment at which to play a sound."""

    kind: Literal["cue"] = "cue"
    at: float
    """When to play, in seconds from the night's first sample."""
    lsl_time: float | None
    """The same on the LSL clock of the daemon's machine."""
    channel: str
    detected: float
    sham: bool = False
    """A control, which must not be played."""
    frequency_hz: float | None = None
    amplitude_uv: float | None = None
    sound: str = ""
    """The name of the file to play, if the configuration has `sounds`."""


class Stimulus(Unsequenced):
    """A sound that a player has really played, or has withheld as a sham."""

    kind: Literal["stimulus"] = "stimulus"
    label: str
    onset: float
    """Seconds from the night's first sample, to the millisecond."""
    lsl_time: float | None
    sham: bool = False


class Phase(Unsequenced):
    """The phase that a cue turned out to hit."""

    kind: Literal["phase"] = "phase"
    at: float
    """The cue that this is about."""
    channel: str
    phase_deg: float
    """The phase that it hit; 0 is the positive peak."""


class Mark(Unsequenced):
    """Lights off, lights on, or a note."""

    kind: Literal["mark"] = "mark"
    id: str
    mark: MarkKind
    text: str
    onset: float
    """Seconds from the night's first sample."""


class Ack(Unsequenced):
    """Someone's answer to an alert or an alarm."""

    kind: Literal["ack"] = "ack"
    rule: str
    channel: str | None = None
    snoozed_until: datetime | None = None
    """Set where an alarm was snoozed, and will ring again."""


Message = (
    Provisional
    | Final
    | Interim
    | AlertMessage
    | Status
    | Event
    | EventOnset
    | Cue
    | Stimulus
    | Phase
    | Mark
    | Ack
)
_ADAPTER: TypeAdapter[Message] = TypeAdapter(
    Annotated[Message, Field(discriminator="kind")], config=ConfigDict(defer_build=True)
)
KINDS = ("stage.provisional", "stage.final", "stage.interim", "alert", "status")
"""What a subscriber gets unless it asks for other kinds."""
ASIDE_KINDS = ("event", "event.onset", "cue", "stimulus", "phase", "mark", "ack")


def parse_message(data: bytes | str | dict[str, Any]) -> Message:
    """A typed message, from its JSON."""
    return (
        _ADAPTER.validate_python(data) if isinstance(data, dict) else _ADAPTER.validate_json(data)
    )


def json_schema() -> str:
    """The JSON Schema of all messages, as text."""
    return json.dumps(_ADAPTER.json_schema(mode="serialization"), indent=1) + "\n"

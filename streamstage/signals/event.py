"""Events within epochs, as the detectors give them and as nights keep them."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Literal

EventKind = Literal[
    "spindle", "slow_wave", "arousal", "desaturation", "apnea", "hypopnea", "cue", "stimulus"
]


@dataclass(frozen=True, slots=True)
class Event:
    """Times are seconds from the night's first sample. A `cue` is the instant for which a sound was
    planned, and a `stimulus` one at which a player says that it played one."""

    kind: EventKind
    onset_s: float
    duration_s: float
    channel: str
    detected_s: float
    """How far the signal had come when this was known; for a cue, before its onset."""
    frequency_hz: float | None = None
    amplitude_uv: float | None = None
    """Peak to peak; in the source's own unit where that is not a known voltage."""
    sham: bool = False
    """A control, for which no sound is played."""
    phase_deg: float | None = None
    """The phase that a cue hit, where it has been measured; see `Hit`."""
    drop_percent: float | None = None
    """Of a desaturation, in points of SpO2."""
    label: str = ""
    """The sound of a cue or a stimulus, or the type of an apnea."""
    simulated: bool = False
    """A cue that was worked out afterwards, from a recording."""
    stage: str | None = None
    """That of the epoch in which it began, once a night has said so."""

    @property
    def status(self) -> Literal["planned", "played", "sham", "simulated", ""]:
        """Empty for all but cues and stimuli."""
        if self.kind not in ("cue", "stimulus"):
            return ""
        if self.simulated or self.sham:
            return "simulated" if self.simulated else "sham"
        return "planned" if self.kind == "cue" else "played"


@dataclass(frozen=True, slots=True)
class Onset:
    """An arousal has begun. Its event follows when it ends."""

    onset_s: float
    channel: str
    detected_s: float


@dataclass(frozen=True, slots=True)
class Hit:
    """The slow wave's phase at a cue, measured a few seconds after it."""

    at_s: float
    channel: str
    phase_deg: float
    """From -180 to 180: 0 is the positive peak, and -90 the rise through zero before it."""


Found = Event | Onset | Hit


@dataclass(frozen=True, slots=True)
class Vitals:
    """Of one epoch. Each is None without its channel, or while the sensor is off."""

    heart_rate_bpm: float | None = None
    spo2_mean: float | None = None
    spo2_min: float | None = None
    spo2_under_90_s: float | None = None


NO_VITALS = Vitals()


def with_phases(found: Iterable[Found]) -> list[Event]:
    """The events by onset, each cue with the phase that it hit."""
    everything = list(found)
    phases = {hit.at_s: hit.phase_deg for hit in everything if isinstance(hit, Hit)}
    events = [
        replace(event, phase_deg=phases.get(event.onset_s)) if event.kind == "cue" else event
        for event in everything
        if isinstance(event, Event)
    ]
    return sorted(events, key=lambda event: (event.onset_s, event.kind, event.channel))

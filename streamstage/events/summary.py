"""A night's events in numbers."""

import cmath
import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from statistics import fmean

from streamstage.signals.event import Event, EventKind
from streamstage.stages import EPOCH_S, STAGES, Stage


@dataclass(frozen=True)
class StageEvents:
    """The events of one kind that began in one stage. Frequency and amplitude are means."""

    kind: EventKind
    stage: Stage
    count: int
    per_min: float
    frequency_hz: float | None
    amplitude_uv: float | None


@dataclass(frozen=True)
class Phases:
    """How closely cues gather around a target phase."""

    count: int
    mean_error_deg: float
    circular_sd_deg: float
    within_90: float
    """The share of cues within 90 degrees of the target."""


def _mean(values: Iterable[float | None]) -> float | None:
    known = [value for value in values if value is not None]
    return fmean(known) if known else None


def event_summary(events: Iterable[Event], stages: Sequence[str | None]) -> list[StageEvents]:
    """A row for each kind that occurs and each stage that the night has, given by epoch."""
    groups: dict[EventKind, dict[str | None, list[Event]]] = defaultdict(lambda: defaultdict(list))
    for event in events:
        if 0 <= (epoch := int(event.onset_s // EPOCH_S)) < len(stages):
            groups[event.kind][stages[epoch]].append(event)
    minutes = {stage: stages.count(stage) * EPOCH_S / 60 for stage in STAGES if stage in stages}
    kinds: tuple[EventKind, ...] = ("spindle", "slow_wave", "arousal", "cue", "stimulus")
    return [
        StageEvents(
            kind,
            stage,
            len(group := groups[kind][stage]),
            len(group) / minutes[stage],
            _mean(event.frequency_hz for event in group),
            _mean(event.amplitude_uv for event in group),
        )
        for kind in kinds
        if kind in groups
        for stage in minutes
    ]


def phase_summary(phases_deg: Sequence[float], target_deg: float = 0.0) -> Phases | None:
    """Circular statistics of the phases, in degrees; None without any."""
    if not phases_deg:
        return None
    errors = [cmath.rect(1, math.radians(phase - target_deg)) for phase in phases_deg]
    length, angle = cmath.polar(sum(errors) / len(errors))
    spread = math.sqrt(-2 * math.log(min(1.0, max(length, 1e-12))))
    near = fmean(error.real > 0 for error in errors)
    return Phases(len(errors), math.degrees(angle), abs(math.degrees(spread)), near)

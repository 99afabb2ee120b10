"""Whole-night sleep statistics. Each is defined in docs/reports.md."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from streamstage.formats.lights import Lights, choose_lights, lit_spans
from streamstage.formats.night import Night
from streamstage.nights.cycles import Cycle, sleep_cycles
from streamstage.stages import EPOCH_S, REM, STAGES, UNSCORED, W

NOTABLE_GAP_MIN = 5  # less than this without a stage does not change the picture of a night
_MINUTES = EPOCH_S / 60
_PERSISTENT_EPOCHS = 20


@dataclass(frozen=True)
class SleepStatistics:
    """None where the night does not define a figure: no sleep, or no REM.

    Sleep latency, total sleep, wake after sleep onset and unscored time add up to the time in bed.
    """

    time_in_bed_min: float
    total_sleep_min: float
    sleep_period_min: float
    efficiency_percent: float | None
    sleep_latency_min: float | None
    persistent_sleep_latency_min: float | None
    """From going to bed to the first 10 minutes of unbroken sleep."""
    rem_latency_min: float | None
    wake_after_onset_min: float | None
    final_wake_min: float | None
    """The part of the wake after sleep onset that follows the last sleep."""
    unscored_min: float
    awakenings: int
    transitions: int
    cycles: int
    stage_min: dict[str, float]
    stage_percent: dict[str, float | None]
    """Of total sleep time, so wake has none."""


def sleep_statistics(codes: Sequence[int] | np.ndarray) -> SleepStatistics:
    """From a stage code for each epoch in bed. Durations are in minutes."""
    stages = np.asarray(codes, dtype=int)
    asleep, rem = np.flatnonzero(stages > W).tolist(), np.flatnonzero(stages == REM).tolist()
    period = stages[asleep[0] : asleep[-1] + 1] if asleep else stages[:0]
    scored = period[period != UNSCORED]
    counts = np.bincount(stages[stages != UNSCORED], minlength=len(STAGES)).tolist()
    ends = zip(asleep, asleep[_PERSISTENT_EPOCHS - 1 :], strict=False)
    lasting = [first for first, last in ends if last - first < _PERSISTENT_EPOCHS]

    def wake_min(part: slice) -> float:
        return int((stages[part] == W).sum()) * _MINUTES

    return SleepStatistics(
        time_in_bed_min=len(stages) * _MINUTES,
        total_sleep_min=len(asleep) * _MINUTES,
        sleep_period_min=len(period) * _MINUTES,
        efficiency_percent=100 * len(asleep) / len(stages) if len(stages) else None,
        sleep_latency_min=wake_min(slice(asleep[0])) if asleep else None,
        persistent_sleep_latency_min=lasting[0] * _MINUTES if lasting else None,
        rem_latency_min=(rem[0] - asleep[0]) * _MINUTES if rem else None,
        wake_after_onset_min=wake_min(slice(asleep[0], None)) if asleep else None,
        final_wake_min=wake_min(slice(asleep[-1], None)) if asleep else None,
        unscored_min=int((stages == UNSCORED).sum()) * _MINUTES,
        awakenings=int(((scored[1:] == W) & (scored[:-1] != W)).sum()),
        transitions=int((np.diff(stages[stages != UNSCORED]) != 0).sum()),
        cycles=len(sleep_cycles(stages)),
        stage_min={stage: count * _MINUTES for stage, count in zip(STAGES, counts, strict=True)},
        stage_percent={
            stage: 100 * count / len(asleep) if asleep else None
            for stage, count in zip(STAGES[1:], counts[1:], strict=True)
        },
    )


@dataclass(frozen=True)
class InBed:
    """The epochs that the statistics count, from `first` up to `stop`. Lights marks can put either
    beyond the night's own epochs."""

    first: int
    stop: int
    lights_off_s: float | None
    lights_on_s: float | None
    """The marks that set those bounds, where there are any."""


def lights_of(night: Night) -> Lights:
    """By its stages in force."""
    return choose_lights(night.marks, night.first_s + np.flatnonzero(night.codes() > W) * EPOCH_S)


def _nearest_edge(night: Night, onset_s: float) -> int:
    return math.floor((onset_s - night.first_s) / EPOCH_S + 0.5)


def in_bed(night: Night) -> InBed:
    """From lights-off to lights-on; an epoch counts if most of it lies between them. An end
    without a mark is that of the signal, less the epochs that had no EEG."""
    off_s, on_s, _ = lights_of(night)
    worn = [at for at, e in enumerate(night.epochs) if e.stage or not e.reason]
    first, stop = (worn[0], worn[-1] + 1) if worn else (0, len(night.epochs))
    first = first if off_s is None else _nearest_edge(night, off_s)
    stop = stop if on_s is None else _nearest_edge(night, on_s)
    return InBed(first, max(first, stop), off_s, on_s)


def codes_in_bed(night: Night) -> np.ndarray:
    """A stage code for each epoch in bed. One without a row is unscored. So is one without a stage,
    unless the lights were on meanwhile: the AASM counts a time out of bed, unplugged, as wake."""
    bounds, own = in_bed(night), night.codes()
    numbers = np.arange(bounds.first, bounds.stop)
    has_row = (numbers >= 0) & (numbers < len(own))
    codes = np.full(len(numbers), UNSCORED)
    codes[has_row] = own[numbers[has_row]]
    for on_s, off_s in lit_spans(night.marks):
        is_lit = (numbers >= _nearest_edge(night, on_s)) & (numbers < _nearest_edge(night, off_s))
        codes[is_lit & (codes == UNSCORED)] = W
    return codes


def night_statistics(night: Night) -> SleepStatistics:
    """The figures for the time in bed, with corrections."""
    return sleep_statistics(codes_in_bed(night))


def night_cycles(night: Night) -> list[Cycle]:
    """Those of the time in bed, by the night's own epoch numbers."""
    first = in_bed(night).first
    return [Cycle(*(first + at for at in cycle)) for cycle in sleep_cycles(codes_in_bed(night))]

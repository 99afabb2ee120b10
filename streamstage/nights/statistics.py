"""Whole-night sleep statistics. Each is defined in docs/reports.md."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from streamstage.formats.night import Night
from streamstage.stages import EPOCH_S, REM, STAGES, UNSCORED, W

NOTABLE_GAP_MIN = 5  # less than this without a stage does not change the picture of a night
_MINUTES = EPOCH_S / 60


@dataclass(frozen=True)
class SleepStatistics:
    """None where the night does not define a figure: no sleep, or no REM."""

    time_in_bed_min: float
    total_sleep_min: float
    sleep_period_min: float
    efficiency_percent: float | None
    sleep_latency_min: float | None
    rem_latency_min: float | None
    wake_after_onset_min: float | None
    unscored_min: float
    awakenings: int
    transitions: int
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
    return SleepStatistics(
        time_in_bed_min=len(stages) * _MINUTES,
        total_sleep_min=len(asleep) * _MINUTES,
        sleep_period_min=len(period) * _MINUTES,
        efficiency_percent=100 * len(asleep) / len(stages) if len(stages) else None,
        sleep_latency_min=asleep[0] * _MINUTES if asleep else None,
        rem_latency_min=(rem[0] - asleep[0]) * _MINUTES if rem else None,
        wake_after_onset_min=int((period == W).sum()) * _MINUTES if asleep else None,
        unscored_min=int((stages == UNSCORED).sum()) * _MINUTES,
        awakenings=int(((scored[1:] == W) & (scored[:-1] != W)).sum()),
        transitions=int((np.diff(stages[stages != UNSCORED]) != 0).sum()),
        stage_min={stage: count * _MINUTES for stage, count in zip(STAGES, counts, strict=True)},
        stage_percent={
            stage: 100 * count / len(asleep) if asleep else None
            for stage, count in zip(STAGES[1:], counts[1:], strict=True)
        },
    )


@dataclass(frozen=True)
class InBed:
    """The epochs that the statistics count, from `first` up to `stop`."""

    first: int
    stop: int
    lights_off_s: float | None
    lights_on_s: float | None
    """The marks that set those bounds, where there are any."""


def _lights(night: Night) -> tuple[float | None, float | None]:
    """The last lights-off before sleep, and the lights-on after which they stayed on."""
    marks = sorted((m for m in night.marks if m.mark != "note"), key=lambda m: m.onset_s)
    offs = [mark.onset_s for mark in marks if mark.mark == "lights_off"]
    off_s = None
    if offs:
        sleep_s = night.first_s + np.flatnonzero(night.codes() > W) * EPOCH_S
        asleep_s = min(sleep_s[sleep_s + EPOCH_S / 2 >= offs[0]], default=offs[0])
        off_s = max(onset_s for onset_s in offs if onset_s <= max(asleep_s, offs[0]))
    ons = [m.onset_s for m in marks if m.mark == "lights_on" and m.onset_s > max(offs, default=0)]
    return off_s, max(ons, default=None)


def in_bed(night: Night) -> InBed:
    """From lights-off to lights-on; an epoch counts if most of it lies between them. An end
    without a mark is that of the signal, less the epochs that had no EEG."""
    off_s, on_s = _lights(night)
    worn = [at for at, e in enumerate(night.epochs) if e.stage or not e.reason]
    first, stop = (worn[0], worn[-1] + 1) if worn else (0, len(night.epochs))

    def nearest(onset_s: float) -> int:
        return min(max(0, int((onset_s - night.first_s) / EPOCH_S + 0.5)), len(night.epochs))

    first = first if off_s is None else nearest(off_s)
    stop = stop if on_s is None else nearest(on_s)
    return InBed(first, max(first, stop), off_s, on_s)


def night_statistics(night: Night) -> SleepStatistics:
    """The figures for the time in bed, with corrections."""
    bounds = in_bed(night)
    codes = night.codes()[bounds.first : bounds.stop]
    figures = sleep_statistics(codes)
    if bounds.lights_on_s is None or not figures.total_sleep_min:
        return figures
    # The AASM counts wake up to lights-on, and so also the wake after the last sleep.
    awake = int((codes[np.argmax(codes > W) :] == W).sum())
    return replace(figures, wake_after_onset_min=awake * _MINUTES)

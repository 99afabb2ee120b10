"""Arousals by the AASM's rule: an abrupt shift to faster EEG for 3 s or more, after 10 s of stable
sleep, and in REM with a rise of the chin's EMG."""

import math
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from statistics import median

from streamstage.events.bands import TICK_HZ, Ticks, Values
from streamstage.signals.event import Event, Onset

_STEP_TICKS = 16
_STEP_S = _STEP_TICKS / TICK_HZ
_SHIFT_S, _STABLE_S, _LONGEST_S = 3.0, 10.0, 30.0
_SHIFT_STEPS, _END_STEPS, _BASELINE_STEPS, _LEAST_BASELINE_STEPS = 6, 4, 80, 16
# These three are in log10 of power, over its median in the 40 s before.
_RISE, _STILL_RISEN, _CHIN_RISE = 0.5, 0.25, 0.3
_SPINDLE_LEAK = 0.03  # the share of a spindle's power that gets into the beta band
_MOST_WAKE, _LEAST_REM = 0.5, 0.5
_KEPT_SHIFTS = 16


@dataclass
class _Shift:
    onset_s: float
    detected_s: float
    baseline: tuple[float, float]
    counts: bool
    """It follows stable sleep. One that does not still pauses the cues."""
    needs_chin: bool
    is_announced: bool = False
    end_s: float = math.inf
    ended_s: float = math.inf
    """When the end was known."""


def _steps(ticks: Ticks, since_s: float, *powers: Values) -> Iterator[tuple[float, list[float]]]:
    """The end and the log powers of each whole step after `since_s` that has its samples."""
    first = max(round(max(since_s, 0) * TICK_HZ), -(-ticks.first // _STEP_TICKS) * _STEP_TICKS)
    for start in range(first - ticks.first, len(ticks) - _STEP_TICKS + 1, _STEP_TICKS):
        part = slice(start, start + _STEP_TICKS)
        means = [float(power[part].sum()) / _STEP_TICKS for power in powers]
        is_whole = ticks.missing[part].sum() < _STEP_TICKS / 3 and min(means) > 0
        yield ticks.end_s(part.stop - 1), [math.log10(mean) for mean in means] if is_whole else []


class Arousals:
    """On one EEG channel."""

    def __init__(self, channel: str) -> None:
        self._channel = channel
        self._recent: deque[list[float]] = deque(maxlen=_BASELINE_STEPS + _SHIFT_STEPS)
        """Log beta and log alpha power."""
        self._chin: deque[tuple[float, float]] = deque(maxlen=4 * _BASELINE_STEPS)
        self._reached_s = self._chin_reached_s = -math.inf
        self._shifts: deque[_Shift] = deque(maxlen=_KEPT_SHIFTS)
        self._risen_s: deque[float] = deque(maxlen=2 * _BASELINE_STEPS)
        """The ends of seconds that may be the start of a shift."""

    def is_pausing(self, now_s: float, pause_s: float) -> bool:
        """Whether, as far as was known at `now_s`, a shift was beginning, was under way or had
        only just ended."""
        if any(at_s <= now_s < at_s + _SHIFT_S for at_s in self._risen_s):
            return True
        return any(shift.detected_s <= now_s < shift.ended_s + pause_s for shift in self._shifts)

    def take_chin(self, ticks: Ticks) -> None:
        for at_s, level in _steps(ticks, self._chin_reached_s, ticks.fast):
            self._chin_reached_s = at_s
            self._chin += [(at_s, level[0])] if level else []

    def take(self, ticks: Ticks, wake: float, rem: float, has_chin: bool) -> None:
        """`wake` and `rem` are the probabilities of the epoch before."""
        beta = (ticks.beta - _SPINDLE_LEAK * ticks.sigma).clip(ticks.beta / 10)
        for at_s, levels in _steps(ticks, self._reached_s, beta, ticks.alpha):
            self._reached_s = at_s
            self._recent += [levels] if levels else []
            last = self._shifts[-1] if self._shifts else None
            if last and last.end_s == math.inf:
                self._follow(last, has_samples=bool(levels))
            elif levels and len(self._recent) >= _LEAST_BASELINE_STEPS + _SHIFT_STEPS:
                self._watch(last, wake < _MOST_WAKE, has_chin and rem > _LEAST_REM)

    def _rise(self, steps: int, baseline: tuple[float, float], stop: int = 0) -> float:
        """Of beta over some of the last steps, or of its mean with alpha where that is higher."""
        levels = zip(*(self._recent[at] for at in range(stop - steps, stop)), strict=True)
        beta, alpha = (median(own) - usual for own, usual in zip(levels, baseline, strict=True))
        return float(max(beta, (beta + alpha) / 2))

    def _watch(self, last: _Shift | None, is_asleep: bool, needs_chin: bool) -> None:
        beta, alpha = zip(*list(self._recent)[:-_SHIFT_STEPS], strict=True)
        baseline = median(beta), median(alpha)
        ends = self._rise(1, baseline, 1 - _SHIFT_STEPS), self._rise(2, baseline)
        is_shift = self._rise(_SHIFT_STEPS, baseline) > _RISE and min(ends) > _STILL_RISEN
        self._risen_s += [self._reached_s] * (ends[1] > _RISE)
        onset_s = self._reached_s - _SHIFT_S
        if is_shift and (last is None or onset_s >= last.end_s):
            counts = is_asleep and (last is None or onset_s - last.end_s >= _STABLE_S)
            self._shifts.append(_Shift(onset_s, self._reached_s, baseline, counts, needs_chin))

    def _follow(self, shift: _Shift, has_samples: bool) -> None:
        now_s = self._reached_s
        if self._rise(_END_STEPS, shift.baseline) < _STILL_RISEN:
            end_s = max(shift.onset_s + _SHIFT_S, now_s - _END_STEPS * _STEP_S)
            shift.end_s, shift.ended_s = end_s, now_s
        elif now_s - shift.onset_s >= _LONGEST_S or not has_samples:
            shift.end_s = shift.ended_s = now_s

    def _chin_rose(self, shift: _Shift) -> bool:
        since_s = shift.onset_s - _BASELINE_STEPS * _STEP_S
        before = [level for at_s, level in self._chin if since_s < at_s <= shift.onset_s]
        during = [level for at_s, level in self._chin if shift.onset_s < at_s <= shift.detected_s]
        if len(before) < _LEAST_BASELINE_STEPS or len(during) < 2:
            return True  # as without a chin
        return sorted(during)[-2] > median(before) + _CHIN_RISE  # for a second

    def found(self, is_last_call: bool = False) -> list[Event | Onset]:
        """What is new. On the last call, an arousal that is under way ends."""
        found: list[Event | Onset] = []
        for shift in (shift for shift in self._shifts if shift.counts):
            if is_last_call and shift.end_s == math.inf:
                shift.end_s = shift.ended_s = self._reached_s
            if not shift.is_announced:
                if shift.needs_chin and self._chin_reached_s < shift.detected_s:
                    continue
                shift.counts = shift.is_announced = not shift.needs_chin or self._chin_rose(shift)
                found += [Onset(shift.onset_s, self._channel, shift.detected_s)] * shift.counts
            if shift.counts and shift.end_s < math.inf:
                shift.counts, duration_s = False, shift.end_s - shift.onset_s
                found.append(
                    Event("arousal", shift.onset_s, duration_s, self._channel, shift.ended_s)
                )
        return found

"""Takes an XDF stream's stamps to the recorder's clock, across restarts of the sender."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamstage.formats.recordings.xdf.chunks import ClockOffset
from streamstage.signals.timing.timeline import Stamps

_RESET_S = 1.0
"""Offsets drift by microseconds from one to the next; a step like this is another clock."""
_MARGIN_S = 30.0
"""Offsets come every 5 s, so a clock's stamps reach a little beyond its offsets."""
_SHORTEST_FIT_S = 60.0
"""Over less time, noise in the offsets would pass for drift."""


class _Clock(NamedTuple):
    first_s: float
    last_s: float
    middle_s: float
    offset_s: float
    drift: float

    def to_recorder(self, stamps: Stamps) -> Stamps:
        return stamps + self.offset_s + self.drift * (stamps - self.middle_s)


def _fit(times_s: Stamps, offsets_s: Stamps) -> _Clock:
    """A line through the medians of the two halves, which slow replies do not disturb."""
    half, drift = len(times_s) // 2, 0.0
    if times_s[-1] - times_s[0] > _SHORTEST_FIT_S:
        rise_s = np.median(offsets_s[half:]) - np.median(offsets_s[:half])
        drift = float(rise_s / (np.median(times_s[half:]) - np.median(times_s[:half])))
    middle_s = float(np.median(times_s))
    offset_s = float(np.median(offsets_s - drift * (times_s - middle_s)))
    return _Clock(float(times_s[0]), float(times_s[-1]), middle_s, offset_s, drift)


def _outside(values: Stamps, low: float, high: float) -> Stamps:
    return np.maximum(0, np.maximum(low - values, values - high))


def _stretches(table: NDArray[np.float64]) -> list[NDArray[np.float64]]:
    steps = np.diff(table, axis=0)
    return np.split(table, np.flatnonzero((steps[:, 1] <= 0) | (abs(steps[:, 2]) > _RESET_S)) + 1)


class StreamClock:
    """Made from one stream's clock offsets."""

    def __init__(self, offsets: list[ClockOffset]) -> None:
        table = np.array(offsets, np.float64).reshape(-1, 3)
        table = table[(abs(table) < 1e12).all(axis=1)]
        if len(table) and max(map(len, stretches := _stretches(table))) > 2:
            table = np.concatenate(
                [part for part in stretches if len(part) > 1]
            )  # lone ones are wild
        self._positions, self._recorder_s = table[:, 0], table[:, 1] + table[:, 2]
        self._clocks = [_fit(part[:, 1], part[:, 2]) for part in _stretches(table) if len(part)]

    @property
    def resets(self) -> int:
        return max(0, len(self._clocks) - 1)

    def to_recorder(self, stamps: Stamps, at: int) -> Stamps:
        """`at` is where in the file the stamps stand."""
        if len(self._clocks) < 2:
            return self._clocks[0].to_recorder(stamps) if self._clocks else stamps
        # A stamp is of the clock that showed such times. Two may have, after two restarts; then
        # it is of the one that puts it between the offsets that were written around it.
        following = int(self._positions.searchsorted(at))
        around_s = self._recorder_s[max(0, following - 1) : following + 1]
        placed = np.array([clock.to_recorder(stamps) for clock in self._clocks])
        costs = _outside(placed, around_s.min(), around_s.max()) + 1e3 * np.array(
            [_outside(stamps, c.first_s - _MARGIN_S, c.last_s + _MARGIN_S) for c in self._clocks]
        )
        return np.asarray(placed[np.nan_to_num(costs).argmin(axis=0), np.arange(len(stamps))])

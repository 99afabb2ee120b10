"""Oxygen desaturations: a fall of 3 points from the last peak within two minutes."""

from collections import deque

from streamstage.signals.event import Event

_FALL, _DEEP_FALL, _RECOVERY = 3.0, 4.0, 2.0
_WITHIN_S = 120
_STEEPEST = 10.0  # points a second; more is the probe coming on or off


class Desaturations:
    """Takes one value a second."""

    def __init__(self, channel: str) -> None:
        self._channel = channel
        self._recent: deque[tuple[float, int]] = deque(maxlen=_WITHIN_S)
        """Value and second, since the last event."""
        self._since_deep: deque[float] = deque(maxlen=_WITHIN_S)
        """A fall is measured from the highest of these, so that one in two steps counts in full."""
        self._peak: tuple[float, int] | None = None
        self._lowest = (0.0, 0)

    def take(self, second: int, value: float | None) -> Event | None:
        """None says that the sensor is off, which also drops a fall that was under way."""
        last = self._recent[-1] if self._recent else None
        if value is None or (last and (second > last[1] + 1 or abs(value - last[0]) > _STEEPEST)):
            self._recent.clear()
            self._since_deep.clear()
            self._peak = None
        if value is None:
            return None
        self._recent.append((value, second))
        if self._peak is None:
            self._since_deep.append(value)
            if round((peak := max(self._recent))[0] - value, 1) >= _FALL:
                self._peak, self._lowest = (max(self._since_deep), peak[1]), (value, second)
            return None
        self._lowest = min(self._lowest, (value, second))
        (top, onset), (lowest, lowest_at) = self._peak, self._lowest
        if round(value - lowest, 1) < _RECOVERY and second - lowest_at < _WITHIN_S:
            return None
        self._peak = None
        self._recent.clear()
        self._recent.append((value, second))
        times_s, drop = (float(onset), float(second - onset)), round(top - lowest, 1)
        if drop >= _DEEP_FALL:
            self._since_deep.clear()
        self._since_deep.append(value)
        return Event("desaturation", *times_s, self._channel, second + 1.0, drop_percent=drop)

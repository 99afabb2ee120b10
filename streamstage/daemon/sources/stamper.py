"""Gives pushed samples their times, in seconds from the stream's first, across all its sockets."""

import math
from typing import NamedTuple

import numpy as np

from streamstage.signals.channels import Samples
from streamstage.signals.timing.timeline import Stamps

_LATE_S = 1.0
_SAME_CLOCK_S = 2.0
_SETTLING_S = 3.0  # a delay that has not shrunk for this long is a hole
_SHRINKING_S = 0.3
_MOST_HELD_S = 600.0
_LONGEST_FIRST_FRAME_S = 2.0  # a longer one is a fast sender's, and says nothing of the start


class Arrived(NamedTuple):
    """A frame's (channels, samples), the sender's stamp for the first, and the monotonic time."""

    samples: Samples
    stamp_s: float | None
    at: float
    is_first: bool = False
    """Of its socket."""


class Stamped(NamedTuple):
    """`arrivals` are for finding the true rate; where they tell nothing, they are the stamps."""

    samples: Samples
    stamps: Stamps
    arrivals: Stamps


class Stamper:
    """A frame's own stamp is followed. Without one, samples are counted, which is exact at any
    pace. Frames that come late are held until they show whether they are a backlog, which catches
    up, or follow a hole, after which the delay stays."""

    def __init__(self, rate_hz: float, has_one_clock: bool = False) -> None:
        self._declared_hz = self._rate_hz = rate_hz
        self._has_one_clock = has_one_clock
        self.next_s = 0.0
        """Where the count puts the next sample."""
        self.began: float | None = None
        """The monotonic time of stamp 0."""
        self.zero_s: float | None = None
        """The sender's stamp for stamp 0."""
        self.is_upload = False
        """The sender has had to wait for us, so its pace says nothing of its rate."""
        self._was_in_time = False
        self._held: list[Arrived] = []
        self._held_s = 0.0
        self._least_late_s, self._shrank_at, self._has_shrunk = math.inf, 0.0, False

    @property
    def rate_hz(self) -> float:
        return self._rate_hz

    def set_rate(self, rate_hz: float, now: float) -> None:
        """What a wrong count had gained or lost is written off."""
        if rate_hz != self._rate_hz and self._was_in_time:
            self.began = now - self.next_s - self._held_s
        self._rate_hz = rate_hz

    def put(self, frame: Arrived) -> list[Stamped]:
        frame_s = frame.samples.shape[1] / self._rate_hz
        if self.began is None:
            self.began = frame.at - self.next_s - min(frame_s, _LONGEST_FIRST_FRAME_S)
        late_s = frame.at - self.began - self.next_s - self._held_s - frame_s
        self._was_in_time |= late_s <= _LATE_S
        if frame.stamp_s is not None:
            earlier = self._release(0.0)
            self._follow(frame, frame.stamp_s, late_s)
            return [*earlier, self._stamp(frame)]
        after_a_pause = not self._held or frame.at - self._held[-1].at > _LATE_S + 3 * frame_s
        self._held.append(frame)
        self._held_s += frame_s
        if late_s <= _LATE_S or not self._was_in_time or self._held_s > _MOST_HELD_S:
            return self._release(0.0)
        if after_a_pause or late_s < self._least_late_s - _SHRINKING_S:
            self._has_shrunk = not after_a_pause
            self._least_late_s, self._shrank_at = late_s, frame.at
        elif frame.at - self._shrank_at >= _SETTLING_S:
            return self._release(min(late_s, self._least_late_s))
        return []

    def flush(self, now: float = math.inf) -> list[Stamped]:
        """What is held, once no more frames follow it."""
        if not self._held:
            return []
        last = self._held[-1]
        if now - last.at < _LATE_S + 3 * last.samples.shape[1] / self._rate_hz:
            return []
        return self._release(0.0 if self._has_shrunk or self._has_one_clock else self._least_late_s)

    def _release(self, hole_s: float) -> list[Stamped]:
        held, self._held, self._held_s = self._held, [], 0.0
        self.next_s += hole_s
        return [self._stamp(frame) for frame in held]

    def _stamp(self, frame: Arrived) -> Stamped:
        index = np.arange(frame.samples.shape[1])
        stamps = self.next_s + index / self._rate_hz
        self.next_s += len(index) / self._rate_hz
        if frame.stamp_s is not None or self.is_upload or not self._was_in_time:
            return Stamped(frame.samples, stamps, stamps)
        arrivals = frame.at - (self.began or 0) - (len(index) - index) / self._declared_hz
        return Stamped(frame.samples, stamps, arrivals)

    def _follow(self, frame: Arrived, stamp_s: float, late_s: float) -> None:
        leap_s = math.inf if self.zero_s is None else stamp_s - self.zero_s - self.next_s
        # A page that was loaded again has another clock, which says nothing about the outage.
        most_s = math.inf if self._has_one_clock else abs(late_s) + _SAME_CLOCK_S
        if self.zero_s is None or (frame.is_first and not -_SAME_CLOCK_S <= leap_s <= most_s):
            is_late = late_s > _LATE_S and self._was_in_time and not self._has_one_clock
            self.zero_s = stamp_s - self.next_s - late_s * is_late
        self.next_s = stamp_s - self.zero_s

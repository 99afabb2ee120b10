"""Keeps a night's grid true to the wall clock, whatever the system's and the source's clocks do."""

import math
import sys
import time
from typing import NamedTuple

NOTICED_S = 0.5  # a quarter of the 2 s within which clock times are kept
_WINDOW_S = 10.0  # long enough for one chunk in it to have come without delay
_CATCHING_UP_S = 1.0
_TOLERATED_S = 1.0  # correcting an error costs signal, so a smaller one is left


def elapsed_s() -> float:
    """A clock that nobody sets, and that runs on through a suspend."""
    if sys.platform == "linux":
        return time.clock_gettime(time.CLOCK_BOOTTIME)
    if sys.platform == "darwin":
        return time.clock_gettime(time.CLOCK_MONOTONIC)
    return time.monotonic()


def booted_at() -> float:
    """The Unix time of `elapsed_s` 0. It changes only with a reboot, or when the clock is set."""
    return time.time() - elapsed_s()


class ClockChange(NamedTuple):
    """A step of the system clock or a suspend, in seconds."""

    step_s: float
    """How far the system clock was set forward."""
    slept_s: float
    """How long the machine was suspended. LSL's clock stands still meanwhile."""

    def __str__(self) -> str:
        if self.slept_s >= NOTICED_S:
            return f"the machine was suspended for {self.slept_s:.0f} s"
        return f"the system clock was set by {self.step_s:+.1f} s; clock times follow it"


class SystemClock:
    """Watches for steps of the system clock, and for suspends."""

    def __init__(self) -> None:
        self._known = self._read()

    @staticmethod
    def _read() -> tuple[float, float]:
        while True:
            before = time.monotonic()
            reading = booted_at(), elapsed_s() - before
            if time.monotonic() - before < NOTICED_S / 10:  # or a pause would pass for a step
                return reading

    def change(self) -> ClockChange | None:
        """What has happened since the last change was reported."""
        reading = self._read()
        moved_s = [now - then for now, then in zip(reading, self._known, strict=True)]
        if max(map(abs, moved_s)) < NOTICED_S:
            return None
        self._known = reading
        return ClockChange(*moved_s)


class Pace:
    """Compares a live stream with the arrival of its samples.

    Stamps cannot show that the source's own clock is slow, nor a loss where they are only a
    count. A chunk may come late but never early, so the least delay in a window is the error.
    """

    def __init__(self) -> None:
        self._began_at: float | None = None
        self._first_s = self._least_s = math.inf
        self._previous_s = 0.0
        self._lead_s = 0.0
        """How far a sender has got ahead by sending faster than real time, which is no error."""

    def correction_s(self, delay_s: float, now: float) -> float:
        """Given how long ago the newest sample's place on the grid was: the time to add to it."""
        if self._began_at is None:
            self._began_at, self._first_s = now, delay_s
        self._least_s = min(self._least_s, delay_s)
        if now - self._began_at < _WINDOW_S:
            return 0.0
        least_s, first_s, previous_s = self._least_s, self._first_s, self._previous_s
        self._began_at, self._least_s, self._previous_s = None, math.inf, least_s
        if least_s < min(previous_s, 0) - NOTICED_S or least_s > -self._lead_s + NOTICED_S:
            self._lead_s = max(0.0, -least_s)
        error_s = least_s + self._lead_s
        if abs(error_s) < _TOLERATED_S or first_s - least_s > _CATCHING_UP_S:
            return 0.0
        self._previous_s -= error_s
        return error_s

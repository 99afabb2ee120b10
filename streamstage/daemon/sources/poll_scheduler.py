"""Which beds to poll, and when."""

import heapq
import math
from collections.abc import Iterable

from streamstage.daemon.sources.feed import RELAXED_POLL_S

_LEAST_TURNS = 16
_HEADROOM = 1.5  # more turns than the beds ask for, so that a queue shrinks


class PollScheduler:
    """A bed that is in a hurry is polled as soon as it asks. The others take turns, or those that
    connected together would all take in their samples at once, ahead of someone's stage."""

    def __init__(self, names: Iterable[str]) -> None:
        self._hurried: dict[str, float] = {}
        self._relaxed = dict.fromkeys(names, 0.0)
        self._queue = sorted((0.0, name) for name in self._relaxed)
        """A heap of the relaxed bookings, with some that have since been replaced."""
        self._passed_at = 0.0

    @property
    def next_at(self) -> float:
        return min([*self._hurried.values(), self._queue[0][0] if self._queue else math.inf])

    def book(self, name: str, now: float, wait_s: float) -> None:
        self.forget(name)
        if wait_s < RELAXED_POLL_S:
            self._hurried[name] = now + wait_s
        else:
            self._relaxed[name] = now + wait_s
            heapq.heappush(self._queue, (now + wait_s, name))

    def forget(self, name: str) -> None:
        self._hurried.pop(name, None)
        self._relaxed.pop(name, None)

    def due(self, now: float) -> list[str]:
        """For one pass of the engine, which books each again. The longer since the last pass, the
        more get their turn."""
        share = _HEADROOM * (now - self._passed_at) / RELAXED_POLL_S
        turns, self._passed_at = max(_LEAST_TURNS, math.ceil(share * len(self._relaxed))), now
        relaxed: list[str] = []
        while self._queue and self._queue[0][0] <= now and len(relaxed) < turns:
            at, name = heapq.heappop(self._queue)
            relaxed += [name] if self._relaxed.get(name) == at else []
        return [name for name, at in self._hurried.items() if at <= now] + relaxed

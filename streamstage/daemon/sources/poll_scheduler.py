"""Which beds to poll, and when."""

import math
from collections.abc import Iterable

from streamstage.daemon.sources.feed import RELAXED_POLL_S

_LEAST_TURNS = 16
_HEADROOM = 1.5  # more turns than the beds ask for, so that a queue shrinks


class PollScheduler:
    """A bed that is in a hurry is polled as soon as it asks. The others take turns, or those that
    connected together would all take in their samples at once, ahead of someone's stage."""

    def __init__(self, names: Iterable[str]) -> None:
        self._poll_at = dict.fromkeys(names, 0.0)
        self._hurried: set[str] = set()
        self._passed_at = 0.0

    @property
    def next_at(self) -> float:
        return min(self._poll_at.values())

    def book(self, name: str, now: float, wait_s: float) -> None:
        self._poll_at[name] = now + wait_s
        if wait_s < RELAXED_POLL_S:
            self._hurried.add(name)
        else:
            self._hurried.discard(name)

    def due(self, now: float) -> list[str]:
        """For one pass of the engine. The longer since the last, the more get their turn."""
        share = _HEADROOM * (now - self._passed_at) / RELAXED_POLL_S
        turns, self._passed_at = max(_LEAST_TURNS, math.ceil(share * len(self._poll_at))), now
        asking = [name for name, at in self._poll_at.items() if at <= now]
        relaxed = sorted(
            (n for n in asking if n not in self._hurried), key=self._poll_at.__getitem__
        )
        return [name for name in asking if name in self._hurried] + relaxed[:turns]

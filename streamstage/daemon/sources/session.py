"""A push session: how many of a sender's samples are safe, so that it can go on from the next.

A sample is safe once its epoch's stage is in the journal. The sender keeps all later ones, so the
daemon need not store them.
"""

from collections import deque
from collections.abc import Callable

from pydantic import BaseModel

from streamstage.daemon.sources.stamper import Stamped, Stamper

_SAME_STEP_S = 1e-6


class SessionState(BaseModel, frozen=True):
    """What the journal keeps of a session."""

    id: str
    uid: str
    """Of its first frame, which must stay the same."""
    started: float | None = None
    """The Unix time of its first sample."""
    samples: int = 0
    """How many are safe."""
    next_s: float = 0.0
    """The stamp of the first that is not."""
    zero_s: float | None = None
    true_hz: float | None = None
    ended: bool = False
    delivered: tuple[str, int] = ("", 0)
    """The night and number of the last message that the sender is known to have."""


class Session:
    """The engine's thread calls it. `on_receipt` is told of each state that is in the journal."""

    def __init__(self, state: SessionState, on_receipt: Callable[[SessionState], object]) -> None:
        self.state, self.on_receipt = state, on_receipt
        self.delivered = state.delivered
        self.given = state.samples
        """How many samples the bed has been given."""
        self._stretches = deque([(state.samples, state.next_s, 0.0)])
        """Of evenly stamped samples: the first one's number and stamp, and the step."""

    def follow(self, piece: Stamped, rate_hz: float) -> None:
        first, stamp_s, step_s = self._stretches[-1]
        expected_s = stamp_s + (self.given - first) * step_s
        if step_s != 1 / rate_hz or abs(piece.stamps[0] - expected_s) > _SAME_STEP_S:
            self._stretches.append((self.given, float(piece.stamps[0]), 1 / rate_hz))
        self.given += len(piece.stamps)

    def advance(self, unsafe: int, stamper: Stamper, **more: object) -> SessionState:
        """All but the last `unsafe` of the given samples are safe. Returns the state to save."""
        samples, stretches = max(self.state.samples, self.given - unsafe), self._stretches
        while len(stretches) > 1 and stretches[1][0] <= samples:
            stretches.popleft()
        first, stamp_s, step_s = stretches[0]
        changes = {
            "samples": samples,
            "next_s": stamp_s + (samples - first) * step_s,
            "zero_s": stamper.zero_s,
            "delivered": self.delivered,
        }
        self.state = self.state.model_copy(update=changes | more)
        return self.state

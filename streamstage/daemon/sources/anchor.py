"""Where on a night's grid a newly connected stream belongs."""

from dataclasses import dataclass, field

from streamstage.daemon.sources.clock import booted_at

_SLACK_S = 2.0


@dataclass
class Anchor:
    """Ties stream time to the wall clock (Unix seconds) and to each stream's own clock."""

    first_at: float | None = None
    reached_s: float = 0.0
    reached_at: float = 0.0
    origins: dict[str, float] = field(default_factory=dict)
    """By stream, the stamp that the night's first sample has on that stream's clock."""
    booted_at: float | None = None
    """Tells whether the night began under the system clock as it is now set."""
    behind_s: float = 0.0
    """How old the newest sample was when it came, for a sender that is catching up."""

    @property
    def ahead_s(self) -> float:
        """How far stream time has outrun the wall clock; large for a fast replay."""
        return max(0.0, self.reached_s - (self.reached_at - (self.first_at or self.reached_at)))

    def advance(self, reached_s: float, now: float) -> None:
        if self.first_at is None:
            self.first_at, self.booted_at = now, booted_at()
        if reached_s >= self.reached_s:
            self.reached_s, self.reached_at = reached_s, now

    def shift(self, step_s: float) -> bool:
        """Follow a step of the system clock, unless the night's times were read from another
        setting of it, as before a reboot: then they stand, and the step was a hole."""
        if self.first_at is None:
            return False
        same_setting = abs((self.booted_at or 0) + step_s - booted_at()) < _SLACK_S
        if step_s > 0 and not same_setting:
            return False
        self.first_at += step_s
        self.reached_at += step_s
        self.booted_at = booted_at()
        return True

    def from_time(self, at_s: float) -> "Anchor":
        """For a night whose grid starts at this point of ours."""
        reached_s = self.reached_s - at_s
        first_at = self.reached_at - max(0.0, reached_s - self.ahead_s)
        origins = {stream: origin + at_s for stream, origin in self.origins.items()}
        return Anchor(first_at, reached_s, self.reached_at, origins, booted_at(), self.behind_s)

    def place(
        self, stream: str, stamp: float, chunk_s: float, earliest_s: float, now: float
    ) -> float:
        """The grid time of a first sample: by its stamp, if that fits a clock that we know, which
        is exact; otherwise by when it arrived, which works across any two clocks."""
        if self.first_at is None:
            return 0.0
        away_s = max(0.0, now - self.reached_at)
        by_arrival_s = self.reached_s + away_s - chunk_s
        speed = self.ahead_s / max(1.0, self.reached_at - self.first_at)
        slack_s = _SLACK_S + chunk_s + self.ahead_s + 2 * speed * away_s
        for name in sorted(self.origins, key=lambda name: name != stream):
            by_stamp_s = stamp - self.origins[name]
            fresh = by_stamp_s >= earliest_s - _SLACK_S or stream not in self.origins
            if fresh and abs(by_stamp_s - by_arrival_s) <= slack_s:
                return by_stamp_s
        return max(by_arrival_s, earliest_s)

"""Takes a live source's stamped chunks in: for the daemon, for `check` and for the Python API."""

import numpy as np

from streamstage.notices import Notice
from streamstage.signals.timing.rate import BRIDGED_RATIO, RateMeter
from streamstage.signals.timing.timeline import Run, Stamps, Timeline


class Intake:
    """`position` is the first sample's index on the grid. A rate under `lowest_ratio` times the
    declared one is taken for lost samples, and not for a wrong rate."""

    def __init__(
        self, rate_hz: float, position: int = 0, lowest_ratio: float = BRIDGED_RATIO
    ) -> None:
        self.timeline = Timeline(rate_hz, position)
        self.meter = RateMeter(rate_hz, lowest_ratio)

    @property
    def reached_s(self) -> float:
        return self.timeline.position / self.timeline.rate_hz

    def push(self, samples: np.ndarray, stamps: Stamps) -> list[Run]:
        """From (channels, samples) of any numeric type, with a stamp in seconds for each, to the
        runs whose place on the grid is now known."""
        self.meter.observe(stamps)
        with np.errstate(over="ignore"):
            return self.timeline.push(samples.astype(np.float32, copy=False), stamps)

    def take_breaks(self) -> tuple[list[float], list[float]]:
        """The holes and the clock jumps since the last call, in seconds."""
        timeline = self.timeline
        breaks, timeline.holes_s, timeline.jumps_s = (timeline.holes_s, timeline.jumps_s), [], []
        return breaks

    def wrong_rate(self) -> list[Notice]:
        """A notice, while the stamps contradict the declared rate."""
        true_hz, rate_hz = self.meter.true_hz, self.timeline.rate_hz
        if true_hz is None:
            return []
        code = "wrong_rate_or_losses" if true_hz < rate_hz else "wrong_rate"
        return [Notice(code, true_hz=true_hz, rate_hz=rate_hz)]

"""Notices a stream whose stamps show another rate than it declares."""

import math

from streamstage.signals.timing.timeline import Stamps

_SPAN_S = 10
# Less does little harm. More is a recording that is sent fast, and stamped as it leaves.
_LEAST_RATIO, _MOST_RATIO = 1.1, 4.5
_STEADY_SPANS = 3  # a burst or a step of the clock spoils one span, or two
_STEADY_WITHIN = 1.1
_LOW_RATIO = 0.92
BRIDGED_RATIO = 0.75  # any lower leaves epochs without a stage, which has an alert of its own
_LOW_STEADY_WITHIN = 1.02  # samples that are lost are seldom lost so evenly


class RateMeter:
    """Compares the stamps of each 10 s of samples with the declared rate."""

    def __init__(self, rate_hz: float, lowest_ratio: float = BRIDGED_RATIO) -> None:
        self._lowest_ratio = lowest_ratio
        self._rate_hz, self._span = rate_hz, max(1, round(_SPAN_S * rate_hz))
        self._until_mark = 0
        self._marked_at = math.nan
        self._rates_hz: list[float] = []
        self.true_hz: float | None = None
        """The rate that the stamps show, while that contradicts the declared one."""

    def observe(self, stamps: Stamps) -> None:
        for stamp in stamps[self._until_mark :: self._span].tolist():
            took_s, self._marked_at = stamp - self._marked_at, stamp
            rate_hz = self._span / took_s if took_s > 0 else 0.0
            self._rates_hz = rates = [*self._rates_hz, rate_hz][-_STEADY_SPANS:]
            least, most = min(rates) / self._rate_hz, max(rates) / self._rate_hz
            high = least >= _LEAST_RATIO and most < min(_STEADY_WITHIN * least, _MOST_RATIO)
            low = least > self._lowest_ratio and most < min(_LOW_STEADY_WITHIN * least, _LOW_RATIO)
            if high or low:
                self.true_hz = self.true_hz or sum(rates) / len(rates)
            elif _LOW_RATIO < most < _LEAST_RATIO:
                self.true_hz = None
        self._until_mark = (self._until_mark - len(stamps)) % self._span

"""The input view: how a model needs to see its signal."""

import math
from dataclasses import dataclass

from streamstage.stages import EPOCH_S

MIN_RATE_HZ = 50.0
FULL_RATE_HZ = 64.0
"""A slower source gets a note."""
MAX_RATE_HZ = 16384.0


@dataclass(frozen=True)
class View:
    """Resample to `rate_hz`, keep every `fold`-th sample, band-pass, and keep `window_s`.

    Decimation has no anti-alias filter on purpose: it imitates recordings that were thinned that
    way. The band-pass is a zero-phase Butterworth response on the decimated frequency axis.
    """

    rate_hz: float = 100.0
    fold: int = 1
    low_hz: float = 0.3
    high_hz: float | None = None
    order: int = 2
    window_s: int = 60
    min_rate_hz: float = MIN_RATE_HZ

    def __post_init__(self) -> None:
        if not 0 < self.rate_hz <= 1000 or self.fold < 1 or not EPOCH_S <= self.window_s <= 90:
            raise ValueError("rate_hz must be 0-1000, fold at least 1, and window_s 30-90")
        if self.high_hz is not None and not self.low_hz < self.high_hz <= self.input_rate_hz / 2:
            raise ValueError(
                f"a band of {self.low_hz:g}-{self.high_hz:g} Hz does not fit "
                f"an input rate of {self.input_rate_hz:g} Hz"
            )

    @property
    def input_rate_hz(self) -> float:
        return self.rate_hz / self.fold

    @property
    def top_hz(self) -> float:
        return self.high_hz or self.input_rate_hz / 2

    @property
    def samples(self) -> int:
        return round(self.window_s * self.input_rate_hz)

    @property
    def window_epochs(self) -> int:
        return max(2, math.ceil(self.window_s / EPOCH_S))

    @property
    def owner(self) -> str:
        """Whose needs these are, as a refusal names them."""
        return "this model"

    def is_native(self, rate_hz: float) -> bool:
        return math.isclose(rate_hz, self.input_rate_hz, rel_tol=1e-6)

    @property
    def least_rate_hz(self) -> float:
        return max(self.min_rate_hz, 2 * (self.high_hz or 0))

    def refusal(self, rate_hz: float) -> str | None:
        """Why a source at this rate cannot be used, or None if it can."""
        if self.is_native(rate_hz) or self.least_rate_hz <= rate_hz <= MAX_RATE_HZ:
            return None
        if rate_hz > MAX_RATE_HZ:
            return f"{rate_hz:g} Hz is above the limit of {MAX_RATE_HZ:g} Hz"
        return f"{rate_hz:g} Hz is below the {self.least_rate_hz:g} Hz that {self.owner} needs"

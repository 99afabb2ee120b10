"""Signs that a night's stages are wrong, although its leads passed every check.

Those checks each know one fault. These need not know the cause: they read the model's own answer.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

from streamstage.errors import first_few
from streamstage.notices import Notice
from streamstage.stages import EPOCH_S, N3, REM, STAGES, W

UNSURE = 0.6
"""A mean probability of the stages. In an hour under it, about half of them are wrong."""
_HOUR_EPOCHS = 3600 // EPOCH_S
_LEAST_EPOCHS = 40  # any fewer may be a single drowsy spell
_WHOLE_EPOCHS = 480  # less may be all evening wake, all early N3, or all late REM
_LEAST_SLEEP = 0.2  # of the stages
_MOST_SHARE = 0.5  # of sleep; people give N3 and REM up to 0.4 each


def percent(mean: float) -> int:
    """Rounded down, or it might not look under the limit."""
    return int(100 * mean)


@dataclass
class Confidence:
    """Follows the probability of the final stages, and finds the hours in which it is low."""

    epochs: list[int] = field(default_factory=list)
    values: list[float] = field(default_factory=list)
    """Of the last hour of epochs that have a stage."""
    uncounted: int = 0
    """How many of the newest have not been part of an unsure hour."""
    spans: list[list[int]] = field(default_factory=list)
    """The first and last epoch of each unsure stretch."""
    count: int = 0
    total: float = 0.0
    """The number of stages in those stretches, and the sum of their probabilities."""

    @property
    def last_hour(self) -> float:
        """The mean; 1 until there has been an hour."""
        return self._mean() if len(self.values) == _HOUR_EPOCHS else 1.0

    @property
    def unsure_min(self) -> float:
        count = len(self.values) if self._is_short_and_unsure() else self.count
        return count * EPOCH_S / 60

    def add(self, epoch: int, probability: float) -> None:
        self.epochs = [*self.epochs, epoch][-_HOUR_EPOCHS:]
        self.values = [*self.values, round(probability, 3)][-_HOUR_EPOCHS:]
        self.uncounted += 1
        if self.last_hour < UNSURE:
            self._count()

    def _mean(self) -> float:
        return sum(self.values) / len(self.values)

    def _is_short_and_unsure(self) -> bool:
        """A night of under an hour is judged as a whole."""
        return _LEAST_EPOCHS <= len(self.values) < _HOUR_EPOCHS and self._mean() < UNSURE

    def _count(self) -> None:
        if not self.spans or self.uncounted > len(self.epochs):
            self.spans.append([self.epochs[0], 0])
        new = self.values[-self.uncounted :]
        self.spans[-1][1], self.uncounted = self.epochs[-1], 0
        self.count, self.total = self.count + len(new), self.total + sum(new)

    def notices(self) -> list[Notice]:
        if self.count:
            spans = first_few([f"{first}-{last}" for first, last in self.spans], 3)
            mean = percent(self.total / self.count)
            return [Notice("unsure_hours", minutes=self.unsure_min, spans=spans, percent=mean)]
        if self._is_short_and_unsure():
            return [Notice("unsure_throughout", percent=percent(self._mean()))]
        return []


class Plausibility:
    """Of one night, from the final probabilities of its epochs in turn."""

    def __init__(self, first_epoch: int = 0) -> None:
        self._confidence, self._epoch = Confidence(), first_epoch
        self._stages: Counter[int] = Counter()

    def add(self, probabilities: Sequence[float] | None) -> None:
        if probabilities:
            self._confidence.add(self._epoch, most := max(probabilities))
            self._stages[probabilities.index(most)] += 1
        self._epoch += 1

    def notices(self) -> list[Notice]:
        notices, staged = self._confidence.notices(), self._stages.total()
        asleep = staged - self._stages[W]
        if staged >= _WHOLE_EPOCHS and asleep < _LEAST_SLEEP * staged:
            notices.append(Notice("mostly_wake", share=round(self._stages[W] / staged, 4)))
        return notices + [
            Notice("lopsided", stage=STAGES[code], share=round(self._stages[code] / asleep, 4))
            for code in (N3, REM)
            if asleep >= _WHOLE_EPOCHS and self._stages[code] > _MOST_SHARE * asleep
        ]

"""The one place that decides what is said of a night, for commands, pages and Python alike."""

from dataclasses import asdict

from streamstage.formats.night import Adjoining, Epoch, Night
from streamstage.nights.plausibility import Plausibility
from streamstage.nights.statistics import NOTABLE_GAP_MIN, lights_of, night_statistics
from streamstage.notices import Notice
from streamstage.quality.summary import NOTABLE_SHARE, Tally, is_gap
from streamstage.stages import EPOCH_S, W

_EPOCH_MIN = EPOCH_S / 60


class Summariser:
    """Takes a night's epochs in turn, and keeps none of them."""

    def __init__(self, first_epoch: int = 0) -> None:
        self._channels, self._plausibility = Tally(), Plausibility(first_epoch)
        self._epochs = self._unscored = self._gaps = self._emg_alone = 0

    def add(self, epoch: Epoch) -> None:
        """The model's confidence no longer matters in an epoch that someone has corrected."""
        self._epochs += 1
        self._unscored += epoch.stage is None
        self._emg_alone += epoch.emg_alone
        self._plausibility.add(None if epoch.corrected else epoch.probabilities)
        if epoch.quality:
            self._channels.add(epoch.quality)
            self._gaps += is_gap(epoch.quality)

    def notices(self, unscored: list[Notice] | None = None) -> list[Notice]:
        """`unscored` replaces the notice that is made from a count of all unscored epochs."""
        return [
            *(_minutes("unscored", self._unscored * _EPOCH_MIN) if unscored is None else unscored),
            *_minutes("no_samples", self._gaps * _EPOCH_MIN),
            *self._channels.notices(),
            *_emg_alone(self._emg_alone * _EPOCH_MIN, self._epochs),
            *self._plausibility.notices(),
        ]


def _minutes(code: str, minutes: float) -> list[Notice]:
    return [Notice(code, minutes=minutes)] if minutes >= NOTABLE_GAP_MIN else []


def _emg_alone(minutes: float, epochs: int) -> list[Notice]:
    is_notable = minutes >= NOTABLE_GAP_MIN or minutes > NOTABLE_SHARE * epochs * _EPOCH_MIN
    return [Notice("emg_alone", minutes=minutes)] if is_notable else []


def _adjoining(others: list[Adjoining]) -> list[Notice]:
    return [Notice("adjoining", **asdict(other)) for other in others]


def night_notices(night: Night) -> list[Notice]:
    """Those on its source, then those on its stages. Unscored time counts between the lights."""
    summariser = Summariser(round(night.first_s / EPOCH_S))
    for epoch in night.epochs:
        summariser.add(epoch)
    code = "unscored" if night.model else "unscored_by_scorer"
    unscored = _minutes(code, night_statistics(night).unscored_min)
    own = (*lights_notices(night), *summariser.notices(unscored))
    return [*night.source_notices, *own, *_adjoining(night.adjoining)]


def lights_notices(night: Night) -> list[Notice]:
    """No mark takes sleep away, or is passed over, without one of these."""
    notices = [
        Notice("mark_passed_over", mark=mark.mark.replace("_", " "), time=night.when(mark.onset_s))
        for mark in lights_of(night).passed_over
    ]
    lit_min = int((night.codes() > W).sum()) * _EPOCH_MIN - night_statistics(night).total_sleep_min
    return notices + [Notice("sleep_outside_lights", minutes=lit_min)] * (lit_min > 0)


def list_notices(
    epochs: int, unscored_min: float, emg_alone_min: float, unsure_min: float, near: list[Adjoining]
) -> list[Notice]:
    """The warnings that a list of nights can give from their totals, without reading them."""
    unsure = [Notice("unsure", minutes=unsure_min)] if unsure_min else []
    return [
        *_minutes("unscored", unscored_min),
        *_emg_alone(emg_alone_min, epochs),
        *unsure,
        *_adjoining(near),
    ]

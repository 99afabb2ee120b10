"""Cross-validation: deals a cohort into folds, and trains and stages each."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from streamstage.errors import UserError
from streamstage.formats.cohorts.manifest import ScoredNight
from streamstage.offline.parallel import Workers
from streamstage.staging.bundle import DESCRIPTION
from streamstage.staging.model import load_for_torch, load_model
from streamstage.staging.torch_bundles import save_model
from streamstage.training.fitting.gradient import OnProgress
from streamstage.training.recipe import Recipe
from streamstage.training.setting import Setting
from streamstage.training.train import fit_key, train
from streamstage.training.validation.prediction import Prediction, Trials, predict

Unit = Callable[[ScoredNight], str]
"""What is kept together in a fold."""


def by_subject(night: ScoredNight) -> str:
    """Keeps a subject's nights in one fold."""
    return night.subject


def by_night(night: ScoredNight) -> str:
    """Lets a subject's nights go to different folds."""
    return str(night.recording)


def deal_folds(
    nights: Sequence[ScoredNight], folds: int, repeat: int = 0, unit: Unit = by_subject
) -> list[set[str]]:
    """Units in sorted order, dealt out in turn; each further repeat shuffles them first."""
    units = sorted(set(map(unit, nights)))
    if len(units) < 2 and unit is by_night:
        raise UserError("cross-validation needs at least two nights with a hypnogram")
    if not 2 <= folds <= len(units):
        kind = "subjects" if unit is by_subject else "nights"
        raise UserError(f"--folds must be from 2 to the number of {kind}, {len(units)}")
    if repeat:
        units = np.random.default_rng(repeat).permutation(units).tolist()
    return [set(units[fold::folds]) for fold in range(folds)]


@dataclass(frozen=True)
class Fold:
    """One training, and the nights that its model is tested on."""

    recipe: Recipe
    training: tuple[ScoredNight, ...]
    testing: tuple[ScoredNight, ...]
    setting: Setting
    trials: Trials
    start_from: str | None = None

    def run(self, on_progress: OnProgress = lambda done, text: None) -> list[Prediction]:
        """The fold's model is kept in the cache, so a rerun only stages."""
        parent = load_for_torch(self.start_from) if self.start_from else None
        key = fit_key(self.recipe, self.training, self.setting, parent and parent.name)
        folder = self.setting.cache_dir / f"fold-{key}"
        if not (folder / DESCRIPTION).exists():
            save = partial(save_model, folder=folder, quietly=True)
            train(self.recipe, self.training, self.setting, parent, on_progress, save)
        model = load_model(folder, self.setting.device)
        return [predict(model, night, self.setting.picks, self.trials) for night in self.testing]


@dataclass(frozen=True)
class CrossValidation:
    """The folds of a cohort, for any number of recipes."""

    nights: Sequence[ScoredNight]
    folds: int
    setting: Setting
    workers: Workers = Workers()  # noqa: RUF009 - frozen
    only_folds: Sequence[int] = ()
    also: Sequence[ScoredNight] = ()
    """Nights that are only ever trained on, and only while their subject is not being tested."""
    unit: Unit = by_subject
    start_from: str | None = None
    """Each fold fine-tunes this model."""

    def _folds(
        self, recipe: Recipe, trials: Trials, repeat: int, eligible: Callable[[ScoredNight], bool]
    ) -> Iterator[Fold]:
        for number, held in enumerate(deal_folds(self.nights, self.folds, repeat, self.unit), 1):
            training = tuple(
                n for n in (*self.nights, *self.also) if self.unit(n) not in held and eligible(n)
            )
            if training and (not self.only_folds or number in self.only_folds):
                yield Fold(
                    recipe,
                    training,
                    tuple(n for n in self.nights if self.unit(n) in held),
                    self.setting,
                    trials,
                    self.start_from,
                )

    def run(
        self,
        recipe: Recipe,
        trials: Trials = Trials(),  # noqa: B008 - frozen
        repeat: int = 0,
        eligible: Callable[[ScoredNight], bool] = lambda night: True,
        on_progress: OnProgress = lambda done, text: None,
    ) -> list[Prediction]:
        if not set(self.only_folds) <= set(range(1, self.folds + 1)):
            raise UserError(f"--fold must be from 1 to {self.folds}")
        folds = list(self._folds(recipe, trials, repeat, eligible))
        finished: list[list[Prediction]] = []

        def report(done: float, text: str) -> None:
            on_progress(
                (len(finished) + done) / len(folds),
                f"{recipe.name}, {len(finished)}/{len(folds)} folds done: {text}",
            )

        here = (fold.run(report) for fold in folds)
        for predictions in here if self.workers.here else self.workers.map(Fold.run, folds):
            finished.append(predictions)
            report(0, "staged")
        return sorted((p for fold in finished for p in fold), key=lambda p: str(p.night.recording))

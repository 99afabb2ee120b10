"""Fits the classical models. Every step is fitted on the rows that it is given, and no others."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from sklearn.ensemble import BaggingClassifier, GradientBoostingClassifier
from sklearn.exceptions import ConvergenceWarning
from sklearn.impute import SimpleImputer
from sklearn.model_selection import GroupKFold, ParameterGrid
from sklearn.neighbors import KNeighborsClassifier
from sklearn.neural_network import MLPClassifier
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler
from sklearn.svm import SVC
from sklearn.tree import DecisionTreeClassifier

from streamstage.errors import UserError
from streamstage.networks.classical import Classical, pick_columns
from streamstage.signals.channels import ROLES
from streamstage.stages import UNSCORED
from streamstage.training.data.balancing import adasyn, autoencoder_ranking, noisy_copies
from streamstage.training.data.cache import CachedNight
from streamstage.training.data.sequences import Cutter
from streamstage.training.fitting.calibration import fit_temperature
from streamstage.training.recipe import Recipe

_INNER_FOLDS = 3


def _estimator(kind: str, seed: int, parameters: dict[str, Any]) -> Any:
    makers = {
        "knn": lambda: KNeighborsClassifier(algorithm="brute"),
        "svm": lambda: SVC(cache_size=500),
        "mlp": lambda: MLPClassifier(
            (32,), learning_rate_init=5e-3, max_iter=80, random_state=seed
        ),
        "tree": lambda: DecisionTreeClassifier(random_state=seed),
        "bagged_trees": lambda: BaggingClassifier(DecisionTreeClassifier(), 30, random_state=seed),
        "boosted_trees": lambda: GradientBoostingClassifier(
            n_estimators=60,
            learning_rate=0.2,
            subsample=0.5,
            max_features="sqrt",
            random_state=seed,
        ),
    }
    try:
        return makers[kind]().set_params(**parameters)
    except ValueError as error:
        raise UserError(f"grid: {str(error).split(' for estimator')[0]} for {kind}") from error


def _typed(value: Any) -> Any:
    """Recipes hold text; scikit-learn wants numbers and tuples."""
    if isinstance(value, list | tuple):
        return tuple(map(_typed, value))
    for convert in (int, float) if isinstance(value, str) else ():
        try:
            return convert(value)
        except ValueError:
            continue
    return value


def _prepared(
    rows: np.ndarray, stages: np.ndarray, recipe: Recipe
) -> tuple[list[Any], np.ndarray, np.ndarray]:
    """The fitted transformers, and the rows that a classifier should learn from."""
    seed = recipe.fitting.seed
    steps = [SimpleImputer(keep_empty_features=True), StandardScaler()]
    rows = make_pipeline(*steps).fit_transform(rows)
    if recipe.selection < 1:
        kept = sorted(
            autoencoder_ranking(rows, seed)[: max(1, round(recipe.selection * rows.shape[1]))]
        )
        steps.append(FunctionTransformer(pick_columns, kw_args={"columns": kept}))
        rows = steps[-1].fit_transform(rows)
    if recipe.balancing != "none":
        extra, labels = (adasyn if recipe.balancing == "adasyn" else noisy_copies)(
            rows, stages, seed
        )
        rows, stages = np.concatenate([rows, extra]), np.concatenate([stages, labels])
    return steps, rows, stages


def _search(
    rows: np.ndarray, stages: np.ndarray, subjects: np.ndarray, recipe: Recipe
) -> dict[str, Any]:
    """The grid's best point by accuracy, over inner folds that are split by subject too."""
    grid = list(ParameterGrid({key: list(_typed(values)) for key, values in recipe.grid.items()}))
    folds = min(_INNER_FOLDS, len(set(subjects)))
    if len(grid) == 1 or folds < 2:
        return dict(grid[0])
    scores = np.zeros(len(grid))
    for inside, outside in GroupKFold(folds).split(rows, stages, subjects):
        steps, learn, labels = _prepared(rows[inside], stages[inside], recipe)
        held = rows[outside]
        for step in steps:
            held = step.transform(held)
        for at, point in enumerate(grid):
            estimator = _estimator(recipe.model.network["estimator"], recipe.fitting.seed, point)
            scores[at] += estimator.fit(learn, labels).score(held, stages[outside])
    return dict(grid[scores.argmax()])


def _rows(
    cutter: Cutter, nights: Sequence[CachedNight], most: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    rng = np.random.default_rng(cutter.recipe.fitting.seed)
    share = most / sum(len(night.stages) for night in nights)
    roles, parts = torch.tensor([ROLES.index(role) for role in cutter.slots]), []
    for night in nights:
        epochs = cutter.whole(night)
        rows = cutter.network.fuse(
            epochs.values.flatten(2).float()[None], epochs.usable[None], roles
        )[0].numpy()
        kept = (epochs.stages.numpy() != UNSCORED) & (rng.random(len(rows)) < share)
        parts.append(
            (
                rows[kept].astype(float),
                epochs.stages.numpy()[kept],
                np.full(kept.sum(), night.subject),
            )
        )
    rows, stages, subjects = (np.concatenate(column) for column in zip(*parts, strict=True))
    return rows, stages, subjects


def fit_classical(
    network: Classical,
    cutter: Cutter,
    training: Sequence[CachedNight],
    validation: Sequence[CachedNight],
) -> dict[str, Any]:
    """Fit the network's pipeline in place. Returns what to record in the bundle."""
    recipe, fitting = cutter.recipe, cutter.recipe.fitting
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        try:
            best = _search(*_rows(cutter, training, fitting.search_epochs), recipe)
            steps, rows, stages = _prepared(
                *_rows(cutter, training, fitting.max_epochs)[:2], recipe
            )
            estimator = _estimator(network.estimator, fitting.seed, best).fit(rows, stages)
        except ValueError as error:
            raise UserError(f"cannot fit {recipe.name}: {str(error).splitlines()[0]}") from error
    network.pipeline = Pipeline(
        [(f"step{at}", step) for at, step in enumerate([*steps, estimator])]
    )
    if validation:
        held, labels, _ = _rows(cutter, validation, fitting.search_epochs)
        logits = network.causal(torch.from_numpy(held)[None], torch.zeros(1, 0))[0][0]
        network.temperature[:] = fit_temperature(logits, torch.from_numpy(labels))
    return {"parameters": best, "rows": len(rows)}

"""Agreement between two hypnograms."""

import numpy as np
from numpy.typing import NDArray

from streamstage.stages import STAGES, UNSCORED

Counts = NDArray[np.int64]
NEAR_CHANCE = 0.2  # in kappa; a hypnogram of another night gives about 0.1
_MOSTLY_RIGHT = 0.6  # a stretch of nearly one stage has no kappa, however well it is staged
_SELDOM_RIGHT = 0.3
_LEAST_EPOCHS = 40


def confusion(reference: Counts, predicted: Counts) -> Counts:
    """Rows are the reference. Epochs that either leaves unscored do not count."""
    both, size = (reference != UNSCORED) & (predicted != UNSCORED), len(STAGES)
    return np.bincount(reference[both] * size + predicted[both], minlength=size**2).reshape(
        size, size
    )


def accuracy(matrix: Counts) -> float | None:
    """From a (stages, stages) confusion matrix; None if it is empty."""
    return float(matrix.trace() / matrix.sum()) if matrix.any() else None


def kappa(matrix: Counts) -> float | None:
    """Cohen's kappa; None where chance agreement is total, as with a single stage."""
    total, chance = float(matrix.sum()), float(matrix.sum(0) @ matrix.sum(1))
    return (
        (total * float(matrix.trace()) - chance) / (total**2 - chance)
        if total**2 > chance
        else None
    )


def is_near_chance(matrix: Counts) -> bool:
    """Whether two hypnograms agree so little that they may not be of one night."""
    found, right = kappa(matrix), accuracy(matrix)
    if found is None or right is None or matrix.sum() < _LEAST_EPOCHS:
        return False
    if np.count_nonzero(matrix.sum(1)) == 1:  # against one stage, kappa is 0 however good it is
        return right < _SELDOM_RIGHT
    return found < NEAR_CHANCE and right < _MOSTLY_RIGHT


def f1_by_stage(matrix: Counts) -> list[float | None]:
    """None for a stage that neither hypnogram has."""
    totals = (matrix.sum(0) + matrix.sum(1)).tolist()
    return [
        2 * hits / total if total else None
        for hits, total in zip(matrix.diagonal().tolist(), totals, strict=True)
    ]


def macro_f1(matrix: Counts) -> float | None:
    """The mean F1 of the stages that either side has."""
    scores = [score for score in f1_by_stage(matrix) if score is not None]
    return sum(scores) / len(scores) if scores else None

"""How well predicted probabilities agree with scored stages."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from streamstage.nights.agreement import Counts, accuracy, confusion, f1_by_stage, kappa, macro_f1
from streamstage.stages import STAGES, UNSCORED

_BOOTSTRAPS = 2000
_CALIBRATION_BINS = 15


def predicted(probabilities: np.ndarray) -> Counts:
    """Rows of NaN are epochs that the stager left without a stage."""
    return np.where(np.isnan(probabilities[:, 0]), UNSCORED, np.nan_to_num(probabilities).argmax(1))


def matthews(matrix: Counts) -> float | None:
    """The Matthews correlation of a (stages, stages) confusion matrix."""
    total, true, said = (
        float(matrix.sum()),
        matrix.sum(1).astype(float),
        matrix.sum(0).astype(float),
    )
    spread = (total**2 - true @ true) * (total**2 - said @ said)
    return float((matrix.trace() * total - true @ said) / np.sqrt(spread)) if spread > 0 else None


def area_under_curve(positive: np.ndarray, scores: np.ndarray) -> float | None:
    """The chance that a positive outscores a negative, with ties counting half."""
    negatives, positives = np.sort(scores[~positive]), scores[positive]
    if not (len(negatives) and len(positives)):
        return None
    beaten = np.searchsorted(negatives, positives, "left") + np.searchsorted(
        negatives, positives, "right"
    )
    return float(beaten.mean() / 2 / len(negatives))


def reliability(stages: Counts, probabilities: np.ndarray) -> list[dict[str, float]]:
    """Confidence against accuracy in bins, from (epochs,) and (epochs, stages)."""
    confidence, right = probabilities.max(1), probabilities.argmax(1) == stages
    bins = np.minimum((confidence * _CALIBRATION_BINS).astype(int), _CALIBRATION_BINS - 1)
    return [
        {
            "epochs": int(inside.sum()),
            "confidence": float(confidence[inside].mean()),
            "accuracy": float(right[inside].mean()),
        }
        for inside in (bins == number for number in np.unique(bins))
    ]


def kappa_interval(by_subject: Sequence[Counts]) -> list[float] | None:
    """95%, from resampling whole subjects: a subject's epochs are far from independent."""
    by_subject = [matrix for matrix in by_subject if matrix.any()]
    if len(by_subject) < 2:
        return None
    draws = np.random.default_rng(0).integers(len(by_subject), size=(_BOOTSTRAPS, len(by_subject)))
    matrices = np.array(by_subject)
    values = [value for draw in draws if (value := kappa(matrices[draw].sum(0))) is not None]
    return np.percentile(values, [2.5, 97.5]).tolist() if values else None


def brief(stages: Counts, probabilities: np.ndarray) -> dict[str, Any]:
    """The main figures, from (epochs,) of stages and (epochs, stages) of probabilities."""
    matrix = confusion(stages, predicted(probabilities))
    return {
        "epochs": int(matrix.sum()),
        "not_staged": int((stages != UNSCORED).sum() - matrix.sum()),
        "accuracy": accuracy(matrix),
        "kappa": kappa(matrix),
        "macro_f1": macro_f1(matrix),
    }


def full(stages: Counts, probabilities: np.ndarray, subjects: np.ndarray) -> dict[str, Any]:
    """As `brief`, with the figures of each stage, calibration, and an interval over subjects."""
    said = predicted(probabilities)
    both = (stages != UNSCORED) & (said != UNSCORED)
    matrix, bins = confusion(stages, said), reliability(stages[both], probabilities[both])
    areas = [
        area_under_curve(stages[both] == code, probabilities[both, code])
        for code in range(len(STAGES))
    ]
    defined = [area for area in areas if area is not None]
    by_stage = {
        stage: {
            "precision": float(matrix[code, code] / matrix[:, code].sum())
            if matrix[:, code].any()
            else None,
            "recall": float(matrix[code, code] / matrix[code].sum())
            if matrix[code].any()
            else None,
            "f1": f1_by_stage(matrix)[code],
            "auc": areas[code],
            "epochs": int(matrix[code].sum()),
        }
        for code, stage in enumerate(STAGES)
    }
    error = sum(b["epochs"] * abs(b["confidence"] - b["accuracy"]) for b in bins)
    return {
        **brief(stages, probabilities),
        "not_staged": int(((stages != UNSCORED) & (said == UNSCORED)).sum()),
        "kappa_ci": kappa_interval(
            [confusion(stages[subjects == s], said[subjects == s]) for s in np.unique(subjects)]
        ),
        "mcc": matthews(matrix),
        "auc": sum(defined) / len(defined) if defined else None,
        "calibration_error": error / both.sum() if both.any() else None,
        "stages": by_stage,
        "confusion": matrix.tolist(),
        "reliability": bins,
    }

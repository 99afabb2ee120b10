"""Turns predictions into the figures that `evaluate` reports."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from streamstage.errors import first_few
from streamstage.formats.cohorts.manifest import ScoredNight
from streamstage.nights.agreement import confusion, is_near_chance
from streamstage.nights.comparison import CLASSES, Pair, compare, merged
from streamstage.stages import STAGES
from streamstage.training.validation import metrics
from streamstage.training.validation.prediction import HEADS, Prediction


def _band(value: float | None, bands: dict[str, float]) -> str | None:
    return None if value is None else next(name for name, below in bands.items() if value < below)


_AHI_BELOW = {"<5": 5, "5-14": 15, "15-29": 30, "30+": np.inf}
_AGE_BELOW = {"<18": 18, "18-45": 46, "46-65": 66, "66+": np.inf}
GROUPINGS: dict[str, Callable[[ScoredNight], str | None]] = {
    "ahi": lambda night: _band(night.ahi, _AHI_BELOW),
    "age": lambda night: _band(night.age, _AGE_BELOW),
}


def pooled(pairs: Sequence[tuple[np.ndarray, np.ndarray]]) -> dict[str, Any]:
    """Brief figures for both heads over (stages, probabilities) of several nights."""
    stages = np.concatenate([pair[0] for pair in pairs])
    probabilities = np.concatenate([pair[1] for pair in pairs], axis=1)
    return {
        "nights": len(pairs),
        **_named([metrics.brief(stages, own) for own in probabilities]),
    }


def by_group(
    predictions: Sequence[Prediction], group_of: Callable[[ScoredNight], str | None]
) -> dict[str, Any]:
    """Age and AHI groups come in rising order, and any others as they are met."""
    groups: dict[str, list[tuple[np.ndarray, np.ndarray]]] = {
        band: [] for band in (*_AHI_BELOW, *_AGE_BELOW)
    }
    for prediction in predictions:
        if (group := group_of(prediction.night)) is not None:
            groups.setdefault(group, []).append((prediction.stages, prediction.probabilities))
    return {group: pooled(pairs) for group, pairs in groups.items() if pairs}


def _by_channels(predictions: Sequence[Prediction]) -> dict[str, Any]:
    """A night that lacks part of a subset counts with the part that it has."""
    subsets = dict.fromkeys(subset for prediction in predictions for subset in prediction.by_subset)
    found = {}
    for subset in sorted(subsets, key=len):
        available = [(p, tuple(name for name in p.channels if name in subset)) for p in predictions]
        found[" + ".join(subset)] = pooled(
            [(p.stages, p.by_subset[key]) for p, key in available if key in p.by_subset]
        )
    return found


def near_chance(predictions: Sequence[Prediction]) -> list[str]:
    """A warning, if any night's final stages have next to nothing to do with its hypnogram."""
    names = [
        p.night.recording.name
        for p in predictions
        if is_near_chance(confusion(p.stages, metrics.predicted(p.probabilities[-1])))
    ]
    warning = (
        f"the model agrees little more than chance with the hypnogram of {first_few(names, 10)}: "
        "check that it is that night's, its coding and start, and that the leads are right"
    )
    return [warning] if names else []


def _in_classes(prediction: Prediction, classes: int) -> Prediction:
    """A class has its likeliest stage's probability, so that merging keeps each decision."""

    def joined(probabilities: np.ndarray) -> np.ndarray:
        result = probabilities * 0
        for stages in CLASSES[classes].values():
            result[..., stages[0]] = probabilities[..., stages].max(-1)
        return np.asarray(result / result.sum(-1, keepdims=True))

    return replace(
        prediction,
        stages=merged(prediction.stages, classes),
        probabilities=joined(prediction.probabilities),
        by_subset={subset: joined(own) for subset, own in prediction.by_subset.items()},
        in_pieces=None if prediction.in_pieces is None else joined(prediction.in_pieces),
    )


def _by_class(figures: dict[str, Any], classes: int) -> dict[str, Any]:
    """Under the classes' names. Merged probabilities say nothing of calibration."""
    kept, by_stage = (
        [stages[0] for stages in CLASSES[classes].values()],
        [*figures["stages"].values()],
    )
    return figures | {
        "stages": {name: by_stage[at] for name, at in zip(CLASSES[classes], kept, strict=True)},
        "confusion": np.array(figures["confusion"])[np.ix_(kept, kept)].tolist(),
        **({} if classes == len(by_stage) else {"calibration_error": None, "reliability": []}),
    }


def _named(by_head: list[dict[str, Any]]) -> dict[str, Any]:
    """Each result under its own name, and under that of the head which makes it."""
    return dict(zip((*HEADS, "provisional", "final"), by_head * 2, strict=True))


def summarise(predictions: Sequence[Prediction], classes: int = 5) -> dict[str, Any]:
    """The JSON of an evaluation, pooled and by group."""
    predictions = [p if classes == len(STAGES) else _in_classes(p, classes) for p in predictions]
    stages = np.concatenate([p.stages for p in predictions])
    probabilities = np.concatenate([p.probabilities for p in predictions], axis=1)
    subjects = np.concatenate([np.full(len(p.stages), p.night.subject) for p in predictions])
    names = [p.night.recording.name for p in predictions]
    unique = len(set(names)) == len(names)
    names = names if unique else [str(p.night.recording) for p in predictions]
    finals = (metrics.predicted(p.probabilities[-1]) for p in predictions)
    pairs = list(map(Pair, names, (p.stages for p in predictions), finals))
    pieces = [(p.stages, p.in_pieces) for p in predictions if p.in_pieces is not None]
    return {
        "nights": len(predictions),
        "subjects": len(set(subjects.tolist())),
        **_named([_by_class(metrics.full(stages, p, subjects), classes) for p in probabilities]),
        **compare(pairs, classes),
        "by_night": by_group(
            predictions, lambda night: night.recording.name if unique else str(night.recording)
        ),
        **{f"by_{name}": by_group(predictions, group_of) for name, group_of in GROUPINGS.items()},
        "by_channels": _by_channels(predictions),
        "notes": {
            str(p.night.recording): list(map(str, p.notices)) for p in predictions if p.notices
        },
        "in_pieces": pooled(pieces) if pieces else None,
    }

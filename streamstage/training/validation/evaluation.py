"""Turns predictions into the figures that `evaluate` reports."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from streamstage.errors import first_few
from streamstage.formats.cohorts.manifest import ScoredNight
from streamstage.nights.agreement import confusion, is_near_chance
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
        **{head: metrics.brief(stages, probabilities[at]) for at, head in enumerate(HEADS)},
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


def summarise(predictions: Sequence[Prediction]) -> dict[str, Any]:
    """The JSON of an evaluation, pooled and by group."""
    stages = np.concatenate([p.stages for p in predictions])
    probabilities = np.concatenate([p.probabilities for p in predictions], axis=1)
    subjects = np.concatenate([np.full(len(p.stages), p.night.subject) for p in predictions])
    names = [p.night.recording.name for p in predictions]
    unique = len(set(names)) == len(names)
    pieces = [(p.stages, p.in_pieces) for p in predictions if p.in_pieces is not None]
    return {
        "nights": len(predictions),
        "subjects": len(set(subjects.tolist())),
        **{
            head: metrics.full(stages, probabilities[at], subjects) for at, head in enumerate(HEADS)
        },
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

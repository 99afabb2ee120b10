"""Two scorings of several nights as papers compare them: in fewer classes, and by the bias and the
limits of agreement of each sleep measure."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from streamstage.nights.agreement import Counts, accuracy, confusion, f1_by_stage, kappa, macro_f1
from streamstage.nights.statistics import sleep_statistics
from streamstage.nights.table import Figures, flat_statistics
from streamstage.stages import N1, N2, N3, REM, UNSCORED, W

CLASSES: dict[int, dict[str, tuple[int, ...]]] = {
    5: {"W": (W,), "N1": (N1,), "N2": (N2,), "N3": (N3,), "REM": (REM,)},
    4: {"W": (W,), "light": (N2, N1), "deep": (N3,), "REM": (REM,)},
    3: {"W": (W,), "NREM": (N2, N1, N3), "REM": (REM,)},
    2: {"W": (W,), "sleep": (N2, N1, N3, REM)},
}
"""The stages of each class. The first of them stands for it."""
_OF_REM = ("rem_latency_min", "cycles")


class Pair(NamedTuple):
    """Two scorings of the same epochs."""

    name: str
    reference: Counts
    other: Counts


def merged(codes: Counts, classes: int) -> Counts:
    """Each stage becomes the one that stands for its class."""
    stands_for = np.array([W, N1, N2, N3, REM, UNSCORED])
    for stages in CLASSES[classes].values():
        stands_for[list(stages)] = stages[0]
    return np.asarray(stands_for[codes])


def in_classes(pairs: Sequence[Pair], classes: int) -> dict[str, Any]:
    """The agreement of their pooled epochs."""
    reference, other = (np.concatenate(side) for side in zip(*(p[1:] for p in pairs), strict=True))
    kept = [stages[0] for stages in CLASSES[classes].values()]
    matrix = confusion(merged(reference, classes), merged(other, classes))[np.ix_(kept, kept)]
    return {
        "epochs": int(matrix.sum()),
        "not_staged": int((reference != UNSCORED).sum() - matrix.sum()),
        "accuracy": accuracy(matrix),
        "kappa": kappa(matrix),
        "macro_f1": macro_f1(matrix),
        "f1": dict(zip(CLASSES[classes], f1_by_stage(matrix), strict=True)),
        "confusion": matrix.tolist(),
    }


def _measures(codes: Counts, classes: int) -> Figures:
    figures = flat_statistics(sleep_statistics(merged(codes, classes)))
    by_stage = {key: figures.pop(key) for key in list(figures) if key[0].isupper()}
    for name, (stage, *_) in CLASSES[classes].items():
        own = list(CLASSES[5])[stage]
        figures |= {k.replace(own, name): v for k, v in by_stage.items() if k.startswith(f"{own}_")}
    return {key: v for key, v in figures.items() if classes > 2 or key not in _OF_REM}


def _limits(differences: list[float]) -> dict[str, float | None]:
    bias = float(np.mean(differences)) if differences else None
    if bias is None or len(differences) < 2:
        return {"bias": bias, "lower": None, "upper": None, "nights": len(differences)}
    half = 1.96 * float(np.std(differences, ddof=1))
    return {"bias": bias, "lower": bias - half, "upper": bias + half, "nights": len(differences)}


def compare(pairs: Sequence[Pair], classes: int = 5) -> dict[str, Any]:
    """The measures count from the reference's first scored epoch to its last, and leave out on
    both sides the epochs that it has not scored. A bias is the other less the reference."""
    values: dict[str, dict[str, list[float]]] = {}
    for name, reference, other in pairs:
        scored = np.flatnonzero(reference != UNSCORED)
        span = slice(scored[0], scored[-1] + 1) if len(scored) else slice(0)
        sides = reference[span], np.where(reference == UNSCORED, UNSCORED, other)[span]
        theirs, ours = (_measures(side, classes) for side in sides)
        for key, value in theirs.items():
            both = [one for one in (value, ours[key]) if one is not None]
            values.setdefault(key, {}).update({name: both} if len(both) == 2 else {})
    return {
        "measures": {key: _limits([b - a for a, b in own.values()]) for key, own in values.items()},
        "measures_by_night": values,
        "classes": {str(n): in_classes(pairs, n) for n in CLASSES if n <= classes},
    }

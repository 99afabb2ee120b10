"""Trains an apnea screener on automatically staged nights, and tests it subject by subject."""

import logging
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from streamstage.errors import UserError, needs_extra
from streamstage.formats.cohorts.manifest import ScoredNight
from streamstage.formats.recordings.detect import open_recording
from streamstage.nights.indices import event_indices
from streamstage.nights.screening import MIN_EPOCHS, VIEW, Indices, Screener, StageMeans
from streamstage.offline.staging import RecordingStager, Search
from streamstage.signals.montage.derivations import Picks
from streamstage.signals.timing.windows import Window
from streamstage.staging.ensemble import Model
from streamstage.staging.stager import Stager
from streamstage.training.validation.metrics import area_under_curve

log = logging.getLogger(__name__)
_PERMUTATIONS = 200
_NEEDS = {
    "nrem": f"{MIN_EPOCHS} epochs of NREM sleep",
    "rem": f"{MIN_EPOCHS} epochs of REM sleep",
    "odi": "an oximeter, or an odi in the manifest",
    "arousal_index": "arousals that could be searched for",
}


def night_means(path: Path, model: Model, picks: Picks | None) -> StageMeans:
    """Stage a recording, and average its screening features over NREM and REM."""
    recording, means = open_recording(path), StageMeans()
    montage = recording.montage(model.view, model.limits, picks)
    rates = [recording.sources[d.source].rate_hz for d in montage.derivations if d.role == "eeg"]
    if refusal := VIEW.refusal(max(rates)) if rates else "it has no EEG":
        raise UserError(f"{path} cannot be screened: {refusal}")

    waiting: dict[int, Window] = {}

    def remembered() -> Iterator[Window]:
        for window in recording.windows(montage, model.view.window_epochs):
            waiting[window.epoch] = window
            yield window

    for event in Stager(model).run(remembered()):
        if event.head == "provisional":
            means.observe(waiting.pop(event.epoch), event.quality)
        means.settle(event)
    return means


def night_indices(
    path: Path,
    model: Model,
    picks: Picks | None,
    parts: list[str],
    odi: float | None,
    spo2: str | None = None,
) -> Indices:
    """Those among `parts`, from the recording. An `odi` that is given wins."""
    if "arousal_index" not in parts and ("odi" not in parts or odi is not None):
        return {"odi": odi}
    stager = RecordingStager(open_recording(path), model, picks, Search(spo2=spo2))
    found = event_indices(stager.night(path.name))
    return {"odi": found.odi_3 if odi is None else odi, "arousal_index": found.arousal_index}


def _fit(rows: np.ndarray, labels: np.ndarray) -> Any:
    try:
        from sklearn.linear_model import LogisticRegression
        from sklearn.pipeline import make_pipeline
        from sklearn.preprocessing import StandardScaler
    except ImportError as error:
        raise needs_extra("screen train", "train") from error
    return make_pipeline(
        StandardScaler(), LogisticRegression(class_weight="balanced", solver="liblinear")
    ).fit(rows, labels)


def _left_out(rows: np.ndarray, labels: np.ndarray) -> np.ndarray:
    others = ~np.eye(len(rows), dtype=bool)
    return np.array(
        [_fit(rows[rest], labels[rest]).predict_proba(rows[~rest])[0, 1] for rest in others]
    )


def _balanced_accuracy(labels: np.ndarray, risks: np.ndarray) -> float:
    return float(((risks[labels] >= 0.5).mean() + (risks[~labels] < 0.5).mean()) / 2)


def validate_screening(
    rows: np.ndarray, labels: np.ndarray, permutations: int = _PERMUTATIONS
) -> dict[str, Any]:
    """Leave one subject out, beside what guessing and what shuffled labels achieve."""
    risks, rng = _left_out(rows, labels), np.random.default_rng(0)
    score = _balanced_accuracy(labels, risks)
    shuffles = [rng.permutation(labels) for _ in range(permutations)]
    as_good = sum(_balanced_accuracy(s, _left_out(rows, s)) >= score for s in shuffles)
    return {
        "subjects": len(labels),
        "cases": int(labels.sum()),
        "accuracy": float(((risks >= 0.5) == labels).mean()),
        "chance_accuracy": float(max(labels.mean(), 1 - labels.mean())),
        "balanced_accuracy": score,
        "auc": area_under_curve(labels, risks),
        "permutation_p": (as_good + 1) / (permutations + 1),
    }


def train_screener(
    nights: Sequence[ScoredNight],
    model: Model,
    picks: Picks | None,
    parts: list[str],
    healthy_below: float,
    case_from: float,
    permutations: int = _PERMUTATIONS,
) -> Screener:
    """`healthy_below` and `case_from` are limits of the AHI, in events an hour."""
    if healthy_below > case_from:
        raise UserError("--healthy-below must not be above --case-from")
    vectors: dict[str, list[list[float]]] = {}
    is_case: dict[str, bool] = {}
    for night in nights:
        if night.ahi is None or healthy_below <= night.ahi < case_from:
            continue
        indices = night_indices(night.recording, model, picks, parts, night.odi)
        vector = night_means(night.recording, model, picks).vector(parts, indices)
        if vector is None:
            needs = " and ".join(_NEEDS[part] for part in parts)
            log.warning("%s is left out: the screen needs %s", night.recording.name, needs)
            continue
        vectors.setdefault(night.subject, []).append(vector)
        is_case[night.subject] = night.ahi >= case_from
    labels = np.array(list(is_case.values()), dtype=bool)
    if min(labels.sum(), (~labels).sum()) < 2:
        raise UserError(
            f"screening needs two subjects on each side, and has {(~labels).sum()} with "
            "an AHI under "
            f"{healthy_below:g} and {labels.sum()} from {case_from:g}; check the 'ahi' column, "
            "or use --healthy-below, --case-from or --nrem-only"
        )
    rows = np.array([np.mean(found, axis=0) for found in vectors.values()])
    return Screener(_fit(rows, labels), parts, validate_screening(rows, labels, permutations))

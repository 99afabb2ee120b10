"""Stages scored nights through the streaming core."""

import logging
from dataclasses import dataclass, replace
from itertools import combinations, groupby
from typing import Literal

import numpy as np

from streamstage.formats.cohorts.manifest import ScoredNight
from streamstage.formats.hypnograms.hypnogram import Stages
from streamstage.notices import Notice, warnings_in
from streamstage.quality.summary import Tally
from streamstage.signals.montage.derivations import Montage, Picks
from streamstage.signals.timing.windows import Window, samples_per_epoch
from streamstage.stages import EPOCH_S, STAGES
from streamstage.staging.ensemble import Model
from streamstage.staging.stager import Stager
from streamstage.training.data.nights import OpenNight, open_night

log = logging.getLogger(__name__)
HEADS = ("causal", "delayed")
Subsets = Literal["none", "single", "every"]


@dataclass(frozen=True)
class Trials:
    """What to try on each night besides all its channels from start to end."""

    subsets: Subsets = "none"
    piece_minutes: float | None = None


@dataclass(frozen=True)
class Prediction:
    """Probabilities are (head, epoch, stage), with NaN for an epoch left unscored."""

    night: ScoredNight
    stages: Stages
    probabilities: np.ndarray
    channels: tuple[str, ...]
    by_subset: dict[tuple[str, ...], np.ndarray]
    in_pieces: np.ndarray | None
    notices: tuple[Notice, ...] = ()


def _without_context(window: Window) -> Window:
    for traces in window.traces:
        traces.samples[:, : -samples_per_epoch(traces.rate_hz)] = np.nan
    return window


def _stage(
    model: Model,
    night: OpenNight,
    montage: Montage,
    piece_epochs: int | None = None,
    tally: Tally | None = None,
) -> np.ndarray:
    probabilities = np.full((len(HEADS), len(night.stages), len(STAGES)), np.nan, np.float32)
    length = piece_epochs or len(night.stages)
    for _, piece in groupby(night.windows(montage), lambda window: window.epoch // length):
        for event in Stager(model).run(
            w if w.epoch % length else _without_context(w) for w in piece
        ):
            if tally and event.head == "final":
                tally.add(event.quality)
            if event.probabilities:
                probabilities[int(event.head == "final"), event.epoch] = event.probabilities
    return probabilities


def predict(
    model: Model, night: ScoredNight, picks: Picks | None, trials: Trials, quietly: bool = False
) -> Prediction:
    """Stage a night whole, and as the `trials` ask."""
    opened = open_night(night, model.view, model.limits, picks)
    tally, derivations = Tally(), opened.montage.derivations
    names = tuple(d.name for d in derivations)
    whole = _stage(model, opened, opened.montage, tally=tally)
    of_the_model = model.noted(opened.montage).notices[len(opened.montage.notices) :]
    notices = (*opened.notices, *of_the_model, *warnings_in(tally.notices()))
    if not quietly:
        for note in notices:
            log.warning("%s: %s", night.recording.name, note)
        log.info("%s", opened.montage.describe())
    by_subset = {} if trials.subsets == "none" else {names: whole}
    for size in {"none": (), "single": (1,), "every": range(1, len(derivations))}[trials.subsets]:
        for subset in combinations(derivations, size) if size < len(derivations) else ():
            named = tuple(replace(d, named=True) for d in subset)  # so an EMG alone is staged
            by_subset[tuple(d.name for d in subset)] = _stage(
                model, opened, replace(opened.montage, derivations=named)
            )
    minutes = trials.piece_minutes
    piece_epochs = round((minutes or 0) * 60 / EPOCH_S)
    in_pieces = _stage(model, opened, opened.montage, piece_epochs) if piece_epochs else None
    return Prediction(night, opened.stages, whole, names, by_subset, in_pieces, notices)

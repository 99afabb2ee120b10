"""Teaches a network on made-up runs: which nights lend what, and which teacher can do it."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from streamstage.errors import UserError
from streamstage.features.spectrogram import LogSpectrogram
from streamstage.networks.base import SleepNetwork
from streamstage.networks.robustsleepnet import RobustSleepNet
from streamstage.staging.model import load_for_torch
from streamstage.staging.torch_bundles import networks_of
from streamstage.training.data.cache import CachedNight, fingerprint
from streamstage.training.fitting.gradient import OnProgress
from streamstage.training.recipe import MadeUp, Recipe
from streamstage.training.teaching.distillation import Distillation
from streamstage.training.teaching.lessons import BROKEN_SLEEP, Classroom, Lessons, pairs_of
from streamstage.training.teaching.made_up import Source, can_donate
from streamstage.training.teaching.revision import Revision

_FIRST_COURSE = 0.7  # about its share of the time, where there is a second


def teacher_for(recipe: Recipe, name: str | None) -> tuple[str, RobustSleepNet]:
    """The teacher's name and network. Its own description of each epoch is taught too, so not
    any model will do."""
    model = load_for_torch(name) if name else None
    network = networks_of(model)[0] if model else None
    if model is None or not isinstance(network, RobustSleepNet):
        raise UserError(f"the recipe {recipe.name} needs --teacher robustsleepnet")
    return model.name, network


def teach(
    network: SleepNetwork,
    recipe: Recipe,
    teacher: str | None,
    nights: Sequence[CachedNight],
    full_band: Sequence[CachedNight],
    folder: Path,
    on_progress: OnProgress,
) -> dict[str, Any]:
    """`nights` are cached in any view, and `full_band` in the student's."""
    if [type(feature) for feature in network.features] != [LogSpectrogram]:
        raise UserError("made-up runs are for networks that take the 'spectrogram' feature alone")
    name, published = teacher_for(recipe, teacher)
    whole = [night for night in nights if not night.is_fragment and "eeg" in night.roles]
    hosts = [(night, source) for night in whole if len((source := Source.of(night)).stages)]
    donors = [(night, source) for night in full_band if can_donate(source := Source.of(night))]
    if not hosts or not donors:
        raise UserError(
            f"the recipe {recipe.name} needs a whole night of EEG, and a full-band recording "
            "with both W and N3"
        )
    settings = recipe.made_up or MadeUp()
    key = fingerprint(name, recipe.model.features)
    pairs = pairs_of(hosts, donors, settings.most_pairs)
    classroom = Classroom(published, network, settings, folder, key)
    first_share = 1 if settings.broken is None else _FIRST_COURSE
    lessons = classroom.lessons(pairs, on_progress)
    outcome = Distillation(network, recipe, lessons).run(
        lambda done, text: on_progress(first_share * done, text)
    )

    def on_revision(done: float, text: str) -> None:
        on_progress(first_share + (1 - first_share) * done, text)

    if settings.broken:
        broken = classroom.lessons(pairs, on_revision, BROKEN_SLEEP, settings.broken.runs_per_pair)
        lessons = Lessons.together([lessons, broken])
        Revision(network, recipe, settings.broken, lessons).run(on_revision)
        outcome["broken_runs"] = len(broken.values)
    return {"teacher": name, **outcome}

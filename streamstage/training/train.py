"""From a recipe and a cohort to a model, part by part."""

import importlib.util
import logging
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import torch

from streamstage.errors import UserError, needs_extra
from streamstage.formats.cohorts.copies import digest
from streamstage.formats.cohorts.manifest import ScoredNight
from streamstage.networks.base import SleepNetwork
from streamstage.networks.classical import Classical
from streamstage.networks.spec import ModelSpec
from streamstage.networks.two_view import TwoViewNet
from streamstage.settings.blueprint import slots_of
from streamstage.signals.channels import Role
from streamstage.stages import STAGES, UNSCORED
from streamstage.staging.description import Description, PartDescription
from streamstage.staging.devices import training_device
from streamstage.staging.ensemble import Model
from streamstage.staging.model import load_for_torch, load_model
from streamstage.staging.shipped import default_model
from streamstage.staging.torch_bundles import model_of, networks_of
from streamstage.training.data.cache import CachedNight, cached_nights, fingerprint, night_identity
from streamstage.training.data.headband import Headband, files_in, read_headband
from streamstage.training.data.nights import can_feed
from streamstage.training.data.sequences import Cutter
from streamstage.training.data.sources import sources_of
from streamstage.training.fitting.gradient import Fit, OnProgress
from streamstage.training.quality.batches import Batches
from streamstage.training.quality.fit import QualityFit
from streamstage.training.recipe import Recipe, load_recipe
from streamstage.training.setting import Setting
from streamstage.training.synthetic.distillation_set import distillation_set, teacher_for
from streamstage.training.teaching.labelling import labelled

log = logging.getLogger(__name__)
_UNLEARNED = "warning: no night has %s, which the model cannot learn"
_UNTUNED = "warning: no night that it is tuned on has %s, which the model may come to stage worse"
_NO_JUDGE = (
    "warning: the model has not learned to tell EEG from noise well enough, so the default model "
    "will judge its channels; more nights or passes would help"
)


class _Plan(NamedTuple):
    """One part to fit: under which name, how, and from which weights if not from scratch."""

    name: str
    recipe: Recipe
    start: SleepNetwork | None = None


class _Fitted(NamedTuple):
    description: PartDescription
    network: SleepNetwork
    outcome: dict[str, Any]


def fit_key(recipe: Recipe, nights: Sequence[ScoredNight], setting: Setting, *more: object) -> str:
    """A hash of all that a fit depends on, which names its checkpoint."""
    recipes = [each.model_dump_json() for each in (recipe, *map(load_recipe, recipe.parts))]
    taught = (setting.teacher, setting.teacher_picks)
    headband = files_in(setting.headband) if setting.headband else []
    more = (*more, [(str(file), file.stat().st_mtime_ns) for file in headband])
    return fingerprint(recipes, [night_identity(n) for n in nights], setting.picks, taught, more)


def _split(
    nights: list[CachedNight], recipe: Recipe
) -> tuple[list[CachedNight], list[CachedNight]]:
    subjects = sorted(
        {n.subject for n in nights if not n.is_fragment} or {n.subject for n in nights}
    )
    count = min(max(1, round(recipe.fitting.validation * len(subjects))), len(subjects) // 3)
    rng = np.random.default_rng(recipe.fitting.seed)
    held = set(rng.permutation(subjects)[:count].tolist()) if recipe.fitting.validation else set()
    return [n for n in nights if n.subject not in held], [n for n in nights if n.subject in held]


def _channels_in(nights: list[CachedNight]) -> dict[Role, int]:
    most: Counter[Role] = Counter()
    for night in nights:
        most |= Counter(night.roles)
    return dict(most)


def _warn_of_absent_stages(nights: list[CachedNight], is_tuning: bool) -> None:
    present = {stage for night in nights for stage in night.stages.unique().tolist()}
    if absent := [name for code, name in enumerate(STAGES) if code not in present]:
        log.warning(_UNTUNED if is_tuning else _UNLEARNED, " or ".join(absent))


def _check(recipe: Recipe, setting: Setting) -> None:
    """Fail now, and not after an hour."""
    is_classical = recipe.model.network["kind"] == "classical"
    if (is_classical or recipe.balancing == "adasyn") and not importlib.util.find_spec("imblearn"):
        raise needs_extra(f"the recipe {recipe.name}", "train")
    if not is_classical and (recipe.balancing == "noise" or recipe.selection < 1 or recipe.grid):
        raise UserError("noise balancing, selection and grid are for classical models only")
    if recipe.made_up and not recipe.model.is_two_view:
        raise UserError("made_up is for a network of the kind twoview")
    if recipe.made_up:
        teacher_for(recipe, setting.teacher)


def _plans(recipe: Recipe, start_from: Model | None) -> Iterator[_Plan]:
    if start_from is None:
        yield _Plan("", recipe)
        for further in map(load_recipe, recipe.parts):
            seeded = further.fitting.model_copy(update={"seed": recipe.fitting.seed})
            yield _Plan(further.name, further.model_copy(update={"fitting": seeded}))
        return
    networks = networks_of(start_from)
    if start_from.description is None or any(isinstance(n, Classical) for n in networks):
        raise UserError(
            f"{start_from.name} cannot be fine-tuned; --from takes one bundle of neural networks"
        )
    for part, network in zip(start_from.description.parts, networks, strict=True):
        theirs = {"model": ModelSpec(**dict(part.spec)), "trust": part.trust, "made_up": None}
        yield _Plan(part.name, recipe.model_copy(update=theirs), network)


def _keep_layers(network: SleepNetwork, lender: str) -> None:
    def shapes(layer: torch.nn.Module) -> dict[str, torch.Size]:
        return {name: tensor.shape for name, tensor in layer.state_dict().items()}

    lent = dict(networks_of(load_for_torch(lender))[0].named_children())
    for name, layer in network.named_children():
        if name in lent and shapes(lent[name]) == shapes(layer):
            layer.load_state_dict(lent[name].state_dict())
            layer.requires_grad_(False)
    if len({parameter.requires_grad for parameter in network.parameters()}) < 2:
        raise UserError(f"keeps: some layers of {lender} must fit the network, but not all")


def _network_for(plan: _Plan, present: dict[Role, int]) -> tuple[ModelSpec, SleepNetwork]:
    spec = plan.recipe.model
    torch.manual_seed(plan.recipe.fitting.seed)
    network = spec.build()
    if plan.start:
        network.load_state_dict(plan.start.state_dict())
        return spec, network
    if network.flexible:  # it must not be offered a role that it never learned
        spec = spec.model_copy(update={"channels": {role: spec.limits[role] for role in present}})
    elif absent := [role.upper() for role in spec.limits if role not in present]:
        raise UserError(
            f"the recipe {plan.recipe.name} needs {' and '.join(absent)}, which no night has"
        )
    else:
        spec = spec.model_copy(update={"channels": present})
        network = spec.build()
    if plan.recipe.keeps:
        _keep_layers(network, plan.recipe.keeps)
    network.temperature.fill_(plan.recipe.fitting.temperature)
    return spec, network


@dataclass(frozen=True)
class _Training:
    nights: Sequence[ScoredNight]
    setting: Setting
    start_name: str | None
    judge: Model | None
    headband: Headband
    checkpoints: list[Path] = field(default_factory=list)

    def cached(self, spec: ModelSpec, on_progress: OnProgress, all_of: bool) -> list[CachedNight]:
        """Unless `all_of` them must do, only the nights that can feed this view."""
        picks, found = self.setting.picks, []
        if not all_of and picks:
            picks = {role: picks.get(role, ())[:most] for role, most in spec.limits.items()}
            if any((self.setting.picks or {}).values()) and not any(picks.values()):
                return []
        nights = [n for n in self.nights if all_of or can_feed(n, spec.view, spec.limits, picks)]
        for night in cached_nights(nights, spec, picks, self.setting.cache_dir, self.judge):
            found.append(night)
            on_progress(0, f"reading night {len(found)}/{len(nights)}")
        return found

    def _checkpoint(self, recipe: Recipe, phase: str) -> Path:
        key = fit_key(recipe, self.nights, self.setting, self.start_name, phase)
        self.checkpoints.append(self.setting.cache_dir / f"{key}.checkpoint")
        return self.checkpoints[-1]

    def _fit_quality(
        self,
        network: TwoViewNet,
        recipe: Recipe,
        nights: list[CachedNight],
        is_tuning: bool,
        on_progress: OnProgress,
    ) -> tuple[bool, dict[str, Any]]:
        """Returns whether the network may judge its channels, and what to record of the fit."""
        sources = [source for night in nights for source in sources_of(night)]
        if not sources:
            raise UserError("no night has a channel that is usable for most of its scored epochs")
        teacher, folder, synthetic = self.setting.teacher, self.setting.cache_dir, None
        about: dict[str, Any] = {"awake_recordings": len(self.headband.awake)}
        if recipe.made_up:
            synthetic = distillation_set(recipe, teacher, nights, folder, on_progress)
            about |= {"teacher": teacher_for(recipe, teacher)[0], "made_up_runs": len(synthetic)}
        batches = Batches(sources, synthetic, self.headband, recipe.quality.families)
        fit = QualityFit(network, recipe, batches, is_tuning)
        if any(parameter.requires_grad for parameter in network.full_band.parameters()):
            fit.run(self._checkpoint(recipe, "quality"), on_progress)
        judges, figures = fit.test()
        if not judges:
            log.warning(_NO_JUDGE)
        return judges, about | {"quality_test": figures}

    def fit(self, plan: _Plan, own: list[CachedNight], on_progress: OnProgress) -> _Fitted:
        """`own` are the nights in this part's view."""
        present, judges = _channels_in(own), False
        spec, network = _network_for(plan, present)
        network.to(training_device(self.setting.device))
        recipe = plan.recipe.model_copy(update={"model": spec})
        cutter = Cutter(network, recipe, slots_of(present) if network.flexible else network.slots)
        training, validation = _split(own, recipe)
        if isinstance(network, Classical):
            from streamstage.training.fitting.estimators import fit_classical

            on_progress(0, "fitting")
            outcome = fit_classical(network, cutter, training, validation)
        else:
            is_tuning, phases = plan.start is not None, 1 + spec.is_two_view
            fit = Fit(cutter, training, validation, is_tuning)
            outcome = fit.run(self._checkpoint(recipe, "stages"), _share(on_progress, 0, phases))
            if isinstance(network, TwoViewNet):
                second = _share(on_progress, 1, phases)
                judges, more = self._fit_quality(network, recipe, training, is_tuning, second)
                outcome |= more
        outcome = {
            "nights": len(own),
            "epochs": sum(int((night.stages != UNSCORED).sum()) for night in own),
            "validation_subjects": sorted({night.subject for night in validation}),
            **outcome,
            "recipe": recipe.model_dump(mode="json", exclude={"model"}),
        }
        return _Fitted(
            PartDescription(name=plan.name, spec=spec, trust=recipe.trust, judges=judges),
            network,
            outcome,
        )


def _do_without(plan: _Plan) -> None:
    """A part that no night can feed stays as it is, if there is one to keep."""
    spec = plan.recipe.model
    roles = " or ".join(role.upper() for role in spec.limits)
    lack = (
        f"no night has the channels and the rate that the model's part {plan.name!r} needs "
        f"({roles} at {spec.view.least_rate_hz:g} Hz or more)"
    )
    if not plan.start:
        raise UserError(lack)
    log.warning("%s, so only the rest is tuned", lack)


def _share(on_progress: OnProgress, at: int, parts: int) -> OnProgress:
    return lambda done, text: on_progress((at + done) / parts, text)


def train(
    recipe: Recipe,
    nights: Sequence[ScoredNight],
    setting: Setting,
    start_from: Model | None = None,
    on_progress: OnProgress = lambda done, text: None,
    save: Callable[[Model], None] = lambda model: None,
) -> Model:
    """An interrupted fit of the same recipe on the same nights carries on from its last pass.

    `start_from` must have been loaded for torch. The checkpoints go once `save` has returned.
    """
    plans = list(_plans(recipe, start_from))
    for plan in plans:
        _check(plan.recipe, setting)
    if setting.headband and not any(plan.recipe.model.is_two_view for plan in plans):
        raise UserError("--headband is for a network of the kind twoview, as in the default recipe")
    setting.cache_dir.mkdir(0o700, parents=True, exist_ok=True)
    about: dict[str, Any] = {"started_from": start_from.name} if start_from else {}
    lenders = (load_for_torch(plan.recipe.keeps) for plan in plans if plan.recipe.keeps)
    forebears = [start_from] if start_from else list(lenders)
    if setting.teacher and (scored := sum(bool(night.hypnogram) for night in nights)) < len(nights):
        teacher = load_model(setting.teacher, setting.device)
        nights = labelled(
            nights, teacher, setting.teacher_picks, setting.cache_dir, on_progress, setting.picks
        )
        about |= {"teacher": teacher.name, "model_labelled_nights": len(nights) - scored}
        forebears.append(teacher)
    subjects = {subject for model in forebears for subject in model.subjects}
    recordings = {recording for model in forebears for recording in model.recordings}
    about["recordings"] = sorted(recordings | set(map(digest, nights)))
    judge = (start_from or default_model()) if recipe.quality.judged else None
    headband = read_headband(setting.headband) if setting.headband else Headband()
    work = _Training(nights, setting, start_from.name if start_from else None, judge, headband)
    every = work.cached(plans[0].recipe.model, on_progress, all_of=True)
    if not every:
        raise UserError("no night has a scored epoch with usable signal")
    if any((setting.picks or {}).values()):
        roles = dict(pair for night in every for pair in zip(night.names, night.roles, strict=True))
        about |= {"named_leads": list(roles), "named_roles": roles}
    _warn_of_absent_stages(every, is_tuning=start_from is not None)
    owns = [every, *(work.cached(p.recipe.model, on_progress, all_of=False) for p in plans[1:])]
    for plan, own in zip(plans, owns, strict=True):
        if not own:
            _do_without(plan)
    fitted = []
    for at, (plan, own) in enumerate(zip(plans, owns, strict=True)):
        if own:
            share = _share(on_progress, sum(map(bool, owns[:at])), sum(map(bool, owns)))
            fitted.append(work.fit(plan, own, share))
        else:
            kept = PartDescription(name=plan.name, spec=plan.recipe.model, trust=plan.recipe.trust)
            fitted.append(_Fitted(kept, _network_for(plan, {})[1], {}))
    on_progress(1, "done")
    parent = start_from.description if start_from else None
    further = {part.description.name: part.outcome for part in fitted[1:]}
    description = Description(
        name=f"{parent.name}-tuned" if parent else recipe.name,
        parts=tuple(part.description for part in fitted),
        subjects=tuple(sorted(subjects | {night.subject for night in every})),
        training={**about, **fitted[0].outcome, **({"parts": further} if further else {})},
    )
    networks = [part.network for part in fitted]
    model = model_of(description, networks, training_device(setting.device))
    save(model)
    for checkpoint in work.checkpoints:
        checkpoint.unlink(missing_ok=True)
    return model

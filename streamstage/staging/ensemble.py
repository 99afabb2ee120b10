"""A model as the stager sees it: parts with their own views, and how their predictions add up."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

from streamstage.notices import Notice
from streamstage.signals.channels import ROLES, Role, Samples
from streamstage.signals.conditioning import NARROW_HZ
from streamstage.signals.montage.derivations import Montage
from streamstage.signals.view import View
from streamstage.stages import STAGES
from streamstage.staging.description import Description, PartDescription, PartWeight
from streamstage.staging.preparation import Lead
from streamstage.staging.runtime import Runtime


@dataclass(frozen=True)
class Part:
    """One network, with its view and its runtime."""

    view: View
    limits: Mapping[Role, int]
    runtime: Runtime
    trust: PartWeight = field(default_factory=PartWeight)
    sits_out_narrow: bool = False
    """It is there for the fast waves, and another part can stage a lead that lacks them."""
    removes_artifacts: bool = True
    judges: bool = False
    """Its quality outputs can decide which channels are used."""

    @classmethod
    def of(cls, described: PartDescription, runtime: Runtime) -> "Part":
        spec = described.spec
        return cls(
            spec.view,
            spec.limits,
            runtime,
            described.trust,
            removes_artifacts=spec.artifact_removal,
            judges=described.judges and spec.is_two_view,
        )

    @property
    def is_two_view(self) -> bool:
        return self.runtime.traits.quality_size > 0

    def choose(self, offered: Sequence[Lead]) -> list[Lead]:
        """As many leads of each role as the part takes, usable ones first; none if all are bad."""
        rates = {lead.rate_hz for lead in offered}
        fit = {rate_hz for rate_hz in rates if self.view.refusal(rate_hz) is None}
        leads = [
            lead
            for lead in offered
            if lead.rate_hz in fit and not (self.sits_out_narrow and lead.quality.narrow)
        ]
        chosen = []
        for role, limit in self.limits.items():
            alike = [lead for lead in leads if lead.role == role]
            if len(alike) > limit:
                alike = sorted(alike, key=lambda lead: not lead.usable)[:limit]
            chosen += alike
        return chosen if any(lead.usable for lead in chosen) else []


class PartPrediction(NamedTuple):
    """One part's log probabilities (stages,) for an epoch, and their weight."""

    log_probabilities: Samples
    weight: float


@dataclass(frozen=True)
class _MembersView(View):
    member: str = ""

    @property
    def owner(self) -> str:
        return f"the ensemble's member {self.member}"


@dataclass(frozen=True)
class Model:
    """What `load_model` returns."""

    name: str
    members: tuple[tuple[Part, ...], ...]
    """The parts of each bundle; an ensemble, `A+B`, has several. A bundle's first part decides
    which sources it accepts, and its others join in where they can."""
    device: str = "cpu"
    description: Description | None = None
    """Where the model is one bundle."""
    subjects: frozenset[str] = frozenset()
    """Everyone who is known to have gone into its weights."""
    member_names: tuple[str, ...] = ()
    """Where the model is an ensemble."""
    bundles: tuple[Description, ...] = ()
    """Of the model itself, or of those members that are bundles."""

    @classmethod
    def of(cls, description: Description, runtimes: Sequence[Runtime], device: str) -> "Model":
        first, *further = (
            Part.of(part, runtime)
            for part, runtime in zip(description.parts, runtimes, strict=True)
        )
        parts = (first, *(replace(p, sits_out_narrow=p.view.top_hz > NARROW_HZ) for p in further))
        subjects = frozenset(description.subjects)
        return cls(
            description.model_name, (parts,), device, description, subjects, (), (description,)
        )

    @classmethod
    def ensemble(cls, models: Sequence["Model"]) -> "Model":
        return cls(
            "+".join(model.name for model in models),
            tuple(member for model in models for member in model.members),
            models[0].device,
            subjects=frozenset().union(*(model.subjects for model in models)),
            member_names=tuple(n for model in models for n in model.member_names or [model.name]),
            bundles=tuple(bundle for model in models for bundle in model.bundles),
        )

    @cached_property
    def parts(self) -> tuple[Part, ...]:
        return tuple(part for member in self.members for part in member)

    @cached_property
    def view(self) -> View:
        """For choosing sources and cutting windows: the most demanding member's, so that none
        drops out unsaid, and as long as the longest."""
        views = [member[0].view for member in self.members]
        strictest = max(views, key=lambda view: (view.high_hz or 0, view.input_rate_hz))
        view = replace(strictest, window_s=max(part.view.window_s for part in self.parts))
        if not self.member_names:
            return view
        return _MembersView(**asdict(view), member=self.member_names[views.index(strictest)])

    @cached_property
    def limits(self) -> dict[Role, int]:
        most = {role: max(part.limits.get(role, 0) for part in self.parts) for role in ROLES}
        return {role: count for role, count in most.items() if count}

    @cached_property
    def lookahead(self) -> int:
        return max(part.runtime.traits.lookahead for part in self.parts)

    def tally(self, predictions: Sequence[PartPrediction | None]) -> tuple[float, ...] | None:
        """Probabilities from each part's prediction on one epoch, or None where all abstain or a
        broken model's answer is not a number.

        A bundle adds its parts' log probabilities by their weights, which are scaled up to 1
        where absent parts leave less. An ensemble takes the mean of its members'.
        """
        remaining = iter(predictions)
        ballots = [[v for _ in member if (v := next(remaining))] for member in self.members]
        ballots = [cast for cast in ballots if cast]
        scores = [0.0] * len(STAGES)
        for cast in ballots:
            share = 1 / min(1.0, sum(prediction.weight for prediction in cast)) / len(ballots)
            for prediction in cast:
                for stage, log_probability in enumerate(prediction.log_probabilities.tolist()):
                    scores[stage] += share * prediction.weight * log_probability
        odds = [math.exp(score - max(scores)) for score in scores]
        total = sum(odds)
        return tuple(odd / total for odd in odds) if ballots and math.isfinite(total) else None

    @property
    def recordings(self) -> frozenset[str]:
        """The digests of the recordings that are known to have gone into its weights."""
        return frozenset(
            d for bundle in self.bundles for d in bundle.training.get("recordings", ())
        )

    def noted(self, montage: Montage) -> Montage:
        """With a notice for each bundle that is given other leads than it was trained on."""
        found = (_misfit(bundle, montage, bool(self.member_names)) for bundle in self.bundles)
        notices = [one for one in found if one]
        return replace(montage, notices=(*montage.notices, *notices)) if notices else montage


def _misfit(bundle: Description, montage: Montage, is_member: bool) -> Notice | None:
    model = f"the member {bundle.model_name}" if is_member else "the model"
    learned, roles = bundle.training.get("named_leads"), bundle.training.get("named_roles", {})
    if others := [d.name for d in montage.derivations if learned and d.name not in learned]:
        return Notice("trained_on_other_leads", model=model, learned=learned, given=others)
    for lead in montage.derivations:
        if (role := roles.get(lead.name, lead.role)) != lead.role:
            roles = {"learned": role.upper(), "given": lead.role.upper()}
            return Notice("trained_in_other_role", model=model, channel=lead.name, **roles)
    return None

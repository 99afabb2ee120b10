"""Runs the two heads of a network that does not judge its input, for many sleepers at once."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import zip_longest

import numpy as np

from streamstage.settings.blueprint import slot_indices
from streamstage.signals.channels import ROLES, Role, Samples
from streamstage.staging import recovery
from streamstage.staging.ensemble import Part, PartPrediction
from streamstage.staging.preparation import Lead
from streamstage.staging.runtime import CausalInput, CausalOutput
from streamstage.staging.state import Memory, PartState
from streamstage.staging.views import Windows

Epoch = tuple[list[Lead], Windows]


@dataclass
class _Stretch:
    """Consecutive epochs in which a part is shown the same channels of one sleeper, or none."""

    state: PartState
    epochs: list[Epoch]
    changed: list[str]
    """Channels of which what is known has ceased to be true, as of the first epoch."""
    names: list[str]
    roles: tuple[Role, ...]
    predictions: list[PartPrediction | None] = field(default_factory=list)


def causal_predictions(
    part: Part, states: Sequence[PartState], nights: Sequence[Sequence[Epoch]]
) -> list[list[PartPrediction | None]]:
    """Advance each state through its epochs. Unscored epochs never enter the network, so a night
    goes through it stretch by stretch; stretches of one shape, from any beds, go together."""
    stretches = [_stretches(part, *pair) for pair in zip(states, nights, strict=True)]
    for turn in zip_longest(*stretches):
        alike = defaultdict(list)
        for stretch in filter(None, turn):
            recovery.forget(stretch.state, stretch.changed, stretch.names)
            if stretch.roles:
                alike[stretch.roles, len(stretch.epochs)].append(stretch)
            else:
                stretch.predictions += [None] * len(stretch.epochs)
                recovery.skip(stretch.state, len(stretch.epochs))
        for group in alike.values():
            _advance(part, group)
    return [
        [prediction for stretch in night for prediction in stretch.predictions]
        for night in stretches
    ]


def _stretches(part: Part, state: PartState, night: Sequence[Epoch]) -> list[_Stretch]:
    stretches: list[_Stretch] = []
    for offered, windows in night:
        leads = part.choose(offered)
        changed = recovery.changed_channels(state, leads)
        names = [lead.name for lead in leads]
        if stretches and not changed and stretches[-1].names == names:
            stretches[-1].epochs.append((leads, windows))
        else:
            roles = tuple(lead.role for lead in leads)
            stretches.append(_Stretch(state, [(leads, windows)], changed, names, roles))
    return stretches


def _advance(part: Part, group: list[_Stretch]) -> None:
    traits, roles = part.runtime.traits, group[0].roles
    slots = roles if traits.flexible else traits.slots
    places = slot_indices(roles, slots)
    output = part.runtime.causal(_gather(part, group, slots, places))
    for bed, stretch in enumerate(group):
        _absorb(part, stretch, output, bed, places)


def _gather(
    part: Part, group: list[_Stretch], slots: tuple[Role, ...], places: list[int]
) -> CausalInput:
    """An empty slot is shown the first lead, and masked."""
    traits, grid = part.runtime.traits, (len(group), len(group[0].epochs), len(slots))
    filling = [places.index(slot) if slot in places else 0 for slot in range(len(slots))]
    epochs = [epoch for stretch in group for epoch in stretch.epochs]
    signal = np.array(
        [windows.shown(leads, part.view, part.removes_artifacts) for leads, windows in epochs]
    )[:, filling]
    usable = np.array([[lead.usable for lead in leads] for leads, _ in epochs])[:, filling]
    usable = (usable & [slot in places for slot in range(len(slots))]).reshape(grid)
    scale = np.zeros((len(group), len(slots), traits.scale_size), np.float32)
    hidden = np.zeros((len(group), traits.hidden_size), np.float32)
    for bed, stretch in enumerate(group):
        for place, name in zip(places, stretch.names, strict=True):
            scale[bed, place] = stretch.state.scales.get(name, 0)
        hidden[bed] = 0 if stretch.state.hidden is None else stretch.state.hidden
    roles = np.array([ROLES.index(role) for role in slots], np.int64)
    return CausalInput(signal.reshape(*grid, -1), usable, roles, scale, hidden)


def _absorb(
    part: Part, stretch: _Stretch, output: CausalOutput, bed: int, places: list[int]
) -> None:
    """Take one bed's share of the output. Copies, or each state would keep its whole batch."""
    state = stretch.state
    state.hidden, state.unscored_run = output.new_hidden[bed].copy(), 0
    for place, name in zip(places, stretch.names, strict=True):
        state.scales[name] = output.new_scale[bed, place].copy()
    for epoch in range(len(stretch.epochs)):
        weight = part.trust.weight(state.seen)
        stretch.predictions.append(PartPrediction(output.log_probabilities[bed, epoch], weight))
        state.memory.append(Memory(output.memory[bed, epoch].copy(), weight))
        state.seen += 1


@dataclass(frozen=True)
class Due:
    """The oldest `count` of a sleeper's `pending` epochs are to become final."""

    state: PartState
    pending: int
    count: int


def delayed_votes(part: Part, dues: Sequence[Due]) -> list[list[PartPrediction | None]]:
    """Vote on each epoch that is due, and forget what no later one will need."""
    back, ahead = part.runtime.traits.lookback, part.runtime.traits.lookahead
    spans: list[list[Samples]] = []
    kept: list[list[Memory | None]] = []
    for due in dues:
        memory, first = due.state.memory, len(due.state.memory) - due.pending
        kept.append(memory[first : first + due.count])
        for at, own in enumerate(kept[-1], first):
            if own is not None and not part.is_two_view:
                span = range(at - back, at + ahead + 1)
                around = (memory[i] if 0 <= i < len(memory) else None for i in span)
                spans.append([m.values if m else np.zeros_like(own.values) for m in around])
        del memory[: max(0, first + due.count - back)]
    if part.is_two_view:  # it has revised its stages with each epoch since
        return [[own and PartPrediction(*own) for own in night] for night in kept]
    results = iter(part.runtime.delayed(np.array(spans)) if spans else ())
    return [[own and PartPrediction(next(results), own.weight) for own in night] for night in kept]

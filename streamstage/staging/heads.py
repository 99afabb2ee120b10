"""Runs one part's two heads for many sleepers at once, and keeps each sleeper's state."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import cycle, zip_longest

import numpy as np

from streamstage.settings.blueprint import slot_indices
from streamstage.signals.channels import ROLES, Role, Samples
from streamstage.staging.panel import Part, Vote
from streamstage.staging.preparation import Lead, Prepared, condition
from streamstage.staging.recovery import followed
from streamstage.staging.runtime import CausalInput, CausalOutput
from streamstage.staging.sleeper import Memory, PartState

LONG_GAP_EPOCHS = 4
"""After this many unscored epochs in a row, the recurrent state starts afresh."""
_LEAST_KEPT_EPOCHS = 10  # so few before a gap may be noise that slipped through, and are no loss


@dataclass
class _Stretch:
    """Consecutive epochs in which a part is shown the same channels of one sleeper, or none."""

    state: PartState
    epochs: list[list[Lead]]
    changed: list[str]
    """Channels of which what is known has ceased to be true, as of the first epoch."""
    names: list[str]
    roles: tuple[Role, ...]
    votes: list[Vote | None] = field(default_factory=list)


def leads_for(part: Part, epoch: Prepared) -> list[Lead]:
    """As many leads of each role as the part takes, usable ones first; none if all are bad."""
    rates = {lead.block.rate_hz for lead in epoch.leads}
    fit = {rate_hz for rate_hz in rates if part.view.refusal(rate_hz) is None}
    leads = [
        lead
        for lead in epoch.leads
        if lead.block.rate_hz in fit and not (part.sits_out_narrow and lead.quality.narrow)
    ]
    chosen = []
    for role, limit in part.limits.items():
        offered = [lead for lead in leads if lead.role == role]
        if len(offered) > limit:
            offered = sorted(offered, key=lambda lead: not lead.usable)[:limit]
        chosen += offered
    return chosen if any(lead.usable for lead in chosen) else []


def causal_votes(
    part: Part, states: Sequence[PartState], nights: Sequence[Sequence[Prepared]]
) -> list[list[Vote | None]]:
    """Advance each state through its epochs. Unscored epochs never enter the network, so a night
    goes through it stretch by stretch; stretches of one shape, from any beds, go together."""
    stretches = [_stretches(part, *pair) for pair in zip(states, nights, strict=True)]
    for turn in zip_longest(*stretches):
        alike = defaultdict(list)
        for stretch in filter(None, turn):
            if stretch.changed:
                _forget(stretch)
            if stretch.roles:
                alike[stretch.roles, len(stretch.epochs)].append(stretch)
            else:
                _skip(stretch)
        for group in alike.values():
            _advance(part, group)
    return [[vote for stretch in night for vote in stretch.votes] for night in stretches]


def _stretches(part: Part, state: PartState, night: Sequence[Prepared]) -> list[_Stretch]:
    stretches: list[_Stretch] = []
    for epoch in night:
        leads = leads_for(part, epoch)
        changed = _changed(state, leads)
        names = [lead.name for lead in leads]
        if stretches and not changed and stretches[-1].names == names:
            stretches[-1].epochs.append(leads)
        else:
            roles = tuple(lead.role for lead in leads)
            stretches.append(_Stretch(state, [leads], changed, names, roles))
    return stretches


def _changed(state: PartState, leads: list[Lead]) -> list[str]:
    """Once the whole EEG has changed, it was the amplifier, and so every lead has."""
    usable, changed = [lead for lead in leads if lead.usable], []
    for lead in usable:
        before = state.habits.get(lead.name)
        habit = state.habits[lead.name] = followed(before, lead.bands, lead.role)
        if before is not None and habit.is_new:
            changed.append(lead.name)
    eeg = [lead.name for lead in usable if lead.role == "eeg"] if changed else []
    if set(eeg) & set(changed) and all(state.habits[name].is_recent for name in eeg):
        return [lead.name for lead in leads]
    return changed


def _forget(stretch: _Stretch) -> None:
    state = stretch.state
    for name in stretch.changed:
        state.scales.pop(name, None)
    if stretch.changed == stretch.names:
        state.scales, state.hidden, state.seen = {}, None, 0


def _skip(stretch: _Stretch) -> None:
    state, count = stretch.state, len(stretch.epochs)
    stretch.votes += [None] * count
    state.memory += [None] * count
    state.unscored_run += count
    if state.unscored_run >= LONG_GAP_EPOCHS:
        state.hidden = None
        if state.seen < _LEAST_KEPT_EPOCHS:
            state.scales, state.seen = {}, 0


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
    leads = [epoch[at] for stretch in group for epoch in stretch.epochs for at in filling]
    signal = condition(leads, part.view)
    filled = cycle([slot in places for slot in range(len(slots))])
    usable = np.array([next(filled) and lead.usable for lead in leads]).reshape(grid)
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
        stretch.votes.append(Vote(output.log_probabilities[bed, epoch], weight))
        state.memory.append(Memory(output.memory[bed, epoch].copy(), weight))
        state.seen += 1


@dataclass(frozen=True)
class Due:
    """The oldest `count` of a sleeper's `pending` epochs are to become final."""

    state: PartState
    pending: int
    count: int


def delayed_votes(part: Part, dues: Sequence[Due]) -> list[list[Vote | None]]:
    """Vote on each epoch that is due, and forget what no later one will need."""
    back, ahead = part.runtime.traits.lookback, part.runtime.traits.lookahead
    spans: list[list[Samples]] = []
    kept: list[list[Memory | None]] = []
    for due in dues:
        memory, first = due.state.memory, len(due.state.memory) - due.pending
        kept.append(memory[first : first + due.count])
        for at, own in enumerate(kept[-1], first):
            if own is not None:
                span = range(at - back, at + ahead + 1)
                around = (memory[i] if 0 <= i < len(memory) else None for i in span)
                spans.append([m.values if m else np.zeros_like(own.values) for m in around])
        del memory[: max(0, first + due.count - back)]
    results = iter(part.runtime.delayed(np.array(spans)) if spans else ())
    return [[own and Vote(next(results), own.weight) for own in night] for night in kept]

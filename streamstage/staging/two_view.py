"""Runs a two-view network, one epoch at a time, for many sleepers at once."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from streamstage.signals.channels import ROLES, Samples
from streamstage.staging import recovery
from streamstage.staging.ensemble import Part, PartPrediction
from streamstage.staging.preparation import Lead, Prepared
from streamstage.staging.runtime import StepInput, StepOutput
from streamstage.staging.state import Memory, PartState


class Request(NamedTuple):
    """Judge all these leads of one sleeper, and stage from those that are `used`."""

    state: PartState
    leads: list[Lead]
    used: list[bool]


class Result(NamedTuple):
    """The network's answer to one request."""

    request: Request
    output: StepOutput
    """This sleeper's share, so without the axis of beds."""


def rows_of(leads: Iterable[Lead]) -> list[Lead]:
    """The leads that a two-view network knows."""
    return [lead for lead in leads if lead.role != "ecg"]


def _filled(states: Sequence[Samples | None], size: int) -> Samples:
    return np.array([np.zeros(size, np.float32) if one is None else one for one in states])


def run(part: Part, requests: Sequence[Request]) -> list[Result | None]:
    """Changes no state. Requests with the same roles share a pass; one without leads gets None."""
    traits, alike = part.runtime.traits, defaultdict(list)
    for at, request in enumerate(requests):
        if request.leads:
            alike[tuple(lead.role for lead in request.leads)].append(at)
    results: list[Result | None] = [None] * len(requests)
    for roles, places in alike.items():
        group, grid = [requests[at] for at in places], (len(places), len(roles), -1)
        rows = [(request.state, lead) for request in group for lead in request.leads]
        judged = [state.judged.get(lead.key) for state, lead in rows]
        scales = [state.scales.get(lead.name) for state, lead in rows]
        output = part.runtime.step(
            StepInput(
                np.array([lead.signal for _, lead in rows]).reshape(grid),
                np.array([ROLES.index(role) for role in roles], np.int64),
                np.array([request.used for request in group]),
                _filled(judged, traits.quality_size).reshape(grid),
                _filled(scales, traits.scale_size).reshape(grid),
                _filled([request.state.hidden for request in group], traits.hidden_size),
            )
        )
        for bed, at in enumerate(places):
            results[at] = Result(requests[at], StepOutput(*(values[bed] for values in output)))
    return results


def advance(
    part: Part,
    states: Sequence[PartState],
    epochs: Sequence[Prepared],
    earlier: Sequence[tuple[dict[str, Samples], Result | None]] = (),
) -> list[PartPrediction | None]:
    """Stage one judged epoch of each sleeper.

    Where the part is the judge too, `earlier` has each sleeper's quality states from before the
    epoch, and the result of the judging pass, which stands if it used the right leads.
    """
    results: list[Result | None] = []
    again: dict[int, Request] = {}
    for at, (state, epoch) in enumerate(zip(states, epochs, strict=True)):
        judged, result = earlier[at] if earlier else (state.judged, None)
        leads, chosen = rows_of(epoch.leads), part.choose(epoch.leads)
        used = [lead.usable and lead in chosen for lead in leads]
        changed = recovery.changed_channels(state, chosen)
        recovery.forget(state, changed, [lead.name for lead in chosen])
        if changed or result is None or result.request[1:] != (leads, used):
            again[at] = Request(PartState(state.scales, state.hidden, judged=judged), leads, used)
        results.append(result)
    for at, result in zip(again, run(part, list(again.values())), strict=True):
        results[at] = result
    return [_absorb(part, *pair, not earlier) for pair in zip(states, results, strict=True)]


def _absorb(
    part: Part, state: PartState, result: Result | None, keeps_quality: bool
) -> PartPrediction | None:
    """Copies, or each state would keep its whole batch."""
    if result:
        (_, leads, used), output = result
        state.hidden = output.new_bed_state.copy()
        for row, lead in enumerate(leads):
            state.scales[lead.name] = output.new_channel_state[row].copy()
            if keeps_quality and lead.quality.risk is not None:
                state.judged[lead.key] = output.new_quality_state[row].copy()
        for back in range(1, min(len(state.memory) + 1, len(output.final))):
            if kept := state.memory[-back]:
                state.memory[-back] = Memory(output.final[-1 - back].copy(), kept.weight)
        if any(used):
            weight = part.trust.weight(state.seen)
            state.memory.append(Memory(output.final[-1].copy(), weight))
            state.seen, state.unscored_run = state.seen + 1, 0
            return PartPrediction(output.provisional, weight)
    recovery.skip(state, 1)
    return None

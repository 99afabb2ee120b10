"""Channels that a user or a preset asks for by name."""

import re
from collections.abc import Sequence

from streamstage.errors import UserError, first_few
from streamstage.signals.channels import Role, Source
from streamstage.signals.montage.candidates import Place, same_amplifier
from streamstage.signals.montage.derivations import Derivation
from streamstage.signals.montage.labels import electrodes, parse_leads, plain

AVERAGE = "average"
_MOST_LISTED = 40


def listing(sources: Sequence[Source]) -> str:
    """The first labels, for an error."""
    labels = [repr(channel.label) for source in sources for channel in source.channels]
    return first_few(labels, _MOST_LISTED)


def find_label(sources: Sequence[Source], name: str) -> Place | None:
    """Look a label up exactly, then ever more loosely. `LABEL#2` is the second of that name."""
    numbered = re.fullmatch(r"(.+)#([1-9]\d*)", name)
    for label, nth in [(name, None), *([(numbered[1], int(numbered[2]))] if numbered else [])]:
        for form in (str, plain, electrodes):
            hits = [
                Place(s, c)
                for s, source in enumerate(sources)
                for c, channel in enumerate(source.channels)
                if form(label) and form(channel.label) == form(label)
            ]
            if nth is None and len(hits) > 1:
                raise UserError(
                    f"{len(hits)} channels are labelled {name!r}: write '{name}#1' or '{name}#2'"
                )
            if len(hits) >= (nth or 1):
                return hits[(nth or 1) - 1]
    return None


def _by_site(sources: Sequence[Source], name: str) -> dict[str, Place]:
    """The channels of an electrode, by their reference: `C4` is in `C4-Fpz` and in `C4-LER`."""
    return {
        lead.reference: Place(s, c)
        for s, source in enumerate(sources)
        for c, lead in enumerate(parse_leads(source.channels))
        if lead.site and lead.site == electrodes(name)
    }


def _pair(sources: Sequence[Source], left: str, right: str) -> tuple[Place, Place] | None:
    if (plus := find_label(sources, left)) and (minus := find_label(sources, right)):
        return plus, minus
    pluses, minuses = _by_site(sources, left), _by_site(sources, right)
    return next(((pluses[shared], minuses[shared]) for shared in pluses if shared in minuses), None)


def against_average(sources: Sequence[Source], role: Role, name: str, plus: Place) -> Derivation:
    """A channel less the mean of its source's scalp channels."""
    channels = sources[plus.source].channels
    scalp = [column for column, lead in enumerate(parse_leads(channels)) if lead.role == "eeg"]
    # Beside a cap, inputs of type ExG are extras, and often blank.
    cap = [column for column in scalp if plain(channels[column].type) != "exg"]
    return Derivation(name, role, *plus, tuple(cap or scalp))


def named(sources: Sequence[Source], role: Role, name: str) -> Derivation:
    """The derivation that a label, or `A-B`, asks for."""
    if hit := find_label(sources, name):
        return Derivation(sources[hit.source].channels[hit.column].label, role, *hit)
    for dash in re.finditer("-", name):
        left, right = name[: dash.start()].strip(), name[dash.end() :].strip()
        if pair := _pair(sources, left, right):
            plus, minus = pair
            if not same_amplifier(sources[plus.source], sources[minus.source]):
                raise UserError(f"--{role} {name}: both channels must come from one stream or file")
            lender = None if minus.source == plus.source else minus.source
            return Derivation(name, role, *plus, (minus.column,), lender)
        if right.lower() == AVERAGE and (hit := find_label(sources, left)):
            return against_average(sources, role, name, hit)
    if len(hits := _by_site(sources, name)) == 1:
        (hit,) = hits.values()
        return Derivation(sources[hit.source].channels[hit.column].label, role, *hit)
    raise UserError(f"--{role} {name}: no such channel. Channels: {listing(sources)}")

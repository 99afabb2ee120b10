"""Choosing a montage: from the user's picks, or from labels and types."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

from streamstage.errors import UserError, first_few
from streamstage.notices import Notice
from streamstage.signals.channels import ROLES, Role, Source
from streamstage.signals.montage.backup_plan import plan_backups
from streamstage.signals.montage.candidates import Candidates
from streamstage.signals.montage.derivations import Derivation, Montage, Picks
from streamstage.signals.montage.labels import net_size
from streamstage.signals.montage.picks import listing, named
from streamstage.signals.montage.units import microvolts_per_unit
from streamstage.signals.view import FULL_RATE_HZ, View


def choose_montage(
    sources: Sequence[Source],
    view: View,
    limits: Mapping[Role, int],
    picks: Picks | None = None,
    preferred_eeg: Sequence[str] = (),
) -> Montage:
    """Give a model up to `limits` derivations of each role.

    Any pick turns automatic choice off, but a preset's EEG gives way only to other EEG.
    """
    asked = [
        replace(named(sources, role, name), named=True)
        for role in ROLES
        for name in (picks or {}).get(role, ())
    ]
    for role, count in Counter(d.role for d in asked).items():
        if count > (most := limits.get(role, 0)):
            raise UserError(f"this model takes at most {most} --{role} channels, not {count}")
    if not any(d.role == "eeg" for d in asked):
        asked += [named(sources, "eeg", name) for name in preferred_eeg]
    return complete_montage(sources, view, limits, asked)


def complete_montage(
    sources: Sequence[Source], view: View, limits: Mapping[Role, int], asked: Sequence[Derivation]
) -> Montage:
    """Take these leads and, unless the user named one of them, choose those of the other roles."""
    refusals = [view.refusal(source.rate_hz) for source in sources]
    usable = [index for index, refusal in enumerate(refusals) if refusal is None]
    candidates = Candidates(sources, usable)
    unusable = Candidates(sources, [index for index in range(len(sources)) if index not in usable])
    found = list(asked)
    if not any(d.named for d in asked):
        for role in limits.keys() - {d.role for d in asked}:
            found += candidates.of_role(role) + unusable.of_role(role)
    left_out = defaultdict(list)
    chosen: list[Derivation] = []
    for role in (role for role in ROLES if role in limits):
        for derivation in (d for d in found if d.role == role):
            if refusal := next(filter(None, (refusals[t.source] for t in derivation.terms)), None):
                left_out[refusal].append(derivation.name)
            elif sum(d.role == role for d in chosen) < limits[role]:
                chosen.append(derivation)
    notices = [
        Notice("rate_refused", channels=names, why=refusal) for refusal, names in left_out.items()
    ]
    if not chosen:
        kinds = " or ".join(role.upper() for role in limits)
        reasons = list(map(str, notices)) or dict.fromkeys(() if usable else filter(None, refusals))
        advice = f". Name one with --{next(iter(limits))} LABEL" if usable else ""
        raise UserError(
            f"no usable {kinds} channel{''.join(f'; {reason}' for reason in reasons)}. "
            f"Channels: {listing(sources)}{advice}"
        )
    leads = with_unique_names(chosen)
    notices += _assumptions(candidates, leads, view, limits)
    return Montage(tuple(sources), leads, tuple(notices), plan_backups(candidates, leads))


def _assumptions(
    candidates: Candidates, leads: Sequence[Derivation], view: View, limits: Mapping[Role, int]
) -> Iterator[Notice]:
    """What was guessed, and what the user may not expect."""
    sources, scalp = candidates.sources, [d for d in leads if d.role == "eeg"]
    for index in dict.fromkeys(d.source for d in leads):
        source, names = sources[index], [d.name for d in leads if d.source == index]
        if source.rate_hz < FULL_RATE_HZ and not view.is_native(source.rate_hz):
            yield Notice(
                "low_rate", channels=names, rate_hz=source.rate_hz, top_hz=source.rate_hz / 2
            )
        if any(d.source == index and not d.named for d in scalp):
            yield from source.notices
            if size := net_size(source.channels):
                yield Notice("egi_net", electrodes=size)
    if unlabelled := [
        d.name for d in scalp if not (d.named or d.minus or candidates.lead(d).named)
    ]:
        yield Notice("taken_as_eeg", channels=unlabelled)
    if bare := [
        d.name for d in leads if not microvolts_per_unit(sources[d.source].channels[d.plus].unit)
    ]:
        yield Notice("unknown_unit", channels=bare)
    if not scalp and "eeg" in limits and candidates.of_role("eeg"):
        yield Notice("no_eeg_named")
    has_room = any(sum(d.role == role for d in leads) < most for role, most in limits.items())
    used = {(t.source, column) for d in leads for t in d.terms for column in t.columns}
    passed_over = [
        candidates.label(place)
        for place, lead in candidates.leads.items()
        if lead.is_unknown and place not in used
        if microvolts_per_unit(sources[place.source].channels[place.column].unit)
    ]
    if passed_over and has_room and not unlabelled and not any(d.named for d in leads):
        yield Notice("channels_passed_over", channels=first_few(passed_over, 8))
    references = {term for d in scalp if not d.named for term in d.terms[1:]}
    for lead in leads:
        if lead.named and lead.role != "eeg" and lead.terms[0] in references:
            yield (Notice("reference_named_twice", channel=lead.name, role=lead.role.upper()))


def with_unique_names(derivations: list[Derivation]) -> tuple[Derivation, ...]:
    """A name that comes again gets `#2`, `#3` and so on."""
    seen: Counter[str] = Counter()
    unique = []
    for derivation in derivations:
        seen[derivation.name] += 1
        suffix = f"#{seen[derivation.name]}" if seen[derivation.name] > 1 else ""
        unique.append(replace(derivation, name=derivation.name + suffix))
    return tuple(unique)

"""Which further channels are kept ready: backups for the leads in use, and their neighbours."""

from collections.abc import Sequence

from streamstage.signals.channels import Role
from streamstage.signals.montage.candidates import Candidates, Place
from streamstage.signals.montage.derivations import BackupPlan, Derivation, Electrode, Term
from streamstage.signals.montage.labels import ParsedLabel, electrode_name, is_ear, mirror_of
from streamstage.signals.montage.units import microvolts_per_unit

_USUAL_REFERENCES = {"cz", "fz", "fpz", "afz", "fcz", "cpz"}
_NEIGHBOURS = 3
"""With fewer scalp channels than this in view, more are read to compare them with."""


def _places(derivation: Derivation) -> tuple[Place, Place | None]:
    """Its electrode and its reference; an average is no one electrode."""
    plus, *minus = derivation.terms
    single = minus and len(minus[0].columns) == 1
    return (
        Place(plus.source, plus.columns[0]),
        Place(minus[0].source, minus[0].columns[0]) if single else None,
    )


class _Planner:
    def __init__(self, candidates: Candidates, chosen: Sequence[Derivation]) -> None:
        self._known, self._chosen = candidates, chosen
        self._offered = {role: candidates.of_role(role) for role in ("eeg", "eog")}

    def _partner(self, lead: Derivation) -> Derivation | None:
        """A preset's two leads on numbered pins are the left and the right one."""
        scalp = [d for d in self._chosen if d.role == "eeg"]
        pins = all(len(d.minus) == 1 and not (d.named or self._known.lead(d).site) for d in scalp)
        return scalp[1 - scalp.index(lead)] if pins and len(scalp) == 2 and lead in scalp else None

    def _mirror(self, lead: Derivation) -> Derivation | None:
        site = mirror_of(self._known.lead(lead).site) if lead.role == "eeg" else ""
        offered = (d for d in self._offered["eeg"] if site and self._known.lead(d).site == site)
        return next(offered, None) or self._partner(lead)

    def _other_reference(self, lead: Derivation) -> Place | None:
        plus, minus = _places(lead)
        if partner := self._partner(lead):
            references = [_places(partner)[1]]
        else:
            references = [*self._known.ears_for(plus).values()] if minus in self._known.ears else []
        return next((place for place in references if place not in (minus, plus)), None)

    def _crossed(self, lead: Derivation) -> list[Derivation]:
        """The lead with one of its two electrodes taken from the other side."""
        (plus, minus), mirror = _places(lead), self._mirror(lead)
        other = self._other_reference(lead)
        crossed = [self._known.derivation(lead.role, plus, other)] if other else []
        if mirror and mirror.minus and minus and mirror.source == lead.source:
            crossed.append(self._known.derivation(lead.role, _places(mirror)[0], minus))
        return crossed

    def twin(self, lead: Derivation) -> Derivation | None:
        if lead.role != "eeg":
            return None
        mirror = self._mirror(lead)
        if not lead.minus:
            alike = mirror and self._kind(_places(mirror)[0]) == self._kind(_places(lead)[0])
            return mirror if mirror and alike and not mirror.minus else None
        if _places(lead)[1] not in self._known.ears and not self._partner(lead):
            return None
        return mirror if mirror and mirror.minus else next(iter(self._crossed(lead)), None)

    def _others(self, lead: Derivation) -> list[Derivation]:
        """Leads at other sites, for one that has no mirror image."""
        taken = {*self._chosen, *map(self._mirror, self._chosen)}
        mine = self._known.lead(lead)
        return [
            other
            for other in self._offered.get(lead.role, ())
            if other not in taken
            and (self._known.lead(other).site if lead.role == "eeg" else mine.side)
            and (lead.role == "eeg" or self._known.lead(other).side == mine.side)
        ][:2]

    def backups(self, lead: Derivation) -> tuple[Derivation, ...]:
        (plus, minus), mirror = _places(lead), self._mirror(lead)
        if lead.named:
            return ()
        if lead.role == "emg":
            found = self._known.chins()
        else:
            found = [*filter(None, [mirror]), *self._crossed(lead)]
            found += [] if mirror else self._others(lead)
            # With no mastoid left, the amplifier's own reference is the last resort.
            if minus in self._known.ears:
                found.append(self._known.derivation(lead.role, plus))
        busy = {_places(d)[0] for d in self._chosen if d.role == lead.role} - {plus}
        names = {d.name for d in self._chosen}
        backups = {d.name: d for d in found if d.name not in names and _places(d)[0] not in busy}
        return tuple(backups.values())

    def neighbours(self, leads: Sequence[Derivation]) -> list[Derivation]:
        """More scalp channels, where those in view are too few to show which one is odd."""
        seen = {_places(d)[0] for d in leads if d.role == "eeg"}
        kinds = {self._kind(place) for place in seen if self._known.leads[place].site}
        mirrors = [self._mirror(d) for d in self._chosen]
        near = [_places(d)[0] for d in (*filter(None, mirrors), *self._offered["eeg"])]
        more = [p for p in dict.fromkeys(near) if p not in seen and self._kind(p) in kinds]
        return [self._known.derivation("eeg", p) for p in more[: max(0, _NEIGHBOURS - len(seen))]]

    def _kind(self, place: Place) -> str:
        lead = self._known.leads[place]
        source = self._known.sources[place.source]
        has_unit = microvolts_per_unit(source.channels[place.column].unit) is not None
        if not lead.site:
            reference = "unknown"
        elif is_ear(lead.reference) and not lead.is_ear:
            reference = "ear"
        else:  # bipolar leads are alike only to their mirror images
            reference = min(lead.reference, mirror_of(lead.reference) or lead.reference)
        return f"{reference} {'µV' if has_unit else place.source}"

    def electrodes(self, leads: Sequence[Derivation]) -> dict[Term, Electrode]:
        known = self._known
        roles: dict[Place, Role] = {}
        names: dict[Place, str] = {}
        references = set()
        for lead in leads:
            plus, minus = _places(lead)
            roles.setdefault(plus, lead.role)
            if lead.minus:
                names[plus] = known.name(plus)
            else:
                names.setdefault(plus, lead.name)
            if minus:
                roles.setdefault(minus, "eeg" if minus in known.ears else lead.role)
                names[minus] = known.name(minus)
                references.add(minus)
        references -= {_places(lead)[0] for lead in leads}
        for place in names:
            if sum(name == names[place] for name in names.values()) > 1:
                names[place] += f"#{place.column + 1}"

        def mirror(place: Place) -> str | None:
            site = mirror_of(known.leads[place].site)
            alike = (p for p in names if site and known.leads[p].site == site)
            return next((names[p] for p in alike if self._kind(p) == self._kind(place)), None)

        found = {}
        for place, role in roles.items():
            parsed = known.leads[place]
            finished = is_ear(parsed.reference) and names[place].startswith(known.label(place))
            reference = ParsedLabel(role, parsed.reference, parsed.site)
            found[Term(place.source, (place.column,))] = Electrode(
                names[place],
                Derivation(names[place], role, *place),
                is_reference=place in references,
                may_be_zero=place in references or parsed.site in _USUAL_REFERENCES,
                kind=f"{role} {self._kind(place)}",
                site=parsed.site,
                mirror=mirror(place),
                against=electrode_name(known.label(place), reference) if finished else None,
            )
        return found


def plan_backups(candidates: Candidates, chosen: Sequence[Derivation]) -> BackupPlan:
    """The backups for these derivations, and the electrodes to compare."""
    planner = _Planner(candidates, chosen)
    backups = {lead.name: found for lead in chosen if (found := planner.backups(lead))}
    pairs = [(lead, twin) for lead in chosen if (twin := planner.twin(lead))]
    twins = tuple({frozenset((a.terms, b.terms)): (a, b) for a, b in reversed(pairs)}.values())
    leads = [*chosen, *(d for group in (*twins, *backups.values()) for d in group)]
    return BackupPlan(planner.electrodes([*leads, *planner.neighbours(leads)]), twins, backups)

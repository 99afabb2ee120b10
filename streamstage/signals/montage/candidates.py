"""The leads that the labels allow, in the order in which a technician would take them."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from streamstage.signals.channels import Role, Source
from streamstage.signals.montage.derivations import Derivation
from streamstage.signals.montage.labels import (
    ParsedLabel,
    Side,
    electrode_name,
    is_ear,
    is_electrode,
    parse_leads,
    side_of,
)

# Scoring rules lean on central, then frontal, then occipital leads, right side first.
_PREFERRED_SITES = (
    *("c4", "c3", "cz", "f4", "f3", "fz", "fpz", "fp2", "fp1", "af7", "af8", "af4", "af3"),
    *("o2", "o1", "oz", "pz", "p4", "p3"),
)
_BEHIND_THE_EARS = {"tp9", "tp10"}


class Place(NamedTuple):
    """Where a channel lies among the sources."""

    source: int
    column: int


def same_amplifier(one: Source, other: Source) -> bool:
    """A file's rates share a name; in its replay, each further outlet adds its rate to it."""
    return len({re.sub(r"-[\d.]+Hz$", "", source.name) for source in (one, other)}) == 1


class Candidates:
    """Only the `usable` sources are looked at."""

    def __init__(self, sources: Sequence[Source], usable: Sequence[int]) -> None:
        self.sources = sources
        self.leads = {
            Place(source, column): lead
            for source in usable
            for column, lead in enumerate(parse_leads(sources[source].channels))
        }
        self.ears = [place for place, lead in self.leads.items() if lead.is_ear]
        scalp = {lead.site for lead in self.leads.values() if lead.role == "eeg" and lead.site}
        if not self.ears and scalp > _BEHIND_THE_EARS:
            # Headbands, and caps without mastoids, have these two in their place.
            self.ears = [p for p, lead in self.leads.items() if lead.site in _BEHIND_THE_EARS]

    def label(self, place: Place) -> str:
        return self.sources[place.source].channels[place.column].label

    def name(self, place: Place) -> str:
        return electrode_name(self.label(place), self.leads[place])

    def derivation(self, role: Role, plus: Place, minus: Place | None = None) -> Derivation:
        if minus is None:
            return Derivation(self.label(plus), role, *plus)
        name = f"{self.name(plus)}-{self.name(minus)}"
        lender = None if minus.source == plus.source else minus.source
        return Derivation(name, role, *plus, (minus.column,), lender)

    def ears_for(self, place: Place) -> dict[Side, Place]:
        """The mastoids that share this channel's reference, and so can be subtracted from it."""
        lead, source = self.leads[place], self.sources[place.source]
        sharing = [
            ear
            for ear in self.ears
            if self.leads[ear].reference == lead.reference
            and (ear.source == place.source or same_amplifier(source, self.sources[ear.source]))
        ]
        sharing.sort(key=lambda ear: ear.source != place.source)
        return {self.leads[ear].side: ear for ear in reversed(sharing)} if lead.site else {}

    def best(self, role: Role, place: Place) -> Derivation:
        """Scalp leads take the opposite mastoid; the AASM refers both eye leads to M2."""
        lead = self.leads[place]
        ears = self.ears_for(place) if role in ("eeg", "eog") else {}
        wanted: Side = "left" if role == "eeg" and lead.side == "right" else "right"
        if is_ear(lead.reference) and (role == "eog" or side_of(lead.reference) == wanted):
            return self.derivation(role, place)
        return self.derivation(role, place, ears.get(wanted) or next(iter(ears.values()), None))

    def of_role(self, role: Role) -> list[Derivation]:
        """Best first, and each electrode once."""
        places = [p for p, lead in self.leads.items() if lead.role == role and p not in self.ears]
        if role == "eeg" and any(self.leads[place].named for place in places):
            places = [place for place in places if self.leads[place].named]
        found = sorted((self.best(role, place) for place in places), key=self._rank)
        if role == "emg":
            return self._chin_pairs(places)[:1] or found
        firsts: dict[tuple[str, str], Derivation] = {}
        once = []
        for derivation in found:
            lead = self.lead(derivation)
            partner = lead.reference if self._is_bipolar(derivation) else ""
            first = firsts.setdefault((lead.site, partner), derivation)
            # Two channels of one label may well be two signals.
            if not lead.site or self._label(first) == self._label(derivation):
                once.append(derivation)
        return self._spread(once)

    def lead(self, derivation: Derivation) -> ParsedLabel:
        return self.leads[Place(derivation.source, derivation.plus)]

    def _label(self, derivation: Derivation) -> str:
        return self.label(Place(derivation.source, derivation.plus))

    def _is_bipolar(self, derivation: Derivation) -> bool:
        lead = self.lead(derivation)
        return not derivation.minus and is_electrode(lead.reference) and not lead.is_against_ear

    def _tier(self, derivation: Derivation) -> int:
        """Against a mastoid; against some other common reference; bipolar."""
        if derivation.minus or self.lead(derivation).is_against_ear:
            return 0
        return 2 if self._is_bipolar(derivation) else 1

    def _rank(self, derivation: Derivation) -> tuple[object, ...]:
        lead = self.lead(derivation)
        if derivation.role != "eeg":
            return self._tier(derivation), not lead.site, bool(derivation.minus)
        sites = (*_PREFERRED_SITES, lead.site)
        same_side = is_ear(lead.reference) and side_of(lead.reference) == lead.side
        return (
            not lead.site,
            self._tier(derivation),
            sites.index(lead.site),
            bool(derivation.minus),
            same_side,
        )

    def _spread(self, ranked: list[Derivation]) -> list[Derivation]:
        """The best lead of each scalp region, or of each eye, comes before a second one."""
        taken: Counter[str] = Counter()
        turns = []
        for derivation in ranked:
            lead = self.lead(derivation)
            if derivation.role == "eog":
                part, tier, usual = str(lead.side), 0, bool(lead.side)
            else:
                part = {"a": "f", "p": "o"}.get(lead.site[:1], lead.site[:1])
                tier = self._tier(derivation) if lead.site else 3
                usual = lead.site in _PREFERRED_SITES
            unusual = 1.5 if derivation.role == "eog" else len(ranked)
            turns.append((tier, taken[part] + 1 if usual else unusual))
            taken[part] += usual
        return [ranked[at] for at in sorted(range(len(ranked)), key=turns.__getitem__)]

    def _chin_pairs(self, places: list[Place]) -> list[Derivation]:
        """Chin electrodes are subtracted where the scalp's, too, come as the amplifier saw them."""
        chins = [p for p in places if self.leads[p].site == "chin" and not self.leads[p].reference]
        raw = any(lead.role == "eeg" and not lead.reference for lead in self.leads.values())
        return [
            self.derivation("emg", plus, minus)
            for at, plus in enumerate(chins if raw else ())
            for minus in chins[at + 1 :]
            if minus.source == plus.source
        ]

    def chins(self) -> list[Derivation]:
        """Every way to take the chin's EMG, best first."""
        places = [place for place, lead in self.leads.items() if lead.role == "emg"]
        single = [self.derivation("emg", p) for p in places if self.leads[p].site == "chin"]
        return self._chin_pairs(places) or single

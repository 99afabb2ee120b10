"""Derivations: which channels of which source become the stager's signals, in µV."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamstage.notices import Notice
from streamstage.signals.channels import Role, Samples, Source
from streamstage.signals.montage.units import microvolts_per_unit

Picks = Mapping[Role, Sequence[str]]
"""Channels named by the user, by role: a label, or `A-B` for a derivation."""


class Term(NamedTuple):
    """One side of a subtraction: a channel, or the mean of several."""

    source: int
    columns: tuple[int, ...]


@dataclass(frozen=True)
class Derivation:
    """Channel `plus` of a source, less the mean of the channels in `minus`."""

    name: str
    role: Role
    source: int
    plus: int
    minus: tuple[int, ...] = ()
    minus_source: int | None = field(default=None, repr=False)
    """Where the reference is stored at another rate."""
    named: bool = field(default=False, repr=False, compare=False)
    """The user asked for this one, so no backup takes its place."""

    @cached_property
    def terms(self) -> tuple[Term, ...]:
        lender = self.source if self.minus_source is None else self.minus_source
        plus = Term(self.source, (self.plus,))
        return (plus, Term(lender, self.minus)) if self.minus else (plus,)


@dataclass(frozen=True)
class Electrode:
    """A channel that is watched: one electrode or, where the source subtracts, a finished lead."""

    name: str
    alone: Derivation
    is_reference: bool
    may_be_zero: bool
    """Amplifiers are often referenced to this site, which they then store as zeros."""
    kind: str
    """Channels of one kind are alike in size, and so are each other's neighbours."""
    site: str
    mirror: str | None
    """The name of the same electrode on the other side."""
    against: str | None
    """For a finished lead, the name of its reference electrode."""


@dataclass(frozen=True)
class BackupPlan:
    """What is read beside the leads in use: to judge them by, and to stand in for them."""

    electrodes: Mapping[Term, Electrode] = field(default_factory=dict)
    twins: tuple[tuple[Derivation, Derivation], ...] = ()
    """Leads that should look alike, such as C4-M1 and C3-M2."""
    backups: Mapping[str, tuple[Derivation, ...]] = field(default_factory=dict)
    """By the name of a lead, what may stand in for it, best first."""


@dataclass(frozen=True)
class Montage:
    """The derivations that are staged, and what was assumed in choosing them."""

    sources: tuple[Source, ...]
    derivations: tuple[Derivation, ...]
    notices: tuple[Notice, ...] = ()
    backup_plan: BackupPlan = field(default_factory=BackupPlan)

    @cached_property
    def terms(self) -> dict[int, list[Term]]:
        """For each source in use, its own terms and then those that it borrows from another."""
        backup_plan = self.backup_plan
        every = (
            *self.derivations,
            *(electrode.alone for electrode in backup_plan.electrodes.values()),
            *(
                lead
                for leads in (*backup_plan.twins, *backup_plan.backups.values())
                for lead in leads
            ),
        )
        used: dict[int, dict[Term, None]] = {}
        for derivation in every:
            for term in derivation.terms:
                for source in (derivation.source, term.source):
                    used.setdefault(source, {})[term] = None
        return {
            source: [
                *(t for t in terms if t.source == source),
                *(t for t in terms if t.source != source),
            ]
            for source, terms in used.items()
        }

    @cached_property
    def columns(self) -> dict[int, list[int]]:
        """For each source in use, the channels that `derive` and `gather` need, in their order."""
        return {
            source: sorted({c for term in terms if term.source == source for c in term.columns})
            for source, terms in self.terms.items()
        }

    @cached_property
    def rows(self) -> dict[int, dict[Term, int]]:
        return {s: {term: at for at, term in enumerate(terms)} for s, terms in self.terms.items()}

    @cached_property
    def has_comparisons(self) -> bool:
        """False where each lead is all that there is of its kind, and is judged by itself."""
        watched = [
            e for e in self.backup_plan.electrodes.values() if e.alone.role in ("eeg", "eog")
        ]
        subtracts = any(derivation.minus for derivation in self.derivations)
        alike = len({electrode.kind for electrode in watched}) < len(watched)
        return bool(
            self.backup_plan.electrodes and (subtracts or alike or self.backup_plan.backups)
        )

    def of_source(self, source: int) -> list[Derivation]:
        return [derivation for derivation in self.derivations if derivation.source == source]

    @cached_property
    def _plans(self) -> dict[int, "_Plan"]:
        plans = {}
        for source, columns in self.columns.items():
            channels = self.sources[source].channels
            gains = [[microvolts_per_unit(channels[column].unit) or 1.0] for column in columns]
            rows = [
                [columns.index(column) for column in term.columns]
                for term in self.terms[source]
                if term.source == source
            ]
            means = {at: row for at, row in enumerate(rows) if len(row) > 1}
            firsts = np.array([row[0] for row in rows])
            plans[source] = _Plan(np.array(gains, np.float32), firsts, means)
        return plans

    def gather(self, source: int, samples: NDArray[np.generic]) -> Samples:
        """Turn (columns, samples) as the source sent them into its own terms, in µV."""
        plan = self._plans[source]
        # Infinities and overflow are a device's garbage; the quality check treats them as missing.
        with np.errstate(all="ignore"):
            scaled = np.multiply(samples, plan.gains, dtype=np.float32, order="C")
            terms: Samples = scaled[plan.firsts]
            for at, rows in plan.means.items():
                terms[at] = _mean_of_finite(scaled[rows])
        return terms

    def combine(self, derivations: Sequence[Derivation], terms: Samples) -> Samples:
        """Derivations of one source from its terms. A reference without a row is not subtracted."""
        derived = np.empty((len(derivations), terms.shape[1]), np.float32)
        with np.errstate(all="ignore"):
            for row, derivation in zip(derived, derivations, strict=True):
                plus, *minus = (self.rows[derivation.source][term] for term in derivation.terms)
                if minus and minus[0] < len(terms):
                    np.subtract(terms[plus], terms[minus[0]], out=row)
                else:
                    row[:] = terms[plus]
        return derived

    def derive(self, source: int, samples: NDArray[np.generic]) -> Samples:
        """Turn (columns, samples) as the source sent them into (derivations, samples) in µV.

        A reference at another rate is left out here: only whole windows can be resampled.
        """
        return self.combine(self.of_source(source), self.gather(source, samples))

    @cached_property
    def _has_unit(self) -> list[list[bool]]:
        return [[microvolts_per_unit(c.unit) is not None for c in s.channels] for s in self.sources]

    def calibrated(self, derivation: Derivation) -> bool:
        """Whether its values are µV. Without a known unit they are whatever the source sent."""
        return self._has_unit[derivation.source][derivation.plus]

    def describe(self) -> str:
        return ", ".join(
            f"{d.role.upper()} = {d.name} ({self.sources[d.source].rate_hz:g} Hz)"
            for d in self.derivations
        )


class _Plan(NamedTuple):
    gains: Samples
    firsts: NDArray[np.intp]
    """For each term, the row of its channel."""
    means: dict[int, list[int]]
    """For the terms that are means, all their rows."""


def _mean_of_finite(rows: Samples) -> Samples:
    finite = np.isfinite(rows)
    return np.asarray(np.where(finite, rows, 0).sum(0) / finite.sum(0), np.float32)

"""Finds the electrodes that are at fault in an epoch, by comparing each with the others.

A lead can look like EEG although one of its electrodes is dead, and like deep sleep because one
drifts. Sleep changes the whole head at once; a fault changes one place. All ratios are of power.
"""

from collections import defaultdict
from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from statistics import median_low
from typing import NamedTuple

from streamstage.quality.causes import Cause, State
from streamstage.quality.channel import Quality
from streamstage.quality.integrity import MAX_MISSING
from streamstage.quality.levels import Level, Levels
from streamstage.signals.montage.derivations import Derivation, Electrode, Montage

Judge = Callable[[Sequence[Derivation]], list[Quality]]
"""The model's judgement of some derivations, which is too costly to ask of all of them."""

# The two sides of a healthy head differ by less than half in amplitude, and sites by up to
# fivefold, where one of them is close to the amplifier's reference.
_OVER_MIRROR, _OVER_NEIGHBOURS = 5.0**2, 10.0**2
_ODD, _ODD_WITHOUT_MIRROR = 2.0**2, 4.0**2
_DRIFT, _NOISE, _HUM = 2.0**2, 3.0**2, 5.0**2
_HUM_OVER_SIGNAL = 10.0
_SAME_WAVES = 0.6  # two leads that share this much differ in gain, and not by an artefact
_WILD_UV2 = 100.0**2  # the slow waves of the deepest sleep stay below this
_BELIEVABLE_UV2 = (0.5**2, 500.0**2)  # outside this, a declared unit is wrong
_SILENT_UV2 = (2e-3**2, 0.7**2)  # no scalp is this quiet; anything smaller is a signal in volts
_ZERO_UV = 2.0  # a file's rounding may store zero as this
_DEAD: tuple[State, ...] = ("missing", "flat", "railed")
_WILD: tuple[State, ...] = ("noise",)


class Finding(NamedTuple):
    """What is wrong with one electrode."""

    cause: Cause
    grave: bool
    """A derivation with this electrode is unusable. Otherwise it only gives way to a backup."""


def _differ(one: float, other: float, limit: float) -> bool:
    return one > limit * other or other > limit * one


class ElectrodeComparison:
    """Of one epoch. `run` fills `findings`, by electrode."""

    def __init__(self, montage: Montage, levels: Levels, judge: Judge) -> None:
        self._montage, self._levels, self._judge = montage, levels, judge
        self._electrodes = montage.backup_plan.electrodes
        self.live: dict[str, Electrode] = {}
        """Those that have samples and are not constant."""
        self._zeros: set[str] = set()
        """Constant at zero, and never otherwise: perhaps just the amplifier's own reference."""
        self.findings: dict[str, Finding] = {}
        self._alone: dict[str, Level] = {}

    def run(self, once_live: Collection[str]) -> None:
        self._find_dead(once_live)
        kinds = defaultdict(list)
        for electrode in self.live.values():
            if electrode.alone.role in ("eeg", "eog"):
                kinds[electrode.kind].append(electrode)
        for alike in kinds.values():
            self._compare_neighbours(self._without_silent(alike))
        twins = [pair for pair in self._montage.backup_plan.twins if not self._has(_DEAD, *pair)]
        levels = iter(self._levels.of([lead for pair in twins for lead in pair]))
        for (one, other), mine, theirs in zip(twins, levels, levels, strict=True):
            self._compare_twins(one, other, mine, theirs)
            self._compare_twins(other, one, theirs, mine)
        self._doubt_zeros()

    def _doubt_zeros(self) -> None:
        """A mastoid of zeros may be dead or be the reference. The other one is right either way."""
        for electrode in self._electrodes.values() if self._zeros else ():
            other = electrode.mirror
            if electrode.name in self._zeros and electrode.is_reference and other:
                if other not in self._zeros and other not in self.findings:
                    self.findings[electrode.name] = Finding(Cause.ZEROS, False)

    def _find_dead(self, once_live: Collection[str]) -> None:
        for term, electrode in self._electrodes.items():
            name, reading = electrode.name, self._levels.read(term)
            self._alone[name] = reading.level
            if reading.missing > MAX_MISSING:
                self.findings[name] = Finding(Cause.MISSING, True)
            elif not reading.is_constant:
                self.live[name] = electrode
            elif electrode.may_be_zero and name not in once_live and reading.offset < _ZERO_UV:
                self._zeros.add(name)
            else:
                self.findings[name] = Finding(Cause.FLAT, True)

    def _without_silent(self, alike: list[Electrode]) -> list[Electrode]:
        """An input that is shorted, or switched off, still shows the amplifier's own noise."""
        sizes = [self._alone[electrode.name].size for electrode in alike]
        most = min(_SILENT_UV2[1], max(sizes) / _OVER_MIRROR)
        for electrode, size in zip(alike, sizes, strict=True):
            if _SILENT_UV2[0] < size < most:
                if self._montage.calibrated(electrode.alone) and not electrode.may_be_zero:
                    self.findings[electrode.name] = Finding(Cause.FLAT, True)
        return [electrode for electrode in alike if electrode.name not in self.findings]

    def _has(self, states: Collection[State], *leads: Derivation) -> bool:
        """Whether an electrode of these leads is gravely at fault in one of these ways."""
        if not self.findings:
            return False
        parts = (self._electrodes.get(term) for lead in leads for term in lead.terms)
        found = (self.findings.get(electrode.name) for electrode in parts if electrode)
        return any(fault and fault.grave and fault.cause.state in states for fault in found)

    def _is_wild(self, lead: Derivation, size: float, beside: float) -> bool:
        """Where the unit is known, a channel is not condemned for what sleep could do."""
        known = self._montage.calibrated(lead) and _BELIEVABLE_UV2[0] < beside < _BELIEVABLE_UV2[1]
        return size > _WILD_UV2 or not known

    def _compare_neighbours(self, alike: list[Electrode]) -> None:
        levels = {electrode.name: self._alone[electrode.name] for electrode in alike}
        scalp = sorted((e for e in alike if not e.is_reference), key=lambda e: levels[e.name].size)
        for electrode in alike:
            others = [e for e in scalp if e is not electrode]
            if len(others) < (1 if electrode.site else 2):
                continue
            own, mirror = levels[electrode.name], levels.get(electrode.mirror or "")
            usual = levels[others[(len(others) - 1) // 2].name]
            odd = own.size > _OVER_MIRROR * usual.size
            if not (odd or (mirror and electrode.is_reference)):  # a mastoid may be nearly silent
                peer, limit = (mirror, _ODD) if mirror else (usual, _ODD_WITHOUT_MIRROR)
                odd = _differ(own.slow, peer.slow, limit) or _differ(own.fast, peer.fast, limit)
            if odd and (fault := self._look_closely(electrode, others, levels)):
                self.findings[electrode.name] = fault

    def _look_closely(
        self, electrode: Electrode, others: list[Electrode], levels: dict[str, Level]
    ) -> Finding | None:
        """Only neighbours that are valid EEG themselves can speak against an electrode."""
        own = levels[electrode.name].size
        if electrode.is_reference and own < levels[others[0].name].size:
            return None
        itself, *qualities = self._judge([e.alone for e in (electrode, *others)])
        pairs = zip(others, qualities, strict=True)
        good = {e.name: levels[e.name].size for e, quality in pairs if quality.usable}
        if not good:
            return None
        usual = median_low(good.values())
        mirror = levels.get(electrode.mirror or "")
        lone = mirror is not None and own > _OVER_MIRROR * max(mirror.size, usual)
        # Both mastoids of a forehead band are far larger than its other electrodes.
        wild = self._is_wild(electrode.alone, own / (4 if mirror and not lone else 1), usual)
        if wild and (lone or own > _OVER_NEIGHBOURS * usual):
            return Finding(Cause.CLIPPED if itself.cause is Cause.CLIPPED else Cause.SWINGING, True)
        is_excused = itself.fault == "artifact" and mirror is not None and own < mirror.size
        if itself.cause and not (electrode.is_reference or is_excused):
            # An artifact may be common to both electrodes of a derivation, and cancel.
            return Finding(itself.cause, itself.fault != "artifact" and itself.state != "mains")
        stands_out = len(good) > 1 and own > _ODD_WITHOUT_MIRROR * max(good.values())
        return Finding(Cause.SWINGING, False) if lone or (stands_out and not mirror) else None

    def _compare_twins(self, lead: Derivation, twin: Derivation, own: Level, other: Level) -> None:
        if own.hum > max(_HUM * other.hum, _HUM_OVER_SIGNAL * other.size):
            band, fault = "hum", Finding(Cause.HUMMING, False)
        elif own.slow > _DRIFT * other.slow and self._levels.likeness(lead, twin) < _SAME_WAVES:
            far = own.size > _OVER_MIRROR * other.size
            grave = far and self._is_wild(lead, own.size, other.size)
            band, fault = "slow", Finding(Cause.DRIFTING, grave)
        elif (
            own.fast > _NOISE * other.fast and own.fast * other.slow > _ODD * other.fast * own.slow
        ):
            band, fault = "fast", Finding(Cause.NOISY, False)
        else:
            return
        if not self._has(_WILD, twin) and self._judge([twin])[0].usable:
            for electrode in self._to_blame(lead, twin, band):
                known = self.findings.get(electrode.name)
                if known is None or fault.grave > known.grave:
                    self.findings[electrode.name] = fault

    def _to_blame(self, lead: Derivation, twin: Derivation, band: str) -> list[Electrode]:
        """Swap the references of the two leads, and see which electrode the fault goes with."""
        terms = [term for term in lead.terms if term not in twin.terms]
        if len(terms) == 2 and lead.source == twin.source and twin.minus:
            crossed = [replace(twin, plus=lead.plus), replace(lead, plus=twin.plus)]
            with_plus, with_minus = (getattr(level, band) for level in self._levels.of(crossed))
            if max(with_plus, with_minus) > 2 * min(with_plus, with_minus):
                terms = [terms[int(with_minus > with_plus)]]
        return [self._electrodes[term] for term in terms if term in self._electrodes]

"""Looks at every electrode of a short stretch of signal, with the daemon's own judgement."""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from streamstage.errors import UserError
from streamstage.formats.recordings.recording import Recording
from streamstage.signals.channels import Role
from streamstage.signals.montage.candidates import Candidates
from streamstage.signals.montage.choice import with_unique_names
from streamstage.signals.montage.derivations import Derivation, Electrode, Montage, Picks, Term
from streamstage.signals.montage.standby import plan_standby
from streamstage.signals.montage.units import amplitude_correction
from streamstage.signals.montage.verdict import GOOD, Tally, Verdict, is_by_muscle
from streamstage.signals.slow_band import Signs
from streamstage.signals.slow_lift import is_high_passed
from streamstage.signals.timing.windows import Window
from streamstage.signals.view import View
from streamstage.stages import EPOCH_S
from streamstage.staging.preparation import Lead
from streamstage.staging.sleeper import Sleeper
from streamstage.staging.spares import Judged, judge_nights


@dataclass(frozen=True)
class Finding:
    name: str
    role: str
    use: str
    """`staged`, `spare` or `unused`."""
    state: str
    reason: str | None
    advice: str | None
    bad_epochs: int
    amplitude: float | None
    """Peak to peak in the median second, before any cleaning."""
    calibrated: bool
    """Whether the amplitude is in µV."""
    cleaned: tuple[str, ...]


@dataclass(frozen=True)
class Checkup:
    epochs: int
    electrodes: list[Finding]
    leads: list[str]
    """What the last epoch would be staged from."""
    notes: list[str]
    emg_alone: bool = False
    """Those leads are all EMG, and the model was made for more."""

    @property
    def is_ready(self) -> bool:
        good = all(e.state == "ok" for e in self.electrodes if e.use != "unused")
        return good and bool(self.leads) and not self.emg_alone


def _everything(staged: Montage, view: View) -> Montage:
    """The staged leads, and a lead for each further electrode."""
    usable = [at for at, source in enumerate(staged.sources) if not view.refusal(source.rate_hz)]
    known, leads = Candidates(staged.sources, usable), list(staged.derivations)
    covered = {term for lead in leads for term in lead.terms}
    first = next((lead for lead in leads if lead.role == "eeg"), None)
    for place, parsed in known.leads.items():
        if (
            parsed.role
            and place not in known.ears
            and (place.source, (place.column,)) not in covered
        ):
            lead = known.best(parsed.role, place)
            if first and first.source == place.source and parsed.role == "eeg" and not parsed.site:
                lead = replace(lead, minus=first.minus, minus_source=first.minus_source)
            leads.append(lead)
    every = with_unique_names(leads)
    return Montage(staged.sources, every, (), plan_standby(known, every))


def _high_passed(leads: list[Lead], window_s: int) -> Iterator[str]:
    for lead in (lead for lead in leads if lead.usable and lead.role == "eeg"):
        if is_high_passed(lead.block.spectra(window_s).values, window_s)[lead.row]:
            yield lead.name


@dataclass
class _Look:
    """One montage through the same judgement as in staging."""

    montage: Montage
    judged: list[Judged]
    last: Window
    high_passed: list[str]
    """The EEG leads that lack their slow waves in every epoch."""

    @classmethod
    def at(
        cls, recording: Recording, montage: Montage, view: View, start_s: float, epochs: int
    ) -> "_Look":
        sleeper = Sleeper(slow={lead.name: Signs.wary() for lead in montage.derivations})
        judged, last = [], None
        lacking: Counter[str] = Counter()
        for last in islice(recording.windows(montage, view.window_epochs, start_s), epochs):
            ((epoch,),) = judge_nights([(sleeper, [last])], view.window_s)
            lacking.update(_high_passed(epoch.prepared.leads, view.window_s))
            epoch.prepared.leads.clear()
            judged.append(epoch)
        if last is None:
            raise UserError(
                f"there is no whole {EPOCH_S} s epoch from {start_s:g} s on; "
                f"the signal ends at {recording.duration_s:g} s"
            )
        return cls(montage, judged, last, [n for n in lacking if lacking[n] == len(judged)])

    def faults(self, term: Term) -> list[Verdict]:
        electrode = self.montage.standby.electrodes.get(term)
        said = [epoch.electrodes.get(electrode.name, GOOD) for epoch in self.judged if electrode]
        return [verdict for verdict in said if verdict != GOOD]

    def cleaned(self, term: Term) -> tuple[str, ...]:
        names = [lead.name for lead in self.montage.derivations if lead.terms[0] == term]
        kinds = (epoch.quality[name].cleaned for epoch in self.judged for name in names)
        return tuple(dict.fromkeys(kind for some in kinds for kind in some))

    def amplitude(self, electrode: Derivation) -> float | None:
        assert self.last.inputs
        traces = self.last.inputs.traces([electrode])
        second = int(traces.rate_hz)
        spans = np.ptp(traces.samples[0, -EPOCH_S * second :].reshape(EPOCH_S, second), axis=1)
        if not np.isfinite(spans).any():
            return None
        span = float(np.median(spans[np.isfinite(spans)]))
        return span * amplitude_correction(span)


def _findings(staged: _Look, whole: _Look) -> Iterator[Finding]:
    in_use = {term for lead in staged.montage.derivations for term in lead.terms}
    spares = staged.montage.standby.spares.values()
    ready = {term for leads in spares for lead in leads for term in lead.terms}
    electrodes: dict[Term, tuple[Electrode, _Look]] = {
        term: (electrode, look)
        for look in (whole, staged)
        for term, electrode in look.montage.standby.electrodes.items()
    }
    for term, (electrode, look) in sorted(electrodes.items()):
        faults = staged.faults(term) or whole.faults(term)
        verdict = Counter(faults).most_common(1)[0][0] if faults else GOOD
        role = electrode.alone.role
        yield Finding(
            electrode.name,
            "reference" if electrode.is_reference and role == "eeg" else role,
            "staged" if term in in_use else "spare" if term in ready else "unused",
            verdict.state,
            verdict.reason,
            verdict.advice,
            len(faults),
            look.amplitude(electrode.alone),
            look.montage.calibrated(electrode.alone),
            whole.cleaned(term),
        )


def check_up(
    recording: Recording,
    view: View,
    limits: Mapping[Role, int],
    picks: Picks | None = None,
    start_s: float = 0.0,
    epochs: int = 2,
) -> Checkup:
    montage = recording.montage(view, limits, picks)
    staged, whole = (
        _Look.at(recording, one, view, start_s, epochs)
        for one in (montage, _everything(montage, view))
    )
    last = staged.judged[-1].quality
    stand_ins = {q.replaces: f"{name} (for {q.replaces})" for name, q in last.items() if q.replaces}
    leads = [
        stand_ins.get(lead.name, lead.name)
        for lead in montage.derivations
        if lead.name in stand_ins or last[lead.name].state == "ok"
    ]
    notes = [*montage.notes, *recording.notes]
    tally = Tally()
    for epoch in staged.judged:
        tally.add(epoch.quality)
    notes += tally.losses()
    if staged.high_passed:
        notes.append(
            f"slow waves are missing from {', '.join(staged.high_passed)}, as behind a high-pass "
            "at 0.7 Hz or more; stages are surer with the amplifier's set to 0.3 Hz"
        )
    emg_alone = is_by_muscle(last) and any(limits.get(role) for role in ("eeg", "eog"))
    return Checkup(len(staged.judged), list(_findings(staged, whole)), leads, notes, emg_alone)

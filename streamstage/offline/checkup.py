"""Looks at every electrode of a short stretch of signal, with the daemon's own judgement."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from streamstage.errors import UserError
from streamstage.formats.recordings.recording import Recording
from streamstage.notices import Notice
from streamstage.quality.causes import GOOD, Cause, ElectrodeStatus
from streamstage.quality.summary import Tally, is_emg_alone
from streamstage.signals.cleaning.spectrum import spectrum_of
from streamstage.signals.montage.backup_plan import plan_backups
from streamstage.signals.montage.candidates import Candidates
from streamstage.signals.montage.choice import with_unique_names
from streamstage.signals.montage.derivations import Derivation, Electrode, Montage, Picks, Term
from streamstage.signals.montage.units import amplitude_correction
from streamstage.signals.timing.windows import Window, samples_per_epoch
from streamstage.signals.view import View
from streamstage.stages import EPOCH_S
from streamstage.staging.ensemble import Model
from streamstage.staging.events import Staged
from streamstage.staging.stager import Stager
from streamstage.staging.state import StagerState

# A head has several times more power in the first band than in the second, in every stage.
_SLOWEST_HZ, _SLOW_HZ = (0.4, 0.62), (1.2, 2.0)


@dataclass(frozen=True)
class Finding:
    """How one electrode fared."""

    name: str
    role: str
    use: str
    """`staged`, `spare` or `unused`."""
    state: str
    reason: str | None
    advice: str | None
    bad_epochs: int
    amplitude: float | None
    """Peak to peak in the median second."""
    calibrated: bool
    """Whether the amplitude is in µV."""
    cleaned: tuple[str, ...]


@dataclass(frozen=True)
class Checkup:
    """The result of `check`."""

    epochs: int
    electrodes: list[Finding]
    leads: list[str]
    """What the last epoch would be staged from."""
    notes: list[str]
    emg_alone: bool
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
    return Montage(staged.sources, every, (), plan_backups(known, every))


def _high_passed(window: Window, epoch: Staged) -> Iterator[str]:
    for traces in window.traces:
        rows = traces.samples[:, -samples_per_epoch(traces.rate_hz) :]
        for name, role, row in zip(traces.names, traces.roles, rows, strict=True):
            if role == "eeg" and epoch.quality[name].usable and np.isfinite(row).all():
                spectrum = spectrum_of(row[None], traces.rate_hz)
                if spectrum.mean(*_SLOWEST_HZ) < spectrum.mean(*_SLOW_HZ):
                    yield name


@dataclass
class _Look:
    """One montage through the stager."""

    montage: Montage
    judged: list[Staged]
    last: Window
    high_passed: list[str]
    """The EEG leads that lack their slow waves in every epoch."""

    @classmethod
    def at(
        cls, recording: Recording, montage: Montage, model: Model, start_s: float, epochs: int
    ) -> "_Look":
        stager, stager_state, judged, last = Stager(model), StagerState(), [], None
        lacking: Counter[str] = Counter()
        for last in islice(recording.windows(montage, model.view.window_epochs, start_s), epochs):
            (events,) = stager.stage([(stager_state, [last])])
            judged += [event for event in events if event.head == "provisional"]
            lacking.update(_high_passed(last, judged[-1]))
        if last is None:
            raise UserError(
                f"there is no whole {EPOCH_S} s epoch from {start_s:g} s on; "
                f"the signal ends at {recording.duration_s:g} s"
            )
        return cls(montage, judged, last, [n for n in lacking if lacking[n] == len(judged)])

    def faults(self, term: Term) -> list[ElectrodeStatus]:
        electrode = self.montage.backup_plan.electrodes.get(term)
        said = [epoch.electrodes.get(electrode.name, GOOD) for epoch in self.judged if electrode]
        return [status for status in said if status != GOOD]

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
    backups = staged.montage.backup_plan.backups.values()
    ready = {term for leads in backups for lead in leads for term in lead.terms}
    electrodes: dict[Term, tuple[Electrode, _Look]] = {
        term: (electrode, look)
        for look in (whole, staged)
        for term, electrode in look.montage.backup_plan.electrodes.items()
    }
    for term, (electrode, look) in sorted(electrodes.items()):
        faults = staged.faults(term) or whole.faults(term)
        status = Counter(faults).most_common(1)[0][0] if faults else GOOD
        role = electrode.alone.role
        yield Finding(
            electrode.name,
            "reference" if electrode.is_reference and role == "eeg" else role,
            "staged" if term in in_use else "spare" if term in ready else "unused",
            status.state,
            status.reason,
            status.advice,
            len(faults),
            look.amplitude(electrode.alone),
            look.montage.calibrated(electrode.alone),
            whole.cleaned(term),
        )


def check_up(
    recording: Recording,
    model: Model,
    picks: Picks | None = None,
    start_s: float = 0.0,
    epochs: int = 2,
) -> Checkup:
    """Judge so many epochs from `start_s` on, for the staged channels and for all others."""
    montage = recording.montage(model.view, model.limits, picks)
    staged, whole = (
        _Look.at(recording, one, model, start_s, epochs)
        for one in (montage, _everything(montage, model.view))
    )
    last = staged.judged[-1].quality
    stand_ins = {q.replaces: f"{name} (for {q.replaces})" for name, q in last.items() if q.replaces}
    leads = [
        stand_ins.get(lead.name, lead.name)
        for lead in montage.derivations
        if lead.name in stand_ins or last[lead.name].state == "ok"
    ]
    notices = [*montage.notices, *recording.notices]
    tally = Tally()
    for epoch in staged.judged:
        tally.add(epoch.quality)
    notices += tally.losses()
    if staged.high_passed:
        notices.append(Notice("high_passed", channels=staged.high_passed))
    if not leads and all(quality.cause is Cause.EMG_ALONE for quality in last.values()):
        notices.append(Notice("emg_not_enough"))
    if emg_alone := is_emg_alone(last) and ("eeg" in model.limits or "eog" in model.limits):
        notices.append(Notice("would_be_emg_alone"))
    return Checkup(
        len(staged.judged),
        list(_findings(staged, whole)),
        leads,
        list(map(str, notices)),
        emg_alone,
    )

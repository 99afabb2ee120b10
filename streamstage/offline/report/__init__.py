"""The morning report: one self-contained, printable page."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from jinja2 import Environment, FileSystemLoader, StrictUndefined, Template

from streamstage import __version__
from streamstage.events.summary import event_summary, phase_summary
from streamstage.formats.hypnograms.alignment import Extent, align
from streamstage.formats.hypnograms.hypnogram import Hypnogram
from streamstage.formats.night import Epoch, Night
from streamstage.nights.agreement import accuracy, confusion, is_near_chance, kappa
from streamstage.nights.indices import event_indices
from streamstage.nights.log import night_log
from streamstage.nights.statistics import SleepStatistics, in_bed, night_cycles, night_statistics
from streamstage.nights.summary import night_notices
from streamstage.nights.trends import night_date
from streamstage.notices import Notice
from streamstage.offline.report import charts
from streamstage.stages import EPOCH_S, STAGES, UNSCORED, stage_code

_UNRELATED = Notice("near_chance")
_REMOVED = {"tone": "a steady tone", "sway": "sweat artifact", "pops": "electrode pops"}


@dataclass(frozen=True)
class _Agreement:
    reference: Night
    statistics: SleepStatistics
    matrix: np.ndarray
    kappa: float | None
    accuracy: float | None
    notices: list[Notice]


def _compare(night: Night, reference: Hypnogram) -> _Agreement:
    """The reference is counted between its own lights, or else between the night's.
    Agreement is the model's, since the corrections may be the reference itself."""
    placed = align(reference, Extent.of_night(night))
    codes = placed.on_grid(0, len(night.epochs))
    marks = [replace(mark, onset_s=night.first_s + mark.onset_s) for mark in placed.marks]
    epochs = [Epoch(None if code == UNSCORED else STAGES[code]) for code in codes.tolist()]
    scored = replace(night, epochs=epochs, marks=marks or night.marks)
    matrix = confusion(codes, np.array([stage_code(epoch.by_model) for epoch in night.epochs]))
    notices = placed.notices + [Notice("reference_lights")] * bool(marks)
    notices += [_UNRELATED] * is_near_chance(matrix)
    return _Agreement(
        scored, night_statistics(scored), matrix, kappa(matrix), accuracy(matrix), notices
    )


def _hypnogram(title: str, night: Night) -> charts.Chart:
    bounds = in_bed(night)
    changed = [at for at, epoch in enumerate(night.epochs) if epoch.stage != epoch.by_model]
    return charts.hypnogram(title, night.codes(), range(max(0, bounds.first), bounds.stop), changed)


def _signal_history(night: Night) -> list[tuple[str, float]]:
    """For how many minutes each thing was removed, each lead excluded, and each backup used."""
    epochs: Counter[str] = Counter()
    for epoch in night.epochs:
        epochs.update(f"Removed {_REMOVED.get(what, what)}" for what in epoch.cleaned)
        for name, lead in epoch.quality.items():
            if lead.state != "ok":
                blame = f", at {lead.culprit}" if lead.culprit not in (None, name) else ""
                epochs[f"{name} excluded ({lead.reason or lead.state}{blame})"] += 1
            if lead.replaces:
                epochs[f"{name} stood in for {lead.replaces}"] += 1
    return [(fact, count * EPOCH_S / 60) for fact, count in epochs.most_common()]


def _has_microvolts(night: Night) -> bool:
    channels = {event.channel for event in night.events}
    states = (state for e in night.epochs for name, state in e.quality.items() if name in channels)
    return all(state.calibrated for state in states)


def _minutes(value: float | None) -> str:
    if value is None:
        return "none"
    hours, minutes = divmod(value, 60)
    return f"{hours:.0f} h {minutes:g} min" if hours else f"{minutes:g} min"


def _figure(value: float | None, pattern: str) -> str:
    return "none" if value is None else pattern.format(value)


def template(name: str, **filters: Callable[..., str]) -> Template:
    """One of the pages in this folder."""
    environment = Environment(
        loader=FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(minutes=_minutes, figure=_figure, **filters)
    return environment.get_template(name, globals={"version": __version__})


def render_report(night: Night, reference: Hypnogram | None = None) -> str:
    """The page as HTML. With a `reference`, it also compares the two."""
    compared = None if reference is None else _compare(night, reference)
    statistics, bounds = night_statistics(night), in_bed(night)
    over_time = [
        _hypnogram("Hypnogram", night),
        compared and _hypnogram("Reference hypnogram", compared.reference),
        charts.probabilities(night),
        charts.spectrogram(night),
        charts.slow_wave_activity(night),
        charts.spindle_density(night),
        charts.event_rows(night),
        charts.oxygen(night),
        charts.heart_rate(night),
    ]
    cues = [event for event in night.events if event.kind == "cue"]
    phases_deg = [cue.phase_deg for cue in cues if cue.phase_deg is not None]
    return template("page.html", when=night.when).render(
        night=night,
        statistics=statistics,
        notices=night_notices(night),
        in_bed=bounds,
        day=night_date(night),
        span=[night.first_s + epoch * EPOCH_S for epoch in (bounds.first, bounds.stop)],
        log=night_log(night),
        compared=compared,
        charts=[chart for chart in over_time if chart],
        ticks=charts.time_ticks(
            lambda at_s: night.time_of_day_s(night.first_s + at_s), len(night.epochs)
        ),
        has_clock=night.time_of_day_s(0) is not None,
        provisional=sum(not epoch.final for epoch in night.epochs),
        changed=sum(epoch.stage != epoch.by_model for epoch in night.epochs),
        signal=_signal_history(night),
        events=event_summary(night.events, [epoch.stage for epoch in night.epochs]),
        has_microvolts=_has_microvolts(night),
        sounds=Counter((e.kind, e.status) for e in night.events if e.status),
        indices=event_indices(night),
        apnea_types=Counter(e.label for e in night.events if e.kind == "apnea"),
        cycles=[[night.first_s + at * EPOCH_S for at in cycle] for cycle in night_cycles(night)],
        phases=phase_summary(phases_deg),
        phase_chart=charts.phases(phases_deg),
        phase_ticks=charts.PHASE_TICKS,
        stages=STAGES,
    )

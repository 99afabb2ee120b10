"""`evaluate --stress`: scored nights under each artifact, and signals that are not EEG."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any

import numpy as np

from streamstage.formats.cohorts.manifest import ScoredNight
from streamstage.offline.artifacts import BEDROOM, NOT_EEG, SimulatedArtifact
from streamstage.signals.channels import Samples
from streamstage.signals.montage.derivations import Picks
from streamstage.signals.timing.timeline import samples_in
from streamstage.signals.timing.windows import Traces, Window
from streamstage.stages import EPOCH_S, STAGES, UNSCORED
from streamstage.staging.ensemble import Model
from streamstage.staging.events import Staged
from streamstage.staging.stager import Stager
from streamstage.training.data.nights import OpenNight, open_night

AS_RECORDED = "none"
NOT_EEG_EPOCHS = 60
_USUAL_UV = 20.0  # the deviation of a median epoch, taken for a channel of unknown unit
_BELIEVABLE_UV = (0.05, 2000.0)
_HEADS = ("provisional", "final")
_NO_SIGNAL = {"missing", "flat", "railed"}

Table = tuple[str, Sequence[str], list[tuple[Any, ...]]]
"""A title, column names and rows."""


@dataclass(frozen=True)
class Level:
    """Where a channel lies, and how many of its units a µV is."""

    offset: float
    per_uv: float


def levels_of(windows: Iterable[Window]) -> dict[str, Level]:
    """By channel, from its median epoch."""
    seen: dict[str, list[tuple[float, float]]] = {}
    calibrated = set()
    for traces in (traces for window in windows for traces in window.traces):
        epochs = traces.samples[:, -samples_in(EPOCH_S, traces.rate_hz) :]
        for at, (name, epoch) in enumerate(zip(traces.names, epochs, strict=True)):
            if (deviation := float(epoch.std())) > 0:  # neither flat nor holed
                seen.setdefault(name, []).append((float(epoch.mean()), deviation))
            if not traces.calibrated or traces.calibrated[at]:
                calibrated.add(name)
    levels = {}
    for name, figures in seen.items():
        offset, deviation = np.median(figures, axis=0).tolist()
        known = name in calibrated and _BELIEVABLE_UV[0] < deviation < _BELIEVABLE_UV[1]
        levels[name] = Level(offset, 1.0 if known else deviation / _USUAL_UV)
    return levels


class _Channel:
    """Disturbs what is new in each window, and remembers it as the next one's context."""

    def __init__(
        self,
        steps: Sequence[SimulatedArtifact],
        rate_hz: float,
        level: Level,
        rng: np.random.Generator,
    ) -> None:
        self._changes = [step(rate_hz, rng) for step in steps]
        self._rate_hz, self._level = rate_hz, level
        self._past: Samples = np.zeros(0, np.float32)
        self._reached = 0

    def add_artifacts(self, row: Samples, end_s: float) -> Samples:
        end = samples_in(end_s, self._rate_hz)
        new = row[-min(len(row), end - self._reached) :]
        time_s = np.arange(end - len(new), end) / self._rate_hz
        samples = np.nan_to_num((new.astype(float) - self._level.offset) / self._level.per_uv)
        for change in self._changes:
            samples = change(samples, time_s)
        samples = np.where(np.isnan(new), np.nan, samples * self._level.per_uv)
        before = np.full(len(row), np.nan)
        self._past = np.concatenate([before, self._past, samples])[-len(row) :].astype(np.float32)
        self._reached = end
        return self._past


def with_artifacts(
    windows: Iterable[Window],
    steps: Sequence[SimulatedArtifact],
    levels: dict[str, Level],
    seed: int = 0,
) -> Iterator[Window]:
    """Every channel is disturbed, and no backup electrode is there to stand in."""
    rng, channels = np.random.default_rng(seed), {}

    def changed(traces: Traces, end_s: float) -> Traces:
        rows = []
        for name, row in zip(traces.names, traces.samples, strict=True):
            if name not in channels:
                channels[name] = _Channel(steps, traces.rate_hz, levels.get(name, Level(0, 1)), rng)
            rows.append(channels[name].add_artifacts(row, end_s))
        return replace(traces, samples=np.array(rows))

    for window in windows:
        traces = tuple(changed(traces, window.end_s) for traces in window.traces)
        yield Window(window.epoch, window.end_s, traces)


def silent(like: Window, epochs: int = NOT_EEG_EPOCHS) -> Iterator[Window]:
    """The same channels, with nothing on them."""
    traces = tuple(replace(t, samples=np.zeros_like(t.samples)) for t in like.traces)
    return (Window(epoch, (epoch + 1) * EPOCH_S, traces) for epoch in range(epochs))


class _Tally:
    """One row of the table, over all nights."""

    def __init__(self) -> None:
        size = len(STAGES) + 1  # the last stands for no stage
        self.confusion = np.zeros((len(_HEADS), size, size))
        self.cleaned: Counter[str] = Counter()

    def add(self, events: Iterable[Staged], reference: np.ndarray) -> None:
        for event in events:
            if event.epoch < len(reference) and reference[event.epoch] != UNSCORED:
                given = len(STAGES) if event.stage is None else event.code
                self.confusion[_HEADS.index(event.head), reference[event.epoch], given] += 1
                if event.head == "final":
                    self.cleaned.update({c for q in event.quality.values() for c in q.cleaned})

    def figures(self) -> dict[str, Any]:
        epochs = max(1.0, self.confusion[0].sum())
        shares = self.confusion / epochs
        chance = (shares.sum(1) * shares.sum(2)).sum(1)
        kappas = (np.trace(shares, axis1=1, axis2=2) - chance) / np.maximum(1 - chance, 1e-9)
        return {
            "kappa": dict(zip(_HEADS, kappas.tolist(), strict=True)),
            "not_staged": float(shares[0, :, -1].sum()),
            "cleaned": {name: count / epochs for name, count in self.cleaned.most_common()},
        }


def _with_signal(night: OpenNight, events: Iterable[Staged]) -> np.ndarray:
    """The reference, unscored where the recording itself has nothing to stage."""
    reference = night.stages.copy()
    for event in events:
        if event.epoch < len(reference) and {q.state for q in event.quality.values()} <= _NO_SIGNAL:
            reference[event.epoch] = UNSCORED
    return reference


def stress(
    model: Model,
    nights: Sequence[ScoredNight],
    picks: Picks | None = None,
    on_progress: Callable[[float, str], None] = lambda done, text: None,
    battery: Mapping[str, Sequence[SimulatedArtifact]] = BEDROOM,
) -> dict[str, Any]:
    """An unscored epoch counts as wrong. What is not EEG goes on the first night's channels."""
    stager, tallies = Stager(model), {name: _Tally() for name in (AS_RECORDED, *battery)}
    refused: dict[str, float] = {}
    for number, scored in enumerate(nights):
        night = open_night(scored, model.view, model.limits, picks)
        levels = levels_of(night.windows())
        events = list(stager.run(with_artifacts(night.windows(), [], levels)))
        reference = _with_signal(night, events)
        tallies[AS_RECORDED].add(events, reference)
        for done, (name, steps) in enumerate(battery.items()):
            on_progress(
                (number + done / len(battery)) / len(nights), f"{scored.recording.name}: {name}"
            )
            tallies[name].add(
                stager.run(with_artifacts(night.windows(), steps, levels, number)), reference
            )
        for first in islice(night.windows(), 0 if refused else 1):
            refused = {name: refused_share(model, first, steps) for name, steps in NOT_EEG.items()}
    rows = {name: tally.figures() for name, tally in tallies.items()}
    for row in rows.values():
        row["cost"] = rows[AS_RECORDED]["kappa"]["final"] - row["kappa"]["final"]
    return {"disturbances": rows, "no_brain_not_staged": refused}


def refused_share(model: Model, like: Window, steps: Sequence[SimulatedArtifact]) -> float:
    """The share of epochs without a stage, when every channel holds only this signal."""
    events = Stager(model).run(with_artifacts(silent(like), steps, {}))
    return float(np.mean([event.stage is None for event in events if event.head == "final"]))


def tables(result: dict[str, Any]) -> list[Table]:
    """The result of `stress`, for printing."""
    rows = [
        (
            name,
            *(row["kappa"][head] for head in _HEADS),
            row["cost"],
            f"{row['not_staged']:.1%}",
            ", ".join(
                f"{what} {share:.0%}" for what, share in row["cleaned"].items() if share > 0.05
            ),
        )
        for name, row in result["disturbances"].items()
    ]
    columns = (
        "disturbance",
        "kappa provisional",
        "kappa final",
        "cost",
        "not staged",
        "cleaned of",
    )
    refused = [(name, f"{share:.0%}") for name, share in result["no_brain_not_staged"].items()]
    return [
        ("Under each artifact", columns, rows),
        ("Signals that are not EEG", ("signal", "not staged"), refused),
    ]

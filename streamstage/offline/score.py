"""Stages recordings into CSV files."""

import csv
from collections import Counter, deque
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path

from streamstage.errors import UserError
from streamstage.files.atomic import replacing
from streamstage.formats.cohorts.listing import last_changed, stem_of
from streamstage.formats.events import event_rows
from streamstage.formats.hypnograms.export import csv_rows
from streamstage.formats.night import Epoch
from streamstage.formats.recordings.detect import open_recording
from streamstage.formats.recordings.recording import Recording
from streamstage.notices import Notice
from streamstage.offline.breathing import add_breathing
from streamstage.offline.overwriting import protect
from streamstage.offline.staging import ONLY_VITALS, RecordingStager, Search, VitalsReader
from streamstage.signals.event import Event
from streamstage.signals.montage.derivations import Picks
from streamstage.signals.montage.labels import parse_leads
from streamstage.signals.montage.sensors import find_sensors
from streamstage.staging.ensemble import Model
from streamstage.staging.model import load_model


@dataclass(frozen=True)
class Task:
    """One recording to stage, and where its results go."""

    recording: Path
    output: Path | None
    model: str | None = None
    device: str = "auto"
    picks: Picks | None = None
    events: Path | None = None
    force: bool = False
    search: Search = ONLY_VITALS

    def __str__(self) -> str:
        return str(self.recording)

    @property
    def outputs(self) -> list[Path]:
        return [path for path in (self.output, self.events) if path]

    @property
    def is_finished(self) -> bool:
        """Outputs appear whole or not at all, so one newer than its recording is complete."""
        return self.recording.exists() and all(
            path.is_file()
            and not path.samefile(self.recording)
            and path.stat().st_mtime >= last_changed(self.recording)
            for path in self.outputs
        )


@dataclass
class Outcome:
    """What came of a task: counts and notices."""

    task: Task
    montage: str = ""
    notices: list[Notice] = field(default_factory=list)
    counts: Counter[str] = field(default_factory=Counter)
    event_counts: Counter[str] = field(default_factory=Counter)


@lru_cache(maxsize=1)
def shared_model(name: str | None, device: str) -> Model:
    """Loaded once in each process."""
    return load_model(name, device)


def _write_csv(path: Path, rows: Iterable[Iterable[object]]) -> None:
    with replacing(path) as temporary, temporary.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file, lineterminator="\n").writerows(rows)


def score(task: Task) -> Outcome:
    """Stage one recording, and write its files."""
    for output in task.outputs:
        protect(output, task.recording, force=task.force)
    if task.output and task.events and task.output.resolve() == task.events.resolve():
        raise UserError(f"-o and --events both name {task.output}; give each its own")
    recording, model = open_recording(task.recording), shared_model(task.model, task.device)
    if not task.output and _is_oximetry_alone(recording, task.search):
        events = VitalsReader(recording, task.search.spo2).desaturations()
        return _with_events(Outcome(task, "an oximeter alone, so there are no stages"), events)
    stager = RecordingStager(recording, model, task.picks, task.search if task.events else None)
    outcome = Outcome(task, stager.montage.describe())
    night = stager.night("") if task.events else None

    def counted() -> Iterator[Epoch]:
        for epoch in night.epochs if night else (epoch for _, epoch in stager.run()):
            outcome.counts[epoch.stage or "?"] += 1
            yield epoch

    if task.output:
        _write_csv(task.output, csv_rows(counted()))
    else:
        deque(counted(), maxlen=0)
    if night:
        add_breathing(night, recording, task.search.spo2)
    synthetic = [Notice("synthetic")] * recording.synthetic
    outcome.notices = [*(night or stager).source_notices, *synthetic, *stager.summariser.notices()]
    return _with_events(outcome, night.staged_events() if night else [])


def _is_oximetry_alone(recording: Recording, search: Search) -> bool:
    leads = (lead for source in recording.sources for lead in parse_leads(source.channels))
    has_leads = any(lead.role in ("eeg", "eog") or lead.is_unknown for lead in leads)
    return not has_leads and "spo2" in find_sensors(recording.sources, search.spo2)


def _with_events(outcome: Outcome, events: list[Event]) -> Outcome:
    if outcome.task.events:
        _write_csv(outcome.task.events, event_rows(events))
        outcome.event_counts.update(event.kind for event in events)
    return outcome


def plan_outputs(
    origins: Mapping[Path, Path], folder: Path, suffix: str, flag: str = "-o"
) -> dict[Path, Path]:
    """An output for each file, from the folder, manifest or file by which it was given. Subfolders
    are mirrored, and no two files share an output."""
    if folder.exists() and not folder.is_dir():
        raise UserError(f"{folder} is a file, but several recordings need a folder for {flag}")
    names: dict[Path, Path] = {}
    for file, origin in origins.items():
        if origin.is_dir() and folder.exists() and origin.samefile(folder) and suffix != ".html":
            raise UserError(
                f"{flag} is the folder being scored, where the CSVs could replace "
                "hypnograms; choose another"
            )
        is_inside = origin.absolute() in file.parents
        names[file] = file.relative_to(origin.absolute()) if is_inside else Path(file.name)
    spellings = (
        lambda file, name: name.with_name(f"{stem_of(file.absolute())}{suffix}"),
        lambda file, name: name.with_name(f"{name.name}{suffix}"),
        lambda file, name: Path(*file.resolve().parent.parts[1:], f"{name.name}{suffix}"),
    )
    outputs: dict[Path, Path] = {}
    for spell in spellings:
        wanted = {file: spell(file, name) for file, name in names.items() if file not in outputs}
        taken = Counter(str(name).casefold() for name in (*wanted.values(), *outputs.values()))
        outputs |= {
            f: n
            for f, n in wanted.items()
            if taken[str(n).casefold()] == 1 or spell is spellings[-1]
        }
    return {file: folder.absolute() / outputs[file] for file in names}

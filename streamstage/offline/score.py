"""Stages recordings into CSV files."""

import csv
from collections import Counter, deque
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path

from streamstage.errors import UserError
from streamstage.files.atomic import replacing
from streamstage.formats.cohorts.listing import last_changed, recordings_in, stem_of
from streamstage.formats.events import event_rows
from streamstage.formats.hypnograms.export import csv_rows
from streamstage.formats.night import Epoch
from streamstage.formats.recordings.detect import KINDS, is_recording, open_recording
from streamstage.notices import Notice
from streamstage.offline.overwriting import protect
from streamstage.offline.staging import RecordingStager
from streamstage.signals.montage.derivations import Picks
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
    """What came of a task: counts and notices, or an error."""

    task: Task
    montage: str = ""
    notices: list[Notice] = field(default_factory=list)
    counts: Counter[str] = field(default_factory=Counter)
    event_counts: Counter[str] = field(default_factory=Counter)
    error: str | None = None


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
    stager = RecordingStager(recording, model, task.picks, finds_events=bool(task.events))
    outcome = Outcome(task, stager.montage.describe())

    def counted() -> Iterator[Epoch]:
        for _, epoch in stager.run():
            outcome.counts[epoch.stage or "?"] += 1
            yield epoch

    if task.output:
        _write_csv(task.output, csv_rows(counted()))
    else:
        deque(counted(), maxlen=0)
    synthetic = [Notice("synthetic")] * recording.synthetic
    outcome.notices = [*stager.source_notices, *synthetic, *stager.summariser.notices()]
    if task.events:
        _write_csv(task.events, event_rows(stager.events))
        outcome.event_counts.update(event.kind for event in stager.events)
    return outcome


def score_or_report(task: Task) -> Outcome:
    """For batches, where one bad file must not cost the others."""
    try:
        return score(task)
    except UserError as error:
        return Outcome(task, error=str(error))
    except Exception as error:
        return Outcome(task, error=f"{task.recording}: {type(error).__name__}: {error}")


def plan_outputs(inputs: Sequence[Path], folder: Path, flag: str = "-o") -> dict[Path, Path]:
    """A CSV for each recording. Subfolders are mirrored, and no two recordings share an output."""
    if folder.exists() and not folder.is_dir():
        raise UserError(f"{folder} is a file, but several recordings need a folder for {flag}")
    names: dict[Path, Path] = {}
    for path in inputs:
        holds_several = path.is_dir() and not is_recording(path)
        found = recordings_in(path) if holds_several else [path]
        if not found:
            raise UserError(f"{path} holds no recordings: no {KINDS}")
        if path.is_dir() and folder.exists() and path.samefile(folder):
            raise UserError(
                f"{flag} is the folder being scored, where the CSVs could replace "
                "hypnograms; choose another"
            )
        names |= {
            file: file.relative_to(path) if holds_several else Path(file.absolute().name)
            for file in found
        }
    spellings = (
        lambda file, name: name.with_name(f"{stem_of(file.absolute())}.csv"),
        lambda file, name: name.with_name(f"{name.name}.csv"),
        lambda file, name: Path(*file.resolve().parent.parts[1:], f"{name.name}.csv"),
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
    return {file: folder / outputs[file] for file in names}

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
from streamstage.formats.night import ChannelRecord, Epoch, pack_spectrum
from streamstage.formats.recordings.detect import KINDS, is_recording, open_recording
from streamstage.formats.recordings.edf_header import SYNTHETIC
from streamstage.formats.recordings.recording import Recording
from streamstage.nights.doubts import Doubts
from streamstage.offline.overwriting import protect
from streamstage.quality.summary import Tally, is_by_muscle
from streamstage.settings.cues import CueSettings
from streamstage.signals.event import Event, Hit, with_phases
from streamstage.signals.montage.derivations import Montage, Picks
from streamstage.staging.events import Staged
from streamstage.staging.model import load_model
from streamstage.staging.panel import Model
from streamstage.staging.sleeper import Sleeper
from streamstage.staging.stager import Stager


def staged_epochs(
    recording: Recording,
    montage: Montage,
    model: Model,
    spectra: bool = False,
    events: list[Event] | None = None,
    notes: list[str] | None = None,
) -> Iterator[Epoch]:
    """The final stages. Once they are spent, the lists that were given hold the recording's
    spindles, slow waves and simulated cues, and what the user should be told."""
    tracker = None
    if events is not None:
        from streamstage.events.tracker import Tracker

        tracker = Tracker(events=True, cues=CueSettings())
    on_run = tracker.put if tracker else None
    windows = recording.windows(montage, model.view.window_epochs, on_run=on_run)
    waiting: dict[int, bytes | None] = {}
    found: list[Event | Hit] = []
    tally, sleeper = Tally(), Sleeper()
    for staged in Stager(model).run(windows, sleeper):
        if staged.head == "final":
            tally.add(staged.quality)
            yield _epoch(staged, waiting.pop(staged.epoch, None), with_quality=spectra)
            continue
        if spectra:
            waiting[staged.epoch] = pack_spectrum(staged.spectrum)
        if tracker:
            tracker.judge(staged.epoch, staged.probabilities, staged.quality)
            found += tracker.advance()
    if tracker and events is not None:
        events += with_phases(found + tracker.advance())
    if notes is not None:
        notes += sleeper.unit_notes() + tally.notes() + (tracker.notes if tracker else [])


def _epoch(final: Staged, spectrum: bytes | None, with_quality: bool) -> Epoch:
    channels = final.quality.items() if with_quality else ()
    quality = {name: ChannelRecord.of(vars(channel)) for name, channel in channels}
    return Epoch(
        final.stage,
        final.provisional,
        final.probabilities,
        final.reason,
        True,
        spectrum,
        quality,
        emg_alone=is_by_muscle(final.quality),
    )


@dataclass(frozen=True)
class Task:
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
    task: Task
    notes: list[str] = field(default_factory=list)
    counts: Counter[str] = field(default_factory=Counter)
    event_counts: Counter[str] = field(default_factory=Counter)
    error: str | None = None


@lru_cache(maxsize=1)
def shared_model(name: str | None, device: str) -> Model:
    return load_model(name, device)


def _write_csv(path: Path, rows: Iterable[Iterable[object]]) -> None:
    with replacing(path) as temporary, temporary.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file, lineterminator="\n").writerows(rows)


def score(task: Task) -> Outcome:
    for output in task.outputs:
        protect(output, task.recording, force=task.force)
    if task.output and task.events and task.output.resolve() == task.events.resolve():
        raise UserError(f"-o and --events both name {task.output}; give each its own")
    recording, model = open_recording(task.recording), shared_model(task.model, task.device)
    montage = model.noted(recording.montage(model.view, model.limits, task.picks))
    synthetic = [f"{SYNTHETIC}: this is a simulated night"] if recording.synthetic else []
    outcome = Outcome(task, [montage.describe(), *montage.notes, *recording.notes, *synthetic])
    events: list[Event] | None = [] if task.events else None
    doubts = Doubts()

    def counted() -> Iterator[Epoch]:
        for epoch in staged_epochs(recording, montage, model, events=events, notes=outcome.notes):
            outcome.counts[epoch.stage or "?"] += 1
            doubts.add(epoch.probabilities)
            yield epoch

    if task.output:
        _write_csv(task.output, csv_rows(counted()))
    else:
        deque(counted(), maxlen=0)
    outcome.notes += doubts.notes()
    if task.events and events is not None:
        _write_csv(task.events, event_rows(events))
        outcome.event_counts.update(event.kind for event in events)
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

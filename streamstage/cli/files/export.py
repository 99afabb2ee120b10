from collections import Counter
from pathlib import Path
from typing import Annotated, Literal, NamedTuple

from typer import Option

from streamstage.cli import options
from streamstage.cli.files.batch import Batch, is_cohort
from streamstage.cli.files.nights import NightOrFile, Request
from streamstage.cli.output import note
from streamstage.errors import UserError
from streamstage.formats.hypnograms.options import NO_OPTIONS, HypnogramOptions

Format = Literal["csv", "edf", "bids", "events"]
_SUFFIXES: dict[Format, str] = {
    "csv": ".csv",
    "edf": ".edf",
    "bids": ".tsv",
    "events": ".events.csv",
}


class _Task(NamedTuple):
    request: Request
    output: Path
    kind: Format
    force: bool
    place: tuple[Path, str, str] | None = None
    """In a BIDS data set: its folder, the subject and the session."""

    def __str__(self) -> str:
        return self.request.name


def _write(task: _Task) -> list[str]:
    """Returns what there is to say."""
    from streamstage.files.atomic import replacing, write_text
    from streamstage.formats.hypnograms import export as writers
    from streamstage.nights.summary import night_notices
    from streamstage.offline.bids import write_bids
    from streamstage.offline.overwriting import protect

    request, output, kind, force, place = task
    protect(output, Path(request.name), force=force)
    night = request.night()
    lines = list(map(str, night_notices(night)))
    if place and (recording := request.recording()):
        write_bids(night, recording, *place)
    elif place:
        raise UserError(f"a BIDS data set needs the signal, which {request.name} does not have")
    else:
        with replacing(output) as temporary:
            temporary.write_bytes(writers.export(night, kind))
        if kind == "bids" and not (sidecar := output.with_suffix(".json")).exists():
            write_text(sidecar, writers.bids_sidecar(night))
    if kind != "edf" and not night.model and (night.start or night.clock_s):
        lines.append(
            "this format keeps no time of day; export to .edf to keep the hypnogram's start"
        )
    what = f"{len(night.events)} events" if kind == "events" else f"{len(night.epochs)} epochs"
    return [*lines, f"wrote {what} to {output}"]


def _in_data_set(requests: list[Request], root: Path, force: bool) -> list[_Task]:
    """A session is named after its recording, so a night keeps its place as a cohort grows."""
    from streamstage.formats.cohorts.listing import stem_of
    from streamstage.offline.bids import bids_label, events_path

    names = [stem_of(Path(request.name).absolute()) for request in requests]
    people = [request.subject or name for request, name in zip(requests, names, strict=True)]
    pairs = zip(people, names, strict=True)
    places = [(root.absolute(), bids_label(person), bids_label(name)) for person, name in pairs]
    alike = Counter(bids_label(person).lower() for person in set(people))
    alike.update(f"{subject}_ses-{session}".lower() for _, subject, session in places)
    if twice := [label for label, count in alike.items() if count > 1]:
        raise UserError(
            f"two nights would both be sub-{twice[0]}; name their subjects in a manifest"
        )
    return [
        _Task(
            request,
            events_path(folder, subject, session),
            "bids",
            force,
            (folder, subject, session),
        )
        for request, (folder, subject, session) in zip(requests, places, strict=True)
    ]


@options.reads_hypnograms
def export(
    night: NightOrFile,
    output: options.Output,
    kind: Annotated[
        Format | None,
        Option(
            "--format",
            help="By default from the suffix: .csv, .edf or .tsv. 'events' is a CSV of events, and "
            "'bids' with a folder for -o is a whole data set.",
        ),
    ] = None,
    data_dir: options.DataDir = None,
    reading: HypnogramOptions = NO_OPTIONS,
    model: options.Model = None,
    device: options.Device = "auto",
    eeg: options.Eeg = None,
    eog: options.Eog = None,
    emg: options.Emg = None,
    ecg: options.Ecg = None,
    spo2: options.Spo2 = None,
    events: options.Events = False,
    cues: options.Cues = False,
    every_channel: options.EveryChannel = False,
    jobs: options.Jobs = 1,
    scheduler: options.Scheduler = None,
    force: options.Force = False,
) -> None:
    """Write nights as CSV, EDF+ annotations, BIDS events or a BIDS data set."""
    from streamstage.offline.score import plan_outputs
    from streamstage.offline.staging import Search

    is_several, suffix = is_cohort(Path(night)), output.suffix.lower()
    kind = kind or next((k for k, own in _SUFFIXES.items() if own == suffix), None)
    if (kind := kind or ("csv" if is_several else None)) is None:
        raise UserError(
            f"{output.name} does not end in .csv, .edf or .tsv; rename it, or give --format"
        )
    search = Search(events or kind == "events", cues, every_channel, spo2)
    picks, batch = options.picks(eeg, eog, emg, ecg), Batch(jobs, scheduler)
    request = Request(night, data_dir, model, device, picks, reading, search)
    requests = request.each_in(Path(night), batch) if is_several else [request]
    if kind == "bids" and (is_several or output.is_dir() or not suffix):
        tasks = _in_data_set(requests, output, force)
    elif is_several:
        files = plan_outputs({Path(r.name): Path(night) for r in requests}, output, _SUFFIXES[kind])
        tasks = [_Task(one, files[Path(one.name)], kind, force) for one in requests]
    else:
        tasks = [_Task(request, output, kind, force)]
    if not is_several:
        for line in _write(tasks[0]):
            note(line)
        return
    for task, lines in batch.run(
        _write, tasks, lambda t: not force and t.request.is_older_than(t.output)
    ):
        for line in lines:
            note(f"{Path(task.request.name).name}: {line}")
    batch.finish("written")

from pathlib import Path
from typing import Annotated, Literal

from typer import Option

from streamstage.cli import options
from streamstage.cli.files.nights import NightOrFile, find_night
from streamstage.cli.files.report import Events
from streamstage.cli.output import note
from streamstage.errors import UserError
from streamstage.formats.hypnograms.options import NO_OPTIONS, HypnogramOptions

Format = Literal["csv", "edf", "bids", "events"]
_BY_SUFFIX: dict[str, Format] = {".csv": "csv", ".edf": "edf", ".tsv": "bids"}


@options.reads_hypnograms
def export(
    night: NightOrFile,
    output: options.Output,
    kind: Annotated[
        Format | None,
        Option(
            "--format",
            help="By default from the suffix: .csv, .edf or .tsv. 'events' is a CSV of spindles, "
            "slow waves and cues.",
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
    events: Events = False,
    force: Annotated[bool, Option("--force", help="Replace someone else's hypnogram.")] = False,
) -> None:
    """Write a night as CSV, EDF+ annotations or a BIDS events.tsv."""
    from streamstage.files.atomic import replacing
    from streamstage.formats.hypnograms import export as writers
    from streamstage.offline.overwriting import protect

    kind = kind or _BY_SUFFIX.get(output.suffix.lower())
    if kind is None:
        raise UserError(
            f"{output.name} does not end in .csv, .edf or .tsv; rename it, or give --format"
        )
    protect(output, Path(night), force=force)
    picks, events = options.picks(eeg, eog, emg, ecg), events or kind == "events"
    record = find_night(night, data_dir, model, device, picks, reading, events)
    with replacing(output) as temporary:
        temporary.write_bytes(writers.export(record, kind))
    if kind != "edf" and not record.model and (record.start or record.clock_s):
        note("this format keeps no time of day; export to .edf to keep the hypnogram's start")
    what = f"{len(record.events)} events" if kind == "events" else f"{len(record.epochs)} epochs"
    note(f"wrote {what} to {output}")

from pathlib import Path
from typing import Annotated

from typer import Option

from streamstage.cli import options
from streamstage.cli.files.nights import NightOrFile, find_night
from streamstage.cli.output import note
from streamstage.formats.hypnograms.options import NO_OPTIONS, HypnogramOptions

Events = Annotated[
    bool, Option(help="In a recording, also find spindles and slow waves, and simulate cues.")
]


@options.reads_hypnograms
def report(
    night: NightOrFile,
    output: options.Output,
    reference: Annotated[Path | None, Option(help="A hypnogram to compare with.")] = None,
    data_dir: options.DataDir = None,
    reading: HypnogramOptions = NO_OPTIONS,
    model: options.Model = None,
    device: options.Device = "auto",
    eeg: options.Eeg = None,
    eog: options.Eog = None,
    emg: options.Emg = None,
    ecg: options.Ecg = None,
    events: Events = True,
) -> None:
    """Write a night as one self-contained HTML page."""
    from streamstage.files.atomic import write_text
    from streamstage.formats.hypnograms.alignment import Extent, align
    from streamstage.formats.hypnograms.files import read_hypnogram
    from streamstage.offline.overwriting import protect
    from streamstage.offline.report import render_report

    protect(output, Path(night), *([reference] if reference else []))
    scored = read_hypnogram(reference, *reading) if reference else None
    picks = options.picks(eeg, eog, emg, ecg)
    record = find_night(night, data_dir, model, device, picks, reading, events)
    for line in align(scored, Extent.of_night(record)).notices if scored else ():
        note(line)
    write_text(output, render_report(record, scored))
    note(f"wrote {output}")

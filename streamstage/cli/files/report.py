from pathlib import Path
from typing import Annotated

from typer import Option

from streamstage.cli import options
from streamstage.cli.files.batch import Batch, is_cohort
from streamstage.cli.files.nights import NightOrFile, Request
from streamstage.cli.output import note
from streamstage.errors import UserError
from streamstage.formats.hypnograms.options import NO_OPTIONS, HypnogramOptions


def _write(task: tuple[Request, Path]) -> list[str]:
    """Returns what there is to say."""
    from streamstage.files.atomic import write_text
    from streamstage.formats.hypnograms.alignment import Extent, align
    from streamstage.formats.hypnograms.files import read_hypnogram
    from streamstage.nights.summary import night_notices
    from streamstage.offline.overwriting import protect
    from streamstage.offline.report import render_report

    request, output = task
    protect(output, Path(request.name), *filter(None, [request.hypnogram]))
    scored = read_hypnogram(request.hypnogram, *request.reading) if request.hypnogram else None
    night = request.night()
    placed = align(scored, Extent.of_night(night)).notices if scored else []
    write_text(output, render_report(night, scored))
    return [*map(str, night_notices(night) + placed), f"wrote {output}"]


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
    spo2: options.Spo2 = None,
    events: options.Events = True,
    cues: options.Cues = False,
    jobs: options.Jobs = 1,
    scheduler: options.Scheduler = None,
    force: options.Force = False,
) -> None:
    """Write a night as one self-contained HTML page, or a folder of them for a cohort."""
    from streamstage.offline.score import plan_outputs
    from streamstage.offline.staging import Search

    picks, search = options.picks(eeg, eog, emg, ecg), Search(events, cues, False, spo2)
    request = Request(night, data_dir, model, device, picks, reading, search, reference)
    if not is_cohort(Path(night)):
        for line in _write((request, output)):
            note(line)
        return
    if reference:
        raise UserError("for several nights, give each reference in a manifest's hypnogram column")
    requests = request.each_in(Path(night), batch := Batch(jobs, scheduler))
    pages = plan_outputs({Path(one.name): Path(night) for one in requests}, output, ".html")
    tasks = [(one, pages[Path(one.name)]) for one in requests]
    for (one, _), lines in batch.run(
        _write, tasks, lambda t: not force and t[0].is_older_than(t[1])
    ):
        for line in lines:
            note(f"{Path(one.name).name}: {line}")
    batch.finish("written")

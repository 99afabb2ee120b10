import csv
import hashlib
import io
import time
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from streamstage import __version__
from streamstage.cli import options
from streamstage.cli.files.batch import Batch, is_cohort
from streamstage.cli.files.nights import Request
from streamstage.cli.output import note
from streamstage.errors import UserError
from streamstage.formats.hypnograms.options import NO_OPTIONS, HypnogramOptions

Row = dict[str, str]
_SAVE_EVERY_S = 30


def _row(request: Request, scored: bool) -> Row:
    from streamstage.formats.delimited import spreadsheet_safe
    from streamstage.nights.summary import night_notices
    from streamstage.nights.table import night_figures
    from streamstage.notices import warnings_in
    from streamstage.offline.night_files import with_scorers_stages

    if scored and not request.hypnogram:
        raise UserError(f"{request.name} has no hypnogram in a manifest, which --scored needs")
    night = request.night()
    if scored and request.hypnogram:
        night = with_scorers_stages(night, request.hypnogram, request.reading)
    notices = night_notices(night)
    texts = {
        "subject": request.subject,
        "start": night.start.isoformat() if night.start else "",
        "model": night.model,
        "warnings": "; ".join(map(str, warnings_in(notices))),
        "notes": "; ".join(str(notice) for notice in notices if notice.severity == "info"),
        "source": request.name,
    }
    figures = {k: "" if v is None else f"{v:.6g}" for k, v in night_figures(night).items()}
    return figures | {key: spreadsheet_safe(text) for key, text in texts.items()}


def _in_journal(request: Request) -> list[Request]:
    """A bed's name gives all its nights, and `all` those of every bed."""
    from streamstage.daemon.config import default_data_dir
    from streamstage.daemon.store.listing import find_row
    from streamstage.daemon.store.reader import JournalReader

    journal = JournalReader((request.data_dir or default_data_dir()).absolute())
    listed = journal.listed_nights(None) if journal.path.exists() else []
    rows = [row for row in listed if row.id == request.name] or [
        row for row in listed if request.name in (row.bed, "all") and row.about["epochs"]
    ]
    rows = rows or [find_row(journal, request.name, "is neither a file nor a night")]
    return [replace(request, name=r.id, subject=r.bed, data_dir=journal.path.parent) for r in rows]


def _names(requests: list[Request]) -> list[str]:
    """Short ones, unless two would be alike."""
    from streamstage.formats.cohorts.listing import stem_of
    from streamstage.formats.delimited import spreadsheet_safe

    short = [stem_of(request.path) if request.path else request.name for request in requests]
    names = short if len(set(short)) == len(short) else [request.name for request in requests]
    return list(map(spreadsheet_safe, names))


def _earlier_rows(output: Path) -> dict[str, Row]:
    """By their fingerprints. Any other file is left for the user to move."""
    from streamstage.files.text import read_text

    if not output.is_file() or not output.stat().st_size:
        return {}
    table = csv.DictReader(io.StringIO(read_text(output, 1 << 30)))
    if "fingerprint" not in (table.fieldnames or ()):
        raise UserError(f"{output} is not a table as stats wrote it; choose another name")
    return {row["fingerprint"]: row for row in table}


@options.reads_hypnograms
def stats(
    sources: Annotated[
        list[str],
        Argument(help="Recordings, hypnograms, folders, manifests, nights' ids, beds, or 'all'."),
    ],
    output: options.Output,
    scored: Annotated[
        bool,
        Option("--scored", help="Take a manifest's hypnograms in place of the model's stages."),
    ] = False,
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
    jobs: options.Jobs = 1,
    scheduler: options.Scheduler = None,
    force: options.Force = False,
) -> None:
    """Write a CSV with a row for each night: statistics, event indices and band power by stage."""
    from streamstage.files.atomic import write_text
    from streamstage.offline.staging import Search

    picks, search = options.picks(eeg, eog, emg, ecg), Search(events, spo2=spo2)
    batch, found = Batch(jobs, scheduler), dict[str, Request]()
    for source in sources:
        asked = Request(source, data_dir, model, device, picks, reading, search)
        is_there = asked.path or is_cohort(Path(source))
        each = asked.each_in(Path(source), batch) if is_there else _in_journal(asked)
        found |= {request.name: request for request in each}
    requests, earlier = list(found.values()), _earlier_rows(output)
    names = dict(zip(found, _names(requests), strict=True))
    # A night in the journal has no file to date it by, so it is always done again.
    facts = {r.name: (r, scored, r.changed_at() or time.time(), __version__) for r in requests}
    prints = {n: f"x{hashlib.sha256(repr(f).encode()).hexdigest()[:15]}" for n, f in facts.items()}
    rows = {name: earlier[own] for name, own in prints.items() if own in earlier and not force}

    def save() -> None:
        table = [
            {"night": "", **rows[n], "fingerprint": prints[n]} | {"night": names[n]}
            for n in names
            if n in rows
        ]
        columns = list(dict.fromkeys(key for row in table for key in row))
        writer = csv.DictWriter(text := io.StringIO(), columns, lineterminator="\n")
        writer.writeheader()
        writer.writerows(table)
        write_text(output, text.getvalue())

    saved_at = time.monotonic()
    try:
        for request, row in batch.run(
            partial(_row, scored=scored), requests, lambda r: r.name in rows
        ):
            rows[request.name] = row
            if row["warnings"]:
                note(f"{names[request.name]}: {row['warnings']}")
            if time.monotonic() - saved_at > _SAVE_EVERY_S:
                save()
                saved_at = time.monotonic()
    finally:
        if rows:
            save()
    batch.finish(f"done for {output}")

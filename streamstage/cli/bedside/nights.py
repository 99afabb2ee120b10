"""`streamstage nights`: list, mark, end, correct and delete the journal's nights."""

import re
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Argument, Option

from streamstage.cli import options
from streamstage.cli.bedside import remote
from streamstage.cli.bedside.remote import DEFAULT_HTTP, BedName, Http
from streamstage.cli.output import note, print_json, print_table
from streamstage.daemon.store.listing import find_row
from streamstage.errors import UserError, first_few

if TYPE_CHECKING:
    from streamstage.daemon.store.edits import Editor

app = typer.Typer(help="List, mark, end, correct and delete nights, and train on them.")
NightName = Annotated[
    str, Argument(help="A night's id, a bed's name (its newest night), or 'latest'.")
]


def _editor(data_dir: Path | None) -> "Editor":
    from streamstage.daemon.config import default_data_dir
    from streamstage.daemon.store.edits import Editor

    editor = Editor(data_dir or default_data_dir())
    if not editor.path.exists():
        raise UserError(f"there is no journal in {editor.path.parent}; is --data-dir right?")
    return editor


def _hours(minutes: float) -> str:
    return f"{int(minutes) // 60}:{int(minutes) % 60:02}"


def _row(night: dict[str, Any]) -> list[object]:
    figures = night["statistics"]
    efficiency = figures["efficiency_percent"]
    return [
        night["night"],
        night["bed"],
        night["in_bed_at"][:16].replace("T", " "),
        night["out_of_bed_at"][11:16] if night["ended"] else "open",
        _hours(figures["total_sleep_min"]),
        None if efficiency is None else f"{efficiency:.0f}%",
        *(_hours(figures["stage_min"][stage]) for stage in ("N3", "REM")),
        night["corrections"] or None,
    ]


@app.command("list")
def list_nights(
    bed: Annotated[str | None, Option(help="One bed only.")] = None,
    days: Annotated[float | None, Option(min=0, help="Only the last so many.")] = None,
    as_json: options.Json = False,
    data_dir: options.DataDir = None,
) -> None:
    """Show each night's timing and figures, oldest first."""
    from streamstage.daemon.store.listing import trends

    found = trends(_editor(data_dir), bed, days)
    if as_json:
        print_json({"nights": found})
        return
    header = ("night", "bed", "from", "to", "sleep", "efficiency", "N3", "REM", "reviewed")
    print_table(f"Nights: {len(found)}", header, map(_row, found))
    for night in found:
        for notice in night["notices"]:
            note(f"night {night['night']}: {notice['text']}")


@app.command()
def mark(
    kind: Annotated[str, Argument(help="lights_off, lights_on or note.", metavar="MARK")],
    text: Annotated[str, Argument(help="A note's words.")] = "",
    at: Annotated[
        str | None, Option(help="A time of day such as 23:10, or seconds into the night.")
    ] = None,
    night: Annotated[
        str | None, Option(help="Mark this night of the journal; that needs no daemon.")
    ] = None,
    bed: BedName = None,
    http: Http = DEFAULT_HTTP,
    data_dir: options.DataDir = None,
) -> None:
    """Mark lights-off, lights-on or a note: now, or afterwards."""
    asked = {"mark": kind, "text": text, "time" if ":" in (at or "") else "onset": at}
    if night is None:
        made = remote.call_bed(http, bed, "POST", "marks", asked)
    else:
        from streamstage.daemon.store.archive import read_outline
        from streamstage.nights.marks import MarkRequest
        from streamstage.settings.yaml_files import validate
        from streamstage.stages import EPOCH_S

        request, editor = validate(MarkRequest, asked, ""), _editor(data_dir)
        if request.mark == "lights_off" and not request.placed:
            raise UserError("say when the lights went off, with --at")
        row = find_row(editor, night)
        length_s, stored = row.about["epochs"] * EPOCH_S, read_outline(editor, row)
        message = request.message(row.bed, row.id, row.started, length_s, stored)
        editor.add_mark(message)
        made = message.model_dump()
    note(f"marked {made['mark']} at {made['onset']:.0f} s of night {made['night']}: {made['id']}")


@app.command()
def marks(
    night: NightName,
    remove: Annotated[str | None, Option(help="Take back this mark.", metavar="ID")] = None,
    data_dir: options.DataDir = None,
) -> None:
    """Show a night's marks, or take one back."""
    from streamstage.daemon.store.archive import read_outline

    editor = _editor(data_dir)
    row = find_row(editor, night)
    if remove is not None and not editor.remove_mark(row.id, remove):
        raise UserError(f"night {row.id} has no mark {remove!r}")
    stored = read_outline(editor, row)
    rows = ((mark.id, stored.when(mark.onset_s), mark.mark, mark.text) for mark in stored.marks)
    print_table(f"Marks of night {row.id}", ("id", "time", "mark", "text"), rows)


@app.command()
def end(bed: BedName = None, http: Http = DEFAULT_HTTP) -> None:
    """End the running night."""
    note(f"night {remote.call_bed(http, bed, 'POST', 'end')['night']} has ended")


@app.command()
def correct(
    night: NightName,
    epochs: Annotated[str, Argument(help="An epoch from 0, or FIRST-LAST.")],
    stage: Annotated[str, Argument(help="W, N1, N2, N3, REM, ? (unscorable), or undo.")],
    data_dir: options.DataDir = None,
) -> None:
    """Correct stages. The model's are kept beside yours."""
    from streamstage.settings.yaml_files import stage_spelling
    from streamstage.stages import STAGES

    editor, stage = _editor(data_dir), stage_spelling(stage)
    row, span = find_row(editor, night), re.fullmatch(r"(\d{1,9})(?:-(\d{1,9}))?", epochs)
    if not span or int(span[2] or span[1]) < int(span[1]):
        raise UserError(f"{epochs!r} is no epoch; write it like 412, or 412-420")
    numbers = range(int(span[1]), int(span[2] or span[1]) + 1)
    if stage == "UNDO":
        editor.uncorrect(row, numbers)
    elif stage in (*STAGES, "?"):
        editor.correct(row, numbers, None if stage == "?" else stage)
    else:
        raise UserError(f"{stage!r} is not {', '.join(STAGES)}, ? or undo")
    note(f"corrected epochs in night {row.id}: {len(editor.corrections(row.id))}")


@app.command()
def delete(
    night: NightName,
    yes: Annotated[bool, Option("--yes", help="Do not ask.")] = False,
    data_dir: options.DataDir = None,
) -> None:
    """Delete a night and its recordings, for good."""
    editor = _editor(data_dir)
    row = find_row(editor, night)
    if not row.ended and editor.daemon_runs():
        raise UserError(f"night {row.id} is still open; end it first: streamstage nights end")
    if not yes and not sys.stdin.isatty():
        raise UserError(f"this would delete night {row.id} of {row.bed} for good; add --yes")
    if yes or typer.confirm(f"Delete night {row.id} of {row.bed} and its recordings for good?"):
        note(f"deleted night {row.id}; recordings deleted: {editor.delete(row.id)}")


@app.command()
def recover(data_dir: options.DataDir = None) -> None:
    """Copy what can be read of a damaged journal into a new one. The old one is kept."""
    from streamstage.daemon.store import recovery

    found = recovery.recover(_editor(data_dir).path.parent)
    note(f"recovered {found.nights} nights with {found.messages} messages")
    if found.incomplete:
        note(f"these have lost some of theirs: {first_few(found.incomplete, 20)}")
    note(f"the damaged journal is kept as {found.original}; delete it once you have looked")


@app.command()
def manifest(
    output: options.Output,
    sources: Annotated[
        list[str] | None,
        Argument(
            help="Nights, beds, or files and folders that were reviewed; "
            "by default every night of the journal with a correction."
        ),
    ] = None,
    subject: Annotated[
        str | None, Option(help="Who slept in all of them; by default, each is someone else.")
    ] = None,
    only_corrected: Annotated[
        bool, Option("--only-corrected", help="Leave the other epochs unscored.")
    ] = False,
    data_dir: options.DataDir = None,
) -> None:
    """Write reviewed nights as a manifest for `train --from`."""
    from streamstage.cli.bedside import reviewed
    from streamstage.offline.overwriting import protect

    protect(output)
    paths = [Path(name) for name in sources or () if Path(name).exists()]
    names = [name for name in sources or () if not Path(name).exists()]
    found = [night for path in paths for night in reviewed.from_files(path)]
    if names or not paths:
        found += reviewed.from_journal(_editor(data_dir), names)
    count = reviewed.write_manifest(output, found, subject, only_corrected)
    if subject is None and count > 1:
        note("each night has its own subject; give one person's nights one name in the manifest")
    note(f"wrote {output} (nights: {count}); give it to: streamstage train --from default")

"""Finds the night that `report` and `export` are given: in a file, or in the journal."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument

from streamstage.cli.output import note
from streamstage.errors import UserError
from streamstage.formats.hypnograms.options import NO_OPTIONS, HypnogramOptions

if TYPE_CHECKING:
    from streamstage.daemon.store.reader import JournalReader, NightRow
    from streamstage.formats.night import Night
    from streamstage.signals.montage.derivations import Picks

NightOrFile = Annotated[
    str,
    Argument(
        help="A night's id, a bed's name (its newest night), 'latest', a recording or a hypnogram."
    ),
]


def find_row(journal: "JournalReader", name: str, otherwise: str = "is no night") -> "NightRow":
    """By a night's ID, a bed's name or `latest`. `otherwise` goes into the error."""
    rows = journal.nights() if journal.path.exists() else []
    listed = [row for row in rows if row.listed]
    found = [row for row in rows if name == row.id] or [
        row for row in listed if name in (row.bed, "latest") and row.about["epochs"]
    ]
    if not found:
        recent = ", ".join(f"{row.id} ({row.bed})" for row in listed[:-6:-1])
        raise UserError(
            f"{name!r} {otherwise} in {journal.path}. "
            f"Newest nights: {recent or 'none; is --data-dir right?'}"
        )
    return found[-1]


def find_night(
    name: str,
    data_dir: Path | None,
    model: str | None,
    device: str,
    picks: "Picks",
    reading: HypnogramOptions = NO_OPTIONS,
    events: bool = False,
) -> "Night":
    """A file is staged or read; any other name is looked up in the journal. Prints its notices."""
    from streamstage.daemon.config import default_data_dir
    from streamstage.daemon.store.listing import read_night
    from streamstage.daemon.store.reader import JournalReader
    from streamstage.formats.recordings.detect import is_recording
    from streamstage.nights.summary import night_notices
    from streamstage.offline.night_files import night_from_file

    is_file = Path(name).is_file() or any(Path(name).glob("*.[eE][dD][fF]"))  # ZMax: a folder
    if (model or any(picks.values())) and not (is_file and is_recording(Path(name))):
        note(f"{name} has its stages already; --model and named channels apply only to a recording")
    if is_file:
        night = night_from_file(Path(name), model, device, picks, reading, events)
    else:
        journal = JournalReader(data_dir or default_data_dir())
        night = read_night(journal, find_row(journal, name, "is neither a file nor a night"))
    if not night.epochs:
        raise UserError(f"the night {name} has no whole epoch yet")
    for notice in night_notices(night):
        note(notice)
    return night

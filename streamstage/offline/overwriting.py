"""Keeps an output from replacing what cannot be made again: a recording, or someone's scoring."""

import re
from contextlib import suppress
from pathlib import Path

from streamstage.errors import UserError
from streamstage.files.atomic import refuse_overwriting
from streamstage.files.text import read_start
from streamstage.formats.events import COLUMNS as EVENT_COLUMNS
from streamstage.formats.hypnograms.export import BIDS_COLUMNS, read_score_details
from streamstage.formats.recordings.detect import is_recording
from streamstage.formats.recordings.edf_header import is_edf, read_header
from streamstage.offline.review.corrections import HEADING, SUFFIX

_OUR_STARTS = (",".join(EVENT_COLUMNS[:7]), "\t".join(BIDS_COLUMNS), "<!doctype html")
_OUR_EDF_FIELDS = re.compile(r"X X X X Startdate \S+ X X X")


def _is_ours(path: Path) -> bool:
    """Whether it is laid out as one of our own outputs."""
    start = read_start(path, 256)
    if is_edf(start):
        header = read_header(path)
        unsigned = _OUR_EDF_FIELDS.fullmatch(f"{header.patient} {header.recording}")
        return bool(unsigned) and not is_recording(path)
    if start.decode("latin-1").lower().startswith(_OUR_STARTS):
        return True
    return b"provisional" in start and bool(read_score_details(path))


def holds_other_stages(path: Path) -> bool:
    """Whether it is a hypnogram that we did not write, and so may be someone's work."""
    from streamstage.formats.hypnograms.files import read_hypnogram

    with suppress(UserError):
        return not (_is_ours(path) or is_recording(path)) and bool(read_hypnogram(path, "rk").spans)
    return False


def _holds_signal(path: Path) -> bool:
    try:
        return not _is_ours(path) and is_recording(path)
    except UserError:  # a damaged recording may yet be saved
        return is_edf(read_start(path, 256))


def protect(output: Path, *inputs: Path, force: bool | None = None) -> None:
    """Raise UserError if writing `output` would lose data. `force` is the command's --force, if
    it has one; it gives up a hypnogram, but never a recording or corrections."""
    refuse_overwriting(output, *inputs)
    if not output.is_file() or not output.stat().st_size:
        return
    if _holds_signal(output):
        raise UserError(f"{output} is a recording, and would be lost; choose another name")
    if output.name.endswith(SUFFIX) or read_start(output, 256).startswith(HEADING.encode()):
        raise UserError(f"{output} holds someone's corrections; choose another name")
    if not force and holds_other_stages(output):
        raise UserError(
            f"{output} is a hypnogram that streamstage did not write; choose another name"
            + ", or replace it with --force" * (force is not None)
        )

"""Opens a hypnogram by what is in it, and takes it through the three steps."""

from pathlib import Path

from streamstage.errors import UserError
from streamstage.files.text import read_start
from streamstage.formats.delimited import check_row_count
from streamstage.formats.hypnograms.codings import Coding
from streamstage.formats.hypnograms.contents import Contents
from streamstage.formats.hypnograms.hypnogram import Hypnogram
from streamstage.formats.hypnograms.marks import find_events
from streamstage.formats.hypnograms.options import HypnogramOptions, TimeUnit
from streamstage.formats.hypnograms.readers import read_rows, recorded
from streamstage.formats.hypnograms.rows import Rows
from streamstage.formats.hypnograms.stages import name_stages
from streamstage.formats.hypnograms.times.placing import place
from streamstage.formats.recordings.detect import is_recording, open_recording
from streamstage.formats.recordings.edf_header import is_edf
from streamstage.formats.unread import refuse_if_known
from streamstage.formats.workbook import is_workbook, read_sheets
from streamstage.notices import Notice


def _workbook_rows(path: Path, options: HypnogramOptions) -> Rows:
    """The first sheet that holds stages, passing over any that only sum them up."""
    found, problems = {}, []
    for name, cells in read_sheets(path).items():
        try:
            sheet = Contents(path, options, cells)
            find_events(read_rows(sheet), None)  # refuses a sheet without stages
            found[name] = read_rows(sheet)
        except UserError as error:
            problems += [error] if cells else []
    if not found:
        raise problems[0] if problems else UserError("no sleep stages found in it")
    chosen = min(found, key=lambda name: found[name].may_be_totals)
    if others := [repr(name) for name in found if name != chosen]:
        found[chosen].notices.append(Notice("sheet_chosen", sheet=chosen, others=others))
    return found[chosen]


def _rows(path: Path, options: HypnogramOptions) -> Rows:
    if is_recording(path):
        return recorded.from_recording(open_recording(path), options.coding is not None)
    if path.is_dir():
        refuse_if_known(path)
        raise UserError(f"{path} is a folder, not a recording or a hypnogram")
    if is_edf(read_start(path, 256)):
        return recorded.from_annotation_file(path, options.coding is not None)
    if is_workbook(path):
        return _workbook_rows(path, options)
    return read_rows(Contents(path, options))


def read_hypnogram(
    path: Path,
    coding: Coding | None = None,
    epoch_s: float | None = None,
    time_column: str | None = None,
    stage_column: str | None = None,
    time_unit: TimeUnit | None = None,
) -> Hypnogram:
    """`HypnogramOptions` describes the options, and unpacks into them."""
    try:
        rows = _rows(path, HypnogramOptions(coding, epoch_s, time_column, stage_column, time_unit))
        check_row_count(len(rows.labels))
        if rows.may_be_totals:
            rows.notices.append(Notice("may_be_totals"))
        timed = place(rows, find_events(rows, coding), epoch_s)
        return name_stages(timed, rows, coding)
    except UserError as error:
        raise UserError(str(error) if str(path) in str(error) else f"{path}: {error}") from error

"""Opens a hypnogram by what is in it, and takes it through the three steps."""

import re
from pathlib import Path

from streamstage.errors import UserError
from streamstage.files.text import read_start, read_text
from streamstage.formats.hypnograms.codings import Coding
from streamstage.formats.hypnograms.hypnogram import Hypnogram
from streamstage.formats.hypnograms.layouts import documents, recorded
from streamstage.formats.hypnograms.layouts.text import from_cells, from_text
from streamstage.formats.hypnograms.marks import find_events
from streamstage.formats.hypnograms.rows import Rows
from streamstage.formats.hypnograms.stage_labels import code_of
from streamstage.formats.hypnograms.stages import name_stages
from streamstage.formats.hypnograms.times.placing import place
from streamstage.formats.recordings.detect import is_recording, open_recording
from streamstage.formats.recordings.edf_header import is_edf
from streamstage.formats.unread import refuse_if_known
from streamstage.formats.workbook import is_workbook, read_sheets
from streamstage.notices import Notice

_JSON = re.compile(r"""\s*(\{|\[\s*(?!-?[\d.]+\s+[-\d])([-\d"\[\]{]|null|NaN|$))""")
_TITLE = re.compile(r"\s*\[[^\n,\[\]]*\]\s*\n\s*\S")
"""`[Hypnogram]` or `[1st night]` on a line of its own, with more below."""


def _workbook_rows(path: Path) -> Rows:
    """The first sheet that holds stages, passing over any that only sum them up."""
    found, problems = {}, []
    for name, cells in read_sheets(path).items():
        try:
            find_events(from_cells(cells), None)  # refuses a sheet without stages
            found[name] = from_cells(cells)
        except UserError as error:
            problems += [error] if cells else []
    if not found:
        raise problems[0] if problems else UserError("no sleep stages found in it")
    chosen = min(found, key=lambda name: found[name].may_be_totals)
    if others := [repr(name) for name in found if name != chosen]:
        found[chosen].notices.append(Notice("sheet_chosen", sheet=chosen, others=others))
    return found[chosen]


def _rows(path: Path, coding: Coding | None) -> Rows:
    if is_recording(path):
        return recorded.from_recording(open_recording(path), coding is not None)
    if path.is_dir():
        refuse_if_known(path)
        raise UserError(f"{path} is a folder, not a recording or a hypnogram")
    if is_edf(read_start(path, 256)):
        return recorded.from_annotation_file(path, coding is not None)
    if is_workbook(path):
        return _workbook_rows(path)
    refuse_if_known(path)
    text = read_text(path)
    if text.lstrip().startswith("<"):
        return documents.from_xml(text)
    if _JSON.match(text) and not _TITLE.match(text):
        return documents.from_json(text)
    rows = from_text(text)
    if rows.stage_key and any(code_of(label) is not None for label in set(rows.labels)):
        rows.meanings = documents.sidecar_meanings(path, rows.stage_key) or rows.meanings
    return rows


def read_hypnogram(
    path: Path, coding: Coding | None = None, epoch_s: float | None = None
) -> Hypnogram:
    """`coding` says what its numbers mean, and `epoch_s` how long a row without times lasts."""
    try:
        rows = _rows(path, coding)
        if rows.may_be_totals:
            rows.notices.append(Notice("may_be_totals"))
        timed = place(rows, find_events(rows, coding), epoch_s)
        return name_stages(timed, rows, coding)
    except UserError as error:
        raise UserError(str(error) if str(path) in str(error) else f"{path}: {error}") from error

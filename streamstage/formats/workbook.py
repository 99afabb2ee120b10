"""The cells of an xlsx workbook, as text."""

import warnings
import zipfile
from itertools import islice
from pathlib import Path

from streamstage.errors import UserError
from streamstage.files.text import MAX_TEXT_BYTES, read_start
from streamstage.formats.delimited import MAX_ROWS, Row, check_row_count


def is_workbook(path: Path) -> bool:
    """Whether the file is xlsx, whatever its suffix."""
    if read_start(path, 2) != b"PK":
        return False
    try:
        with zipfile.ZipFile(path) as archive:
            return "xl/workbook.xml" in archive.namelist()
    except (zipfile.BadZipFile, ValueError, NotImplementedError):
        return path.suffix.lower() == ".xlsx"


def _text(value: object) -> str:
    return "" if value is None else str(value).strip()


def read_sheets(path: Path) -> dict[str, list[Row]]:
    """Each sheet's rows, without empty ones, by the sheet's name."""
    import openpyxl

    sheets = {}
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(entry.file_size for entry in archive.infolist()) > 4 * MAX_TEXT_BYTES:
                raise ValueError("it unpacks to far more than a table of nights or stages holds")
        with path.open("rb") as file, warnings.catch_warnings(action="ignore"):
            for sheet in openpyxl.load_workbook(file, read_only=True, data_only=True).worksheets:
                cells = sheet.iter_rows(values_only=True, max_col=100)
                cells = islice(cells, MAX_ROWS + 1)
                rows = [(line, list(map(_text, row))) for line, row in enumerate(cells, 1)]
                check_row_count(len(rows) if rows and any(rows[-1][1]) else 0)
                width = max((at + 1 for _, row in rows for at, c in enumerate(row) if c), default=0)
                sheets[sheet.title] = [(line, row[:width]) for line, row in rows if any(row)]
    except (zipfile.BadZipFile, KeyError, ValueError, OSError, SyntaxError) as error:
        raise UserError(f"{path} is not a readable xlsx workbook: {error}") from error
    return sheets

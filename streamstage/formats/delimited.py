"""Tables in text as people save them: any delimiter, a title above the header, units below it."""

import csv
import io
import re
import unicodedata
from collections.abc import Callable, Iterator

from streamstage.errors import UserError

Row = tuple[int, list[str]]
"""A line number and its cells."""

MAX_ROWS = 300_000
_UNITS = re.compile(r"(?i)[\[(]?(s|sec|seconds|y|years|1?/h|events/h|-|)[\])]?")


def check_row_count(count: int) -> None:
    """Refuse a table that is too long, before time and memory are spent on it."""
    if count > MAX_ROWS:
        raise UserError(f"it has more than {MAX_ROWS:,} rows, the limit for a hypnogram or a list")


def header_key(cell: str) -> str:
    """`Duration [s]` and `duration` are one header."""
    bare = re.sub(r"[\[(].*?[\])]", "", unicodedata.normalize("NFKD", cell).lower())
    return re.sub(r"[^a-z0-9]", "", bare)


def split_rows(text: str, delimiter: str) -> Iterator[Row]:
    """Trimmed rows, without empty ones."""
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        for cells in reader:
            if any(trimmed := [cell.strip() for cell in cells]):
                yield reader.line_num, trimmed
    except csv.Error as error:
        raise UserError(f"line {reader.line_num}: {error}") from error


def rows_from_header(rows: list[Row], is_header: Callable[[list[str]], bool]) -> list[Row] | None:
    """Drop any title above the header, and units, comments and repeated headers below it."""
    for index, (line, cells) in enumerate(rows[:200]):
        keys = [header_key(cell) for cell in cells]
        if is_header(keys):
            body = [row for row in rows[index + 1 :] if row[1] != cells]
            body = body[1:] if body and all(map(_UNITS.fullmatch, body[0][1])) else body
            padded = [(n, row + [""] * (len(keys) - len(row))) for n, row in body]
            kept = [row for row in padded if not row[1][0].startswith(("# ", "```"))]
            return [(line, keys), *kept]
    return None


def find_table(text: str, is_header: Callable[[list[str]], bool]) -> list[Row] | None:
    """The header (as keys) and the rows, under the delimiter that gives the widest header."""
    tables = [rows_from_header(list(split_rows(text, mark)), is_header) for mark in ",;\t| "]
    found = [table for table in tables[:-1] if table] or [table for table in tables if table]
    return max(found, key=lambda table: len(table[0][1]), default=None)


def spreadsheet_safe(text: str) -> str:
    """Keep a cell from being run as a formula."""
    return (
        f"'{text}"
        if text.lstrip()[:1] in ("=", "+", "-", "@") or text[:1] in ("\t", "\r")
        else text
    )

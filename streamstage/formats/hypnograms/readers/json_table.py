"""Any other JSON: a list of stages, of records or of rows, bare or inside lists and objects."""

from typing import Any

from streamstage.errors import UserError
from streamstage.formats.delimited import check_row_count
from streamstage.formats.hypnograms.contents import Contents
from streamstage.formats.hypnograms.options import HypnogramOptions
from streamstage.formats.hypnograms.rows import Rows
from streamstage.formats.hypnograms.table.columns import from_table
from streamstage.formats.hypnograms.table.headings import read_title, stage_rank


def _cell(value: object) -> str:
    return "" if value is None else str(value)


def from_list(stages: list[Any]) -> Rows:
    """One stage for each epoch."""
    return Rows(list(range(1, len(stages) + 1)), list(map(_cell, stages)))


def from_records(records: list[dict[str, Any]], options: HypnogramOptions) -> Rows:
    """Their keys are a table's headings."""
    check_row_count(len(records))
    keys = list(dict.fromkeys(key for record in records for key in record))[:100]
    body = [(n, [_cell(record.get(key)) for key in keys]) for n, record in enumerate(records, 1)]
    return from_table(keys, body, options)


def _list_in(content: dict[str, Any]) -> list[Any]:
    """The list of stages, as records if other lists are as long."""
    lists = {key: value for key, value in content.items() if isinstance(value, list)}
    named = [key for key in lists if stage_rank(key) is not None] or list(lists)
    if not named:
        raise UserError("a JSON hypnogram is a list with one stage for each epoch, or holds one")
    first = lists[named[0]]
    columns = {key: value for key, value in lists.items() if len(value) == len(first)}
    if len(columns) == 1 or any(isinstance(item, dict | list) for item in first[:1]):
        return first
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def _unwrapped(content: Any, about: list[str]) -> list[Any]:
    """The innermost list. The plain values on the way to it are added to `about`."""
    if isinstance(content, dict):
        plain = {key: v for key, v in content.items() if not isinstance(v, list | dict)}
        about += [f"{key}: {value}" for key, value in plain.items()]
        inner = [value for value in content.values() if isinstance(value, dict)]
        is_wrapper = len(inner) == 1 and len(plain) + 1 == len(content)
        return _unwrapped(inner[0] if is_wrapper else _list_in(content), about)
    match content:
        case [[dict() | list(), *_] as first, *_]:
            others = (item for item in content[1:] if isinstance(item, list) and item)
            if any(isinstance(o[0], dict) and set(o[0]) == set(map(str, first[0])) for o in others):
                raise UserError("it holds several lists of like records; give each its own file")
            return _unwrapped(first, about)
    return list(content)


def read(contents: Contents) -> Rows | None:
    """The plain values beside the list are read as a title is."""
    if contents.json is None:
        return None
    about: list[str] = []
    items = _unwrapped(contents.json, about)
    check_row_count(len(items))
    if items and all(isinstance(item, dict) for item in items):
        rows = from_records(items, contents.options)
    elif items and all(isinstance(item, list) for item in items):
        body = [(n, list(map(_cell, item))) for n, item in enumerate(items, 1)]
        rows = from_table([""] * len(items[0]), body, contents.options)
    else:
        rows = from_list(items)
    read_title(about, rows)
    return rows

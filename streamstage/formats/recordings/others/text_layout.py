"""Recognises a table of samples: Mind Monitor, muse-lsl, OpenBCI, DREAMT, and any like them."""

import csv
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

from streamstage.files.text import decode, number, read_start
from streamstage.formats.clock import moment
from streamstage.formats.delimited import header_key
from streamstage.notices import Notice
from streamstage.signals.channels import Channel
from streamstage.signals.montage.labels import parse_leads
from streamstage.signals.montage.units import microvolts_per_unit

Maker = Literal["Mind Monitor", "muse-lsl", "OpenBCI", "DREAMT", "table"]
_START_BYTES = 1 << 16
_TITLE_LINES = 40
_MUSE = {"tp9", "af7", "af8", "tp10"}
_TIME_KEYS = ("timestamp", "timestamps", "time", "times", "timems", "timesec", "seconds", "t")
_STAGE_KEYS = ("sleepstage", "stage")
_NO_SIGNAL = re.compile(r"|index|sampleindex|unnamed\d*|marker\d*|elements|timestamp.*")
_SLOWEST_STEP_S = 0.5
"""Rows further apart than this are epochs or band powers, whatever their headings."""
_SLOWEST_EEG_STEP_S = 0.021
_RATE = re.compile(
    r"(?i)(?:sampl\w*[ _]?(?:rate|freq\w*)|^\W*(?:fs|s?rate))\D{,8}(\d+(?:[.,]\d+)?)"
)


@dataclass
class TextLayout:
    """Which columns of a table hold the channels, the times and the stages."""

    maker: Maker
    delimiter: str
    headings: list[str]
    title_lines: int
    """Lines to pass over, the header among them."""
    channels: dict[int, Channel]
    """By column."""
    time_column: int | None = None
    clock_column: int | None = None
    """A second column of times that gives the local clock."""
    stage_column: int | None = None
    rate_hz: float | None = None
    width: int = 0
    notices: list[Notice] = field(default_factory=list)


def split_line(line: str, delimiter: str) -> list[str]:
    """Its cells; none if its quotes are broken."""
    if '"' not in line:
        return line.split(delimiter)
    try:
        return next(csv.reader([line], delimiter=delimiter[0], skipinitialspace=True))
    except csv.Error:
        return []


def _cells(line: str, delimiter: str) -> list[str]:
    return [cell.strip() for cell in split_line(line, delimiter)]


def _stated_rate_hz(title: list[str]) -> float | None:
    found = next(filter(None, map(_RATE.search, title)), None)
    return (number(found[1]) or None) if found else None


def _openbci(lines: list[str]) -> TextLayout | None:
    """Since version 5 the GUI heads its columns; before, they are a counter, the EEG, three more
    values and times."""
    body = next(
        (
            n
            for n, line in enumerate(lines)
            if re.match(r"""[\s"']*[\w]""", line)
            and re.search(r"[,;\t].*[,;\t]\s*\S", line)
            and "%" not in line
        ),
        None,
    )
    if body is None:
        return None
    title, line = lines[:body], lines[body]
    delimiter = max("\t;,", key=lambda mark: (mark in line and mark != ",", line.count(mark)))
    rows = lines[body : body + 3]
    has_points = any(re.search(r", ?-?\d+\.\d+,", row) for row in rows)
    if delimiter == "," and not has_points and any(re.search(r"\d,\d+, ", row) for row in rows):
        delimiter = ", "  # a locale with decimal commas
    cells = _cells(line, delimiter)
    is_headed = number(cells[0]) is None
    layout = TextLayout("OpenBCI", delimiter, cells if is_headed else [], body + is_headed, {})
    layout.rate_hz, layout.width = _stated_rate_hz(title), len(cells)
    if is_headed:
        columns = [at for at, cell in enumerate(cells) if re.match(r"(?i)e[xe]g", cell)]
        times = [at for at, cell in enumerate(cells) if header_key(cell).startswith("timestamp")]
        layout.time_column = next((at for at in times if "format" not in cells[at].lower()), None)
        layout.clock_column = next((at for at in times if "format" in cells[at].lower()), None)
        names = [cells[at] for at in columns]
    else:
        stated = re.search(r"(?i)number of channels\D*(\d+)", "\n".join(title))
        count = (
            int(stated[1])
            if stated
            else max(n for n in (0, 4, 8, 16) if n < len(cells) - 3 or not n)
        )
        columns = list(range(1, min(count + 1, len(cells))))
        layout.time_column = len(cells) - 1 if (number(cells[-1]) or 0) > 1e9 else None
        layout.clock_column = next((at for at, cell in enumerate(cells) if moment(cell)), None)
        names = [f"EXG Channel {at - 1}" for at in columns]
    if layout.time_column is None:
        layout.time_column = layout.clock_column
    layout.channels = {at: Channel(n, "uV", "EEG") for at, n in zip(columns, names, strict=True)}
    layout.notices.append(Notice("openbci_channels"))
    return layout if columns else None


def _channel(heading: str) -> Channel:
    """`C3 (uV)` is the label C3 with its unit."""
    found = re.fullmatch(r"(.+?)[\s_]*[(\[_]([^()\[\]_]+)[)\]]?", heading)
    if found and not found[2].isdigit() and microvolts_per_unit(found[2]):
        return Channel(found[1], found[2])
    return Channel(heading)


def _headed(lines: list[str], at: int, delimiter: str) -> TextLayout | None:
    headings = _cells(lines[at], delimiter)
    keys = list(map(header_key, headings))
    time = next((keys.index(key) for key in _TIME_KEYS if key in keys), None)
    rate_hz = _stated_rate_hz(lines[:at])
    if time is None and rate_hz is None:
        return None
    layout = TextLayout(
        "table", delimiter, headings, at + 1, {}, time, None, None, rate_hz, len(keys)
    )
    if raw := {n: key[3:] for n, key in enumerate(keys) if key[:3] == "raw" and key[3:] in _MUSE}:
        layout.maker = "Mind Monitor"
        layout.channels = {n: Channel(key.upper(), "uV") for n, key in raw.items()}
        return layout
    layout.stage_column = next((keys.index(key) for key in _STAGE_KEYS if key in keys), None)
    rows = [_cells(line, delimiter) for line in lines[at + 1 : at + 200]]
    rows = [
        row for row in rows if len(row) > (time or 0) and any(number(c) is not None for c in row)
    ]
    columns = {
        n: _channel(heading.lstrip("#% "))
        for n, heading in enumerate(headings)
        if n not in (time, layout.stage_column) and not _NO_SIGNAL.fullmatch(keys[n])
    }
    leads = dict(zip(columns, parse_leads(tuple(columns.values())), strict=True))
    if not any(lead.role in ("eeg", "eog") for lead in leads.values()):
        return None
    layout.channels = {
        n: channel
        for n, channel in columns.items()
        if leads[n].role or any(number("".join(row[n : n + 1])) is not None for row in rows)
    }
    if set(keys) >= _MUSE:
        layout.maker = "muse-lsl"
        layout.channels = {
            n: Channel(c.label.upper(), "uV") if keys[n] in _MUSE else Channel(c.label, "", "other")
            for n, c in layout.channels.items()
        }
    elif {"timestamp", "c4m1", "sleepstage"} <= set(keys):
        layout.maker = "DREAMT"
    elif not rows:
        return None
    elif time is not None and not _are_close(rows, time, headings[time]):
        lead = next(n for n in columns if leads[n].role in ("eeg", "eog"))
        if not (_swings(rows, lead) and _are_close(rows, time, "ms", _SLOWEST_EEG_STEP_S)):
            return None
        layout.notices.append(Notice("milliseconds_assumed", column=headings[time]))
        layout.headings[time] += " (ms)"
    return layout


def _swings(rows: list[list[str]], column: int) -> bool:
    """To both sides of zero, as samples do and powers do not."""
    values = [number("".join(row[column : column + 1])) or 0.0 for row in rows]
    return len(values) > 100 and min(values) < 0 < max(values)


def _are_close(
    rows: list[list[str]], column: int, heading: str, step_s: float = _SLOWEST_STEP_S
) -> bool:
    """Whether rows follow each other as samples do. Large numbers may be milliseconds."""
    first, last = (
        number(cell) if (at := moment(cell)) is None else at.seconds
        for cell in (rows[0][column], rows[-1][column])
    )
    if first is None or last is None or len(rows) < 2:
        return False
    in_ms = first > 1e11 or "ms" in heading.lower()
    return abs(last - first) / (1000 if in_ms else 1) < step_s * (len(rows) - 1)


def text_layout(path: Path) -> TextLayout | None:
    """None for any other file."""
    start = read_start(path, _START_BYTES)
    lines = re.split(r"\r\n|\r|\n", decode(start).replace("\ufeff", "").replace("\xa0", " "))
    lines = lines[:-1] if len(start) == _START_BYTES else lines
    if any(re.match(r"(?i)\W*%\s*OpenBCI", line) for line in lines[:_TITLE_LINES]):
        return _openbci(lines)
    for at, line in enumerate(lines[:_TITLE_LINES]):
        if re.search(r"[A-Za-z]", line) and "\x00" not in line:
            if layout := _headed(lines, at, max("\t;,|", key=line.count)):
                return layout
    return None

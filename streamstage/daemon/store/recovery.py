"""Copies what can still be read of a damaged journal into a new one."""

import json
import shutil
import sqlite3
from collections.abc import Iterator
from contextlib import closing
from datetime import datetime
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

from filelock import Timeout

from streamstage import wire
from streamstage.daemon.store import schema
from streamstage.daemon.store.journal import Journal, folder_lock
from streamstage.daemon.store.reader import FILE_NAME
from streamstage.errors import UserError
from streamstage.notices import Notice
from streamstage.stages import EPOCH_S

_TABLES = ("nights", "messages", "outlines", "asides", "corrections", "outbox", "beds", "sessions")
_COMPANIONS = ("", "-wal", "-shm")
_MOST_ROWID = 1 << 40


class Recovered(NamedTuple):
    """`incomplete` are the nights that have lost some of their messages."""

    nights: int
    messages: int
    incomplete: list[str]
    original: Path
    """Where the damaged journal is kept."""


def _readable_rows(damaged: sqlite3.Connection, table: str) -> Iterator[tuple[Any, ...]]:
    """After a damaged page, rows are looked for further and further on, and then backwards."""

    def scan(first: int, last: int, order: str) -> Iterator[tuple[Any, ...]]:
        query = f"SELECT rowid, * FROM {table} WHERE rowid BETWEEN ? AND ? ORDER BY rowid {order}"
        try:
            while first <= last and (
                row := damaged.execute(query + " LIMIT 1", (first, last)).fetchone()
            ):
                yield row
                first, last = (row[0] + 1, last) if order == "ASC" else (first, row[0] - 1)
        except sqlite3.DatabaseError:
            return

    reached, stride = 0, 1
    while stride < _MOST_ROWID:
        ahead = scan(reached + stride, _MOST_ROWID, "ASC")
        if (found := next(ahead, None)) is None:
            stride += 1 + stride // 8
            continue
        skipped = [*scan(reached + 1, found[0] - 1, "DESC")][::-1]
        for rows in (skipped, [found], ahead):
            for reached, *values in rows:  # noqa: B007 - the search goes on from the last one
                yield tuple(values)
        stride = 1


def _is_sound(table: str, row: tuple[Any, ...]) -> bool:
    """A page can be damaged within a row, which SQLite does not notice."""
    try:
        if table in ("messages", "asides"):
            wire.parse_message(row[2])
        elif table == "nights":
            return "epochs" in json.loads(row[4]) and isinstance(json.loads(row[5]), dict)
    except (ValueError, TypeError):
        return False
    return True


def _repair_night(new: sqlite3.Connection, night: str) -> bool:
    """Make its row and outline agree with its messages. Returns whether it is whole."""
    query = "SELECT seq, body FROM messages WHERE night = ? ORDER BY seq"
    entries = new.execute(query, (night,)).fetchall()
    outline = schema.outline_of(body for _, body in entries)
    row = new.execute("SELECT bed, started, about FROM nights WHERE id = ?", (night,)).fetchone()
    bed, started, about = (*row[:2], json.loads(row[2])) if row else _guessed_row(entries)
    new.execute("INSERT OR IGNORE INTO outlines VALUES (?, ?, ?)", (night, outline, bool(outline)))
    is_numbered = not entries or entries[-1][0] == len(entries)
    if row and is_numbered and len(outline) >= about["epochs"]:
        return True
    # It is ended too, or a daemon might give the numbers of its lost messages again.
    about["epochs"] = len(outline)
    about["source_notices"] = [*about.get("source_notices", ()), Notice("recovered").to_json()]
    new.execute(
        "INSERT INTO nights VALUES (?1, ?2, ?3, 1, ?4, '{}') "
        "ON CONFLICT (id) DO UPDATE SET ended = 1, about = ?4, state = '{}'",
        (night, bed, started, json.dumps(about)),
    )
    new.execute("UPDATE outlines SET stages = ? WHERE night = ?", (outline, night))
    return False


def _guessed_row(entries: list[tuple[int, str]]) -> tuple[str, float, dict[str, Any]]:
    """The bed, start and `about` of a night whose own row is lost, from its first stage."""
    messages = [wire.parse_message(body) for _, body in entries]
    first = next((m for m in messages if isinstance(m, wire.Provisional)), None)
    started = (
        first.time.timestamp() - first.onset - EPOCH_S if first else messages[0].time.timestamp()
    )
    about = {"model": first.model if first else "", "montage": "", "synthetic": False}
    return messages[0].bed, started, about | {"epochs": 0, "apnea_risk": None}


def _copy(damaged: sqlite3.Connection, new: sqlite3.Connection) -> tuple[int, int, list[str]]:
    damaged.text_factory = lambda data: data.decode(errors="replace")
    damaged.execute("PRAGMA writable_schema = ON")  # or a file that is cut short is refused whole
    if schema.version_of(damaged) > schema.FORMAT_VERSION:
        raise UserError("that journal is of a newer streamstage; upgrade it")
    damaged.execute("SELECT 1 FROM sqlite_master").fetchall()
    for table in _TABLES:
        for row in _readable_rows(damaged, table):
            if _is_sound(table, row):
                new.execute(
                    f"INSERT OR IGNORE INTO {table} VALUES ({','.join('?' * len(row))})", row
                )
    ids = new.execute("SELECT id FROM nights UNION SELECT night FROM messages").fetchall()
    incomplete = [night for (night,) in ids if not _repair_night(new, night)]
    new.commit()
    return len(ids), new.execute("SELECT count(*) FROM messages").fetchone()[0], incomplete


def recover(folder: Path) -> Recovered:
    """The damaged journal is not changed, but is set aside under another name."""
    path = folder / FILE_NAME
    original = folder / f"journal-damaged-{datetime.now():%Y%m%d-%H%M%S}.sqlite"
    try:
        with folder_lock(folder).acquire(blocking=False), TemporaryDirectory(dir=folder) as work:
            present = [end for end in _COMPANIONS if Path(f"{path}{end}").exists()]
            for end in present:
                shutil.copy(f"{path}{end}", f"{work}/damaged{end}")
            Journal(Path(work)).close()
            with (
                closing(sqlite3.connect(f"{work}/damaged")) as damaged,
                closing(sqlite3.connect(Path(work, FILE_NAME))) as new,
            ):
                counts = _copy(damaged, new)
            for end in present:
                Path(f"{path}{end}").rename(f"{original}{end}")
            Path(work, FILE_NAME).rename(path)
    except Timeout as error:
        raise UserError(f"a daemon is using {folder}; stop it first") from error
    except sqlite3.Error as error:
        raise UserError(
            f"nothing could be recovered from {path} ({error}); move it away to start a new one"
        ) from error
    return Recovered(*counts, original)

"""The journal's tables, and the way from each of its versions to the next."""

import json
import sqlite3
from collections.abc import Iterable

from streamstage.formats.night import outline_letter

FORMAT_VERSION = 3
_VERSION_1 = (
    "CREATE TABLE nights (id TEXT PRIMARY KEY, bed TEXT NOT NULL, started REAL NOT NULL, "
    "ended INTEGER NOT NULL, about TEXT NOT NULL, state TEXT NOT NULL)",
    "CREATE INDEX nights_by_bed ON nights (bed)",
    "CREATE TABLE messages (night TEXT NOT NULL, seq INTEGER NOT NULL, body TEXT NOT NULL, "
    "spectrum BLOB, PRIMARY KEY (night, seq))",
)
# Later versions only add tables, so no stored message is ever rewritten.
_TABLES_2 = {
    # A letter for each epoch, so that trends need not read every message of a year.
    "outlines": "night TEXT PRIMARY KEY, stages TEXT NOT NULL, listed INTEGER NOT NULL",
    # The messages without a number: marks, acks, events, cues and phases.
    "asides": "night TEXT NOT NULL, kind TEXT NOT NULL, body TEXT NOT NULL",
    # A null stage says that the epoch cannot be scored.
    "corrections": "night TEXT NOT NULL, epoch INTEGER NOT NULL, stage TEXT, time TEXT NOT NULL, "
    "PRIMARY KEY (night, epoch)",
    # Alerts that a notify entry has yet to receive.
    "outbox": "target TEXT NOT NULL, night TEXT NOT NULL, seq INTEGER NOT NULL, "
    "PRIMARY KEY (target, night, seq)",
    # What outlives a night: alarms, and open alerts.
    "beds": "name TEXT PRIMARY KEY, state TEXT NOT NULL",
}
_TABLES_3 = {
    # An ended night's timing and figures. They hold for the release and time zone in `basis`.
    "summaries": "night TEXT PRIMARY KEY, basis TEXT NOT NULL, body TEXT NOT NULL",
    # One row, by which pages learn that someone else has changed a night.
    "edits": "count INTEGER NOT NULL",
    "sessions": "bed TEXT NOT NULL, id TEXT NOT NULL, state TEXT NOT NULL, PRIMARY KEY (bed, id)",
    # Beds that were made at run time, which have a token, and models that were chosen then.
    "roster": "name TEXT PRIMARY KEY, token_hash TEXT, model TEXT, configured TEXT",
}
_ADDED = {2: _TABLES_2, 3: _TABLES_3}
_OUTDATE = "DELETE FROM summaries WHERE night = {};"
_EDITED = _OUTDATE + "UPDATE edits SET count = count + 1;"
_TRIGGERS = (
    ("INSERT ON asides WHEN new.kind = 'mark'", _EDITED.format("new.night")),
    ("DELETE ON asides WHEN old.kind = 'mark'", _EDITED.format("old.night")),
    ("INSERT ON corrections", _EDITED.format("new.night")),
    ("DELETE ON corrections", _EDITED.format("old.night")),
    ("DELETE ON nights", _EDITED.format("old.id")),
    ("UPDATE ON nights", _OUTDATE.format("new.id")),
)
TABLES_BY_NIGHT = ("messages", "outlines", "asides", "corrections", "outbox", "summaries")


def version_of(connection: sqlite3.Connection) -> int:
    """0 for a new file."""
    return int(connection.execute("PRAGMA user_version").fetchone()[0])


def outline_of(bodies: Iterable[str]) -> str:
    """A letter for each epoch, from a night's messages as JSON."""
    messages = (json.loads(body) for body in bodies)
    stages = {m["epoch"]: m["stage"] for m in messages if m["kind"].startswith("stage.")}
    return "".join(outline_letter(stages.get(at)) for at in range(max(stages, default=-1) + 1))


def read_as_current(connection: sqlite3.Connection, version: int) -> None:
    """Let a reader query an older journal, which it may not change, as a current one."""
    for added in range(max(version, 1) + 1, FORMAT_VERSION + 1):
        for name, columns in _ADDED[added].items():
            connection.execute(f"CREATE TEMP TABLE {name} ({columns})")


def set_up(connection: sqlite3.Connection, fsync: bool = True) -> None:
    """For every connection that writes. What is deleted is overwritten."""
    connection.execute(f"PRAGMA synchronous = {'FULL' if fsync else 'NORMAL'}")
    connection.execute(f"PRAGMA fullfsync = {int(fsync)}")
    connection.execute("PRAGMA secure_delete = ON")


def migrate(connection: sqlite3.Connection) -> None:
    """In one transaction: a crash or a full disk leaves the journal as it was."""
    if (version := version_of(connection)) == FORMAT_VERSION:
        return
    with connection:
        connection.execute("BEGIN IMMEDIATE")
        for statement in _VERSION_1 if version == 0 else ():
            connection.execute(statement)
        for added, tables in _ADDED.items():
            for name, columns in tables.items() if added > version else ():
                connection.execute(f"CREATE TABLE {name} ({columns})")
        if version < 2:
            connection.execute("CREATE INDEX asides_by_night ON asides (night, kind)")
            for (night,) in connection.execute("SELECT id FROM nights").fetchall():
                rows = connection.execute(
                    "SELECT body FROM messages WHERE night = ? ORDER BY seq", (night,)
                )
                stages = outline_of(body for (body,) in rows)
                connection.execute("INSERT INTO outlines VALUES (?, ?, 1)", (night, stages))
        connection.execute("CREATE INDEX nights_by_start ON nights (started)")
        connection.execute("INSERT INTO edits VALUES (0)")
        for number, (change, action) in enumerate(_TRIGGERS):
            connection.execute(f"CREATE TRIGGER edit_{number} AFTER {change} BEGIN {action} END")
        connection.execute(f"PRAGMA user_version = {FORMAT_VERSION}")


def give_space_back(connection: sqlite3.Connection) -> None:
    """From now on the file shrinks when nights are deleted. An older one is rewritten for that."""
    if not connection.execute("PRAGMA auto_vacuum").fetchone()[0]:
        connection.execute("PRAGMA auto_vacuum = FULL")
        connection.execute("VACUUM")
        connection.execute("PRAGMA wal_checkpoint(TRUNCATE)")

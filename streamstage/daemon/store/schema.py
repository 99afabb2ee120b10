"""The journal's tables, and the way from each of its versions to the next."""

import json
import sqlite3
from collections.abc import Iterable

from streamstage.formats.night import outline_letter

FORMAT_VERSION = 2
_VERSION_1 = (
    "CREATE TABLE nights (id TEXT PRIMARY KEY, bed TEXT NOT NULL, started REAL NOT NULL, "
    "ended INTEGER NOT NULL, about TEXT NOT NULL, state TEXT NOT NULL)",
    "CREATE INDEX nights_by_bed ON nights (bed)",
    "CREATE TABLE messages (night TEXT NOT NULL, seq INTEGER NOT NULL, body TEXT NOT NULL, "
    "spectrum BLOB, PRIMARY KEY (night, seq))",
)
# Version 2 only adds tables, so no stored message is ever rewritten.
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
TABLES_BY_NIGHT = ("messages", "outlines", "asides", "corrections", "outbox")


def version_of(connection: sqlite3.Connection) -> int:
    """0 for a new file."""
    return int(connection.execute("PRAGMA user_version").fetchone()[0])


def outline_of(bodies: Iterable[str]) -> str:
    """A letter for each epoch, from a night's messages as JSON."""
    messages = (json.loads(body) for body in bodies)
    stages = {m["epoch"]: m["stage"] for m in messages if m["kind"].startswith("stage.")}
    return "".join(outline_letter(stages.get(at)) for at in range(max(stages, default=-1) + 1))


def read_as_current(connection: sqlite3.Connection) -> None:
    """Let a reader query a version 1 journal, which it may not change, as a current one."""
    for name, columns in _TABLES_2.items():
        connection.execute(f"CREATE TEMP TABLE {name} ({columns})")


def migrate(connection: sqlite3.Connection) -> None:
    """In one transaction: a crash or a full disk leaves the journal as it was."""
    if version_of(connection) == FORMAT_VERSION:
        return
    with connection:
        connection.execute("BEGIN IMMEDIATE")
        if version_of(connection) == 0:
            for statement in _VERSION_1:
                connection.execute(statement)
        for name, columns in _TABLES_2.items():
            connection.execute(f"CREATE TABLE {name} ({columns})")
        connection.execute("CREATE INDEX asides_by_night ON asides (night, kind)")
        for (night,) in connection.execute("SELECT id FROM nights").fetchall():
            rows = connection.execute(
                "SELECT body FROM messages WHERE night = ? ORDER BY seq", (night,)
            )
            stages = outline_of(body for (body,) in rows)
            connection.execute("INSERT INTO outlines VALUES (?, ?, 1)", (night, stages))
        connection.execute(f"PRAGMA user_version = {FORMAT_VERSION}")

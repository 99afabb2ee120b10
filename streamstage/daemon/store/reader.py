"""Reads the journal: safe beside a running daemon, from any thread, and in any of its versions."""

import json
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from streamstage.daemon.store import schema
from streamstage.errors import UserError

FILE_NAME = "journal.sqlite"
_NIGHTS = "nights LEFT JOIN outlines ON id = night"
_LISTED = "listed OR id IN (SELECT night FROM corrections)"


class Entry(NamedTuple):
    """A numbered message as JSON, with its epoch's packed spectrum if it has one."""

    night: str
    seq: int
    body: str
    spectrum: bytes | None


@dataclass(frozen=True)
class NightRow:
    """A night without its messages. `started` is in Unix seconds."""

    id: str
    bed: str
    started: float
    ended: bool
    about: dict[str, Any]
    """For people: the model, the montage, the number of epochs."""
    state: str = "{}"
    """For resuming."""
    outline: str | None = None
    """A letter for each epoch; None in a journal of version 1."""
    listed: bool = True
    """False where there was no EEG, mark or correction: such a night only holds messages for
    their subscribers."""

    @property
    def models(self) -> list[str]:
        """Each that has staged it, in turn. Journals from before 0.4.0 name only the last."""
        return list(self.about.get("models", [self.about["model"]] if self.about["epochs"] else []))


class JournalReader:
    """Opens the journal read-only for each query."""

    def __init__(self, folder: Path) -> None:
        self.path = folder / FILE_NAME
        self.recordings = folder / "recordings"

    def _check_version(self, connection: sqlite3.Connection) -> int:
        version = schema.version_of(connection)
        if version > schema.FORMAT_VERSION:
            raise UserError(f"{self.path} has format {version}; upgrade streamstage to open it")
        return version

    @contextmanager
    def _reading(self) -> Iterator[sqlite3.Connection]:
        try:
            with closing(
                sqlite3.connect(f"{self.path.absolute().as_uri()}?mode=ro", uri=True)
            ) as connection:
                if self._check_version(connection) == 1:
                    schema.read_as_current(connection)
                yield connection
        except sqlite3.Error as error:
            raise UserError(f"cannot read the journal {self.path}: {error}") from error

    def _rows(self, query: str, *values: object) -> list[Any]:
        with self._reading() as connection:
            return connection.execute(query, values).fetchall()

    def nights(self, bed: str | None = None, night: str | None = None) -> list[NightRow]:
        """Oldest first, without their states, and also those that are not `listed`."""
        query = (
            f"SELECT id, bed, started, ended, about, stages, {_LISTED} FROM {_NIGHTS} "
            "WHERE (?1 IS NULL OR bed = ?1) AND (?2 IS NULL OR id = ?2) ORDER BY nights.rowid"
        )
        return [
            NightRow(i, b, started, bool(ended), json.loads(about), "{}", stages, listed != 0)
            for i, b, started, ended, about, stages, listed in self._rows(query, bed, night)
        ]

    def last_nights(self) -> dict[str, str]:
        """By bed, its newest night with a stage."""
        query = (
            f"SELECT bed, id, max(nights.rowid) FROM {_NIGHTS} "
            "WHERE listed AND trim(stages, '?') != '' GROUP BY bed"
        )
        return {bed: night for bed, night, _ in self._rows(query)}

    def entries(self, night: str, after: int = 0, limit: int = -1) -> list[Entry]:
        query = "SELECT * FROM messages WHERE night = ? AND seq > ? ORDER BY seq LIMIT ?"
        return [Entry(*row) for row in self._rows(query, night, after, limit)]

    def unsequenced(self, night: str, *kinds: str) -> list[dict[str, Any]]:
        query = (
            f"SELECT body FROM asides WHERE night = ? AND kind IN ({','.join('?' * len(kinds))})"
        )
        return [
            json.loads(body) for (body,) in self._rows(f"{query} ORDER BY rowid", night, *kinds)
        ]

    def corrections(self, night: str) -> dict[int, str | None]:
        return dict(self._rows("SELECT epoch, stage FROM corrections WHERE night = ?", night))

    def undelivered(self, target: str) -> list[str]:
        """The alerts that a notify entry has yet to receive, oldest first."""
        query = (
            "SELECT body FROM outbox JOIN messages USING (night, seq) WHERE target = ? "
            "ORDER BY outbox.rowid"
        )
        return [body for (body,) in self._rows(query, target)]

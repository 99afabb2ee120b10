"""Reads the journal: safe beside a running daemon, from any thread, and in any of its versions."""

import json
import math
import os
import sqlite3
import threading
import time
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from streamstage import __version__
from streamstage.daemon.store import schema
from streamstage.errors import UserError
from streamstage.notices import Notice

FILE_NAME = "journal.sqlite"
_NIGHTS = "nights LEFT JOIN outlines ON id = night"
_LISTED = "(ifnull(listed, 1) OR EXISTS (SELECT 1 FROM corrections c WHERE c.night = id))"
_COLUMNS = f"id, bed, started, ended, about, stages, {_LISTED}"
_DAMAGE = ("SQLITE_CORRUPT", "SQLITE_NOTADB")


def explained(error: Exception) -> str:
    """With the remedy, if it is one of damage."""
    is_damage = getattr(error, "sqlite_errorname", "").startswith(_DAMAGE)
    return f"{error}{'; it is damaged, so run: streamstage nights recover' * is_damage}"


def summary_basis() -> str:
    """What a kept summary depends on, besides its night."""
    return f"{__version__} {time.timezone} {time.altzone}"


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

    @property
    def notices(self) -> list[Notice]:
        """Those about its source."""
        return [Notice(n["code"], **n["data"]) for n in self.about.get("source_notices", ())]


def _night_row(columns: tuple[Any, ...]) -> NightRow:
    night, bed, started, ended, about, stages, listed = columns
    return NightRow(night, bed, started, bool(ended), json.loads(about), "{}", stages, bool(listed))


class JournalReader:
    """Opens the journal read-only for each query, or once for all within `reading`."""

    def __init__(self, folder: Path) -> None:
        self.path = folder / FILE_NAME
        self.recordings = folder / "recordings"
        self._open = threading.local()

    def _check_version(self, connection: sqlite3.Connection) -> int:
        version = schema.version_of(connection)
        if version > schema.FORMAT_VERSION:
            raise UserError(f"{self.path} has format {version}; upgrade streamstage to open it")
        return version

    def _connect(self) -> sqlite3.Connection:
        """SQLite wants a file of shared memory beside the journal, and cannot make one on a
        read-only mount. But then nobody is writing either, so no lock is needed."""
        address = f"{self.path.absolute().as_uri()}?mode=ro"
        if os.access(self.path.parent, os.W_OK) or Path(f"{self.path}-shm").exists():
            return sqlite3.connect(address, uri=True)
        if not Path(f"{self.path}-wal").exists():
            return sqlite3.connect(f"{address}&immutable=1", uri=True)
        no_locks = "win32-none" if os.name == "nt" else "unix-none"
        connection = sqlite3.connect(f"{address}&vfs={no_locks}", uri=True)
        connection.execute("PRAGMA locking_mode = EXCLUSIVE")
        return connection

    @contextmanager
    def reading(self) -> Iterator[sqlite3.Connection]:
        """This thread's queries share one connection meanwhile."""
        try:
            if shared := getattr(self._open, "connection", None):
                yield shared
                return
            with closing(self._connect()) as connection:
                schema.read_as_current(connection, self._check_version(connection))
                self._open.connection = connection
                try:
                    yield connection
                finally:
                    self._open.connection = None
        except sqlite3.Error as error:
            raise UserError(f"cannot read the journal {self.path}: {explained(error)}") from error

    def _rows(self, query: str, *values: object) -> list[Any]:
        with self.reading() as connection:
            return connection.execute(query, values).fetchall()

    def select_nights(self, conditions: Mapping[str, object], rest: str = "") -> list[NightRow]:
        """Each condition has one `?`, and holds only if its value is not None."""
        given = {condition: value for condition, value in conditions.items() if value is not None}
        query = f"SELECT {_COLUMNS} FROM {_NIGHTS} WHERE {' AND '.join(given) or 1} {rest}"
        return list(map(_night_row, self._rows(query, *given.values())))

    def nights(self, bed: str | None = None, night: str | None = None) -> list[NightRow]:
        """Oldest first, without their states, and also those that are not `listed`."""
        return self.select_nights({"bed = ?": bed, "id = ?": night}, "ORDER BY nights.rowid")

    def night_ids(self) -> list[str]:
        return [night for (night,) in self._rows("SELECT id FROM nights")]

    def listed_nights(
        self,
        bed: str | None,
        since: float = -math.inf,
        until: float = math.inf,
        limit: int | None = None,
        before: str | None = None,
    ) -> list[NightRow]:
        """Those that began in this span of Unix time, in the order in which they were stored. With
        `limit`, only the last so many ahead of the night `before`."""
        conditions = {
            "bed = ?": bed,
            "started >= ?": since if math.isfinite(since) else None,
            "started <= ?": until if math.isfinite(until) else None,
            "nights.rowid < (SELECT rowid FROM nights WHERE id = ?)": before,
            f"{_LISTED} = ?": 1,
        }
        return self.select_nights(conditions, f"ORDER BY nights.rowid DESC LIMIT {limit or -1}")[
            ::-1
        ]

    def kept_summary(self, night: str) -> str | None:
        query = "SELECT body FROM summaries WHERE night = ? AND basis = ?"
        return next((str(body) for (body,) in self._rows(query, night, summary_basis())), None)

    def session(self, bed: str, session: str) -> str | None:
        """A push session's saved state."""
        rows = self._rows("SELECT state FROM sessions WHERE bed = ? AND id = ?", bed, session)
        return str(rows[0][0]) if rows else None

    def revision(self) -> int:
        """A number that rises with every mark, correction and deletion, by whichever program."""
        return int(max(self._rows("SELECT count FROM edits"), default=(0,))[0])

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

"""The journal: every message worth keeping, and what is needed to resume each night, in SQLite."""

import json
import logging
import os
import sqlite3
import threading
import time
from collections import deque
from collections.abc import Callable, Collection, Iterable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from filelock import FileLock, Timeout

from streamstage.daemon.store import schema
from streamstage.daemon.store.reader import Entry, JournalReader, NightRow, explained
from streamstage.errors import UserError, first_few
from streamstage.files.atomic import sync, sync_folder
from streamstage.notices import Notice

log = logging.getLogger(__name__)
_KEPT_SESSIONS = 100  # for each bed
MAX_UNWRITTEN = 20_000
_BUSY_S = 5.0  # an edit holds the journal for moments; only a longer wait is a fault
Statement = tuple[str, tuple[object, ...]]


def folder_lock(folder: Path) -> FileLock:
    """A daemon holds this for as long as it runs."""
    return FileLock(folder / "daemon.lock", mode=0o600, thread_local=False)


class Journal(JournalReader):
    """The daemon's writer. What a full disk refuses waits in memory, and is served from there.

    Meanwhile published messages are not on the disk, and after a crash their numbers would be given
    again. The file `journal.behind` guards against that: it is not empty for as long as that is so.
    To change its size takes no room.
    """

    def __init__(self, folder: Path, fsync: bool = True) -> None:
        super().__init__(folder)
        self._unwritten: deque[Entry] = deque(maxlen=MAX_UNWRITTEN)
        self._unwritten_nights: dict[str, NightRow] = {}
        self._unwritten_beds: dict[str, str] = {}
        self._statements: deque[Statement] = deque(maxlen=MAX_UNWRITTEN)
        self._delivered: deque[tuple[str, str, int | None]] = deque(maxlen=MAX_UNWRITTEN)
        self._unwritten_sessions: dict[tuple[str, str], tuple[str, Callable[[], object]]] = {}
        self._memory = threading.Lock()
        self._busy_since: float | None = None
        self.error: str | None = None
        self.damage: str | None = None
        """What was found in old nights, which does not stop the writing."""
        self.dropped = 0
        """Messages that found no room, not even in memory."""
        self.confirmations: list[Callable[[], object]] = []
        """Those of the sessions that have been written, for the caller to take."""
        self._behind = folder / "journal.behind"
        try:
            folder.mkdir(0o700, parents=True, exist_ok=True)
            self._lock = folder_lock(folder)
            self._lock.acquire(blocking=False)
            if not self.path.exists():
                os.close(os.open(self.path, os.O_CREAT, 0o600))
            self._behind.touch(0o600)
            self._is_behind = self._behind.stat().st_size > 0
            sync_folder(folder)
        except Timeout as error:
            raise UserError(
                f"another daemon is using {folder}; give this one its own --data-dir"
            ) from error
        except OSError as error:
            raise UserError(f"cannot use the data folder {folder}: {error.strerror}") from error
        self._connection = sqlite3.connect(self.path, check_same_thread=False)
        try:
            self._check_version(self._connection)
            self._connection.execute("PRAGMA journal_mode = WAL")
            schema.set_up(self._connection, fsync)
            schema.migrate(self._connection)
            with suppress(sqlite3.Error):  # as on a full disk; the next start tries again
                schema.give_space_back(self._connection)
            self._connection.execute("PRAGMA busy_timeout = 200")
            if self._is_behind:
                self._end_open_nights()
        except (sqlite3.Error, UserError) as error:
            self.close()
            raise UserError(f"cannot open the journal {self.path}: {explained(error)}") from error

    def _end_open_nights(self) -> None:
        for row in self.select_nights({"ended = ?": 0}):
            log.warning("night %s lost messages to a full disk, and cannot go on", row.id)
            notices = [notice.to_json() for notice in (*row.notices, Notice("messages_lost"))]
            self.queue(
                [replace(row, ended=True, about=row.about | {"source_notices": notices})], []
            )

    def _mark_behind(self, is_behind: bool) -> None:
        if is_behind != self._is_behind:
            with suppress(OSError), self._behind.open("rb+") as file:
                file.truncate(is_behind)
                sync(file.fileno())
                self._is_behind = is_behind

    @property
    def backlog(self) -> int:
        return len(self._unwritten)

    @property
    def pending(self) -> bool:
        """Is there anything for `write` to do?"""
        rows = self._unwritten or self._unwritten_nights or self._unwritten_beds
        return bool(rows or self._unwritten_sessions or self._statements or self._delivered)

    def awaits_disk(self, night: str) -> bool:
        return night in self._unwritten_nights

    def open_night(self, bed: str) -> NightRow | None:
        query = (
            "SELECT id, started, about, state, stages FROM nights JOIN outlines ON id = night "
            "WHERE bed = ? AND NOT ended ORDER BY nights.rowid DESC"
        )
        rows = self._rows(query, bed)
        if not rows or self.awaits_disk((row := rows[0])[0]):
            return None
        return NightRow(row[0], bed, row[1], False, json.loads(row[2]), row[3], row[4])

    def bed_state(self, bed: str) -> str | None:
        rows = self._rows("SELECT state FROM beds WHERE name = ?", bed)
        return str(rows[0][0]) if rows else None

    def queue(self, nights: list[NightRow], entries: list[Entry]) -> None:
        with self._memory:
            self.dropped += max(0, len(self._unwritten) + len(entries) - MAX_UNWRITTEN)
            self._unwritten += entries
            self._unwritten_nights.update((night.id, night) for night in nights)

    def queue_unsequenced(self, night: str, kind: str, body: str) -> None:
        self._statements.append(("INSERT INTO asides VALUES (?, ?, ?)", (night, kind, body)))

    def queue_bed(self, bed: str, state: str) -> None:
        self._unwritten_beds[bed] = state

    def queue_session(self, bed: str, id_: str, state: str, then: Callable[[], object]) -> None:
        """`then` joins `confirmations` once it is on the disk."""
        self._unwritten_sessions[bed, id_] = state, then

    def queue_deliveries(self, targets: Iterable[str], night: str, seq: int) -> None:
        statement = "INSERT OR IGNORE INTO outbox VALUES (?, ?, ?)"
        self._statements += ((statement, (target, night, seq)) for target in targets)

    def queue_delivered(self, target: str, night: str, seq: int | None) -> None:
        """Unlike the other ways to queue, from any thread."""
        self._delivered.append((target, night, seq))

    def keep_only_targets(self, targets: Collection[str]) -> None:
        """Forget the deliveries to notify entries that are gone."""
        marks = ",".join("?" * len(targets))
        self._statements.append((f"DELETE FROM outbox WHERE target NOT IN ({marks})", (*targets,)))

    def write(self) -> None:
        """One transaction, so that a night's state always matches its messages. Sets `error`."""
        delivered = [self._delivered.popleft() for _ in range(len(self._delivered))]
        try:
            with self._connection:
                self._insert()
                self._connection.executemany(
                    "DELETE FROM outbox WHERE target = ? AND night = ? AND seq = ?", delivered
                )
        except sqlite3.Error as error:
            self._delivered += delivered
            busy = getattr(error, "sqlite_errorcode", None) == sqlite3.SQLITE_BUSY
            self._busy_since = self._busy_since or time.monotonic()
            if not busy or time.monotonic() - self._busy_since > _BUSY_S:
                self.error = explained(error)
            self._mark_behind(self._is_behind or bool(self._unwritten))
            return
        self._mark_behind(False)
        sessions, self._unwritten_sessions = self._unwritten_sessions, {}
        self.confirmations += [then for _, then in sessions.values()]
        self.error = self._busy_since = None
        self._statements.clear()
        self._unwritten_beds.clear()
        with self._memory:
            self._unwritten.clear()
            self._unwritten_nights.clear()

    def _insert(self) -> None:
        execute = self._connection.execute
        for n in self._unwritten_nights.values():
            execute(
                "INSERT INTO nights VALUES (?1, ?2, ?3, ?4, ?5, ?6) "
                "ON CONFLICT (id) DO UPDATE SET started = ?3, ended = ?4, about = ?5, state = ?6",
                (n.id, n.bed, n.started, n.ended, json.dumps(n.about), n.state),
            )
            execute(
                "INSERT INTO outlines VALUES (?1, ?2, ?3) "
                "ON CONFLICT (night) DO UPDATE SET stages = ?2, listed = ?3",
                (n.id, n.outline or "", n.listed),
            )
        self._connection.executemany(
            "INSERT OR IGNORE INTO messages VALUES (?, ?, ?, ?)", self._unwritten
        )
        for bed, state in self._unwritten_beds.items():
            execute("INSERT OR REPLACE INTO beds VALUES (?, ?)", (bed, state))
        for (bed, id_), (state, _) in self._unwritten_sessions.items():
            execute("INSERT OR REPLACE INTO sessions VALUES (?, ?, ?)", (bed, id_, state))
            execute(
                "DELETE FROM sessions WHERE rowid IN "
                "(SELECT rowid FROM sessions WHERE bed = ? ORDER BY rowid DESC LIMIT -1 OFFSET ?)",
                (bed, _KEPT_SESSIONS),
            )
        for statement, values in self._statements:
            execute(statement, values)

    def nights(self, bed: str | None = None, night: str | None = None) -> list[NightRow]:
        with self._memory:
            waiting = [
                n
                for n in self._unwritten_nights.values()
                if bed in (None, n.bed) and night in (None, n.id)
            ]
        return list({row.id: row for row in (*super().nights(bed, night), *waiting)}.values())

    def entries(self, night: str, after: int = 0, limit: int = -1) -> list[Entry]:
        with self._memory:
            waiting = [
                entry for entry in self._unwritten if entry.night == night and entry.seq > after
            ]
        written = super().entries(night, after, limit)
        found = written + [entry for entry in waiting if not written or entry.seq > written[-1].seq]
        return found if limit < 0 else found[:limit]

    def loss(self) -> str | None:
        """What is lost if the daemon stops now."""
        if not (self.dropped or (self.pending and (self.error or self.backlog))):
            return None
        nights = sorted({entry.night for entry in self._unwritten} | self._unwritten_nights.keys())
        of_nights = f", of the nights {first_few(nights, 10)}" if nights else ""
        return (
            f"{self.dropped + self.backlog} messages could not be written to the journal and are "
            f"lost{of_nights}: {self.error or 'the disk was full'}"
        )

    def close(self) -> None:
        self._connection.close()
        self._lock.release()

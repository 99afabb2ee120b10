"""Changes that people make to journalled nights. They work with or without a running daemon."""

import logging
import sqlite3
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from datetime import UTC, datetime
from typing import Any

from filelock import Timeout

from streamstage import wire
from streamstage.daemon.store import schema
from streamstage.daemon.store.journal import folder_lock
from streamstage.daemon.store.reader import JournalReader, NightRow, explained, summary_basis
from streamstage.errors import UserError
from streamstage.formats.recordings.own import night_files

log = logging.getLogger(__name__)


class Editor(JournalReader):
    """Corrects, marks and deletes nights, each time through a connection of its own."""

    def daemon_runs(self) -> bool:
        try:
            with folder_lock(self.path.parent).acquire(blocking=False):
                return False
        except Timeout:
            return True

    @contextmanager
    def _writing(self) -> Iterator[sqlite3.Connection]:
        try:
            with closing(
                sqlite3.connect(f"{self.path.absolute().as_uri()}?mode=rw", uri=True)
            ) as connection:
                if self._check_version(connection) < schema.FORMAT_VERSION:
                    if self.daemon_runs():
                        raise UserError(
                            f"an older streamstage is running on {self.path.parent}; restart it"
                        )
                    schema.migrate(connection)
                schema.set_up(connection)
                with connection:
                    yield connection
        except sqlite3.Error as error:
            raise UserError(f"cannot write the journal {self.path}: {explained(error)}") from error

    def untidy_nights(self, oldest: float) -> tuple[list[NightRow], str | None]:
        """Those that began before `oldest` or have no summary, and a problem in reading them."""
        condition = (
            "(started < ? OR id NOT IN "
            f"(SELECT night FROM summaries WHERE basis = '{summary_basis()}'))"
        )
        try:
            return self.select_nights({condition: oldest}, "ORDER BY nights.rowid"), None
        except UserError as error:
            problem, rows = str(error), []
        with suppress(UserError):  # one by one, so that a damaged page costs only its own nights
            for night in self.night_ids():
                with suppress(UserError):
                    rows += self.select_nights({"id = ?": night, condition: oldest})
        return sorted(rows, key=lambda row: row.started), problem

    def save_summary(self, night: str, make: Callable[[], str]) -> None:
        """It is made while nobody else can write, so that no correction slips in between."""
        with self._writing() as connection:
            connection.execute("PRAGMA synchronous = NORMAL")  # it can always be made again
            connection.execute("BEGIN IMMEDIATE")
            connection.execute(
                "INSERT OR REPLACE INTO summaries SELECT id, ?, ? FROM nights WHERE id = ?",
                (summary_basis(), make(), night),
            )

    def roster(self) -> list[Any]:
        """Each bed's name, the hash of its token, and its chosen and its configured model."""
        return self._rows("SELECT * FROM roster ORDER BY rowid")

    def save_bed(self, name: str, record: tuple[str | None, ...] | None, is_new: bool) -> None:
        """None removes it. A new bed may be another person's, so it gets nothing of an earlier bed
        of its name, whose nights go on under a name that no bed can have."""
        with self._writing() as connection:
            if is_new:
                connection.execute(
                    "UPDATE nights SET bed = bed || '/earlier', ended = 1 WHERE bed = ?", (name,)
                )
                connection.execute("DELETE FROM sessions WHERE bed = ?", (name,))
                connection.execute("DELETE FROM beds WHERE name = ?", (name,))
            if record is None:
                connection.execute("DELETE FROM roster WHERE name = ?", (name,))
            else:
                connection.execute(
                    "INSERT INTO roster VALUES (?1, ?2, ?3, ?4) ON CONFLICT (name) "
                    "DO UPDATE SET token_hash = ?2, model = ?3, configured = ?4",
                    (name, *record),
                )

    def correct(self, night: NightRow, epochs: range, stage: str | None) -> None:
        """None says that the epochs cannot be scored. The model's stages stay as they are."""
        self._check_epochs(night, epochs)
        now = datetime.now(UTC).isoformat()
        with self._writing() as connection:
            connection.executemany(
                "INSERT OR REPLACE INTO corrections SELECT id, ?, ?, ? FROM nights WHERE id = ?",
                [(epoch, stage, now, night.id) for epoch in epochs],
            )

    def uncorrect(self, night: NightRow, epochs: range) -> None:
        self._check_epochs(night, epochs)
        with self._writing() as connection:
            connection.execute(
                "DELETE FROM corrections WHERE night = ? AND epoch >= ? AND epoch < ?",
                (night.id, epochs.start, epochs.stop),
            )

    @staticmethod
    def _check_epochs(night: NightRow, epochs: range) -> None:
        if not 0 <= epochs.start < epochs.stop <= night.about["epochs"]:
            raise UserError(f"no such epoch: the night has {night.about['epochs']}, counted from 0")

    def add_mark(self, mark: wire.Mark) -> None:
        with self._writing() as connection:
            connection.execute(
                "INSERT INTO asides SELECT id, 'mark', ? FROM nights WHERE id = ?",
                (mark.model_dump_json(), mark.night),
            )

    def remove_mark(self, night: str, mark_id: str) -> bool:
        statement = (
            "DELETE FROM asides WHERE night = ? AND kind = 'mark' "
            "AND json_extract(body, '$.id') = ?"
        )
        with self._writing() as connection:
            return connection.execute(statement, (night, mark_id)).rowcount > 0

    def delete(self, night: str, rewrites: bool = True) -> int:
        """For good: the journal's pages are overwritten. Returns the number of recordings.

        The files go first, so that a failure or a crash never leaves one without its night.
        SQLite can leave scraps of a moved row in another page. Only `rewrites` removes those too,
        which takes a few seconds for each year of nights.
        """
        files = night_files(self.recordings, night)
        with self._writing() as connection:
            for path in files:
                try:
                    path.unlink(missing_ok=True)
                except OSError as error:
                    raise UserError(f"cannot delete {path}: {error.strerror}") from error
            for table in schema.TABLES_BY_NIGHT:
                connection.execute(f"DELETE FROM {table} WHERE night = ?", (night,))
            connection.execute("DELETE FROM nights WHERE id = ?", (night,))
            connection.commit()
            if rewrites:
                try:
                    connection.execute("VACUUM")
                except sqlite3.OperationalError as error:  # as on a full disk
                    log.warning("scraps of night %s may stay in the journal: %s", night, error)
            connection.execute("PRAGMA wal_checkpoint(TRUNCATE)")  # the log has the old pages too
        return len(files)

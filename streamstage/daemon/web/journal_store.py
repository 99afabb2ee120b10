"""The daemon's nights, as a `NightStore`."""

import re
import subprocess
import sys
import tempfile
from functools import lru_cache
from pathlib import Path

from streamstage.daemon.store.archive import read_outline, summary
from streamstage.daemon.store.edits import Editor
from streamstage.daemon.store.listing import read_night, trends
from streamstage.daemon.store.reader import JournalReader, NightRow
from streamstage.daemon.web.night_routes import Summary
from streamstage.errors import UserError
from streamstage.formats.night import Epoch, Night
from streamstage.formats.recordings.own import night_files, open_night
from streamstage.offline.review.epoch_viewer import EpochViewer
from streamstage.offline.review.leads import staged_leads

_OPEN_NIGHTS = 4


class JournalStore:
    """It keeps the recordings of the last few nights open."""

    def __init__(self, journal: JournalReader) -> None:
        self._journal, self._editor = journal, Editor(journal.path.parent)
        self._viewer = lru_cache(_OPEN_NIGHTS)(self._open_viewer)

    def _row(self, night: str) -> NightRow:
        for row in self._journal.nights(None, night):
            return row
        raise UserError("that night has just been deleted")

    def summaries(self, bed: str | None, limit: int | None, before: str | None) -> list[Summary]:
        return trends(self._journal, bed, None, limit, before)[::-1]

    def summary(self, night: str) -> Summary | None:
        for row in self._journal.nights(None, night):
            return summary(row) | {"recorded": bool(night_files(self._journal.recordings, night))}
        return None

    def read(self, night: str) -> Night:
        return read_night(self._journal, self._row(night))

    def viewer(self, night: str) -> EpochViewer | None:
        files = night_files(self._journal.recordings, night)
        return self._viewer(night, sum(path.stat().st_size for path in files))

    def _open_viewer(self, night: str, size: int) -> EpochViewer | None:
        """`size`, the files' bytes, makes a night that has grown a new entry of the cache."""
        recording = open_night(self._journal.recordings, night)
        return EpochViewer(recording, staged_leads(self.read(night))) if recording else None

    def stage(self, night: str, epoch: int) -> str | None:
        return read_outline(self._journal, self._row(night)).epochs[epoch].stage

    def correct(self, night: str, epoch: int, stage: str | None) -> Epoch:
        row, epochs = self._row(night), range(epoch, epoch + 1)
        if stage is None:
            self._editor.uncorrect(row, epochs)
        else:
            self._editor.correct(row, epochs, None if stage == "?" else stage)
        return read_outline(self._journal, row).epochs[epoch]

    def report(self, night: str) -> bytes:
        """Drawn by another process, so that its time and memory are not taken from staging."""
        with tempfile.TemporaryDirectory() as folder:
            page, data_dir = Path(folder, "report.html"), self._journal.path.parent
            command = [sys.executable, "-P", "-m", "streamstage", "report", night]
            done = subprocess.run(
                [*command, "--data-dir", data_dir, "-o", page], capture_output=True
            )
            if done.returncode:
                raise UserError(done.stderr.decode(errors="replace")[-300:])
            return page.read_bytes()

    def file_stem(self, night: str) -> str:
        return re.sub(r"[^\w-]+", "_", self._row(night).bed)[:40] + f"_{night}"

"""Lists nights with their figures. Those of an ended night are kept, so a list reads no stages."""

import json
import time
from bisect import bisect_left, bisect_right
from collections import defaultdict
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from streamstage.daemon.store.archive import read_outline, read_stored, summary
from streamstage.daemon.store.edits import Editor
from streamstage.daemon.store.reader import JournalReader, NightRow
from streamstage.errors import UserError
from streamstage.formats.night import Adjoining, Night, outline_epochs
from streamstage.nights.summary import list_notices
from streamstage.nights.trends import MOST_SPLIT_S, adjoining, is_scrap, night_trend
from streamstage.stages import EPOCH_S, UNSCORED

_RECENT = 5
_LONGEST_NIGHT_S = 7 * 86400


def keep_summary(editor: Editor, row: NightRow) -> None:
    """For an ended night. A later mark or correction removes it again."""
    editor.save_summary(row.id, lambda: json.dumps(night_trend(read_outline(editor, row))))


def _reach_s(row: NightRow) -> float:
    """No night that begins after this time can be the rest of this one's sleep."""
    return row.started + int(row.about["epochs"]) * EPOCH_S + MOST_SPLIT_S


class _Figures:
    """Of some nights, and of those near them. Each is worked out once, when it is asked for."""

    def __init__(self, journal: JournalReader, bed: str | None, rows: list[NightRow]) -> None:
        self._journal = journal
        span = min(row.started for row in rows) - _LONGEST_NIGHT_S, max(map(_reach_s, rows))
        self._by_bed: dict[str, list[NightRow]] = defaultdict(list)
        for row in sorted(journal.listed_nights(bed, *span), key=lambda row: row.started):
            self._by_bed[row.bed].append(row)
        self._known: dict[str, dict[str, Any]] = {}

    def of(self, row: NightRow) -> dict[str, Any]:
        if row.id not in self._known:
            kept = self._journal.kept_summary(row.id)
            trend = json.loads(kept) if kept else night_trend(read_outline(self._journal, row))
            self._known[row.id] = summary(row) | trend
        return self._known[row.id]

    def listed(self, row: NightRow) -> dict[str, Any]:
        own, near = self.of(row), self.adjoining(row)
        totals = own["statistics"]["unscored_min"], own["emg_alone_min"], own["unsure_min"]
        notices = [*row.notices, *list_notices(own["epochs"], *totals, near)]
        told = [*own["notices"], *(notice.to_json() for notice in notices)]
        return own | {"adjoining": list(map(asdict, near)), "notices": told}

    def adjoining(self, row: NightRow) -> list[Adjoining]:
        rows = self._by_bed[row.bed]
        first = bisect_left(rows, row.started - _LONGEST_NIGHT_S, key=lambda row: row.started)
        stop = bisect_right(rows, _reach_s(row), key=lambda row: row.started)
        near = (
            other
            for other in rows[first:stop]
            if row.started <= _reach_s(other) and other.id != row.id and other.about["epochs"]
        )
        return list(adjoining(self.of(row), map(self.of, near)))


def trends(
    journal: JournalReader,
    bed: str | None,
    days: float | None,
    limit: int | None = None,
    before: str | None = None,
) -> list[dict[str, Any]]:
    """The listed nights of the last `days`, oldest first, each with its timing and figures. With
    `limit`, only the newest so many of those that were begun `before` that night."""
    oldest = time.time() - days * 86400 if days else -float("inf")
    with journal.reading():
        if not (rows := journal.listed_nights(bed, oldest, limit=limit, before=before)):
            return []
        return list(map(_Figures(journal, bed, rows).listed, rows))


def last_night(journal: JournalReader, bed: str) -> str | None:
    """The bed's newest night with a stage. An ended scrap does not hide the night before."""
    rows = [row for row in journal.listed_nights(bed, limit=_RECENT)[::-1] if row.outline]
    codes = {row.id: Night("", outline_epochs(row.outline or "")).codes() for row in rows}
    staged = [row for row in rows if codes[row.id].max() > UNSCORED]
    whole = (
        row
        for row in staged
        if not (row.ended and is_scrap(codes[row.id])) and staged[0].started <= _reach_s(row)
    )
    return next((row.id for row in (*whole, *staged)), None)


def read_night(journal: JournalReader, row: NightRow) -> Night:
    """With every epoch, alert, mark, event and correction, and the nights that adjoin it."""
    with journal.reading():
        near = _Figures(journal, row.bed, [row]).adjoining(row)
        return replace(read_stored(journal, row), adjoining=near)


def find_row(journal: JournalReader, name: str, otherwise: str = "is no night") -> NightRow:
    """By a night's ID, a bed's name or `latest`. `otherwise` goes into the error."""
    rows = journal.nights() if journal.path.exists() else []
    listed = [row for row in rows if row.listed]
    found = [row for row in rows if name == row.id] or [
        row for row in listed if name in (row.bed, "latest") and row.about["epochs"]
    ]
    if not found:
        recent = ", ".join(f"{row.id} ({row.bed})" for row in listed[:-6:-1])
        raise UserError(
            f"{name!r} {otherwise} in {journal.path}. "
            f"Newest nights: {recent or 'none; is --data-dir right?'}"
        )
    return found[-1]


def find_night(data_dir: Path, name: str) -> Night:
    """As `read_night`, for a name that is no file."""
    journal = JournalReader(data_dir)
    return read_night(journal, find_row(journal, name, "is neither a file nor a night"))

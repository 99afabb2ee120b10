"""Upkeep of the journal: deletes nights that are no longer wanted, and keeps the summaries."""

import asyncio
import logging
import threading
import time
from collections.abc import Callable, Collection
from functools import partial

from streamstage.daemon.store.edits import Editor
from streamstage.daemon.store.listing import keep_summary
from streamstage.daemon.store.reader import NightRow
from streamstage.errors import UserError
from streamstage.formats.recordings.own import night_files

log = logging.getLogger(__name__)
_DAY_S = 86400
_INTERVAL_S = 60.0


def _delete(editor: Editor, row: NightRow, why: str) -> None:
    editor.delete(row.id, rewrites=False)
    log.info("deleted night %s, which %s", row.id, why)


def _delete_orphans(editor: Editor, owned: Collection[str], oldest: float) -> None:
    """Recordings whose night has gone with a journal."""
    for path in editor.recordings.glob("*.[be]df"):
        night = "-".join(path.name.split("-")[:2])
        if night not in owned and path.stat().st_mtime < oldest:
            if path in night_files(editor.recordings, night):
                path.unlink()


def sweep(
    editor: Editor,
    keep_days: float | None,
    current: Collection[str],
    now: float,
    is_stopping: Callable[[], bool] = lambda: False,
) -> str | None:
    """Returns the first problem; no night's problem holds up another night.

    The `current` nights are spared, and so is each bed's newest night without EEG: its subscribers
    may still be catching up, and its recording shows what was wrong.
    """
    oldest = now - keep_days * _DAY_S if keep_days else -float("inf")
    rows, problem = editor.untidy_nights(oldest)
    spared = {row.bed: row.id for row in rows if row.ended and not row.listed}
    chores: list[Callable[[], None]] = []
    for row in (row for row in rows if row.id not in current):
        if row.started < oldest:
            chores.append(partial(_delete, editor, row, "was older than keep_days"))
        elif row.ended and not row.listed and spared[row.bed] != row.id:
            chores.append(partial(_delete, editor, row, "held no EEG"))
        elif row.ended and row.listed:
            chores.append(partial(keep_summary, editor, row))
    if keep_days:
        chores.append(lambda: _delete_orphans(editor, {*current, *editor.night_ids()}, oldest))
    for chore in chores:
        if is_stopping():
            break
        try:
            chore()
        except (UserError, OSError) as error:
            problem = problem or str(error)
    return problem


async def keep_tidy(
    editor: Editor,
    keep_days: float | None,
    current: Callable[[], Collection[str]],
    report: Callable[[str | None], None],
) -> None:
    """`report` is given the problem of each pass, or None."""
    told, stopping = None, threading.Event()
    try:
        while True:
            problem = await asyncio.to_thread(
                sweep, editor, keep_days, current(), time.time(), stopping.is_set
            )
            if problem and problem != told:
                log.error("%s", problem)
            report(told := problem)
            await asyncio.sleep(max(1.0, min(_INTERVAL_S, (keep_days or 1) * _DAY_S / 4)))
    finally:
        stopping.set()

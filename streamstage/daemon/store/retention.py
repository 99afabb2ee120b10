"""Deletes what is no longer wanted: nights past `keep_days`, and those that had no EEG."""

import asyncio
import logging
import time
from collections.abc import Callable, Collection

from streamstage.daemon.store.edits import Editor
from streamstage.errors import UserError
from streamstage.formats.recordings.own import night_files

log = logging.getLogger(__name__)
_DAY_S = 86400
_INTERVAL_S = 60.0


def sweep(editor: Editor, keep_days: float | None, current: Collection[str], now: float) -> None:
    """The `current` nights are spared, and so is each bed's newest night without EEG: its
    subscribers may still be catching up, and its recording shows what was wrong."""
    rows = editor.nights()
    oldest = now - keep_days * _DAY_S if keep_days else -float("inf")
    spared = {row.bed: row.id for row in rows if row.ended and not row.listed}
    for row in rows:
        if row.id in current:
            continue
        if row.started < oldest:
            editor.delete(row.id, rewrites=False)
            log.info("deleted night %s, which was older than keep_days", row.id)
        elif row.ended and not row.listed and spared[row.bed] != row.id:
            editor.delete(row.id, rewrites=False)
            log.info("deleted night %s, which held no EEG", row.id)
    if keep_days:
        owned = (*current, *(row.id for row in rows))
        for path in editor.recordings.glob("*.[be]df"):  # their night may have gone with a journal
            night = "-".join(path.name.split("-")[:2])
            if night not in owned and path.stat().st_mtime < oldest:
                if path in night_files(editor.recordings, night):
                    path.unlink()


async def keep_tidy(
    editor: Editor, keep_days: float | None, current: Callable[[], Collection[str]]
) -> None:
    told = None
    while True:
        try:
            await asyncio.to_thread(sweep, editor, keep_days, current(), time.time())
            told = None
        except (UserError, OSError) as error:
            if told != (told := str(error)):
                log.error("cannot delete old nights: %s", error)
        await asyncio.sleep(max(1.0, min(_INTERVAL_S, (keep_days or 1) * _DAY_S / 4)))

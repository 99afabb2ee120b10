"""The signal of one epoch, from a night's recordings, for the review page."""

import asyncio
import math
from functools import lru_cache
from typing import Any

from aiohttp import web

from streamstage.daemon.store.archive import read_night
from streamstage.daemon.store.reader import JournalReader
from streamstage.errors import UserError
from streamstage.formats.recordings.own import night_files, open_night
from streamstage.offline.review.leads import staged_leads
from streamstage.offline.review.paper import Paper
from streamstage.stages import EPOCH_S

SIGNAL_ROUTE = "/api/nights/{night}/epochs/{epoch}/signal"
_OPEN_NIGHTS = 4


def epoch_asked(request: web.Request, epochs: int) -> int:
    text = request.match_info["epoch"]
    if not (text.isdecimal() and len(text) < 10 and int(text) < epochs):
        raise web.HTTPNotFound(text=f"no such epoch; this night has {epochs}, counted from 0")
    return int(text)


def signal_reply(paper: Paper, epoch: int) -> web.Response:
    """Blocks while it reads."""
    leads: list[dict[str, Any]] = [
        {
            "name": trace.name,
            "role": trace.kind,
            "rate_hz": trace.rate_hz,
            "calibrated": trace.calibrated,
            "amplitude": trace.amplitude,
            "band_hz": trace.band_hz,
            "values": [
                float(f"{v:.4g}") if math.isfinite(v) else None for v in trace.values.tolist()
            ],
        }
        for trace in paper.page(epoch * EPOCH_S)
    ]
    return web.json_response({"epoch": epoch, "onset": epoch * EPOCH_S, "leads": leads})


@lru_cache(maxsize=_OPEN_NIGHTS)
def _paper(journal: JournalReader, night: str, size: int) -> Paper | None:
    """`size`, the files' bytes, makes a night that has grown a new entry of the cache."""
    rows, recording = journal.nights(None, night), open_night(journal.recordings, night)
    if not (rows and recording):
        return None
    return Paper(recording, staged_leads(read_night(journal, rows[0])))


def routes(journal: JournalReader) -> list[web.RouteDef]:
    def read(request: web.Request) -> web.Response:
        rows = journal.nights(None, request.match_info["night"])
        if not rows:
            raise web.HTTPNotFound(text="no such night")
        night, epoch = rows[0].id, epoch_asked(request, rows[0].about["epochs"])
        try:
            size = sum(path.stat().st_size for path in night_files(journal.recordings, night))
            if paper := _paper(journal, night, size):
                return signal_reply(paper, epoch)
        except (UserError, OSError) as error:
            raise web.HTTPConflict(text=f"the recording cannot be read: {error}") from error
        raise web.HTTPNotFound(
            text="this night's signal was not recorded. To review later nights, "
            "set 'record: edf' in the configuration"
        )

    async def signal(request: web.Request) -> web.Response:
        return await asyncio.to_thread(read, request)

    return [web.get(SIGNAL_ROUTE, signal)]

"""The JSON and server-sent-events API. It is described in docs/dashboard.md."""

import asyncio
import sys
import tempfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from aiohttp import web

from streamstage.daemon.background import bed_json
from streamstage.daemon.engine import Engine
from streamstage.daemon.notify.notifier import Notifier
from streamstage.daemon.store.archive import read_night, summary, trends
from streamstage.daemon.store.reader import JournalReader, NightRow
from streamstage.daemon.web.access import Access
from streamstage.daemon.web.board import Board
from streamstage.daemon.web.views import night_json, trace_json
from streamstage.errors import UserError
from streamstage.formats.hypnograms.export import export
from streamstage.formats.night import NightRecord
from streamstage.formats.recordings.own import night_files
from streamstage.signals.timing.windows import Traces

REPORT_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_TRACE_S = 10


DOWNLOADS: dict[str, tuple[Callable[[NightRecord], bytes], str]] = {
    "stages.csv": (lambda night: export(night, "csv"), "text/csv"),
    "events.tsv": (lambda night: export(night, "bids"), "text/tab-separated-values"),
    "hypnogram.edf": (lambda night: export(night, "edf"), "application/octet-stream"),
    "events.csv": (lambda night: export(night, "events"), "text/csv"),
}


async def night_row(journal: JournalReader, request: web.Request) -> NightRow:
    rows = await asyncio.to_thread(journal.nights, None, request.match_info["night"])
    if not rows:
        raise web.HTTPNotFound(text="no such night")
    return rows[0]


class Api:
    def __init__(
        self,
        engine: Engine,
        journal: JournalReader,
        board: Board,
        notifier: Notifier,
        access: Access,
    ) -> None:
        self._engine, self._journal, self._board, self._notifier = engine, journal, board, notifier
        self._access = access
        self._rendering = asyncio.Lock()

    def routes(self) -> list[web.RouteDef]:
        return [
            web.get("/api/beds", self._beds),
            web.get("/api/trace", self._trace),
            web.get("/api/events", self._events),
            web.get("/api/nights", self._nights),
            web.get("/api/trends", self._trends),
            web.get("/api/nights/{night}", self._night),
            web.get("/api/nights/{night}/report.html", self._report),
            web.get("/api/nights/{night}/{file}", self._download),
        ]

    async def _beds(self, request: web.Request) -> web.Response:
        try:
            last = await asyncio.to_thread(self._journal.last_nights)
        except UserError:  # the beds and their alarms matter more, and an alert tells of this
            last = {}
        beds = [
            {**bed_json(self._engine, self._board, name), "last_night": last.get(name)}
            for name in self._engine.beds
        ]
        return web.json_response(
            {
                "beds": beds,
                "can_write": self._access.may_write(request),
                "notify": self._notifier.describe(),
            }
        )

    async def _nights(self, request: web.Request) -> web.Response:
        nights = await asyncio.to_thread(trends, self._journal, request.query.get("bed"), None)
        return web.json_response({"nights": nights[::-1]})

    async def _trends(self, request: web.Request) -> web.Response:
        days = request.query.get("days", "0")
        if not (days.isdecimal() and len(days) < 6):
            raise web.HTTPBadRequest(text="'days' is a whole number")
        nights = await asyncio.to_thread(trends, self._journal, request.query.get("bed"), int(days))
        return web.json_response({"nights": [night for night in nights if night["epochs"]]})

    async def _night(self, request: web.Request) -> web.Response:
        row, first = await night_row(self._journal, request), request.query.get("from", "0")
        if not (first.isdecimal() and len(first) < 10):
            raise web.HTTPBadRequest(text="'from' is an epoch number")

        def build() -> web.Response:
            shown = night_json(read_night(self._journal, row), int(first))
            recorded = bool(night_files(self._journal.recordings, row.id))
            return web.json_response({**summary(row), **shown, "recorded": recorded})

        return await asyncio.to_thread(build)

    async def _download(self, request: web.Request) -> web.Response:
        row, name = await night_row(self._journal, request), request.match_info["file"]
        if name not in DOWNLOADS or not row.about["epochs"]:
            raise web.HTTPNotFound(
                text=f"a night with epochs offers {', '.join(DOWNLOADS)} and report.html"
            )
        write, content_type = DOWNLOADS[name]
        body = await asyncio.to_thread(lambda: write(read_night(self._journal, row)))
        headers = {"Content-Disposition": f'attachment; filename="{row.id}_{name}"'}
        return web.Response(body=body, content_type=content_type, headers=headers)

    async def _report(self, request: web.Request) -> web.Response:
        """Drawn by another process, to keep matplotlib's time and memory from the staging."""
        row = await night_row(self._journal, request)
        async with self._rendering:
            with tempfile.TemporaryDirectory() as folder:
                page = Path(folder, "report.html")
                arguments = ["report", row.id, "--data-dir", self._journal.path.parent, "-o", page]
                process = await asyncio.create_subprocess_exec(
                    sys.executable, "-P", "-m", "streamstage", *map(str, arguments),
                    stdout=asyncio.subprocess.DEVNULL, stderr=asyncio.subprocess.PIPE,
                )  # fmt: skip
                _, problem = await process.communicate()
                if process.returncode:
                    raise web.HTTPConflict(text=problem.decode(errors="replace")[-300:])
                policy = {"Content-Security-Policy": REPORT_POLICY}
                return web.Response(
                    body=page.read_bytes(), content_type="text/html", headers=policy
                )

    async def _trace(self, request: web.Request) -> web.Response:
        bed = self._engine.beds.get(request.query.get("bed", ""))
        if bed is None:
            raise web.HTTPNotFound(text="no such bed; ask for /api/trace?bed=NAME")
        rig = bed.rig

        def recent() -> list[tuple[Traces, float]]:
            if not (rig.windower and rig.montage):
                return []
            # The newest samples of a fast sender wait beyond the window, and are not shown.
            ends_s = (rig.windower.reached_s(source) for source in rig.montage.columns)
            ends_s = (min(end_s, rig.windower.next_end_s) for end_s in ends_s)
            return list(zip(rig.windower.recent(_TRACE_S), ends_s, strict=True))

        found = await asyncio.wrap_future(self._engine.call(recent))
        return web.json_response({"channels": [c for part in found for c in trace_json(*part)]})

    async def _events(self, request: web.Request) -> web.StreamResponse:
        if self._board.full:
            raise web.HTTPServiceUnavailable(text="too many listeners")
        bed = request.query.get("bed")
        response = web.StreamResponse(headers={"Content-Type": "text/event-stream"})
        with self._board.listen() as listener, suppress(ConnectionError, TimeoutError):
            await response.prepare(request)
            await response.write(b"retry: 1000\n\n")
            while item := await listener.get():
                if bed in (None, item[0].bed):
                    async with asyncio.timeout(30):
                        await response.write(f"data: {item[1]}\n\n".encode())
        return response

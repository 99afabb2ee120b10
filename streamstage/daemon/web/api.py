"""The JSON and server-sent-events API. It is described in docs/http-api.md."""

import asyncio
from contextlib import suppress

from aiohttp import web

from streamstage.daemon.background import bed_json
from streamstage.daemon.engine import Engine
from streamstage.daemon.notify.notifier import Notifier
from streamstage.daemon.store.listing import last_night, trends
from streamstage.daemon.store.reader import JournalReader
from streamstage.daemon.web.access import Access
from streamstage.daemon.web.board import Board
from streamstage.daemon.web.night_routes import limit_of
from streamstage.daemon.web.views import trace_json
from streamstage.errors import UserError
from streamstage.signals.timing.windows import Traces

_TRACE_S = 10


class Api:
    """The routes that show the beds, their signal, their messages and the trends."""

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

    def routes(self) -> list[web.RouteDef]:
        return [
            web.get("/api/beds", self._beds),
            web.get("/api/trace", self._trace),
            web.get("/api/events", self._events),
            web.get("/api/trends", self._trends),
        ]

    async def _beds(self, request: web.Request) -> web.Response:
        def from_journal() -> tuple[dict[str, str | None], int]:
            try:
                with self._journal.reading():
                    last = {name: last_night(self._journal, name) for name in self._engine.beds}
                    return last, self._journal.revision()
            except UserError:  # the beds and their alarms matter more, and an alert tells of this
                return {}, 0

        last, revision = await asyncio.to_thread(from_journal)
        beds = [
            {**bed_json(self._engine, self._board, name), "last_night": last.get(name)}
            for name in self._engine.beds
        ]
        return web.json_response(
            {
                "beds": beds,
                "can_write": self._access.may_write(request),
                "revision": revision,
                "notify": self._notifier.describe(),
            }
        )

    async def _trends(self, request: web.Request) -> web.Response:
        days = request.query.get("days", "0")
        if not (days.isdecimal() and len(days) < 6):
            raise web.HTTPBadRequest(text="'days' is a whole number")
        asked = request.query.get("bed"), int(days), limit_of(request), request.query.get("before")
        nights = await asyncio.to_thread(trends, self._journal, *asked)
        return web.json_response({"nights": [night for night in nights if night["epochs"]]})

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
        socket = web.WebSocketResponse(max_msg_size=1024)
        response = web.StreamResponse(headers={"Content-Type": "text/event-stream"})
        is_socket = socket.can_prepare(request).ok

        async def relay() -> None:
            while item := await listener.get():
                if bed in (None, item[0].bed):
                    async with asyncio.timeout(30):
                        if is_socket:
                            await socket.send_str(item[1])
                        else:
                            await response.write(f"data: {item[1]}\n\n".encode())

        with self._board.listen() as listener, suppress(ConnectionError, TimeoutError):
            if is_socket:  # a browser allows six event streams to one host, but many sockets
                await socket.prepare(request)
                closing = asyncio.create_task(socket.receive())
                closing.add_done_callback(lambda _: listener.put_nowait(None))
            else:
                await response.prepare(request)
                await response.write(b"retry: 1000\n\n")
            await relay()
        return socket if is_socket else response

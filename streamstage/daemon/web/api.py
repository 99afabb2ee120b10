"""The JSON and server-sent-events API. It is described in docs/http-api.md."""

import asyncio
import json
import time
from contextlib import suppress

from aiohttp import web

from streamstage.daemon.background import bed_json
from streamstage.daemon.engine import Engine
from streamstage.daemon.notify.notifier import Notifier
from streamstage.daemon.outputs.sockets import history_reply
from streamstage.daemon.roster import Roster
from streamstage.daemon.store.listing import last_night, trends
from streamstage.daemon.store.reader import JournalReader
from streamstage.daemon.web.access import asked_bed, caller_of
from streamstage.daemon.web.board import Board
from streamstage.daemon.web.night_routes import limit_of
from streamstage.daemon.web.views import trace_json
from streamstage.errors import UserError
from streamstage.signals.timing.windows import Traces

_TRACE_S = 10
_HEARTBEAT_S, _HEARTBEAT = 3.0, '{"kind": "heartbeat"}'


class Api:
    """The routes that show the beds, their signal, their messages and the trends."""

    def __init__(
        self,
        engine: Engine,
        journal: JournalReader,
        board: Board,
        notifier: Notifier,
        roster: Roster,
    ) -> None:
        self._engine, self._journal, self._board, self._notifier = engine, journal, board, notifier
        self._roster = roster

    def routes(self) -> list[web.RouteDef]:
        return [
            web.get("/api/beds", self._beds),
            web.get("/api/beds/{bed}/messages", self._messages),
            web.get("/api/trace", self._trace),
            web.get("/api/events", self._events),
            web.get("/api/trends", self._trends),
        ]

    def _shown(self, request: web.Request) -> list[str]:
        """With a `limit`, the bed `first` and any that sounds come whatever is searched for."""
        beds, query, limit = self._engine.beds, request.query, limit_of(request)
        if only := asked_bed(request):
            if only not in beds:
                raise web.HTTPNotFound(text="no such bed")
            return [only]

        def rank(name: str) -> int:
            view, is_running = beds[name].alerts.view, beds[name].state.has_night
            needs = (name == query.get("first"), view["sounding"], view["alerts"], is_running, True)
            return next(at for at, need in enumerate(needs) if need)

        search = query.get("search", "").lower()
        names = [name for name in beds if search in name.lower() or (limit and rank(name) < 2)]
        return sorted(names, key=rank)[:limit] if limit and len(names) > limit else names

    async def _messages(self, request: web.Request) -> web.Response:
        if not (after := request.query.get("after", "0")).isdecimal() or len(after) > 9:
            raise web.HTTPBadRequest(text="'after' is a whole number")
        asked = {"bed": request.match_info["bed"], "night": request.query.get("night")}
        body = json.dumps(asked | {"after": int(after)}).encode()
        reply = await asyncio.to_thread(history_reply, self._journal, body)
        if reply.endswith(b'"retry": true}'):
            raise web.HTTPServiceUnavailable(text=json.loads(reply)["error"])
        return web.Response(body=reply, content_type="application/json")

    async def _beds(self, request: web.Request) -> web.Response:
        names, caller = self._shown(request), caller_of(request)

        def from_journal() -> tuple[dict[str, str | None], int]:
            try:
                with self._journal.reading():
                    last = {name: last_night(self._journal, name) for name in names}
                    return last, self._journal.revision()
            except UserError:  # the beds and their alarms matter more, and an alert tells of this
                return {}, 0

        last, revision = await asyncio.to_thread(from_journal)
        beds = [
            {
                **bed_json(self._engine, self._board, name),
                "last_night": last.get(name),
                "made": self._roster.was_made(name),
            }
            for name in names
            if name in self._engine.beds
        ]
        return web.json_response(
            {
                "beds": beds,
                "total": 1 if caller.bed else len(self._engine.beds),
                "can_write": caller.can_write,
                "can_manage": caller.can_write and not caller.bed,
                "revision": revision,
                "notify": [] if caller.bed else self._notifier.describe(),
            }
        )

    async def _trends(self, request: web.Request) -> web.Response:
        days = request.query.get("days", "0")
        if not (days.isdecimal() and len(days) < 6):
            raise web.HTTPBadRequest(text="'days' is a whole number")
        asked = asked_bed(request), int(days), limit_of(request), request.query.get("before")
        nights = await asyncio.to_thread(trends, self._journal, *asked)
        return web.json_response({"nights": [night for night in nights if night["epochs"]]})

    async def _trace(self, request: web.Request) -> web.Response:
        bed = self._engine.beds.get(asked_bed(request) or "")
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
        if self._board.is_full(bed := asked_bed(request)):
            raise web.HTTPServiceUnavailable(text="too many listeners")
        socket = web.WebSocketResponse(max_msg_size=1024)
        response = web.StreamResponse(headers={"Content-Type": "text/event-stream"})
        is_socket = socket.can_prepare(request).ok

        async def next_body() -> str | None:
            """Among many beds an idle one seldom speaks, so a socket gets a heartbeat."""
            while listener.empty():
                with suppress(TimeoutError):
                    async with asyncio.timeout(_HEARTBEAT_S):
                        return await listener.get()
                is_alive = time.monotonic() - self._engine.ticked_at < _HEARTBEAT_S
                if is_alive and is_socket:
                    return _HEARTBEAT
            return listener.get_nowait()

        async def relay() -> None:
            while body := await next_body():
                async with asyncio.timeout(30):
                    if is_socket:
                        await socket.send_str(body)
                    else:
                        await response.write(f"data: {body}\n\n".encode())

        with self._board.listen(bed) as listener, suppress(ConnectionError, TimeoutError):
            if is_socket:  # a browser allows six event streams to one host, but many sockets
                await socket.prepare(request)
                closing = asyncio.create_task(socket.receive())
                closing.add_done_callback(lambda _: listener.put_nowait(None))
            else:
                await response.prepare(request)
                await response.write(b"retry: 1000\n\n")
            await relay()
        return socket if is_socket else response

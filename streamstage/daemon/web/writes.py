"""The routes that change something. They are described in docs/nights.md and docs/alerts.md."""

import asyncio
import logging
import time
from collections.abc import Callable
from typing import TypeVar

from aiohttp import web

from streamstage import wire
from streamstage.daemon.bed import Bed
from streamstage.daemon.engine import Engine
from streamstage.daemon.notify.notifier import Notifier
from streamstage.daemon.store.archive import read_outline
from streamstage.daemon.store.edits import Editor
from streamstage.daemon.store.journal import Journal
from streamstage.daemon.store.listing import last_night
from streamstage.daemon.store.reader import NightRow
from streamstage.daemon.web.bodies import Acknowledgement, Snooze, Stimulus, read_body
from streamstage.errors import UserError
from streamstage.nights.marks import MAX_MARKS, MarkRequest
from streamstage.nights.rules import AlarmChange
from streamstage.stages import EPOCH_S

log = logging.getLogger(__name__)
Result = TypeVar("Result")
# For so long after a night, these marks are still about that night.
_BELATED_S = {"lights_on": 3 * 3600, "lights_off": 3 * 3600, "note": 12 * 3600}


class Writes:
    """A UserError in here says why the request cannot be met now, and becomes a 409."""

    def __init__(self, engine: Engine, journal: Journal, notifier: Notifier) -> None:
        self._engine, self._journal, self._notifier = engine, journal, notifier
        self._editor = Editor(journal.path.parent)

    def routes(self) -> list[web.RouteDef]:
        return [
            web.post("/api/beds/{bed}/marks", self._mark_now),
            web.post("/api/beds/{bed}/stimuli", self._stimulus),
            web.post("/api/beds/{bed}/end", self._end),
            web.post("/api/beds/{bed}/ack", self._acknowledge),
            web.post("/api/beds/{bed}/snooze", self._snooze),
            web.put("/api/beds/{bed}/alarm", self._set_alarm),
            web.delete("/api/beds/{bed}/alarm", self._reset_alarm),
            web.post("/api/nights/{night}/marks", self._mark_afterwards),
            web.delete("/api/nights/{night}/marks/{mark}", self._unmark),
            web.delete("/api/nights/{night}", self._delete),
            web.post("/api/notify/test", self._test_notify),
        ]

    def _bed(self, request: web.Request) -> Bed:
        if bed := self._engine.beds.get(request.match_info["bed"]):
            return bed
        raise web.HTTPNotFound(text="no such bed; /api/beds lists them")

    async def _row(self, request: web.Request) -> NightRow:
        for row in await asyncio.to_thread(self._journal.nights, None, request.match_info["night"]):
            return row
        raise web.HTTPNotFound(text="no such night")

    async def _on_engine(self, action: Callable[[], Result]) -> Result:
        """What it does is in the journal, and published, when this returns."""
        return await asyncio.wrap_future(self._engine.call(action))

    async def _check_room(self, night: str, asked: MarkRequest) -> None:
        marks = await asyncio.to_thread(self._journal.unsequenced, night, "mark")
        if sum(mark["mark"] == asked.mark for mark in marks) >= MAX_MARKS:
            raise UserError(f"a night holds at most {MAX_MARKS} marks of one kind")

    async def _stimulus(self, request: web.Request) -> web.Response:
        bed, asked = self._bed(request), await read_body(request, Stimulus)
        told = asked.label, asked.onset, asked.lsl_time, asked.sham
        message = await self._on_engine(lambda: bed.log_stimulus(*told))
        return web.json_response(text=message.model_dump_json())

    async def _mark_now(self, request: web.Request) -> web.Response:
        bed, asked = self._bed(request), await read_body(request, MarkRequest)
        is_belated = asked.placed or not (asked.coming or asked.mark == "lights_off")
        if is_belated and not bed.state.has_night:
            last = await asyncio.to_thread(last_night, self._journal, bed.name)
            for row in await asyncio.to_thread(self._journal.nights, bed.name, last or ""):
                length_s, since_s = row.about["epochs"] * EPOCH_S, time.time() - row.started
                if since_s < length_s + _BELATED_S[asked.mark]:
                    is_now = not asked.placed and since_s < length_s + _BELATED_S["lights_on"]
                    return await self._mark(row, asked, max(length_s, since_s * is_now))
            if asked.mark == "lights_on":
                raise UserError("no night is running, and none has ended in the last 3 hours")
        await self._check_room(bed.messages.night_id, asked)

        def mark() -> wire.Mark:
            if asked.mark == "lights_off" and not asked.placed:
                bed.lights_off()
            night, running = bed.night, bed.state.has_night
            if asked.placed and not running:
                raise UserError("no night is running; mark an earlier one at /api/nights/ID/marks")
            started, now_s = (night.started, night.now_s) if running else (None, 0.0)
            message = asked.message(bed.name, bed.messages.night_id, started or time.time(), now_s)
            bed.messages.add_mark(message)
            return message

        return web.json_response(text=(await self._on_engine(mark)).model_dump_json())

    async def _mark_afterwards(self, request: web.Request) -> web.Response:
        row, asked = await self._row(request), await read_body(request, MarkRequest)
        if asked.mark == "lights_off" and not asked.placed:
            raise web.HTTPBadRequest(text="say when, as 'onset' in seconds or as 'time'")
        return await self._mark(row, asked, row.about["epochs"] * EPOCH_S)

    async def _mark(self, row: NightRow, asked: MarkRequest, length_s: float) -> web.Response:
        await self._check_room(row.id, asked)
        try:
            stored = await asyncio.to_thread(read_outline, self._journal, row)
            message = asked.message(row.bed, row.id, row.started, length_s, stored)
        except UserError as error:
            raise web.HTTPBadRequest(text=str(error)) from error
        if bed := self._engine.beds.get(row.bed):
            await self._on_engine(lambda: bed.messages.add_mark(message))
        else:
            await asyncio.to_thread(self._editor.add_mark, message)
        return web.json_response(text=message.model_dump_json())

    async def _unmark(self, request: web.Request) -> web.Response:
        row, mark_id = await self._row(request), request.match_info["mark"]
        if not await asyncio.to_thread(self._editor.remove_mark, row.id, mark_id):
            raise web.HTTPNotFound(text="no such mark")
        return web.json_response({"night": row.id, "id": mark_id})

    def _end_night(self, bed: Bed, only: str | None = None) -> str | None:
        self._engine.drain(bed)
        night = bed.messages.night_id
        if not bed.state.has_night or only not in (None, night):
            return None
        bed.end_night()
        return night

    async def _end(self, request: web.Request) -> web.Response:
        bed = self._bed(request)
        await request.read()  # it needs no body, but the limit on one holds
        if night := await self._on_engine(lambda: self._end_night(bed)):
            return web.json_response({"night": night})
        raise UserError("no night is running")

    async def _acknowledge(self, request: web.Request) -> web.Response:
        bed, asked = self._bed(request), await read_body(request, Acknowledgement)
        acks = await self._on_engine(lambda: bed.alerts.acknowledge(asked.rule, asked.channel))
        return web.json_response({"acks": [ack.model_dump(mode="json") for ack in acks]})

    async def _snooze(self, request: web.Request) -> web.Response:
        bed, asked = self._bed(request), await read_body(request, Snooze)
        await self._on_engine(lambda: bed.alerts.snooze(asked.rule, asked.minutes))
        return web.json_response({"alarms": bed.alerts.view["alarms"]})

    async def _set_alarm(self, request: web.Request) -> web.Response:
        bed, asked = self._bed(request), await read_body(request, AlarmChange)
        await self._on_engine(lambda: bed.alerts.set_alarm(asked))
        return web.json_response({"alarms": bed.alerts.view["alarms"]})

    async def _reset_alarm(self, request: web.Request) -> web.Response:
        bed = self._bed(request)
        await self._on_engine(lambda: bed.alerts.reset_alarms())
        return web.json_response({"alarms": bed.alerts.view["alarms"]})

    async def _delete(self, request: web.Request) -> web.Response:
        row = await self._row(request)
        if self._journal.error:
            raise UserError(f"the journal cannot be written: {self._journal.error}")
        if (bed := self._engine.beds.get(row.bed)) and not row.ended:
            if not await self._on_engine(lambda: self._end_night(bed, row.id)) and not row.listed:
                raise UserError("that night has not begun")
        if self._journal.awaits_disk(row.id):
            raise UserError("the journal is busy; try again")
        files = await asyncio.to_thread(self._editor.delete, row.id)
        log.info("deleted night %s with %d recordings, as asked", row.id, files)
        return web.json_response({"night": row.id, "recordings": files})

    async def _test_notify(self, request: web.Request) -> web.Response:
        return web.json_response({"results": await self._notifier.test()})

"""The routes that make and remove beds, and change their tokens and models."""

import asyncio
import logging
from collections.abc import Awaitable, Callable
from pathlib import Path

from aiohttp import web

from streamstage.daemon.config import MAX_BEDS, BedConfig
from streamstage.daemon.engine import Engine
from streamstage.daemon.roster import Roster
from streamstage.daemon.web.board import Board
from streamstage.daemon.web.bodies import ModelChoice, NewBed, read_body
from streamstage.errors import UserError
from streamstage.staging.model import resolved

log = logging.getLogger(__name__)
Handler = Callable[[web.Request], Awaitable[web.Response]]


class BedRoutes:
    """`dismiss` sends a bed's sender away."""

    def __init__(
        self, engine: Engine, roster: Roster, board: Board, dismiss: Callable[[str], None]
    ) -> None:
        self._engine, self._roster, self._board, self._dismiss = engine, roster, board, dismiss
        self._changing = asyncio.Lock()

    def routes(self) -> list[web.RouteDef]:
        return [
            web.post("/api/beds", self._in_turn(self._make)),
            web.delete("/api/beds/{bed}", self._in_turn(self._remove)),
            web.post("/api/beds/{bed}/token", self._in_turn(self._replace_token)),
            web.put("/api/beds/{bed}/model", self._in_turn(self._set_model)),
        ]

    def _in_turn(self, handler: Handler) -> Handler:
        """One change at a time, and to its end even if the caller has gone."""

        async def locked(request: web.Request) -> web.Response:
            async with self._changing:
                return await handler(request)

        async def whole(request: web.Request) -> web.Response:
            await request.read()
            return await asyncio.shield(locked(request))

        return whole

    def _name(self, request: web.Request, must_be_made: bool = True) -> str:
        if (name := request.match_info["bed"]) not in self._engine.beds:
            raise web.HTTPNotFound(text="no such bed; /api/beds lists them")
        if must_be_made and not self._roster.was_made(name):
            raise UserError("this bed is in the configuration, and was not made at run time")
        return name

    async def _make(self, request: web.Request) -> web.Response:
        asked = await read_body(request, NewBed)
        name, model = asked.name, asked.model and resolved(asked.model, Path.cwd())
        if name in self._engine.beds:
            raise UserError("there is a bed of that name already")
        if name in ("latest", "all"):
            raise UserError(f"{name!r} names nights in commands; choose another name")
        if len(self._engine.beds) >= MAX_BEDS:
            raise UserError(f"a daemon holds at most {MAX_BEDS:,} beds")
        stager = await asyncio.to_thread(self._roster.stager, model)
        token = await asyncio.to_thread(self._roster.new_token, name, model)
        await asyncio.wrap_future(
            self._engine.add(BedConfig(name=name, push=True, streams=()), stager)
        )
        log.info("made the bed %r", name)
        return web.json_response({"name": name, "token": token})

    def _sign_out(self, name: str) -> None:
        self._dismiss(name)
        self._board.drop_listeners(name)

    async def _remove(self, request: web.Request) -> web.Response:
        name = self._name(request)
        await asyncio.to_thread(self._roster.remove, name)
        self._sign_out(name)
        await asyncio.wrap_future(self._engine.remove(name))
        self._board.forget(name)
        log.info("removed the bed %r; its nights are kept", name)
        return web.json_response({"name": name})

    async def _replace_token(self, request: web.Request) -> web.Response:
        token = await asyncio.to_thread(self._roster.new_token, name := self._name(request))
        self._sign_out(name)
        return web.json_response({"name": name, "token": token})

    async def _set_model(self, request: web.Request) -> web.Response:
        name, asked = self._name(request, False), await read_body(request, ModelChoice)
        model = asked.model and resolved(asked.model, Path.cwd())
        await asyncio.to_thread(self._roster.set_model, name, model)
        stager, bed = await asyncio.to_thread(self._roster.stager_of, name), self._engine.beds[name]
        await asyncio.wrap_future(self._engine.call(lambda: bed.use(stager)))
        pending = bed.stager is not stager
        return web.json_response({"name": name, "model": stager.model.name, "pending": pending})

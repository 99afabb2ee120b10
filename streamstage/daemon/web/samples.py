"""The WebSocket on which a sender pushes a bed's samples, and gets the bed's messages back."""

import asyncio
import json
import logging
import time
from collections import deque
from contextlib import suppress
from dataclasses import dataclass

from aiohttp import WSCloseCode, WSMsgType, web

from streamstage.daemon.config import Config
from streamstage.daemon.engine import Engine
from streamstage.daemon.life_cycle import State
from streamstage.daemon.sources.push import Pushed
from streamstage.daemon.sources.push_frames import (
    MAX_FRAME_BYTES,
    Greeting,
    parse_frame,
    parse_greeting,
)
from streamstage.daemon.web.board import Board
from streamstage.errors import UserError
from streamstage.wire import Message

log = logging.getLogger(__name__)
_GREETING_S = 10.0
_MAX_UNSENT = 20_000  # messages; a night's stages and events are fewer
_MAX_REASON_BYTES = 123
_PARTING_S = 2.0
_ENDING_S = 60.0
_REPLACED = 4000


class _Refusal(UserError):
    def __init__(self, message: str, code: int) -> None:
        super().__init__(message)
        self.code = code


class _Sender:
    """One socket. Messages wait in a queue, so that one who does not read can still send."""

    def __init__(self, socket: web.WebSocketResponse) -> None:
        self.socket = socket
        self.heard_at = time.monotonic()
        self._unsent: deque[str] = deque(maxlen=_MAX_UNSENT)
        self._writer: asyncio.Task[None] | None = None

    def send(self, body: str) -> None:
        self._unsent.append(body)
        if self._writer is None or self._writer.done():
            self._writer = asyncio.create_task(self._write())

    async def _write(self) -> None:
        with suppress(ConnectionError):
            while self._unsent:
                await self.socket.send_str(self._unsent.popleft())

    async def receive(self) -> str | bytes | None:
        """The next frame, or None once the socket has closed."""
        try:
            frame = await self.socket.receive()
        except ConnectionError:  # in answering a ping
            return None
        self.heard_at = time.monotonic()
        if frame.type == WSMsgType.ERROR:
            log.warning("a sender's socket failed: %s", frame.data)
        return frame.data if frame.type in (WSMsgType.TEXT, WSMsgType.BINARY) else None

    async def close(self, code: int, reason: str) -> None:
        with suppress(TimeoutError):
            async with asyncio.timeout(_PARTING_S):
                if self._writer:
                    await asyncio.wait([self._writer])
                short = reason.encode(errors="replace")[:_MAX_REASON_BYTES].decode(errors="ignore")
                await self.socket.close(code=code, message=short.encode())


@dataclass
class _Port:
    """A bed's place for one sender."""

    bed: str
    slot: int
    stream: Pushed | None = None
    sender: _Sender | None = None
    farewell: asyncio.TimerHandle | None = None

    @property
    def alone(self) -> bool:
        """The bed has no LSL streams, which take the slots before this one."""
        return self.slot == 0


class Samples:
    """The route on which senders push."""

    def __init__(self, config: Config, engine: Engine, board: Board) -> None:
        self._engine, self._stall_s = engine, config.stall_s
        self._ports = {b.name: _Port(b.name, len(b.streams)) for b in config.beds if b.push}
        if self._ports:
            board.taps.append(self._forward)

    def routes(self) -> list[web.RouteDef]:
        return [web.get("/api/beds/{bed}/samples", self._serve, allow_head=False)]

    async def close(self, app: web.Application) -> None:
        senders = [port.sender for port in self._ports.values() if port.sender]
        await asyncio.gather(
            *(sender.close(WSCloseCode.GOING_AWAY, "the daemon is stopping") for sender in senders)
        )

    def _forward(self, message: Message, body: str) -> None:
        if (port := self._ports.get(message.bed)) and port.sender:
            port.sender.send(body)

    async def _serve(self, request: web.Request) -> web.WebSocketResponse:
        name = request.match_info["bed"]
        if name not in self._engine.beds:
            raise web.HTTPNotFound(text="no such bed")
        if name not in self._ports:
            raise web.HTTPForbidden(text="this bed takes no samples; give it 'push: true'")
        # Without compression a frame is no larger in memory than it was on the wire.
        socket = web.WebSocketResponse(max_msg_size=MAX_FRAME_BYTES + 1, compress=False)
        await socket.prepare(request)
        # A handler is cancelled when its connection is lost, with frames still unread.
        await asyncio.shield(self._attend(self._ports[name], _Sender(socket)))
        return socket

    async def _attend(self, port: _Port, sender: _Sender) -> None:
        name = port.bed
        try:
            await self._converse(port, sender)
        except UserError as error:
            self._engine.beds[name].log.warning("a sender was refused: %s", error)
            sender.send(json.dumps({"kind": "error", "bed": name, "message": str(error)}))
            code = error.code if isinstance(error, _Refusal) else WSCloseCode.POLICY_VIOLATION
            self._release(port, sender)
            await sender.close(code, str(error))
        finally:
            self._release(port, sender)

    async def _converse(self, port: _Port, sender: _Sender) -> None:
        try:
            async with asyncio.timeout(_GREETING_S):
                data = await sender.receive()
        except TimeoutError:
            raise UserError(f"no first frame came within {_GREETING_S:g} s") from None
        if data is None:
            return
        greeting = parse_greeting(data)
        await self._claim(port, sender)
        stream = await self._stream(port, greeting)
        while (data := await sender.receive()) is not None and port.sender is sender:
            frame = parse_frame(data, len(greeting.labels))
            if stream.lost:  # the bed dropped it, as it does after a suspend
                stream = await self._stream(port, greeting)
            stream.put(frame)
            if stream.silent or stream.full or stream.ended:
                self._engine.wake(port.bed)
            while stream.full and not stream.lost:
                await stream.pulled()
                sender.heard_at = time.monotonic()
            if stream.ended:
                await self._await_the_end(port, stream)
                await sender.close(WSCloseCode.OK, "the signal has ended")

    async def _await_the_end(self, port: _Port, stream: Pushed) -> None:
        """Until the bed has taken the last sample, and the night's last messages are out."""
        bed, deadline = self._engine.beds[port.bed], time.monotonic() + _ENDING_S

        def over() -> bool:
            return stream.lost and (not port.alone or bed.state is State.WAITING)

        while not await asyncio.wrap_future(self._engine.call(over)):
            if time.monotonic() > deadline:
                return
            await asyncio.sleep(0.05)

    async def _claim(self, port: _Port, sender: _Sender) -> None:
        """A phone that lost its network leaves a silent socket behind, which gives way. One that
        is sending does not, or two sleepers could be mixed in one night."""
        deadline = time.monotonic() + self._stall_s + 0.5
        while port.sender and time.monotonic() - port.sender.heard_at < self._stall_s:
            if time.monotonic() > deadline:
                raise _Refusal("another sender is pushing to this bed", WSCloseCode.TRY_AGAIN_LATER)
            await asyncio.sleep(0.05)
        earlier, port.sender = port.sender, sender
        if port.farewell:
            port.farewell.cancel()
        if earlier:
            await earlier.close(_REPLACED, "another sender has taken this bed")

    async def _stream(self, port: _Port, greeting: Greeting) -> Pushed:
        """The stream that the bed has, if this sender carries it on; otherwise a new one."""
        stream = port.stream
        if stream and stream.greeting == greeting and not (stream.lost or stream.ended):
            stream.stamper.reconnected()
            return stream
        new, rig = Pushed(greeting, port.alone), self._engine.beds[port.bed].rig
        while stream and stream.available() and not stream.lost:
            await stream.pulled()
        port.stream = new
        await asyncio.wrap_future(self._engine.connect(port.bed, port.slot, [new]))
        # Beside LSL streams, these channels may be of use only once those have been found.
        if rig.problem and port.alone:
            new.lost = True
            raise UserError(rig.problem)
        return new

    def _release(self, port: _Port, sender: _Sender) -> None:
        if port.sender is sender:
            port.sender = None
            if port.alone:
                port.farewell = asyncio.get_running_loop().call_later(
                    self._stall_s, self._engine.call, lambda: self._finalise(port.bed)
                )

    def _finalise(self, name: str) -> None:
        """The sender has not come back, so the last epochs get their final stages as they are."""
        bed = self._engine.beds[name]
        self._engine.drain(bed)
        bed.flush()

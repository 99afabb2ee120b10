"""One sender's WebSocket, and the messages that wait for it."""

import asyncio
import logging
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

from aiohttp import WSCloseCode, WSMsgType, web

from streamstage.daemon.sources.push_frames import MAX_FRAME_BYTES

log = logging.getLogger(__name__)
_MAX_WAITING = 20_000  # messages; a night's stages and events are fewer
_MAX_REASON_BYTES = 123
_PARTING_S = 2.0


class Letter(NamedTuple):
    """A message for the sender. One that is not `lasting` is of no use on a later socket."""

    body: str
    lasting: bool = False
    numbered: tuple[str, int] | None = None
    """Its night and number."""


def mailbox() -> deque[Letter]:
    """An empty one, which keeps the newest letters."""
    return deque(maxlen=_MAX_WAITING)


class _Socket(web.WebSocketResponse):
    async def close(
        self, *, code: int = WSCloseCode.OK, message: bytes = b"", drain: bool = True
    ) -> bool:
        """Closed while a frame is still coming in, the connection would be reset, and the sender
        would never see the code."""
        if code == WSCloseCode.MESSAGE_TOO_BIG:
            await asyncio.sleep(_PARTING_S)
            message = f"a frame may have up to {MAX_FRAME_BYTES} bytes".encode()
        return await super().close(code=code, message=message, drain=drain)


class SenderSocket:
    """Letters wait in a queue, so that a sender who does not read can still send.

    A socket can be dead long before either side knows. So, where `on_delivered` is set, a ping
    follows the lasting letters, and they count as delivered only when its pong has come.
    """

    def __init__(self) -> None:
        # Without compression a frame is no larger in memory than it was on the wire.
        self.socket = _Socket(max_msg_size=MAX_FRAME_BYTES + 1, compress=False, autoping=False)
        self.heard_at = time.monotonic()
        self.on_delivered: Callable[[Letter], None] | None = None
        self._unsent, self._unconfirmed, self._written = mailbox(), mailbox(), 0
        self._writer: asyncio.Task[None] | None = None

    def send(self, *letters: Letter) -> None:
        self._unsent += letters
        if self._writer is None or self._writer.done():
            self._writer = asyncio.create_task(self._write())

    def take_undelivered(self) -> list[Letter]:
        letters = [*self._unconfirmed, *(letter for letter in self._unsent if letter.lasting)]
        self._unconfirmed.clear()
        return letters

    async def _write(self) -> None:
        with suppress(ConnectionError):
            while self._unsent:
                before = self._written
                while self._unsent:
                    letter = self._unsent.popleft()
                    if letter.lasting and self.on_delivered:
                        self._unconfirmed.append(letter)
                        self._written += 1
                    await self.socket.send_str(letter.body)
                if self._written > before:
                    await self.socket.ping(str(self._written).encode())

    def _confirm(self, pong: bytes) -> None:
        written = int(pong) if pong.isdigit() else 0
        while self._unconfirmed and len(self._unconfirmed) > self._written - written:
            assert self.on_delivered
            self.on_delivered(self._unconfirmed.popleft())

    async def receive(self) -> str | bytes | None:
        """The next frame, or None once the socket has closed."""
        while (frame := await self.socket.receive()).type in (WSMsgType.PING, WSMsgType.PONG):
            if frame.type == WSMsgType.PONG:
                self._confirm(bytes(frame.data))
                continue
            with suppress(ConnectionError):
                await self.socket.pong(frame.data)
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

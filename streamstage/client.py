"""Follow a daemon and miss nothing: holes in the numbering are filled from its journal.

with Subscriber() as messages:
    for message in messages:
        print(message.kind, message.bed)
"""

import asyncio
import json
import time
from collections import deque
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

import zmq
import zmq.asyncio
import zmq.auth

from streamstage.errors import UserError
from streamstage.wire import (
    ASIDE_KINDS,
    DEFAULT_HISTORY,
    DEFAULT_PUBLISH,
    EVENT_TOPICS,
    KINDS,
    Message,
    Status,
    Unsequenced,
    parse_message,
)

_REPLY_TIMEOUT_S = 2.0


def load_key(path: Path | str, secret: bool) -> tuple[bytes, bytes]:
    """The public and the secret part (empty if not asked for) of a file from `keygen`."""
    try:
        public, private = zmq.auth.load_certificate(path)
    except (OSError, ValueError) as error:
        raise UserError(f"cannot read the key {path}: {error}") from error
    if len(public) != 40 or (secret and len(private or b"") != 40):
        raise UserError(f"{path} is not a {'.key_secret' if secret else '.key'} file from keygen")
    return public, private or b""


@dataclass
class _Order:
    """Decides what can be delivered and what must be asked for. No I/O."""

    seen: dict[str, tuple[str, int]]
    """By bed, the night and the last number delivered."""
    fill: bool
    ready: deque[Message] = field(default_factory=deque)
    blocked: Message | None = None

    def offer(self, message: Message) -> None:
        if isinstance(message, Unsequenced):  # it may be about an old night, and a cue cannot wait
            self.ready.append(message)
            return
        night, last = self.seen.setdefault(message.bed, (message.night, 0))
        needed = message.last_seq if isinstance(message, Status) else (message.seq or 0) - 1
        if self.fill and (night != message.night or last < needed):
            self.blocked = message
        elif message.seq is None:
            self.ready.append(message)
        elif message.seq > last or night != message.night:
            self.seen[message.bed] = (message.night, message.seq)
            self.ready.append(message)

    def request(self, message: Message) -> bytes:
        night, last = self.seen[message.bed]
        return json.dumps({"bed": message.bed, "night": night, "after": last}).encode()

    def answer(self, message: Message, reply: dict[str, Any]) -> None:
        night, last = self.seen[message.bed]
        found = [parse_message(entry) for entry in reply.get("messages", ())]
        self.ready.extend(found)
        if found:
            self.seen[message.bed] = (night, found[-1].seq or last)
        elif night != message.night:
            self.seen[message.bed] = (reply.get("next_night") or message.night, 0)
        else:  # the journal has lost them, to a long full disk; waiting would not bring them back
            self.seen[message.bed] = (
                night,
                message.last_seq if isinstance(message, Status) else (message.seq or 1) - 1,
            )
        self.blocked = None
        self.offer(message)


class _Sockets:
    def __init__(
        self,
        publish: str = DEFAULT_PUBLISH,
        history: str | None = DEFAULT_HISTORY,
        *,
        bed: str | None = None,
        resume: Mapping[str, tuple[str, int]] | None = None,
        server_key: Path | str | None = None,
        client_key: Path | str | None = None,
        kinds: Iterable[str] = KINDS,
    ) -> None:
        """`resume` maps a bed to the (night, seq) last handled. `history=None` fills no holes.
        `kinds` are those to yield; events, cues, marks and acks come only when named."""
        self._kinds = {kinds} if isinstance(kinds, str) else set(kinds)
        if unknown := self._kinds.difference(KINDS, ASIDE_KINDS):
            known = ", ".join((*KINDS, *ASIDE_KINDS))
            raise UserError(f"there is no kind {min(unknown)!r}; there are {known}")
        if (server_key is None) != (client_key is None):
            raise UserError("CURVE needs both the server's public key and the client's secret key")
        self._curve = None
        if server_key is not None and client_key is not None:
            self._curve = (load_key(server_key, False)[0], *load_key(client_key, True))
        self._context = zmq.Context()
        self._history = history
        self._order = _Order(
            dict(resume or {}), fill=history is not None and bool(self._kinds.intersection(KINDS))
        )
        self._asking: zmq.Socket[bytes] | None = None
        self._asked_at = 0.0
        self._live = self._connect(zmq.SUB, publish)
        # Holes show only to one who hears every numbered kind, and the status.
        topics = self._kinds.union(EVENT_TOPICS if "event" in self._kinds else ())
        for kind in topics.union(KINDS if self._order.fill else ()):
            self._live.subscribe(f"{kind}/" if bed is None else f"{kind}/{bed}/")

    def _connect(self, kind: int, endpoint: str) -> zmq.Socket[bytes]:
        socket: zmq.Socket[bytes] = self._context.socket(kind)
        socket.linger, socket.ipv6 = 0, "[" in endpoint
        socket.heartbeat_ivl, socket.heartbeat_timeout = 10_000, 60_000
        if self._curve:
            socket.curve_serverkey, socket.curve_publickey, socket.curve_secretkey = self._curve
        try:
            socket.connect(endpoint)
        except zmq.ZMQError as error:
            self.close()
            raise UserError(
                f"cannot connect to {endpoint!r}; write it like {DEFAULT_PUBLISH}"
            ) from error
        return socket

    def _advance(self) -> Message | zmq.Socket[bytes]:
        """Do what needs no waiting. Returns the next message, or the socket to wait on."""
        order = self._order
        while not (order.ready and order.ready[0].kind in self._kinds):
            if order.ready:
                order.ready.popleft()
            elif order.blocked is None or self._history is None:
                if not self._live.poll(0):
                    return self._live
                order.offer(parse_message(self._live.recv_multipart()[-1]))
            elif self._asking is not None and self._asking.poll(0):
                reply = json.loads(self._asking.recv())
                if not reply.get("retry"):  # otherwise the timeout below asks again
                    self._asking.close()
                    self._asking = None
                    order.answer(order.blocked, reply)
            elif self._asking is not None and time.monotonic() - self._asked_at < _REPLY_TIMEOUT_S:
                return self._asking
            else:
                if self._asking is not None:
                    self._asking.close()
                self._asking, self._asked_at = (
                    self._connect(zmq.REQ, self._history),
                    time.monotonic(),
                )
                self._asking.send(order.request(order.blocked))
        return order.ready.popleft()

    def close(self) -> None:
        self._context.destroy(linger=0)


def _wait_ms(deadline: float | None) -> int:
    left_s = 0.5 if deadline is None else deadline - time.monotonic()
    if left_s <= 0:
        raise TimeoutError("no message from the daemon in time")
    return max(1, round(min(left_s, 0.5) * 1000))


class Subscriber(_Sockets):
    """Yields every numbered message of each bed's night once and in order, and the others live."""

    def receive(self, timeout_s: float | None = None) -> Message:
        deadline = None if timeout_s is None else time.monotonic() + timeout_s
        while isinstance(step := self._advance(), zmq.Socket):
            step.poll(_wait_ms(deadline))
        return step

    def __iter__(self) -> Self:
        return self

    def __next__(self) -> Message:
        return self.receive()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


class AsyncSubscriber(_Sockets):
    """The same for asyncio: `async with AsyncSubscriber() as messages: async for ...`.

    On Windows it needs a selector loop: `asyncio.Runner(loop_factory=asyncio.SelectorEventLoop)`.
    """

    async def receive(self, timeout_s: float | None = None) -> Message:
        deadline = None if timeout_s is None else time.monotonic() + timeout_s
        await asyncio.sleep(0)
        while isinstance(step := self._advance(), zmq.Socket):
            poller = zmq.asyncio.Poller()
            poller.register(step, zmq.POLLIN)
            await poller.poll(_wait_ms(deadline))
        return step

    def __aiter__(self) -> Self:
        return self

    async def __anext__(self) -> Message:
        return await self.receive()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        self.close()

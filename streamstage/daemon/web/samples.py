"""The WebSocket on which a sender pushes a bed's samples, and gets the bed's messages back."""

import asyncio
import json
import time
from collections import deque
from dataclasses import dataclass, field

from aiohttp import WSCloseCode, web

from streamstage import wire
from streamstage.daemon.bed import Bed
from streamstage.daemon.config import Config
from streamstage.daemon.engine import Engine
from streamstage.daemon.life_cycle import State
from streamstage.daemon.sources.push import Pushed
from streamstage.daemon.sources.push_frames import Greeting, parse_frame, parse_greeting
from streamstage.daemon.sources.session import Session, SessionState
from streamstage.daemon.store.journal import Journal
from streamstage.daemon.web.board import Board
from streamstage.daemon.web.sender_socket import Letter, SenderSocket, mailbox
from streamstage.errors import UserError

_GREETING_S = 10.0
_ENDING_S = 60.0
_REPLACED = 4000
_FLEETING = wire.Status | wire.Interim | wire.Cue
_DISMISSED = "this bed was removed, or its token was replaced"
_ENDED = "the signal has ended"


class _Refusal(UserError):
    def __init__(self, message: str, code: int) -> None:
        super().__init__(message)
        self.code = code


def _receipt(state: SessionState) -> Letter:
    return Letter(json.dumps({"kind": "received", "samples": state.samples}))


@dataclass
class _Port:
    """A bed's place for one sender."""

    bed: Bed
    stream: Pushed | None = None
    sender: SenderSocket | None = None
    is_open: bool = False
    """The sender has been given what was waiting for it, and now gets each message at once."""
    waiting: deque[Letter] = field(default_factory=mailbox)
    safe: SessionState | None = None
    """The stream's session, as the journal has it."""
    farewell: asyncio.TimerHandle | None = None
    dismissals = 0
    """How often its token has changed. A socket that was let in before that is refused."""

    @property
    def slot(self) -> int:
        return self.bed.settings.slots - 1

    @property
    def alone(self) -> bool:
        """The bed has no LSL streams, which take the slots before this one."""
        return self.slot == 0

    def post(self, letter: Letter) -> None:
        if self.sender and self.is_open:
            self.sender.send(letter)
        elif letter.lasting and self.stream:
            self.waiting.append(letter)

    def on_receipt(self, state: SessionState) -> None:
        if self.safe and self.safe.id == state.id:
            is_news, self.safe = state.samples > self.safe.samples, state
            if is_news:
                self.post(_receipt(state))

    def on_delivered(self, letter: Letter) -> None:
        if letter.numbered and self.stream and self.stream.session:
            self.stream.session.delivered = letter.numbered

    def detach(self) -> None:
        if self.sender:
            self.waiting += self.sender.take_undelivered() if self.is_open else ()
        self.sender, self.is_open = None, False


class Samples:
    """The route on which senders push."""

    def __init__(self, config: Config, engine: Engine, journal: Journal, board: Board) -> None:
        self._engine, self._journal, self._stall_s = engine, journal, config.stall_s
        self._ports: dict[str, _Port] = {}
        self._closing: set[asyncio.Task[None]] = set()
        board.taps.append(self._forward)

    def routes(self) -> list[web.RouteDef]:
        return [web.get("/api/beds/{bed}/samples", self._serve, allow_head=False)]

    async def close(self, app: web.Application) -> None:
        senders = [port.sender for port in self._ports.values() if port.sender]
        await asyncio.gather(
            *(sender.close(WSCloseCode.GOING_AWAY, "the daemon is stopping") for sender in senders)
        )

    def dismiss(self, name: str) -> None:
        """Send a bed's sender away, as its token no longer holds."""
        if port := self._ports.get(name):
            port.dismissals += 1
            if sender := port.sender:
                self._release(port, sender)
                self._close_soon(sender, WSCloseCode.POLICY_VIOLATION, _DISMISSED)

    def _close_soon(self, sender: SenderSocket, code: int, reason: str) -> None:
        """To close a dead socket takes a while, for which nobody need wait."""
        self._closing.add(task := asyncio.create_task(sender.close(code, reason)))
        task.add_done_callback(self._closing.discard)

    def _forward(self, message: wire.Message, body: str) -> None:
        if port := self._ports.get(message.bed):
            numbered = (message.night, message.seq) if message.seq else None
            port.post(Letter(body, not isinstance(message, _FLEETING), numbered))

    async def _serve(self, request: web.Request) -> web.WebSocketResponse:
        name = request.match_info["bed"]
        if (bed := self._engine.beds.get(name)) is None:
            raise web.HTTPNotFound(text="no such bed")
        if not bed.settings.push:
            raise web.HTTPForbidden(text="this bed takes no samples; give it 'push: true'")
        if name not in self._ports or self._ports[name].bed is not bed:
            self._ports[name] = _Port(bed)
        port, dismissals = self._ports[name], self._ports[name].dismissals
        sender = SenderSocket()
        await sender.socket.prepare(request)
        # A handler is cancelled when its connection is lost, with frames still unread.
        await asyncio.shield(self._attend(port, sender, dismissals))
        return sender.socket

    async def _attend(self, port: _Port, sender: SenderSocket, dismissals: int) -> None:
        try:
            await self._converse(port, sender, dismissals)
        except UserError as error:
            port.bed.log.warning("a sender was refused: %s", error)
            refusal = {"kind": "error", "bed": port.bed.name, "message": str(error)}
            sender.send(Letter(json.dumps(refusal)))
            code = error.code if isinstance(error, _Refusal) else WSCloseCode.POLICY_VIOLATION
            self._release(port, sender)
            await sender.close(code, str(error))
        finally:
            self._release(port, sender)

    async def _converse(self, port: _Port, sender: SenderSocket, dismissals: int) -> None:
        try:
            async with asyncio.timeout(_GREETING_S):
                data = await sender.receive()
        except TimeoutError:
            raise UserError(f"no first frame came within {_GREETING_S:g} s") from None
        if data is None:
            return
        greeting = parse_greeting(data)
        saved = await self._saved(port, greeting)
        if dismissals != port.dismissals:
            raise UserError(_DISMISSED)
        if saved and saved.ended:
            sender.send(_receipt(saved), *await self._missed(port, saved))
            await sender.close(WSCloseCode.OK, _ENDED)
            return
        await self._claim(port, sender, greeting)
        if dismissals != port.dismissals:
            raise UserError(_DISMISSED)
        stream = await self._stream(port, greeting)
        if port.sender is not sender:
            return
        sender.on_delivered = port.on_delivered if stream.session else None
        sender.send(*([_receipt(port.safe)] if port.safe else []), *port.waiting)
        port.waiting, port.is_open = mailbox(), True
        while (data := await sender.receive()) is not None and port.sender is sender:
            frame = parse_frame(data, len(greeting.labels))
            if stream.lost and stream.session:  # the bed dropped it, as it does after a suspend
                await sender.close(WSCloseCode.SERVICE_RESTART, "connect again, and resume")
                return
            if stream.lost:
                stream = await self._stream(port, greeting)
            stream.put(frame)
            if stream.is_wanted:
                self._engine.wake(port.bed.name)
            while stream.full and not stream.lost:
                await stream.pulled()
                sender.heard_at = time.monotonic()
            if stream.ended:
                await self._await_the_end(port, stream)
                await sender.close(WSCloseCode.OK, _ENDED)

    async def _await_the_end(self, port: _Port, stream: Pushed) -> None:
        """Until the bed has taken the last sample, and the night's last messages are out."""
        bed, deadline = port.bed, time.monotonic() + _ENDING_S

        def over() -> bool:
            return stream.lost and (not port.alone or bed.state is State.WAITING)

        while not await asyncio.wrap_future(self._engine.call(over)):
            if time.monotonic() > deadline:
                return
            await asyncio.sleep(0.05)

    async def _claim(self, port: _Port, sender: SenderSocket, greeting: Greeting) -> None:
        """A phone that lost its network leaves a silent socket behind, which gives way. One that
        is sending does so only to its own session, or two sleepers could be mixed in one night."""
        deadline = time.monotonic() + self._stall_s + 0.5
        is_own = port.safe is not None and port.safe.id == greeting.session
        while (
            port.sender and time.monotonic() - port.sender.heard_at < self._stall_s and not is_own
        ):
            if time.monotonic() > deadline:
                raise _Refusal("another sender is pushing to this bed", WSCloseCode.TRY_AGAIN_LATER)
            await asyncio.sleep(0.05)
        earlier = port.sender
        port.detach()
        port.sender = sender
        if port.farewell:
            port.farewell.cancel()
        if earlier:
            self._close_soon(earlier, _REPLACED, "another sender has taken this bed")

    async def _saved(self, port: _Port, greeting: Greeting) -> SessionState | None:
        if greeting.session is None:
            return None
        text = await asyncio.to_thread(self._journal.session, port.bed.name, greeting.session)
        saved = SessionState.model_validate_json(text) if text else None
        known = port.safe if port.safe and port.safe.id == greeting.session else saved
        if known and known.uid != greeting.uid:
            raise UserError("this session began with another first frame; give a new 'session'")
        return known

    async def _missed(self, port: _Port, saved: SessionState) -> list[Letter]:
        """From the journal: the numbered messages that the session is not known to have."""
        bed, (night, seq) = port.bed, saved.delivered
        since = {bed.messages.night_id: 0} if saved.uid in bed.night.streams.outlets else {}
        letters = []
        for asked in ({night: 0} | since | {night: seq}).items():
            entries = await asyncio.to_thread(self._journal.entries, *asked)
            letters += [Letter(entry.body, True, (entry.night, entry.seq)) for entry in entries]
        return letters

    async def _stream(self, port: _Port, greeting: Greeting) -> Pushed:
        """The stream that the bed has, if this sender carries it on; otherwise a new one."""
        stream, bed = port.stream, port.bed
        is_same = stream is not None and stream.header.uid == greeting.uid
        if stream and is_same and stream.session and stream.ended:
            await self._await_the_end(port, stream)
        elif stream and is_same and not (stream.lost or stream.ended):
            stream.reconnected(port.safe.samples if port.safe else None)
            return stream
        while stream and stream.available() and not stream.lost:
            await stream.pulled()
        if not is_same or (stream and stream.ended and not stream.session):
            port.waiting.clear()
        session, saved = None, await self._saved(port, greeting)
        if greeting.session is not None:
            now = bed.messages.night_id, bed.messages.seq
            state = saved or SessionState(
                id=greeting.session, uid=greeting.uid, started=greeting.started, delivered=now
            )
            loop = asyncio.get_running_loop()
            session = Session(state, lambda safe: loop.call_soon_threadsafe(port.on_receipt, safe))
        port.safe = session.state if session else None
        port.stream = new = Pushed(greeting, port.alone, session)
        if saved and not is_same:
            missed = await self._missed(port, saved)
            known = {letter.numbered for letter in missed}
            missed += [letter for letter in port.waiting if letter.numbered not in known]
            port.waiting = mailbox()
            port.waiting += missed
        await asyncio.wrap_future(self._engine.connect(port.bed.name, port.slot, [new]))
        # Beside LSL streams, these channels may be of use only once those have been found.
        if bed.rig.problem and port.alone:
            new.lost = True
            raise UserError(bed.rig.problem)
        return new

    def _release(self, port: _Port, sender: SenderSocket) -> None:
        if port.sender is sender:
            port.detach()
            if port.alone:
                port.farewell = asyncio.get_running_loop().call_later(
                    self._stall_s, self._engine.call, lambda: self._finalise(port.bed)
                )

    def _finalise(self, bed: Bed) -> None:
        """The sender has not come back, so the last epochs get their final stages as they are."""
        self._engine.drain(bed)
        bed.flush()

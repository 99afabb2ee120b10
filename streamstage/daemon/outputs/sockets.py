"""The ZeroMQ endpoints: the publisher, the history service, and who may reach them.

These are plain sockets on threads, since `zmq.asyncio` and pyzmq's authenticators do not run on
Windows' default event loop, and its other loop cannot start a process.
"""

import ipaddress
import json
import re
import threading
from collections.abc import Iterator
from typing import Any

import zmq
from zmq.utils import z85

from streamstage.client import load_key
from streamstage.daemon.config import OFF, Config
from streamstage.daemon.store.reader import JournalReader
from streamstage.errors import UserError
from streamstage.wire import DEFAULT_PUBLISH, Message

MAX_REQUEST_BYTES = 4096
PAGE_MESSAGES = 2500
_QUEUED_PER_SUBSCRIBER = 5000
_ZAP_ENDPOINT = "inproc://zeromq.zap.01"  # where libzmq asks whether to admit a client (RFC 27)
_STOP_CHECK_MS = 200


def is_loopback(host: str) -> bool:
    """Whether a host name or address stays on this machine."""
    try:
        return ipaddress.ip_address(host.strip("[]")).is_loopback
    except ValueError:
        return host == "localhost"


def history_reply(journal: JournalReader, request: bytes) -> bytes:
    """The JSON answer to a history request, or to a malformed one."""
    try:
        asked = json.loads(request)
        bed, night, after = asked["bed"], asked.get("night"), asked.get("after") or 0
        if not (isinstance(bed, str) and isinstance(night, str | None) and type(after) is int):
            raise TypeError
        ids = [row.id for row in journal.nights(bed)]
        night = night or (ids[-1] if ids else None)
        if night not in ids:
            return json.dumps(
                {"error": "no such bed and night in the journal", "messages": []}
            ).encode()
        entries = journal.entries(night, after, PAGE_MESSAGES + 1)
    except (ValueError, TypeError, KeyError, OverflowError, RecursionError):
        usage = 'send one JSON object: {"bed": text, "night": text, "after": whole number}'
        return json.dumps({"error": usage}).encode()
    except UserError as error:
        return json.dumps({"error": str(error), "retry": True}).encode()
    following = ids[ids.index(night) + 1 :]
    head: dict[str, Any] = {
        "bed": bed,
        "night": night,
        "nights": ids[max(0, ids.index(night) - 2) :][:3],
        "more": len(entries) > PAGE_MESSAGES,
        "next_night": following[0] if following else None,
    }
    bodies = ",".join(entry.body for entry in entries[:PAGE_MESSAGES])
    return f'{json.dumps(head)[:-1]}, "messages": [{bodies}]}}'.encode()


class Sockets:
    """Binds the publisher and the history service."""

    def __init__(self, config: Config) -> None:
        self._security = security = config.security
        self._context = zmq.Context()
        self._stopping = threading.Event()
        self._gate: zmq.Socket[bytes] | None = None
        self._keys = load_key(security.server_key, secret=True) if security.server_key else None
        self._allowed = {load_key(path, secret=False)[0] for path in security.client_keys}
        try:
            if self._keys:
                self._gate = self._context.socket(zmq.REP)
                self._gate.bind(_ZAP_ENDPOINT)
            self._publisher = self._bind(zmq.PUB, "publish", config.publish, _QUEUED_PER_SUBSCRIBER)
            self._history = (
                None
                if config.history == OFF
                else self._bind(zmq.ROUTER, "history", config.history, 4)
            )
        except UserError:
            self.close()
            raise
        self.endpoints = [s.last_endpoint.decode() for s in (self._publisher, self._history) if s]  # type: ignore[union-attr]

    def _bind(self, kind: int, option: str, endpoint: str, queued: int) -> zmq.Socket[bytes]:
        tcp = re.fullmatch(r"tcp://([^;]+):(\d{1,5}|\*)", endpoint)
        if not (endpoint.startswith("ipc://") or (tcp and (tcp[2] == "*" or int(tcp[2]) < 65536))):
            raise UserError(
                f"{option}: {endpoint!r} is no endpoint; write it like {DEFAULT_PUBLISH}"
            )
        if tcp and not (is_loopback(tcp[1]) or self._keys or self._security.allow_insecure):
            raise UserError(
                f"{option}: {endpoint} is open to the network, which needs CURVE: set "
                "security.server_key and security.client_keys (see keygen), or pass "
                "--allow-insecure"
            )
        socket: zmq.Socket[bytes] = self._context.socket(kind)
        socket.linger, socket.sndhwm, socket.rcvhwm = 700, queued, 100
        socket.maxmsgsize, socket.ipv6 = MAX_REQUEST_BYTES, "[" in endpoint
        if self._keys:
            socket.curve_publickey, socket.curve_secretkey = self._keys
            socket.curve_server = True
        try:
            socket.bind(endpoint.replace("//localhost:", "//127.0.0.1:"))
        except zmq.ZMQError as error:
            reason = zmq.strerror(error.errno or 0).lower()
            raise UserError(
                f"cannot bind {endpoint}: {reason}; choose another with --{option}"
            ) from error
        return socket

    def publish(self, message: Message, body: str) -> None:
        """From one thread only."""
        self._publisher.send(message.topic(), zmq.SNDMORE)
        self._publisher.send(body.encode())

    def _requests(self, socket: zmq.Socket[bytes]) -> Iterator[list[bytes]]:
        while not self._stopping.is_set():
            if socket.poll(_STOP_CHECK_MS):
                yield socket.recv_multipart()

    def serve_history(self, journal: JournalReader) -> None:
        """Blocks until `stop`."""
        if self._history:
            for *route, request in self._requests(self._history):
                self._history.send_multipart([*route, history_reply(journal, request)])

    def admit_clients(self) -> None:
        """Let in the CURVE clients whose keys are listed. Blocks until `stop`."""
        if self._gate:
            for version, number, _, _, _, mechanism, *keys in self._requests(self._gate):
                known = mechanism == b"CURVE" and z85.encode(keys[0]) in self._allowed
                verdict = [b"200", b"OK"] if known else [b"400", b"Unknown key"]
                self._gate.send_multipart([version, number, *verdict, b"", b""])

    def stop(self) -> None:
        self._stopping.set()

    def close(self) -> None:
        self._context.destroy()

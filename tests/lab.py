"""Real daemons, outlets and subscribers in their own processes."""

import asyncio
import json
import re
import secrets
import shutil
import signal
import socket
import subprocess
import sys
import threading
import urllib.error
import urllib.request
from contextlib import ExitStack, contextmanager, suppress
from itertools import count
from random import SystemRandom

import aiohttp
import numpy as np
import yaml
import zmq

from tests.helpers import COMMAND, LABELS, ROOT, require, until


def free_port():
    """Below the ephemeral range, so that no outgoing connection takes it in the meantime."""
    while True:
        with socket.socket() as probe:
            try:
                probe.bind(("127.0.0.1", port := SystemRandom().randrange(20000, 32000)))
            except OSError:
                continue
            return port


class Listener:
    """A plain pyzmq subscriber that keeps everything."""

    def __init__(self, endpoint):
        self.messages, self.topics = [], set()
        self._open = True
        self._thread = threading.Thread(target=self._run, args=(endpoint,))
        self._thread.start()

    def _run(self, endpoint):
        with zmq.Context() as context, context.socket(zmq.SUB) as sub:
            sub.linger, sub.rcvhwm, sub.reconnect_ivl = 0, 0, 20
            sub.connect(endpoint)
            sub.subscribe("")
            while self._open:
                if sub.poll(50):
                    topic, body = sub.recv_multipart()
                    self.topics.add(topic.decode())
                    self.messages.append(json.loads(body, parse_constant=lambda name: 1 / 0))

    def of(self, kind, **fields):
        return [m for m in list(self.messages) if m["kind"] == kind and fields.items() <= m.items()]

    def wait(self, kind, number=1, **fields):
        return until(lambda: len(found := self.of(kind, **fields)) >= number and found)

    def close(self):
        self._open = False
        self._thread.join()


class Link(ExitStack):
    """A TCP relay to a port, whose connections can be cut as a radio link is: without a word."""

    def __init__(self, port):
        super().__init__()
        self._server = self.enter_context(socket.create_server(("127.0.0.1", 0)))
        self.port, self._pairs = self._server.getsockname()[1], []
        threading.Thread(target=self._accept, args=(port,), daemon=True).start()

    def _accept(self, port):
        with suppress(OSError):
            while near := self.enter_context(self._server.accept()[0]):
                try:
                    far = self.enter_context(socket.create_connection(("127.0.0.1", port)))
                except OSError:
                    near.close()
                    continue
                self._pairs.append(pair := (near, far))
                for ends in (pair, pair[::-1]):
                    threading.Thread(target=self._relay, args=(*ends, pair), daemon=True).start()

    def _relay(self, source, sink, pair):
        with suppress(OSError):
            while data := source.recv(65536):
                if pair in self._pairs:
                    sink.sendall(data)
        if pair in self._pairs:
            with suppress(OSError):
                sink.shutdown(socket.SHUT_RDWR)

    def cut(self, tell_client=False):
        """Returns the sockets towards the server, which stay open."""
        pairs, self._pairs = self._pairs, []
        for near, _ in pairs if tell_client else ():
            with suppress(OSError):  # it has gone already
                near.shutdown(socket.SHUT_RDWR)
        return [far for _, far in pairs]


class Daemon:
    def __init__(self, lab, arguments, config, command, listen):
        self._lab, number = lab, next(lab.numbers)
        self.publish, self.history = (f"tcp://127.0.0.1:{free_port()}" for _ in range(2))
        self.http = f"127.0.0.1:{free_port()}"
        self.data_dir, self.log_path = (
            lab.folder / f"data{number}",
            lab.folder / f"daemon{number}.log",
        )
        self.arguments = [
            "run",
            *arguments,
            "--publish",
            self.publish,
            "--history",
            self.history,
            "--http",
            self.http,
            "--data-dir",
            self.data_dir,
        ]
        if config is not None:
            (path := lab.folder / f"config{number}.yaml").write_text(yaml.safe_dump(config))
            self.arguments.append(path)
        self._command = command
        if listen:
            self.heard = lab.listen(self.publish)
        self.start()
        if listen:
            self.heard.wait("status")

    def start(self):
        before = self.log.count("publishing on")
        with self.log_path.open("ab") as log:
            self.process = self._lab.spawn(*self._command, *self.arguments, stderr=log)
        until(lambda: self.log.count("publishing on") > before or self.process.poll() is not None)
        assert self.process.poll() is None, self.log

    @property
    def log(self):
        return self.log_path.read_text() if self.log_path.exists() else ""

    def stop(self, how=signal.SIGTERM):
        self.process.send_signal(how)
        return self.process.wait(30)

    def get(self, path, **headers):
        request = urllib.request.Request(f"http://{self.http}{path}", headers=headers)
        try:
            response = urllib.request.build_opener(urllib.request.ProxyHandler({})).open(
                request, timeout=60
            )
        except urllib.error.HTTPError as error:
            response = error
        with response:
            return response.status, response.read(), response.headers

    def json(self, path):
        status, body, _ = self.get(path)
        assert status == 200, body
        return json.loads(body)

    def metric(self, name):
        return sum(
            map(
                float,
                re.findall(rf"(?m)^{re.escape(name)}\S* (\S+)$", self.get("/metrics")[1].decode()),
            )
        )

    def ask(self, request):
        with zmq.Context() as context, context.socket(zmq.REQ) as req:
            req.linger, req.rcvtimeo = 0, 20000
            req.connect(self.history)
            req.send(request if isinstance(request, bytes) else json.dumps(request).encode())
            return req.recv_json()


def outlet(samples, rate_hz=128, name="amp", labels=LABELS, unit="microvolts", stamps=None, **more):
    """Stamps default to an ideal grid; `stamps=()` lets liblsl stamp each push."""
    return {
        "samples": samples.T,
        "stamps": 1000 + np.arange(samples.shape[1]) / rate_hz
        if stamps is None
        else np.array(stamps),
        "name": name,
        "type": "EEG",
        "rate_hz": rate_hz,
        "format": "float32",
        "source_id": name,
        "channels": [{"label": label, "unit": unit} for label in labels[: len(samples)]],
        "chunk": int(2 * rate_hz),
        "speed": 100,
    } | more


class Lab(ExitStack):
    def __init__(self, folder):
        super().__init__()
        self.folder, self.numbers = folder, count()

    def spawn(self, *command, **options):
        process = self.enter_context(subprocess.Popen(list(map(str, command)), **options))
        self.callback(process.kill)
        return process

    def hosts(self):
        """Two network namespaces, joined to each other and to nothing else: 10.99.0.1 or fd00::1
        on v0, and 10.99.0.2 or fd00::2 on v1. Gives the prefix that runs a command in each."""
        names = [f"streamstage-{secrets.token_hex(3)}" for _ in range(2)]
        for name in names:
            made = (
                shutil.which("ip") and not subprocess.run(["ip", "netns", "add", name]).returncode
            )
            require(made, "cannot make network namespaces")
            self.callback(subprocess.run, ["ip", "netns", "delete", name])
        steps = [f"link add v0 netns {names[0]} type veth peer name v1 netns {names[1]}"]
        for n, name in enumerate(names):
            steps += [
                f"-n {name} addr add 10.99.0.{n + 1}/24 dev v{n}",
                f"-n {name} addr add fd00::{n + 1}/64 dev v{n} nodad",
                f"-n {name} link set v{n} up",
                f"-n {name} link set lo up",
                f"-n {name} route add default dev v{n}",
            ]
        for step in steps:
            subprocess.run(["ip", *step.split()], check=True)
        return [["ip", "netns", "exec", name] for name in names]

    def listen(self, endpoint):
        listener = Listener(endpoint)
        self.callback(listener.close)
        return listener

    def daemon(self, *arguments, config=None, command=COMMAND, listen=True):
        return Daemon(self, arguments, config, command, listen)

    def replay(self, path, speed, *arguments):
        return self.spawn(
            *COMMAND,
            "replay",
            path,
            "--speed",
            speed,
            "--wait",
            *arguments,
            stderr=subprocess.DEVNULL,
        )

    def device(self, *outlets, prefix=(), **options):
        paths = []
        for spec in map(dict, outlets):
            paths.append(path := self.folder / f"outlet{next(self.numbers)}.json")
            np.savez(
                path.with_suffix(".npz"), samples=spec.pop("samples"), stamps=spec.pop("stamps")
            )
            path.write_text(json.dumps(spec))
        return self.spawn(*prefix, sys.executable, ROOT / "tests/device.py", *paths, **options)


@contextmanager
def sender(daemon, bed, token=None):
    """Yields a function that pushes one channel of C4-M1 at 128 Hz."""
    address = f"http://{daemon.http}/api/beds/{bed}/samples" + f"?token={token}" * bool(token)

    async def connect():
        socket = await (session := aiohttp.ClientSession()).ws_connect(address)
        await socket.send_json({"labels": ["C4-M1"], "rate_hz": 128, "unit": "uV"})
        return session, socket

    with asyncio.Runner() as runner:
        session, socket = runner.run(connect())
        try:
            yield lambda samples: runner.run(socket.send_bytes(samples.astype("<f4").tobytes()))
        finally:
            runner.run(socket.close())
            runner.run(session.close())

"""The soak's second half: phones with sessions push through dead links and daemon kills.

Every sample that was receipted must be in the recording at its place, every epoch must be staged
once from whole signal, and each phone must have had each of its bed's numbered messages.
"""

import asyncio
import json
import socket
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

import aiohttp
import numpy as np
from rigging import COMMAND, daemon

from streamstage.daemon.store.reader import JournalReader
from streamstage.formats.recordings.own import open_night
from streamstage.offline import simulator

RATE_HZ = 64
EPOCH = 30 * RATE_HZ
KILL_EVERY_S = (4, 12)
FAULTS = ("half-open socket", "closed socket", "long backlog")


@dataclass
class Phone:
    """It keeps what has no receipt, and sends nothing else again."""

    bed: str
    signal: np.ndarray
    stamps: bool
    rng: np.random.Generator
    started: float
    receipted: int = 0
    is_done: bool = False
    heard: set[int] = field(default_factory=set)
    faults: Counter[str] = field(default_factory=Counter)
    problems: list[str] = field(default_factory=list)

    def _take(self, message: dict[str, int | str]) -> None:
        if message["kind"] == "received":
            if int(message["samples"]) < self.receipted:
                self.problems.append(f"a receipt went back from {self.receipted}")
            self.receipted = int(message["samples"])
        elif message.get("seq"):
            self.heard.add(int(message["seq"]))

    async def _listen(self, link: aiohttp.ClientWebSocketResponse) -> None:
        async for frame in link:
            if frame.type == aiohttp.WSMsgType.TEXT:
                self._take(json.loads(frame.data))
        self.is_done = link.close_code == aiohttp.WSCloseCode.OK

    async def _send(self, link: aiohttp.ClientWebSocketResponse, stop: int) -> None:
        at = self.receipted
        while at < stop:
            part = self.signal[at : min(stop, at + int(self.rng.integers(1, EPOCH)))]
            if self.stamps:
                await link.send_json({"samples": part[:, None].tolist(), "stamp": at / RATE_HZ})
            else:
                await link.send_bytes(part.tobytes())
            at += len(part)
            await asyncio.sleep(0.002)

    async def _one_socket(self, http: aiohttp.ClientSession, address: str) -> None:
        fault = str(self.rng.choice(FAULTS))
        most = 500 if fault == "long backlog" else 30
        stop = min(len(self.signal), self.receipted + int(self.rng.integers(1, most * EPOCH)))
        link = await http.ws_connect(f"http://{address}/api/beds/{self.bed}/samples")
        greeting = {"labels": ["C4-M1"], "rate_hz": RATE_HZ, "unit": "uV"}
        await link.send_json(greeting | {"session": self.bed, "started": self.started})
        self._take(await link.receive_json(timeout=60))
        listening = asyncio.create_task(self._listen(link))
        try:
            await self._send(link, stop)
            if stop == len(self.signal):
                await link.send_json({"end": True})
                await listening
                return
        finally:
            await asyncio.wait([listening], timeout=0.05)
            listening.cancel()
        self.faults[fault] += 1
        if fault != "half-open socket":  # which is simply left as it is
            await link.close()
        await asyncio.sleep(self.rng.uniform(0, 3 if fault == "long backlog" else 0.3))

    async def run(self, address: str) -> None:
        async with aiohttp.ClientSession(connector=aiohttp.TCPConnector(limit=0)) as http:
            while not self.is_done:
                with suppress(aiohttp.ClientError, OSError, TypeError):  # the daemon is down
                    await self._one_socket(http, address)
                await asyncio.sleep(0.1)


def _audit(phone: Phone, journal: JournalReader) -> Iterator[str]:
    yield from phone.problems
    rows, epochs = (
        [row for row in journal.nights(phone.bed) if row.listed],
        len(phone.signal) // EPOCH,
    )
    if len(rows) != 1 or abs(rows[0].started - phone.started) > 0.01:
        yield f"its nights began at {[row.started - phone.started for row in rows]} s"
        return
    messages = [json.loads(entry.body) for entry in journal.entries(rows[0].id)]
    if phone.heard != set(range(1, len(messages) + 1)):
        yield f"it heard {len(phone.heard)} of {len(messages)} messages"
    for kind in ("stage.provisional", "stage.final"):
        own = [message for message in messages if message["kind"] == kind]
        if [m["epoch"] for m in own if not m["quality"]["C4-M1"]["missing_s"]] != [*range(epochs)]:
            yield f"its {kind} messages are not one for each whole epoch"
    recorded = np.full(len(phone.signal), np.nan)
    recording = open_night(journal.recordings, rows[0].id)
    for _, run in recording.runs({0: [0]}) if recording else ():
        part = recorded[run.position : run.end]
        part[np.isnan(part)] = run.samples[0, : len(part)][np.isnan(part)]
    wrong = np.count_nonzero(~(np.abs(recorded - phone.signal) < 0.05))
    if wrong or phone.receipted != len(phone.signal):
        yield f"{wrong} of {phone.receipted} receipted samples are not in its recording"


async def _run(folder: Path, phones: list[Phone]) -> int:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    beds = [{"name": phone.bed, "push": True} for phone in phones]
    settings = {"http": address, "data_dir": "pushed", "record": "bdf", "stall_s": 1}
    sending = asyncio.gather(*(phone.run(address) for phone in phones))
    rng, kills = np.random.default_rng(0), -1
    while not sending.done():
        with daemon(folder, beds, COMMAND, **settings) as (process, *_):
            await asyncio.wait([sending], timeout=rng.uniform(*KILL_EVERY_S))
            process.kill()
        kills += 1
    sending.result()
    return kills


def soak(folder: Path, beds: int, hours: float) -> list[str]:
    """Prints what was done, and returns the problems."""
    stages, began = simulator.hypnogram(round(hours * 120)), time.monotonic()
    phones = []
    for n in range(beds):
        signal = np.concatenate([epoch[0] for epoch in simulator.simulate(stages, RATE_HZ, n)])
        rng, started = np.random.default_rng(n), time.time() - hours * 3600
        phones.append(Phone(f"phone-{n}", signal.astype("<f4"), n % 2 == 1, rng, started))
    kills = asyncio.run(_run(folder, phones))
    journal, faults = JournalReader(folder / "pushed"), sum((p.faults for p in phones), Counter())
    print(f"{beds} phones, {sum(p.receipted for p in phones):,} samples receipted", end=" ")
    print(f"in {time.monotonic() - began:.0f} s; faults: {dict(faults)}, daemon kills: {kills}")
    return [f"{phone.bed}: {problem}" for phone in phones for problem in _audit(phone, journal)]

"""Measures a real daemon with many push beds, some of them sending at real time."""

import argparse
import asyncio
import json
import os
import re
import resource
import tempfile
import time
from pathlib import Path
from typing import Any

import aiohttp
import numpy as np
from rigging import daemon, isolate_lsl

from streamstage.offline import simulator

RATE_HZ = 256
EPOCH_S = 30
LABELS = ["EEG C4-M1", "EOG E1-E2", "EMG Chin", "EEG F4-M1"]
_NIGHT = np.concatenate(list(simulator.simulate([2, 3, 4, 0], RATE_HZ)), axis=1)
_SECONDS = [part.tobytes() for part in np.split(_NIGHT[[0, 1, 2, 0]].T.astype("<f4"), 4 * EPOCH_S)]


class Phones:
    """Each sends one frame a second, with a session. Their epochs end at different moments."""

    def __init__(self, http: aiohttp.ClientSession) -> None:
        self._http = http
        self.is_timed = False
        self.ended_at: dict[tuple[int, int], float] = {}
        self.latencies_ms: list[float] = []

    async def connect(self, bed: int, **more: object) -> aiohttp.ClientWebSocketResponse:
        socket = await self._http.ws_connect(f"/api/beds/bed-{bed}/samples")
        greeting = {"labels": LABELS, "rate_hz": RATE_HZ, "unit": "uV", "session": "one"}
        await socket.send_json(greeting | more)
        return socket

    async def _listen(self, bed: int, socket: aiohttp.ClientWebSocketResponse) -> None:
        async for frame in socket:
            if '"stage.provisional"' in frame.data:
                message = json.loads(frame.data)
                if message["stage"] and (at := self.ended_at.pop((bed, message["epoch"]), None)):
                    self.latencies_ms.append(1000 * (time.perf_counter() - at))

    async def live(self, bed: int, share: float) -> None:
        await asyncio.sleep(share * EPOCH_S)
        socket = await self.connect(bed)
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(self._listen(bed, socket))
            began = time.perf_counter()
            for second in range(1, 1 << 30):
                await asyncio.sleep(began + second - time.perf_counter())
                if self.is_timed and second % EPOCH_S == 0:
                    self.ended_at[bed, second // EPOCH_S - 1] = time.perf_counter()
                await socket.send_bytes(_SECONDS[(second - 1) % len(_SECONDS)])

    async def upload(self, bed: int, hours: float) -> None:
        socket = await self.connect(bed, started=time.time() - 3600 * hours)
        began, listener = time.perf_counter(), asyncio.create_task(self._listen(bed, socket))
        for at in range(0, round(3600 * hours), EPOCH_S):
            await socket.send_bytes(b"".join(_SECONDS[at % len(_SECONDS) :][:EPOCH_S]))
        await socket.send_json({"end": True})
        await listener
        print(f"{hours:g} h were uploaded and staged in {time.perf_counter() - began:.0f} s")


async def measure(process: Any, address: str, options: argparse.Namespace) -> None:
    connector = aiohttp.TCPConnector(limit=0)
    async with aiohttp.ClientSession(address, connector=connector) as http:
        phones, sending = Phones(http), options.sending
        tasks = [asyncio.create_task(phones.live(bed, bed / sending)) for bed in range(sending)]
        await asyncio.sleep(EPOCH_S + 1 if sending else 3)
        phones.is_timed, began, cpu_s = True, time.perf_counter(), sum(process.cpu_times()[:2])
        if options.upload:
            await phones.upload(sending, options.upload)
        await asyncio.sleep(began + options.seconds - time.perf_counter())
        share = (sum(process.cpu_times()[:2]) - cpu_s) / (time.perf_counter() - began)
        phones.is_timed = False
        await asyncio.sleep(3)
        print(f"{share:.1%} of a core; {process.memory_info().rss / 1e6:.0f} MB")
        if phones.latencies_ms:
            median_ms, p99_ms = np.percentile(phones.latencies_ms, [50, 99])
            print(f"{len(phones.latencies_ms)} epochs: {median_ms:.0f} ms, p99 {p99_ms:.0f} ms")
        print(f"{len(phones.ended_at)} epochs had no stage 3 s after the end")
        for task in tasks:
            task.cancel()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("beds", type=int)
    parser.add_argument("sending", type=int)
    parser.add_argument("--seconds", type=float, default=EPOCH_S)
    parser.add_argument("--upload", type=float, help="hours that one more bed sends at once")
    parser.add_argument("--no-fsync", action="store_false", dest="fsync")
    options = parser.parse_args()
    resource.setrlimit(resource.RLIMIT_NOFILE, (resource.getrlimit(resource.RLIMIT_NOFILE)[1],) * 2)
    beds = [{"name": f"bed-{n}", "push": True} for n in range(options.beds)]
    with tempfile.TemporaryDirectory() as name:
        isolate_lsl(folder := Path(name), 32)
        with daemon(folder, beds, fsync=options.fsync) as (process, _, _):
            process.cpu_affinity(process.cpu_affinity()[:1])
            for thread in process.threads():
                os.sched_setaffinity(thread.id, process.cpu_affinity())
            while not (
                found := re.search(r"http://[\d.:]+", next(folder.glob("*.log")).read_text())
            ):
                time.sleep(0.1)
            asyncio.run(measure(process, found[0], options))


if __name__ == "__main__":
    main()

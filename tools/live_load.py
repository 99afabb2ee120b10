"""Measures a real daemon fed over real LSL."""

import json
import threading
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import zmq
from rigging import daemon, make_outlet

from streamstage.offline import simulator

RATE_HZ = 256
EPOCH = 30 * RATE_HZ
CHUNK = 16
LABELS = ["EEG C4-M1", "EOG E1-E2", "EMG Chin", "EEG F4-M1"]


@dataclass(frozen=True)
class Load:
    beds: int
    core_share: float
    memory_mb: float
    latencies_ms: list[float]
    lost_epochs: int
    """Epochs that did not arrive, or that arrived with any sample missing."""


def _cpu_s(process: Any) -> float:
    return float(sum(process.cpu_times()[:2]))


def idle_share(folder: Path) -> float:
    with daemon(folder, ["absent"]) as (process, _, _):
        time.sleep(3)
        before = _cpu_s(process)
        time.sleep(15)
        return (_cpu_s(process) - before) / 15


def measure(
    folder: Path, beds: int, epochs: int, real_s: float = 30, staggered: bool = True
) -> Load:
    """The last `real_s` of each epoch go at real time, in 16-sample chunks; the rest at once.

    Latency runs from pushing an epoch's last sample to a subscriber's having its provisional.
    """
    names = [f"bed-{n}" for n in range(beds)]
    outlets = [make_outlet(name, LABELS, RATE_HZ, 120) for name in names]
    night = np.concatenate(list(simulator.simulate([2, 3, 4, 0], RATE_HZ)), axis=1)[
        [0, 1, 2, 0]
    ].T.copy()
    pushed: dict[tuple[str, int], float] = {}
    heard: dict[tuple[str, int], float] = {}
    done = threading.Event()

    def listen(endpoint: str) -> None:
        with zmq.Context() as context, context.socket(zmq.SUB) as socket:
            socket.connect(endpoint)
            socket.subscribe("stage.provisional/")
            while not done.is_set():
                if socket.poll(100):
                    body, at = socket.recv_multipart()[1], time.perf_counter()
                    message = json.loads(body)
                    if message["stage"] and not any(
                        q["missing_s"] for q in message["quality"].values()
                    ):
                        heard[message["bed"], message["epoch"]] = at

    with daemon(folder, names) as (process, publish, _):
        listener = threading.Thread(target=listen, args=(publish,))
        listener.start()
        deadline = time.monotonic() + 60 + beds
        while time.monotonic() < deadline and not all(
            outlet.have_consumers() for outlet in outlets
        ):
            time.sleep(0.1)
        time.sleep(1)
        # Beds are switched on at different moments, so their epochs do not end together.
        sent = [n * EPOCH // beds // CHUNK * CHUNK * staggered for n in range(beds)]
        for outlet, count in zip(outlets, sent, strict=True):
            outlet.push_chunk(night[:count], 1000 + (count - 1) / RATE_HZ)
        began, cpu_s, ticks = (
            time.perf_counter(),
            _cpu_s(process),
            round(epochs * real_s * RATE_HZ / CHUNK),
        )
        for tick in range(1, ticks + 1):
            time.sleep(max(0, began + tick * CHUNK / RATE_HZ - time.perf_counter()))
            for n, outlet in enumerate(outlets):
                start = sent[n]
                sent[n] += CHUNK + (EPOCH - round(real_s * RATE_HZ)) * (start % EPOCH == 0)
                if sent[n] % EPOCH == 0:
                    pushed[names[n], sent[n] // EPOCH - 1] = time.perf_counter()
                outlet.push_chunk(
                    night[start % len(night) :][: sent[n] - start], 1000 + (sent[n] - 1) / RATE_HZ
                )
        share = (_cpu_s(process) - cpu_s) / (time.perf_counter() - began)
        time.sleep(1.5)
        memory_mb = process.memory_info().rss / 1e6
        done.set()
        listener.join()
    latencies = [1000 * (heard[key] - at) for key, at in pushed.items() if key in heard]
    return Load(beds, share, memory_mb, latencies, len(pushed) - len(latencies))

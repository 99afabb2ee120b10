"""Runs beds through days of accelerated signal with random faults, over real LSL.

Fails unless every epoch is published once by each head, every message arrives in order, no
clean epoch goes unstaged, and the daemon's memory stays flat.
"""

import argparse
import tempfile
import threading
import time
from collections import Counter
from pathlib import Path

import numpy as np
from rigging import daemon, isolate_lsl, make_outlet

from streamstage.client import Subscriber
from streamstage.offline import simulator
from streamstage.wire import Final, Provisional

RATE_HZ = 64
EPOCH = 30 * RATE_HZ
LABELS = list(simulator.LABELS[:3])
FAULTS = (
    "short hole",
    "long hole",
    "nan",
    "flat",
    "railed",
    "jump back",
    "jump forward",
    "jitter",
    "restart",
)
MAX_LEAD = 3  # epochs; LSL drops what does not fit the daemon's buffer


class Bed(threading.Thread):
    """Sends as fast as the daemon takes it."""

    def __init__(self, index: int, epochs: int, night: list[np.ndarray]) -> None:
        super().__init__(name=f"bed-{index}", daemon=True)
        self._rng, self._epochs, self._night = np.random.default_rng(index), epochs, night
        self.faults: Counter[str] = Counter()
        self.unusable: set[int] = set()
        self.seq = self.provisional = self.final = 0

    def _connect(self) -> None:
        self._outlet = None
        self._outlet = make_outlet(self.name, LABELS, RATE_HZ, 3600)
        while not self._outlet.wait_for_consumers(1):
            pass
        time.sleep(0.2)

    def _await(self, epoch: int) -> None:
        while self.provisional < epoch:
            time.sleep(0.005)

    def run(self) -> None:
        self._connect()
        rng, clock, quiet_until, sent = self._rng, 1000.0, 10, 0
        for epoch in range(self._epochs):
            samples = self._night[epoch % len(self._night)].copy()
            stamps, keep = epoch * 30 + np.arange(EPOCH) / RATE_HZ, np.ones(EPOCH, bool)
            fault = ""
            if quiet_until <= epoch < self._epochs - 40 and rng.random() < 0.02:
                fault, quiet_until = str(rng.choice(FAULTS, p=[0.12] * 8 + [0.04])), epoch + 35
                self.faults[fault] += 1
            if fault == "short hole":
                keep[500 : 500 + rng.integers(3, RATE_HZ)] = False
            elif fault == "long hole":
                self.unusable.update(range(epoch, epoch + rng.integers(1, 30)))
            elif fault == "nan":
                samples[:, rng.integers(EPOCH, size=9)] = np.nan
            elif fault in ("flat", "railed"):
                samples[0] = np.sign(samples[0]) * (fault == "railed") * 1000
            elif fault.startswith("jump"):
                clock += 3 * 86400 * (1 if fault == "jump forward" else -1)
            elif fault == "jitter":
                stamps = np.ceil(stamps * 4) / 4
            elif fault == "restart":
                self._await(epoch)
                self._connect()
            if epoch not in self.unusable and self._outlet:
                self._await(min(sent, epoch - MAX_LEAD))
                self._outlet.push_chunk(samples.T[keep], (clock + stamps[keep]).tolist())
                sent = epoch
        self._await(self._epochs)
        self._outlet = None


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--beds", type=int, default=8)
    parser.add_argument("--hours", type=float, default=80, help="of signal for each bed")
    options = parser.parse_args()
    epochs, began = round(options.hours * 120), time.monotonic()
    night = [epoch[:3] for epoch in simulator.simulate(simulator.hypnogram(240), RATE_HZ)]
    beds = {bed.name: bed for bed in (Bed(index, epochs, night) for index in range(options.beds))}
    memory_mb, problems = [], []
    with tempfile.TemporaryDirectory() as name:
        isolate_lsl(Path(name), 64)
        with (
            daemon(Path(name), list(beds)) as (process, publish, history),
            Subscriber(publish, history) as messages,
        ):
            for bed in beds.values():
                bed.start()
            moved_at = time.monotonic()
            while any(bed.final < epochs for bed in beds.values()):
                message = messages.receive(60)
                bed = beds[message.bed]
                if time.monotonic() - moved_at > 60:
                    raise SystemExit(
                        f"stuck at epochs {[bed.provisional for bed in beds.values()]}"
                    )
                if message.seq is None:
                    continue
                moved_at, bed.seq = time.monotonic(), bed.seq + 1
                if message.seq != bed.seq:
                    problems.append(f"{bed.name}: message {message.seq} came in place {bed.seq}")
                if isinstance(message, Provisional | Final):
                    head = message.kind.removeprefix("stage.")
                    expected = getattr(bed, head)
                    setattr(bed, head, expected + 1)
                    if (message.epoch, message.stage is None) != (
                        expected,
                        expected in bed.unusable,
                    ):
                        problems.append(
                            f"{bed.name}: {head} {expected}: got epoch {message.epoch}, "
                            f"{message.stage}"
                        )
                if bed.seq % 100 == 0:
                    memory_mb.append(process.memory_info().rss / 1e6)
    early, late = (float(np.median(part)) for part in np.array_split(memory_mb, 4)[1::2])
    if late > early * 1.03:
        problems.append("memory grew")
    print(f"{options.beds} beds, {epochs} epochs each, in {time.monotonic() - began:.0f} s")
    print(f"faults: {dict(sum((bed.faults for bed in beds.values()), Counter()))}")
    print(f"memory: {early:.0f} MB in the second quarter, {late:.0f} MB in the last")
    if problems:
        raise SystemExit("\n".join([f"{len(problems)} problems", *problems[:20]]))
    print("every epoch is accounted for")


if __name__ == "__main__":
    main()

"""Runs beds through days of accelerated signal with random faults, over real LSL.

Fails unless every epoch is published once by each head, every message arrives in order, exactly
the epochs with valid EEG are staged, clock times stay within 2 s, and memory stays flat. Then it
does the same for pushed samples; see push_soak.py.
"""

import argparse
import sys
import tempfile
import time
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import push_soak
from rigging import daemon, isolate_lsl
from soak_sender import EPOCH_S, RATE_HZ, Sender

from streamstage.client import Subscriber
from streamstage.offline import simulator
from streamstage.wire import AlertMessage, Final, Message, Provisional, Status

MAX_CLOCK_ERROR_S = 2.0
STEP_EVERY_S = 20.0
STUCK_S = 120.0
# The daemon, with a system clock that is ahead by the seconds that it reads from standard input.
STEPPED_DAEMON = """
import sys, threading, time
from streamstage.cli.main import main
wall, ahead_s = time.time, [0.0]
time.time = lambda: wall() + ahead_s[0]
def follow():
    for line in sys.stdin:
        ahead_s[0] = float(line)
threading.Thread(target=follow, daemon=True).start()
main()
"""


@dataclass
class Audit:
    """Holds one bed's messages against what was sent to it."""

    sender: Sender
    problems: list[str]
    seq: int = 0
    counts: Counter[str] = field(default_factory=Counter)
    started: float | None = None
    """The night's start, less the steps of the clock."""
    worst_start_s: float = 0.0
    probe_errors_s: list[float] = field(default_factory=list)

    def complain(self, text: str) -> None:
        self.problems.append(f"{self.sender.name}: {text}")

    def status(self, message: Status, ahead_s: float) -> None:
        if message.started:
            started = message.started.timestamp() - ahead_s
            self.started = self.started or started
            self.worst_start_s = max(self.worst_start_s, abs(started - self.started))

    def numbered(self, message: Message) -> None:
        self.seq += 1
        if message.seq != self.seq:
            self.complain(f"message {message.seq} came in place {self.seq}")
        if isinstance(message, AlertMessage) and message.rule in ("bed_error", "journal"):
            self.complain(message.message)
        if isinstance(message, Provisional | Final):
            epoch = self.counts[message.kind]
            self.counts[message.kind] += 1
            misjudged = (message.stage is None) != (epoch in self.sender.unusable)
            if message.epoch != epoch or misjudged:
                self.complain(
                    f"{message.kind} {epoch}: got epoch {message.epoch}, {message.stage}, "
                    f"{message.reason}, after {self.sender.fault_before(epoch)}"
                )
        if isinstance(message, Provisional):
            self.sender.published(message.epoch)
            if probe_s := self.sender.probes.pop(message.epoch, None):
                (quality,) = message.quality.values()
                self.probe_errors_s.append(abs(quality.missing_s - probe_s))


def follow(
    messages: Subscriber, audits: dict[str, Audit], epochs: int, process: Any
) -> list[float]:
    """Audit to the last final, stepping the daemon's clock now and then. Gives its memory in MB."""
    rng, memory_mb, ahead_s = np.random.default_rng(0), [], 0.0
    moved_at = stepped_at = time.monotonic()
    while any(audit.counts["stage.final"] < epochs for audit in audits.values()):
        message, now = messages.receive(STUCK_S), time.monotonic()
        audit = audits[message.bed]
        if now - moved_at > STUCK_S:
            raise SystemExit(f"stuck at {[dict(audit.counts) for audit in audits.values()]}")
        if isinstance(message, Status):
            if now - stepped_at > STEP_EVERY_S / 2:  # so that it was made after the step
                audit.status(message, ahead_s)
        elif message.seq is not None:
            moved_at = now
            audit.numbered(message)
            if audit.seq % 100 == 0:
                memory_mb.append(process.memory_info().rss / 1e6)
        if now - stepped_at > STEP_EVERY_S:
            stepped_at, ahead_s = now, ahead_s + rng.choice([-3600, -5, 5, 3600, 86400])
            process.stdin.write(f"{ahead_s}\n".encode())
            process.stdin.flush()
            audit.sender.faults["system clock step"] += 1
    return memory_mb


def over_lsl(beds: int, hours: float) -> list[str]:
    """Prints what was done, and returns the problems."""
    epochs, began = round(hours * 3600 / EPOCH_S), time.monotonic()
    night = [epoch[:1] for epoch in simulator.simulate(simulator.hypnogram(240), RATE_HZ)]
    problems: list[str] = []
    senders = [Sender(index, epochs, night) for index in range(beds)]
    audits = {sender.name: Audit(sender, problems) for sender in senders}
    with tempfile.TemporaryDirectory() as name:
        isolate_lsl(Path(name), beds + 32)
        command = [sys.executable, "-c", STEPPED_DAEMON]
        with (
            daemon(Path(name), list(audits), command) as (process, publish, history),
            Subscriber(publish, history) as messages,
        ):
            for sender in senders:
                sender.start()
            memory_mb = follow(messages, audits, epochs, process)
    early, late = (float(np.median(part)) for part in np.array_split(memory_mb, 4)[1::2])
    probes_s = [error_s for audit in audits.values() for error_s in audit.probe_errors_s]
    start_s = max(audit.worst_start_s for audit in audits.values())
    if late > early * 1.03:
        problems.append("memory grew")
    if max(probes_s) + start_s > MAX_CLOCK_ERROR_S:
        problems.append("clock times strayed")
    print(f"{beds} beds, {epochs} epochs each, in {time.monotonic() - began:.0f} s")
    print(f"faults: {dict(sum((sender.faults for sender in senders), Counter()))}")
    print(f"memory: {early:.0f} MB in the second quarter, {late:.0f} MB in the last")
    print(
        f"clock: the grid was off by at most {max(probes_s):.2f} s at {len(probes_s)} probes, "
        f"and a night's start by {start_s:.2f} s"
    )
    return problems


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--beds", type=int, default=8)
    parser.add_argument("--hours", type=float, default=125, help="of signal for each LSL bed")
    parser.add_argument("--push-hours", type=float, default=12, help="for each pushing bed")
    options = parser.parse_args()
    problems = over_lsl(options.beds, options.hours) if options.hours else []
    if options.push_hours:
        with tempfile.TemporaryDirectory() as name:
            isolate_lsl(Path(name), 32)
            problems += push_soak.soak(Path(name), options.beds, options.push_hours)
    if problems:
        raise SystemExit("\n".join([f"{len(problems)} problems", *problems[:20]]))
    print("every epoch and every receipted sample is accounted for")


if __name__ == "__main__":
    main()

import csv
import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

from streamstage.api import ArrayStager
from streamstage.offline import simulator
from tests.forks import run_forked

ROOT = Path(__file__).parent.parent
COMMAND = [sys.executable, "-m", "streamstage"]
WITH_TORCH = ("train", "evaluate", "study", "screen", "fetch", "gpu")
LABELS = simulator.LABELS[:3]


def require(condition, what):
    """Skip where something is absent, but never in CI."""
    if not condition:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(what)


def cli(*arguments, status=0):
    words = list(map(str, arguments))
    if sys.platform == "linux" and words[0] in WITH_TORCH and "--scheduler" not in words:
        done = run_forked(words, 240)
    else:
        done = subprocess.run([*COMMAND, *words], capture_output=True, text=True, timeout=240)
    assert done.returncode == status, done.stderr
    assert "Traceback" not in done.stderr
    return done


def refused(*arguments):
    """The one line that a user's mistake gets."""
    (line,) = cli(*arguments, status=2).stderr.splitlines()
    return line


def until(condition, timeout_s=60):
    deadline = time.monotonic() + timeout_s
    while not (result := condition()):
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.05)
    return result


def signal(epochs=10, rate_hz=128, seed=0, channels=3, bout=3):
    stages = [(0, 2, 3, 4, 1)[epoch // bout % 5] for epoch in range(epochs)]
    return np.concatenate(list(simulator.simulate(stages, rate_hz, seed)), axis=1)[:channels]


def stage_array(model, samples, rate_hz=128, labels=LABELS, cuts=(), stamps=None, **options):
    stager, events = ArrayStager(labels[: len(samples)], rate_hz, model=model, **options), []
    for index in np.split(np.arange(samples.shape[1]), sorted(cuts)):
        events += stager.push(samples[:, index], None if stamps is None else stamps[index])
    return events + stager.finish()


def head(events, name):
    return [event for event in events if event.head == name]


def finals(model, samples, labels=("C4-M1",), rate_hz=128):
    return head(stage_array(model, np.atleast_2d(samples), rate_hz, labels), "final")


def assert_same(events, expected, tolerance=1e-4):
    assert [(e.head, e.epoch, e.stage, e.context_s) for e in events] == [
        (e.head, e.epoch, e.stage, e.context_s) for e in expected
    ]
    values = [[e.probabilities or (0,) * 5 for e in side] for side in (events, expected)]
    np.testing.assert_allclose(*values, atol=tolerance)


def read_csv(path):
    with open(path, newline="") as file:
        return list(csv.DictReader(file))


def texts(notices):
    return [notice.text for notice in notices]

"""What the first release wrote opens today, and its programs keep working."""

import json
import os
import signal as signals
import subprocess
import sys

import numpy as np
import pytest

from streamstage.daemon.config import load_config
from streamstage.staging.model import load_model
from streamstage.staging.torch_runtime import TorchRuntime
from streamstage.training.recipe import load_recipe
from tests.helpers import assert_same, head, signal, stage_array
from tests.lab import outlet

EPOCH = 30 * 128
NIGHT = signal(14)
FOLLOW = """
import json, sys
from streamstage import Subscriber, __version__
assert __version__ == sys.argv[1]
with Subscriber(*sys.argv[2:]) as messages:
    for message in messages:
        if message.seq:
            print(message.model_dump_json(), flush=True)
        if message.kind == "stage.provisional" and message.epoch == 13:
            break
"""


def python_of(tree):
    return ["env", f"PYTHONPATH={tree}", sys.executable, "-P"]


def test_its_bundle_runs_through_torch_as_default_1_runs_through_its_graph(first_release):
    old, kept = load_model(first_release / "models/default", "cpu"), load_model("default-1", "cpu")
    assert isinstance(old.parts[0].runtime, TorchRuntime)
    assert not isinstance(kept.parts[0].runtime, TorchRuntime)
    assert old.name == kept.name
    assert_same(stage_array(old, NIGHT), stage_array(kept, NIGHT))


def test_its_configs_and_recipes_open(first_release):
    for name in ("bedside", "lab"):
        assert load_config(first_release / f"configs/{name}.yaml").beds
    recipes = list((first_release / "configs/recipes").glob("*.yaml"))
    assert len(recipes) == 28
    for path in recipes:
        assert load_recipe(str(path)).name == path.stem


@pytest.mark.parametrize("name", ["default-1", "default"])
def test_its_night_resumes_today_and_its_client_follows(first_release, lab, name):
    stamps, cut = 1000 + np.arange(NIGHT.shape[1]) / 128, 7 * EPOCH
    old = lab.daemon(command=[*python_of(first_release), "-m", "streamstage"])
    device = lab.device(outlet(NIGHT[:, :cut]))
    night = old.heard.wait("stage.provisional", 7)[0]["night"]
    old.stop(signals.SIGKILL)
    device.kill()

    old.arguments += ["--model", name]
    old._command = [sys.executable, "-m", "streamstage"]
    old.start()
    client = lab.spawn(
        *python_of(first_release),
        "-c",
        FOLLOW,
        "0.1.0",
        old.publish,
        old.history,
        stdout=subprocess.PIPE,
    )
    lab.device(outlet(NIGHT[:, cut:], stamps=stamps[cut:]))
    heard = [json.loads(line) for line in client.communicate(timeout=60)[0].splitlines()]

    assert client.returncode == os.EX_OK
    assert [(m["night"], m["seq"]) for m in heard] == [(night, n + 1) for n in range(len(heard))]
    provisionals = [m for m in heard if m["kind"] == "stage.provisional"]
    assert [m["epoch"] for m in provisionals] == list(range(14))
    assert [m["epoch"] for m in heard if m["kind"] == "stage.final"] == list(range(9))
    if name == "default-1":  # the same weights go on with the saved state; only context is lost
        unbroken = head(stage_array(load_model(name), NIGHT), "provisional")
        afresh = head(stage_array(load_model(name), NIGHT[:, cut:]), "provisional")
        resumed = np.array([list(m["probabilities"].values()) for m in provisionals])
        carried = np.abs(resumed[8:] - [e.probabilities for e in unbroken[8:]]).mean()
        forgotten = np.abs(resumed[8:] - [e.probabilities for e in afresh[1:]]).mean()
        assert carried < forgotten / 3

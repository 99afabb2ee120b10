"""The JavaScript client in Node, and its package."""

import json
import re
import shutil
import signal as signals
import subprocess

import numpy as np
import pytest

from tests.daemon.test_openapi import DOCUMENTS
from tests.daemon.test_roster import TOKEN, call, make, sleep_in, start
from tests.head import simulated_lead
from tests.helpers import ROOT, finals, require, until
from tests.lab import Link

TYPES = ROOT / "streamstage/daemon/web/static/streamstage.d.ts"
FOLLOW = """
import { follow } from "streamstage";
import { WebSocket } from "ws";
const [url, token] = process.argv.slice(1);
follow({ url, token, WebSocket, onMessage: (m) => m.seq && console.log(JSON.stringify(m)) });
"""


@pytest.fixture(autouse=True)
def node():
    require(shutil.which("node") and (ROOT / "node_modules").is_dir(), "run npm install")


def test_two_people_push_through_a_cut_and_a_restart_and_lose_nothing(lab, model):
    daemon = start(lab, night_silence_s=600)
    link = lab.enter_context(Link(int(daemon.http.rpartition(":")[2])))
    url, piped = f"http://127.0.0.1:{link.port}", {"stdout": subprocess.PIPE, "text": True}
    leads = {"anna": simulated_lead([0] * 6 + [2] * 10), "boris": simulated_lead([3] * 8 + [4] * 8)}
    tokens, phones = {name: make(daemon, name) for name in leads}, {}
    with (followed := lab.folder / "followed").open("w") as file:
        script = ["node", "--input-type=module", "-e", FOLLOW, url, tokens["anna"]]
        lab.spawn(*script, stdout=file, cwd=ROOT)
    for name, lead in leads.items():
        np.savetxt(path := lab.folder / f"{name}.txt", lead.astype("f4"))
        command = ["node", ROOT / "examples/push.mjs", url, name, tokens[name], path, 40]
        phones[name] = lab.spawn(*command, **piped)

    daemon.heard.wait("stage.provisional", 2, epoch=2)
    link.cut()
    daemon.heard.wait("stage.provisional", 2, epoch=8)
    daemon.stop(signals.SIGKILL)
    daemon.start()
    for name, phone in phones.items():
        expected = finals(model, leads[name].astype("f4"))
        lines = phone.communicate(timeout=90)[0].splitlines()
        assert (phone.returncode, lines) == (0, [f"{e.epoch} {e.stage}" for e in expected])
        (night,) = call(daemon, "GET", "/api/nights", token=tokens[name])[1]["nights"]
        assert night["bed"] == name

    # The follower has every message once and in order, also across two nights.
    (first,) = call(daemon, "GET", "/api/nights?bed=anna")[1]["nights"]
    link.cut(tell_client=True)
    last = sleep_in(daemon, "anna", TOKEN)
    until(lambda: json.dumps(last["time"]) in followed.read_text())
    heard = [json.loads(line) for line in followed.read_text().splitlines()]
    kept = [
        message
        for night in (first["night"], last["night"])
        for message in call(daemon, "GET", f"/api/beds/anna/messages?night={night}")[1]["messages"]
    ]
    assert heard == kept[: len(heard)]

    command = ["node", ROOT / "examples/push.mjs", url, "boris", tokens["anna"], path, 1000]
    refused = subprocess.run(list(map(str, command)), capture_output=True, text=True, timeout=60)
    assert refused.returncode == 1 and "no such bed" in refused.stderr


def test_the_package_installs_and_its_types_hold(tmp_path):
    def run(*command):
        done = subprocess.run(list(map(str, command)), cwd=tmp_path, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout.strip()

    (tmp_path / "package.json").write_text('{"type": "module"}')
    run("npm", "install", "--offline", "--no-audit", f"./{run('npm', 'pack', ROOT)}")
    script = "import * as all from 'streamstage'; console.log(Object.keys(all).join())"
    assert run("node", "--input-type=module", "-e", script) == "Push,follow"
    manual = (ROOT / "docs/javascript.md").read_text(encoding="utf-8")
    examples = re.findall(r"(?s)```ts\n(.*?)```", manual)
    assert examples
    (tmp_path / "app.ts").write_text("\n".join(examples))
    checker = ROOT / "node_modules/.bin/tsc"
    run(checker, "--strict", "--noEmit", "--target", "es2022", "--module", "nodenext", "app.ts")


def test_the_types_have_every_kind_of_message():
    kinds = set()
    for schema in DOCUMENTS["messages.schema.json"]["$defs"].values():
        kind = schema.get("properties", {}).get("kind", {})
        kinds |= {*kind.get("enum", ()), kind.get("const")} - {None}
    assert set(re.findall(r'kind: "([\w.]+)"', TYPES.read_text(encoding="utf-8"))) == kinds

"""Beds that are made at run time, and what their tokens open."""

import asyncio
import json
import sqlite3
from contextlib import closing

import aiohttp
import pytest

from tests.daemon.nights.calls import send
from tests.daemon.test_openapi import OPERATIONS
from tests.helpers import cli, signal, until
from tests.lab import Lab, sender

TOKEN = "the-operators-own-token"
CONFIG = {"beds": [], "record": "edf", "stall_s": 300, "security": {"http_token": TOKEN}}
# What a bed's token gets from each route: all of it, its own part, or nothing.
OPEN, OWN, LIST, CLOSED = "open", "own", "list", "closed"
ROUTES = {
    ("GET", "/"): OPEN,
    ("GET", "/healthz"): OPEN,
    ("GET", "/readyz"): OPEN,
    ("GET", "/metrics"): CLOSED,
    ("POST", "/api/notify/test"): CLOSED,
    ("POST", "/api/beds"): CLOSED,
    ("DELETE", "/api/beds/{bed}"): CLOSED,
    ("POST", "/api/beds/{bed}/token"): CLOSED,
    ("PUT", "/api/beds/{bed}/model"): CLOSED,
    ("GET", "/api/beds"): LIST,
    ("GET", "/api/nights"): LIST,
    ("GET", "/api/trends"): LIST,
    ("GET", "/api/trace"): LIST,
    ("GET", "/api/events"): LIST,
    ("GET", "/api/beds/{bed}/messages"): OWN,
    ("GET", "/api/beds/{bed}/samples"): OWN,
    ("POST", "/api/beds/{bed}/marks"): OWN,
    ("POST", "/api/beds/{bed}/stimuli"): OWN,
    ("POST", "/api/beds/{bed}/ack"): OWN,
    ("POST", "/api/beds/{bed}/snooze"): OWN,
    ("PUT", "/api/beds/{bed}/alarm"): OWN,
    ("DELETE", "/api/beds/{bed}/alarm"): OWN,
    ("GET", "/api/nights/{night}"): OWN,
    ("POST", "/api/nights/{night}/marks"): OWN,
    ("DELETE", "/api/nights/{night}/marks/{mark}"): OWN,
    ("PUT", "/api/nights/{night}/epochs/{epoch}"): OWN,
    ("DELETE", "/api/nights/{night}/epochs/{epoch}"): OWN,
    ("GET", "/api/nights/{night}/epochs/{epoch}/signal"): OWN,
    ("GET", "/api/nights/{night}/report.html"): OWN,
    ("GET", "/api/nights/{night}/{file}"): OWN,
    ("POST", "/api/beds/{bed}/end"): OWN,
    ("DELETE", "/api/nights/{night}"): OWN,
}


def call(daemon, method, path, body=None, token=TOKEN):
    return send(daemon, method, path, body, {"Authorization": f"Bearer {token}"})


def make(daemon, name, **more):
    status, reply = call(daemon, "POST", "/api/beds", {"name": name, **more})
    assert status == 200, reply
    return reply["token"]


def sleep_in(daemon, bed, token, epochs=4):
    """Gives the last provisional stage."""
    before = len(daemon.heard.of("stage.provisional", bed=bed))
    with sender(daemon, bed, token) as push:
        push(signal(epochs, channels=1)[0])
        return daemon.heard.wait("stage.provisional", before + epochs, bed=bed)[-1]


def start(lab, **config):
    daemon = lab.daemon(config=CONFIG | config, listen=False)
    daemon.heard = lab.listen(daemon.publish)
    return daemon


@pytest.fixture(scope="module")
def two(tmp_path_factory):
    with Lab(tmp_path_factory.mktemp("two")) as lab:
        daemon = start(lab)
        tokens = {name: make(daemon, name) for name in ("anna", "boris")}
        nights = {name: sleep_in(daemon, name, token)["night"] for name, token in tokens.items()}
        yield daemon, tokens["anna"], nights


def test_the_table_has_every_route():
    assert ROUTES.keys() == OPERATIONS


def heard_over(daemon, token, count):
    async def listen():
        url = f"http://{daemon.http}/api/events"
        async with aiohttp.ClientSession() as http, http.get(url, params={"token": token}) as got:
            call(daemon, "POST", "/api/beds/boris/marks", {"mark": "note", "text": "private"})
            lines = (line async for line in got.content if line.startswith(b"data:"))
            return [json.loads((await anext(lines))[5:]) for _ in range(count)]

    return asyncio.run(listen())


@pytest.mark.parametrize(("method", "route"), ROUTES)
def test_a_beds_token_opens_that_bed_and_nothing_else(two, method, route):
    (daemon, token, nights), kind = two, ROUTES[method, route]

    def ask(bed, query=""):
        names = {"bed": bed, "night": nights[bed], "epoch": 1, "mark": "m", "file": "stages.csv"}
        body = None if method in ("GET", "DELETE") else {}
        return call(daemon, method, route.format(**names) + query, body, token)

    if kind == CLOSED:
        assert ask("anna")[0] == ask("boris")[0] == 403
        return
    if route == "/api/events":
        status, reply = 200, heard_over(daemon, token, 2)
    else:
        status, reply = ask("anna")
    assert "boris" not in str(reply) and nights["boris"] not in str(reply)
    assert status not in (401, 403) and not str(reply).startswith(("no such bed", "no such night"))
    if kind == LIST:
        assert status == 200 and ask("anna", "?bed=boris")[0] == 404
    if kind == OWN:
        assert ask("boris") in ((404, "no such bed"), (404, "no such night"))
        assert call(daemon, "GET", f"/api/nights/{nights['boris']}")[0] == 200


def test_a_night_of_another_bed_is_not_given_as_ones_own_messages(two):
    daemon, token, nights = two
    path = f"/api/beds/anna/messages?night={nights['boris']}"
    assert not call(daemon, "GET", path, token=token)[1].get("messages")


def test_beds_tokens_and_models_last_and_can_be_changed(lab, monkeypatch):
    daemon = start(lab)
    monkeypatch.setenv("STREAMSTAGE_HTTP_TOKEN", TOKEN)

    def beds(*arguments):
        return cli("beds", *arguments, "--http", daemon.http)

    def opens(token):
        return call(daemon, "GET", "/api/beds", token=token)[0] == 200

    first = beds("add", "anna").stdout.strip()
    assert call(daemon, "POST", "/api/beds", {"name": "anna"})[0] == 409
    assert call(daemon, "POST", "/api/beds", {"name": "b", "model": "absent"})[0] == 409
    before = sleep_in(daemon, "anna", first)
    assert "from its next night" in beds("model", "anna", "default-1").stderr
    assert sleep_in(daemon, "anna", first)["model"] == before["model"]
    gauge = 'streamstage_stage{bed="anna"'
    assert gauge in call(daemon, "GET", "/metrics")[1]

    second = beds("token", "anna").stdout.strip()
    assert (opens(first), opens(second)) == (False, True)
    assert call(daemon, "POST", "/api/beds/anna/end", {})[0] == 200
    assert daemon.stop() == 0
    with closing(sqlite3.connect(next(daemon.data_dir.glob("*.sqlite*")))) as journal:
        assert second not in "".join(journal.iterdump())
    daemon.start()
    assert (opens(first), opens(second)) == (False, True)
    after = sleep_in(daemon, "anna", second)
    assert after["night"] != before["night"] and after["model"] != before["model"]

    # Someone else who is given the name later does not inherit the nights.
    beds("remove", "anna")
    assert not opens(second) and gauge not in call(daemon, "GET", "/metrics")[1]
    third = make(daemon, "anna")
    assert call(daemon, "GET", "/api/nights", token=third)[1]["nights"] == []
    assert call(daemon, "GET", f"/api/nights/{after['night']}", token=third)[0] == 404
    until(lambda: len(call(daemon, "GET", "/api/nights")[1]["nights"]) == 2)

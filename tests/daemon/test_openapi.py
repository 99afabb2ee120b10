"""docs/openapi.yaml against the routes, their bodies, and what a running daemon answers."""

import asyncio
import json
import sys
from contextlib import closing

import aiohttp
import pytest
import yaml
from jsonschema import Draft202012Validator
from openapi_spec_validator import validate
from referencing import Registry
from referencing.jsonschema import DRAFT202012

from streamstage.daemon.config import Config
from streamstage.daemon.engine import Engine
from streamstage.daemon.notify.notifier import Notifier
from streamstage.daemon.outputs.metrics import Metrics
from streamstage.daemon.roster import Roster
from streamstage.daemon.sources.push_frames import Greeting
from streamstage.daemon.store.journal import Journal
from streamstage.daemon.web.board import Board
from streamstage.daemon.web.bodies import Acknowledgement, Correction, ModelChoice, NewBed, Snooze
from streamstage.daemon.web.night_routes import DOWNLOADS
from streamstage.daemon.web.server import make_app
from streamstage.nights.marks import MarkRequest
from streamstage.nights.rules import AlarmChange
from tests.helpers import LABELS, ROOT, signal

FILE = ROOT / "docs/openapi.yaml"
SPEC = yaml.safe_load(FILE.read_text(encoding="utf-8"))
OPERATIONS = {
    (method.upper(), path)
    for path, item in SPEC["paths"].items()
    for method in item.keys() - {"parameters"}
}
DOCUMENTS = {
    "openapi.yaml": SPEC,
    "messages.schema.json": json.loads(FILE.with_name("messages.schema.json").read_text()),
}
REGISTRY = Registry().with_resources(
    (name, DRAFT202012.create_resource(document)) for name, document in DOCUMENTS.items()
)
TOKEN = "a-token-of-some-length"


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_it_is_valid_openapi():
    validate(SPEC, base_uri=FILE.as_uri())


def test_it_has_every_route_and_no_other(tmp_path):
    async def routes():
        config, metrics = Config(data_dir=tmp_path), Metrics()
        with closing(Journal(tmp_path, False)) as journal:
            engine = Engine(config, roster := Roster(config), None, journal, metrics, "", print)
            notifier = Notifier(config, journal, metrics.registry)
            app = make_app(
                config, engine, roster, journal, Board(journal, ["bed-1"]), metrics, notifier
            )
        return {(route.method, route.resource.canonical) for route in app.router.routes()}

    served = {route for route in asyncio.run(routes()) if route[0] != "HEAD"}
    assert served - {("GET", "/static")} == OPERATIONS
    assert SPEC["paths"]["/api/nights/{night}/{file}"]["parameters"][1]["schema"]["enum"] == [
        *DOWNLOADS
    ]


@pytest.mark.parametrize(
    "body",
    [Greeting, MarkRequest, Acknowledgement, Snooze, AlarmChange, Correction, NewBed, ModelChoice],
)
def test_it_has_the_fields_of_each_body(body):
    schema, fields = SPEC["components"]["schemas"][body.__name__], body.model_fields
    assert schema["properties"].keys() == fields.keys()
    assert set(schema.get("required", ())) == {n for n, f in fields.items() if f.is_required()}


def check_answer(method, path, status, content_type, body):
    responses = SPEC["paths"][path][method.lower()]["responses"]
    key = str(status) if str(status) in responses else "default"
    place = f"#/paths/{path.replace('/', '~1')}/{method.lower()}/responses/{key}"
    place = responses[key].get("$ref", place)
    assert content_type in REGISTRY.resolver().lookup(f"openapi.yaml{place}").contents["content"]
    if content_type == "application/json":
        schema = {"$ref": f"openapi.yaml{place}/content/application~1json/schema"}
        Draft202012Validator(schema, registry=REGISTRY).validate(json.loads(body))


def test_a_daemon_answers_every_operation_as_described(lab):
    config = {
        "beds": [{"push": True}],
        "events": True,
        "record": "edf",
        "stall_s": 0.5,
        "security": {"http_token": TOKEN},
    }
    config["notify"] = [{"command": [sys.executable, "-c", ""]}]
    daemon, called = lab.daemon(config=config), set()
    names = {"bed": "bed-1", "epoch": 1, "file": "events.csv"}

    async def walk(session):
        async def call(method, path, body=None, expected=200, **query):
            url = path.format(**names)
            async with session.request(
                method, url, json=body, params={"token": TOKEN, **query}
            ) as got:
                text = await (got.content.readline() if path == "/api/events" else got.read())
                assert got.status == expected, (method, url, text)
                check_answer(method, path, got.status, got.content_type, text)
            called.add((method, path))
            return json.loads(text) if got.content_type == "application/json" else None

        path = "/api/beds/{bed}/samples"
        async with session.ws_connect(path.format(**names), params={"token": TOKEN}) as socket:
            called.add(("GET", path))
            await socket.send_json({"labels": LABELS, "rate_hz": 128, "unit": "uV"})
            await socket.send_bytes(signal(9).T.astype("<f4").tobytes())
            while (message := await socket.receive_json()).get("epoch") != 8:
                pass
            names["night"] = message["night"]
            await call("PUT", "/api/beds/{bed}/alarm", {"start": "06:00", "end": "06:30"})
            await call("GET", "/api/beds")
            await call("GET", "/api/trace", bed="bed-1")
            await call("DELETE", "/api/beds/{bed}/alarm")
        await call("POST", "/api/beds/{bed}/snooze", {}, expected=409)
        await call("POST", "/api/beds/{bed}/marks", {"mark": "lights_off"})
        await asyncio.to_thread(daemon.heard.wait, "alert", rule="signal_lost")
        await call("POST", "/api/beds/{bed}/ack", {"rule": "signal_lost"})
        await call("GET", "/readyz", expected=503)
        await call("POST", "/api/beds/{bed}/end")
        mark = await call(
            "POST", "/api/nights/{night}/marks", {"mark": "note", "text": "a", "onset": 5}
        )
        names["mark"] = mark["id"]
        await call("PUT", "/api/nights/{night}/epochs/{epoch}", {"stage": "?"})
        night = await call("GET", "/api/nights/{night}")
        assert all(night[key] for key in ("stages", "events", "marks", "alerts", "acks"))
        await call("DELETE", "/api/nights/{night}/epochs/{epoch}")
        await call("DELETE", "/api/nights/{night}/marks/{mark}")
        await call("POST", "/api/notify/test")
        await call("PUT", "/api/beds/{bed}/model", {"model": "default-1"})
        await call("POST", "/api/beds/{bed}/stimuli", {}, expected=409)
        names["bed"] = (await call("POST", "/api/beds", {"name": "made"}))["name"]
        await call("POST", "/api/beds/{bed}/token")
        await call("DELETE", "/api/beds/{bed}")
        names["bed"] = "bed-1"
        for method, path in sorted(
            OPERATIONS - called, reverse=True
        ):  # the reads, then the deletion
            await call(method, path)
        await call("GET", "/api/nights/{night}", expected=404)

    async def main():
        jar = aiohttp.CookieJar(unsafe=True)
        async with aiohttp.ClientSession(f"http://{daemon.http}", cookie_jar=jar) as session:
            await walk(session)

    asyncio.run(main())
    assert called == OPERATIONS

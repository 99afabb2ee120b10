"""Samples over a WebSocket, and the same events from a file, a replay and a push."""

import asyncio
import json
import shutil
from contextlib import asynccontextmanager
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from threading import Thread

import aiohttp
import edfio
import numpy as np
import pytest

from streamstage.settings.liblsl import pylsl
from tests.head import simulated_lead
from tests.helpers import ROOT, cli, read_csv, require, until
from tests.lab import Lab

TOKEN = "a-token-of-some-length"
GREETING = {"labels": ["C4-M1"], "rate_hz": 128, "unit": "uV"}
PUSHED = ("night", "gap", "cut", "two", "bad", "page")
EPOCH = 3840


@pytest.fixture(scope="module")
def night(tmp_path_factory):
    """Forty minutes of a simulated night and half an epoch, with what `score` makes of them."""
    folder = tmp_path_factory.mktemp("push")
    part = simulated_lead([0] * 6 + [2] * 24 + [3] * 51)[: 80 * EPOCH + EPOCH // 2]
    lead = edfio.EdfSignal(part, 128, label="C4-M1", physical_dimension="uV")
    edfio.Edf([lead]).write(path := folder / "night.edf")
    cli("score", path, "-o", folder / "stages.csv", "--events", folder / "events.csv")
    samples = edfio.read_edf(path).signals[0].data.astype("<f4")
    return path, samples, read_csv(folder / "stages.csv"), read_csv(folder / "events.csv")


@pytest.fixture(scope="module")
def site():
    class Quiet(SimpleHTTPRequestHandler):
        def log_message(self, *arguments):
            pass

    handler = partial(Quiet, directory=ROOT / "examples")
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://localhost:{server.server_port}"
        server.shutdown()


@pytest.fixture(scope="module")
def outlets():
    """Outlive the daemon: liblsl may crash in closing one that still has samples to send."""
    yield (kept := [])
    kept.clear()


@pytest.fixture(scope="module")
def daemon(site, outlets, tmp_path_factory):
    config = {
        "beds": [
            {"name": "lsl", "streams": ["played"]},
            {"name": "both", "streams": ["eyes"], "push": True},
            *({"name": n, "push": True} for n in PUSHED),
        ],
        "events": True,
        "cues": {},
        "markers": True,
        "stall_s": 1,
        "security": {"http_token": TOKEN, "allowed_origins": [site]},
    }
    with Lab(tmp_path_factory.mktemp("daemon")) as lab:
        daemon = lab.daemon(config=config)
        yield daemon
        assert daemon.stop() == 0 and "Traceback" not in daemon.log, daemon.log


@asynccontextmanager
async def socket(daemon, bed, greeting=GREETING, token=TOKEN, **options):
    url = f"http://{daemon.http}/api/beds/{bed}/samples?token={token}"
    async with aiohttp.ClientSession() as session, session.ws_connect(url, **options) as opened:
        await (opened.send_json if isinstance(greeting, dict) else opened.send_bytes)(greeting)
        yield opened


async def rest(opened):
    async with asyncio.timeout(60):
        return [json.loads(frame.data) async for frame in opened]


async def stamped(opened, samples, start, stop, clock_s=5000.0):
    for at in range(start, stop, 128):
        await opened.send_json(
            {"samples": samples[at : at + 128, None].tolist(), "stamp": clock_s + at / 128}
        )


def assert_as_the_file(messages, night):
    *_, stages, events = night
    finals = [m for m in messages if m["kind"] == "stage.final"]
    assert [m["stage"] for m in finals] == [row["stage"] for row in stages]
    numbers = ("frequency_hz", "amplitude_uv", "detected")
    live = sorted(
        (
            m.get("onset", m.get("at")),
            m.get("type", "cue"),
            m.get("duration", 0),
            m["channel"],
            *map(m.get, numbers),
        )
        for m in messages
        if m["kind"] in ("event", "cue")
    )
    assert live == [
        (
            float(e["onset"]),
            e["kind"],
            float(e["duration"]),
            e["channel"],
            *(float(e[n]) if e[n] else None for n in numbers),
        )
        for e in events
    ]
    assert all(
        sum(e["kind"] == kind for e in events) > 30 for kind in ("spindle", "slow_wave", "cue")
    )


def test_a_replay_gives_the_events_of_the_file_to_every_output(daemon, night, lab):
    (info,) = pylsl.resolve_byprop("name", "streamstage lsl", timeout=30)
    markers = pylsl.StreamInlet(info)
    markers.open_stream(30)
    lab.replay(night[0], 1500, "--name", "played")
    daemon.heard.wait("stage.final", 80, bed="lsl")
    messages = [m for m in daemon.heard.messages if m["bed"] == "lsl"]
    assert_as_the_file(messages, night)
    cues = daemon.heard.of("cue", bed="lsl")
    assert all(m["seq"] is None and m["lsl_time"] for m in cues)
    marked = [json.loads(text) for (text,) in markers.pull_chunk(0.5, 10_000)[0]]
    assert sum(m["kind"] in ("event", "cue") for m in marked) == len(night[3])
    _, body, _ = daemon.get(f"/api/nights/{cues[0]['night']}/events.csv?token={TOKEN}")
    of_the_file = night[0].with_name("events.csv").read_text().replace("simulated", "planned")
    assert body.decode().splitlines() == of_the_file.splitlines()


def test_a_push_as_fast_as_can_be_gives_the_same_across_a_reconnection(daemon, night):
    samples, rng = night[1], np.random.default_rng(0)

    async def push():
        async with socket(daemon, "night") as first:
            for part in np.split(samples[:200_000], sorted(rng.integers(0, 200_000, 400))):
                await first.send_bytes(part.tobytes())
        async with socket(daemon, "night") as second:
            await stamped(second, samples, 200_000, len(samples))
            await second.send_json({"end": True})
            return await rest(second), second.close_code

    replies, code = asyncio.run(push())
    daemon.heard.wait("stage.final", 80, bed="night")
    messages = [m for m in daemon.heard.messages if m["bed"] == "night"]
    assert_as_the_file(messages, night)
    assert code == 1000 and {m["bed"] for m in replies} == {"night"}
    assert [m for m in messages if m["kind"] == "stage.final"][-20:] == [
        m for m in replies if m["kind"] == "stage.final"
    ][-20:]


def test_stamps_and_nulls_show_gaps_and_a_sender_that_leaves_gets_its_finals(daemon, night):
    async def push():
        async with socket(daemon, "gap") as opened:
            await stamped(opened, night[1], 0, EPOCH + 1280)
            await stamped(opened, night[1], EPOCH + 1280 + 384, 3 * EPOCH)
            await opened.send_json({"samples": [[None]] * 256})
            await stamped(opened, night[1], 3 * EPOCH + 256, 4 * EPOCH)

    asyncio.run(push())
    finals = daemon.heard.wait("stage.final", 4, bed="gap")
    assert [m["quality"]["C4-M1"]["missing_s"] for m in finals] == [0, 3, 0, 2]
    daemon.heard.wait("status", bed="gap", state="stalled")


def test_what_came_before_a_connection_broke_is_kept(daemon, night):
    async def push():
        async with socket(daemon, "cut") as opened:
            await stamped(opened, night[1], 0, 2 * EPOCH)
            opened._conn.transport.close()  # as an app that is killed: no closing handshake

    asyncio.run(push())
    daemon.heard.wait("stage.provisional", 2, bed="cut")


def test_pushed_channels_join_those_of_an_lsl_stream(daemon, night, outlets):
    info = pylsl.StreamInfo("eyes", "EOG", 1, 128, "float32", "eyes")
    info.set_channel_labels(["EOG"])
    outlets.append(eyes := pylsl.StreamOutlet(info))
    assert eyes.wait_for_consumers(60)

    async def push():
        async with socket(daemon, "both") as opened:
            await opened.receive()
            for at in range(0, 4 * EPOCH, 128):
                await opened.send_bytes(night[1][at : at + 128].tobytes())
                eyes.push_chunk(night[1][EPOCH + at :][:128, None], 1000 + at / 128)
                await asyncio.sleep(0.005)
            await opened.send_json({"end": True})
            await rest(opened)

    asyncio.run(push())
    assert daemon.heard.wait("stage.provisional", bed="both")[0]["quality"].keys() == {
        "C4-M1",
        "EOG",
    }
    assert len({m["night"] for m in daemon.heard.wait("status", bed="both", state="stalled")}) == 1


def test_a_sender_keeps_its_bed_until_it_falls_silent(daemon):
    async def keep_sending(opened):
        while True:
            await opened.send_bytes(bytes(4 * 13))
            await asyncio.sleep(0.1)

    async def push():
        async with socket(daemon, "two") as first:
            await first.receive()
            sending = asyncio.create_task(keep_sending(first))
            async with socket(daemon, "two") as second:
                assert "another sender" in (await rest(second))[-1]["message"]
                assert second.close_code == 1013
            sending.cancel()
            async with socket(daemon, "two") as third:
                await rest(first)
                assert first.close_code == 4000 and (await third.receive_json())["bed"] == "two"

    asyncio.run(push())


def test_who_may_push_and_what(daemon):
    async def check():
        for bed, options, status in [
            ("bad", {"token": "wrong"}, 401),
            ("bad", {"origin": "http://localhost:1"}, 403),
            ("lsl", {}, 403),
            ("nobody", {}, 404),
        ]:
            with pytest.raises(aiohttp.WSServerHandshakeError, match=str(status)):
                async with socket(daemon, bed, **options):
                    pass
        for greeting, frame, words in [
            (bytes(8), None, "first frame must be text"),
            ({"labels": ["C3"], "rate": 128}, None, "rate_hz"),
            ({**GREETING, "preset": "my.yaml"}, None, "choose one of"),
            ({**GREETING, "labels": ["SpO2"]}, None, "no usable"),
            (GREETING, bytes(6), "not whole samples"),
            (GREETING, "[1, 2", "must be JSON"),
            (GREETING, '{"samples": [[1, 2], [3, 4]]}', "list of 1 numbers"),
            (GREETING, '{"samples": [[1]], "stamp": 1700000000000}', "not milliseconds"),
            ({**GREETING, "started": 1.7e9}, None, "needs a 'session'"),
            ({**GREETING, "session": "a", "started": 1.7e12}, None, "not milliseconds"),
        ]:
            async with socket(daemon, "bad", greeting) as opened:
                if frame:
                    await (opened.send_str if isinstance(frame, str) else opened.send_bytes)(frame)
                error = (await rest(opened))[-1]
                assert error["kind"] == "error" and words in error["message"], error
                assert opened.close_code == 1008

        async with socket(daemon, "bad") as opened:
            for n in range(8):
                await opened.send_json({"samples": [[1]] * 128, "stamp": 1000.0 * n})
            assert "runs far too fast" in (await rest(opened))[-1]["message"]
        async with socket(daemon, "bad") as opened:
            await opened.send_bytes(bytes(20 << 20))
            await rest(opened)
            assert opened.close_code == 1009

    asyncio.run(check())


def test_the_example_page_from_another_origin(daemon, site, night, tmp_path):
    from playwright.sync_api import expect, sync_playwright

    require(chromium := shutil.which("chromium") or shutil.which("chromium-browser"), "no chromium")
    np.savetxt(path := tmp_path / "samples.txt", night[1][: 8 * EPOCH], "%.9g", header="C4-M1")
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=chromium).new_page()
        page.goto(f"{site}/push.html")
        for name, value in {
            "daemon": f"ws://{daemon.http}",
            "bed": "page",
            "speed": "1000",
        }.items():
            page.fill(f"[name={name}]", value)
        page.set_input_files("[name=file]", path)
        page.click("#start")
        expect(page.locator("#state")).to_contain_text("the token", timeout=30_000)
        page.fill("[name=token]", TOKEN)
        page.click("#start")
        expect(page.locator("#state")).to_contain_text("has ended", timeout=30_000)
        shown = page.locator("li").all_inner_texts()[::-1]
    assert len(shown) == 8 and all(line.endswith("final") for line in shown)
    assert shown[:3] == [f"Epoch {n}: {night[2][n]['stage']}, final" for n in range(3)]
    until(lambda: daemon.heard.of("stage.final", bed="page", epoch=7))

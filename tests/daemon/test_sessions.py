"""Push sessions over real sockets: dead links, a killed daemon, and phones that come late."""

import asyncio
import json
import signal as signals
import time
from contextlib import asynccontextmanager
from datetime import datetime, timedelta

import aiohttp
import numpy as np
import pytest

from tests.daemon.nights.calls import bed_of, ok
from tests.head import simulated_lead
from tests.helpers import head, stage_array, until
from tests.lab import Link

EPOCH = 3840
LEAD = simulated_lead([0] * 4 + [2] * 8 + [3] * 8).astype("<f4")
CONFIG = {"beds": [{"name": "bed-1", "push": True}], "stall_s": 1, "night_silence_s": 2}


class Phone:
    def __init__(self, address, stamped=False, **greeting):
        self.address, self.stamped, self.heard, self.receipts = address, stamped, [], []
        self.greeting = {"labels": ["C4-M1"], "rate_hz": 128, "unit": "uV", **greeting}

    @asynccontextmanager
    async def connected(self):
        url = f"http://{self.address}/api/beds/bed-1/samples"
        async with aiohttp.ClientSession() as http:
            self.socket = await http.ws_connect(url)
            await self.socket.send_json(self.greeting)
            if "session" in self.greeting:
                first = await self.socket.receive_json(timeout=30)
                assert first["kind"] == "received", first
                self.receipts.append(first["samples"])
            yield self.receipts[-1] if self.receipts else 0

    async def send(self, start, stop, lost=range(0)):
        for at in range(start, stop, 100):
            part = LEAD[at : min(stop, at + 100)]
            if not self.stamped:
                await self.socket.send_bytes(part.tobytes())
            elif at not in lost:
                await self.socket.send_json(
                    {"samples": part[:, None].tolist(), "stamp": 77 + at / 128}
                )

    async def listen(self, done=lambda: False):
        async with asyncio.timeout(60):
            while (
                not done() and (frame := await self.socket.receive()).type == aiohttp.WSMsgType.TEXT
            ):
                if (message := json.loads(frame.data))["kind"] == "received":
                    self.receipts.append(message["samples"])
                else:
                    self.heard.append(message)

    async def end(self):
        await self.socket.send_json({"end": True})
        await self.listen()
        assert self.socket.close_code == 1000


@pytest.mark.parametrize("stamped", [False, True])
def test_no_sample_and_no_message_is_lost(lab, model, stamped):
    daemon = lab.daemon(config=CONFIG | {"night_silence_s": 600})
    link = lab.enter_context(Link(int(daemon.http.rpartition(":")[2])))
    phone = Phone(f"127.0.0.1:{link.port}", stamped, session="one")

    async def night():
        async with phone.connected() as start:
            assert start == 0
            await phone.send(0, 3 * EPOCH + 500)
            await phone.listen(lambda: phone.receipts[-1] == 3 * EPOCH)
            link.cut()
            await phone.send(3 * EPOCH + 500, 6 * EPOCH)
            await asyncio.to_thread(daemon.heard.wait, "alert", rule="signal_lost")
        for how, stop in (signals.SIGKILL, 9), (signals.SIGTERM, 14):
            async with phone.connected() as start:
                await phone.send(start, stop * EPOCH + 777)
                await asyncio.to_thread(daemon.heard.wait, "stage.provisional", epoch=stop - 1)
                daemon.stop(how)
            daemon.start()
        async with phone.connected() as start:
            assert start == 14 * EPOCH
            await phone.send(start, len(LEAD))
            await phone.end()
        assert phone.receipts[-1] == len(LEAD) and phone.receipts == sorted(phone.receipts)
        daemon.stop(signals.SIGKILL)
        daemon.start()
        async with phone.connected() as start:
            await phone.listen()
            assert (start, phone.socket.close_code) == (len(LEAD), 1000)

    asyncio.run(night())
    (row,) = daemon.json("/api/nights")["nights"]
    kept = daemon.ask({"bed": "bed-1", "night": row["night"]})["messages"]
    assert {m["seq"]: m for m in phone.heard if m["seq"]} == {m["seq"]: m for m in kept}
    live = [m for m in kept if m["kind"] == "stage.provisional"]
    unbroken = head(stage_array(model, LEAD[None], labels=["C4-M1"]), "provisional")
    assert {m["quality"]["C4-M1"]["missing_s"] for m in live} == {0}
    probabilities = [list(m["probabilities"].values()) for m in live]
    np.testing.assert_allclose(probabilities, [e.probabilities for e in unbroken], atol=1e-3)


def test_a_hole_in_the_stamps_keeps_its_place_across_a_crash(lab):
    daemon = lab.daemon(config=CONFIG | {"night_silence_s": 600})
    phone, lost = Phone(daemon.http, stamped=True, session="one"), range(4000, 4500)

    async def night():
        async with phone.connected():
            await phone.send(0, 9000, lost)
            await phone.listen(lambda: phone.receipts[-1] > EPOCH)
        daemon.stop(signals.SIGKILL)
        daemon.start()
        async with phone.connected() as start:
            assert start == 2 * EPOCH - len(lost)
            await phone.send(2 * EPOCH, 4 * EPOCH)
            await phone.end()

    asyncio.run(night())
    missing_s = [
        m["quality"]["C4-M1"]["missing_s"] for m in daemon.heard.wait("stage.provisional", 4)
    ]
    assert missing_s == [0, pytest.approx(500 / 128, abs=0.01), 0, 0]


def test_a_long_absence_is_one_night_dated_by_its_start_and_rings_no_alarm(lab):
    daemon, started = lab.daemon(config=CONFIG), time.time() - 400
    window = {
        "start": datetime.now() + timedelta(minutes=2),
        "end": datetime.now() + timedelta(minutes=9),
    }
    ok(daemon, "PUT", "/api/beds/bed-1/alarm", {key: f"{at:%H:%M}" for key, at in window.items()})
    phone = Phone(daemon.http, session="one", started=started)

    async def night():
        async with phone.connected():
            await phone.send(0, 2 * EPOCH + 99)
            await phone.listen(lambda: phone.receipts[-1] == 2 * EPOCH)
        await asyncio.sleep(4)
        assert bed_of(daemon)["running"]
        async with phone.connected() as start:
            await phone.send(start, len(LEAD))  # which even runs on past the present
            await phone.end()

    asyncio.run(night())
    (row,) = daemon.json("/api/nights")["nights"]
    assert row["epochs"] == 20 and not daemon.heard.of("alert", rule="smart_alarm")
    assert datetime.fromisoformat(row["started"]).timestamp() == pytest.approx(started, abs=0.01)


def test_a_sender_without_a_session_gets_what_it_missed_and_survives_a_pause(lab):
    daemon = lab.daemon(config=CONFIG | {"night_silence_s": 600})
    phone = Phone(daemon.http)

    async def night():
        async with phone.connected():
            await phone.send(0, 128)
            await phone.listen(lambda: phone.heard and phone.heard[-1].get("state") == "streaming")
            daemon.process.send_signal(signals.SIGSTOP)
            for second in range(1, 7):
                await phone.send(second * 128, (second + 1) * 128)
                await asyncio.sleep(1)
            daemon.process.send_signal(signals.SIGCONT)
            await phone.send(7 * 128, 2 * EPOCH)
            await phone.listen(lambda: any(m.get("epoch") == 1 for m in phone.heard))
            await phone.socket.close()
        await asyncio.to_thread(daemon.heard.wait, "stage.final", 2)
        async with phone.connected():
            await phone.end()

    asyncio.run(night())
    finals = [m for m in phone.heard if m["kind"] == "stage.final"]
    assert [m["quality"]["C4-M1"]["missing_s"] for m in finals] == [0, 0]
    until(lambda: not bed_of(daemon)["running"])

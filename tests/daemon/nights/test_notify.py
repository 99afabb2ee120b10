"""Alerts reach a real broker, a real HTTP server and a real program; and the alarm always rings."""

import asyncio
import base64
import json
import shutil
import signal as signals
import socket
import subprocess
import sys
import threading
import time
from datetime import datetime, timedelta
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest
import yaml
from paho.mqtt import client as paho

from streamstage.daemon.config import Config
from streamstage.daemon.notify.notifier import send_test
from streamstage.errors import UserError
from streamstage.settings.yaml_files import validate
from tests.daemon.nights.calls import bed_of, command, ok
from tests.helpers import require, signal, until
from tests.lab import Link, free_port, outlet

SECRET = "s3cr3t-of-the-house"


@pytest.fixture
def hook():
    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
            status = server.status
            server.asked.append((time.monotonic(), self.headers))
            if status == 200:
                server.received.append((self.path, body))
            self.send_response(status)
            self.send_header("Retry-After", str(server.retry_after_s))
            self.end_headers()

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.status, server.received, server.asked, server.retry_after_s = 200, [], [], 0
        server.address = f"127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=(0.02,)).start()
        yield server
        server.shutdown()


class Broker:
    def __init__(self, lab, may=None):
        program = shutil.which("mosquitto") or shutil.which("mosquitto", path="/usr/sbin")
        require(program, "mosquitto is not installed")
        self._lab, self.port = lab, free_port()
        users, settings = lab.folder / "users", lab.folder / "mosquitto.conf"
        subprocess.run(["mosquitto_passwd", "-c", "-b", users, "home", SECRET], check=True)
        # Started by root, it would otherwise become a user who cannot read this folder.
        settings.write_text(f"listener {self.port} 127.0.0.1\npassword_file {users}\nuser root\n")
        if may:
            (rules := lab.folder / "rules").write_text(f"user home\ntopic readwrite {may}\n")
            settings.write_text(f"{settings.read_text()}acl_file {rules}\n")
        self._command = (program, "-c", settings)

    def start(self):
        self.process = self._lab.spawn(*self._command, stderr=subprocess.DEVNULL)

        def listening():
            with socket.socket() as probe:
                return probe.connect_ex(("127.0.0.1", self.port)) == 0

        until(listening)

    def subscribe(self):
        """By topic, the newest message."""
        heard, client = {}, paho.Client(paho.CallbackAPIVersion.VERSION2)
        client.username_pw_set("home", SECRET)
        client.on_connect = lambda *_: client.subscribe("#")
        client.on_message = lambda _, __, message: heard.update({message.topic: message})
        client.connect("127.0.0.1", self.port)
        client.loop_start()
        self._lab.callback(client.loop_stop)
        self._lab.callback(client.disconnect)
        return heard


@pytest.mark.filterwarnings("ignore:.imghdr. is deprecated")  # Apprise imports it
def test_every_way_delivers_despite_outages_and_a_crash(lab, hook, tmp_path, capsys):
    broker, piped, bed = Broker(lab), tmp_path / "piped", "$(touch x) +#"
    script = "import sys; open(sys.argv[1], 'a').write(sys.stdin.read())"
    silent = lab.enter_context(socket.create_server(("127.0.0.1", 0)))  # it never answers
    notify = [
        {"webhook": f"http://{hook.address}/{SECRET}"},
        {"mqtt": f"mqtt://home:{SECRET}@127.0.0.1:{broker.port}"},
        {"apprise": f"json://{hook.address}/apprise-{SECRET}", "severity": "critical"},
        {"command": [sys.executable, "-c", script, str(piped), SECRET], "rules": "bad_channel"},
        {"webhook": f"http://127.0.0.1:{silent.getsockname()[1]}/{SECRET}"},
    ]
    hook.status = 503
    daemon = lab.daemon("--bed", bed, config={"notify": notify, "stall_s": 1})
    samples = signal(6)
    samples[2] = 0
    device = lab.device(outlet(samples, speed=600))
    daemon.heard.wait("stage.provisional", 6)
    alerts = daemon.heard.wait("alert", 2)
    assert [alert["rule"] for alert in alerts] == ["bad_channel", "signal_lost"]

    def states():
        return daemon.json("/api/beds")["notify"]

    until(lambda: states()[0]["failures"] > 1 and states()[2]["error"] and states()[3]["delivered"])
    assert [(state["pending"], state["error"]) for state in states()[:2]] == [
        (2, "the server answered 503"),
        (2, "connection refused"),
    ]
    assert daemon.metric("streamstage_notify_failures_total") >= 4
    shown = daemon.get("/api/beds")[1].decode() + daemon.get("/metrics")[1].decode()
    until(lambda: bed_of(daemon)["sounding"])
    command("alerts", "ack", "signal_lost", "--http", daemon.http)

    daemon.stop(signals.SIGKILL)
    device.kill()
    hook.status = 200
    broker.start()
    live = broker.subscribe()
    daemon.start()
    until(lambda: len(hook.received) == 3)
    assert [body for path, body in hook.received if path == f"/{SECRET}"] == alerts
    (phoned,) = (body for path, body in hook.received if "apprise" in path)
    assert (phoned["title"], phoned["message"]) == (f"{bed}: signal_lost", alerts[1]["message"])
    assert [json.loads(line) for line in piped.read_text().splitlines()] == alerts[:1]
    topic = "streamstage/%24(touch x) %2B%23"
    until(
        lambda: f"{topic}/alert" in live and json.loads(live[f"{topic}/alert"].payload) == alerts[1]
    )
    after = bed_of(daemon)
    assert [alert["acknowledged"] for alert in after["alerts"]] == [False, True]
    assert after["sounding"] == []
    assert daemon.json(f"/api/nights/{after['night']}")["acks"][0]["rule"] == "signal_lost"

    # A broker that has restarted has forgotten what was retained, and is told again.
    broker.process.kill()
    broker.process.wait()
    broker.start()
    lab.device(outlet(signal(30, bout=30), speed=60))
    late = broker.subscribe()
    until(lambda: f"{topic}/stage" in late and late[f"{topic}/stage"].payload == b"W")
    kept = broker.subscribe()
    until(lambda: len(kept) >= 9)
    assert kept[f"{topic}/stage"].retain and kept["streamstage/status"].payload == b"online"
    found = [json.loads(m.payload) for t, m in list(kept.items()) if t.startswith("homeassistant/")]
    assert len({entity["unique_id"] for entity in found}) == 4
    assert all(entity["state_topic"] in kept for entity in found)
    daemon.stop()
    until(lambda: kept["streamstage/status"].payload == b"offline")

    wrong = {"mqtt": f"mqtt://home:not-{SECRET}@127.0.0.1:{broker.port}"}
    (config := tmp_path / "test.yaml").write_text(yaml.safe_dump({"notify": [*notify[:4], wrong]}))
    with pytest.raises(UserError, match="1 of 5"):
        command("alerts", "test", config)
    printed = capsys.readouterr().out
    assert printed.count(": sent") == 4 and "mqtt-5: the broker refused" in printed
    assert json.loads(piped.read_text().splitlines()[-1])["rule"] == "test"
    assert SECRET not in shown + daemon.log + printed
    assert not any(SECRET.encode() in path.read_bytes() for path in daemon.data_dir.glob("*.*"))


@pytest.mark.parametrize(
    "notify",
    [
        f"https://a/{SECRET}",
        [{"webhook": f"ftp://{SECRET}"}],
        [{"webhook": f"http://a:{SECRET}/"}],
        [{"command": f"send {SECRET}"}],
        [{"webhook": f"http://a/{SECRET}", "mqtt": f"mqtt://{SECRET}"}],
        [{f"https://a/{SECRET}": None}],
        [{"webhook": [f"https://a/{SECRET}"]}],
    ],
)
def test_a_wrong_entry_is_refused_without_being_shown(notify):
    with pytest.raises(UserError, match=r"notify\[0\]") as refusal:
        validate(Config, {"notify": notify}, "file")
    assert SECRET not in str(refusal.value)


def test_the_alarm_rings_after_the_night_has_died_and_only_once(lab, hook):
    config = {"night_silence_s": 1, "stall_s": 0.5, "notify": {"webhook": f"http://{hook.address}"}}
    daemon = lab.daemon(config=config)
    device = lab.device(outlet(signal(3), speed=600))
    daemon.heard.wait("alert", rule="signal_lost")
    ok(daemon, "POST", "/api/beds/bed-1/ack", {"rule": "signal_lost"})
    until(lambda: not bed_of(daemon)["running"])
    device.kill()
    end = datetime.now() + timedelta(seconds=1.5)
    command("alerts", "alarm", end.time(), "--http", daemon.http)
    daemon.stop(signals.SIGKILL)
    daemon.start()

    def rung():
        return [b for _, b in hook.received if (b["rule"], b["state"]) == ("smart_alarm", "raised")]

    assert datetime.fromisoformat(until(rung)[0]["time"]) >= end.astimezone()
    assert [sound["alarm"] for sound in bed_of(daemon)["sounding"]] == [True]
    assert ok(daemon, "POST", "/api/beds/bed-1/snooze", {"minutes": 0.02})["alarms"][0][
        "snoozed_until"
    ]
    until(lambda: len(rung()) == 2)
    ok(daemon, "POST", "/api/beds/bed-1/ack", {"rule": "smart_alarm"})
    assert bed_of(daemon)["sounding"] == []

    daemon.stop()
    daemon.start()
    lab.device(outlet(signal(3), speed=600))
    until(lambda: len(daemon.json("/api/nights")["nights"]) == 2 and bed_of(daemon)["epochs"] == 3)
    bed = bed_of(daemon)
    assert len(rung()) == 2 and not bed["alarms"][0]["ringing"]
    assert bed["alarms"][0]["next"] == (end + timedelta(days=1)).astimezone().isoformat()


@pytest.mark.filterwarnings("ignore:.imghdr. is deprecated")
def test_a_server_gets_its_pause_the_priority_and_any_password(lab, hook):
    hook.status, hook.retry_after_s = 429, 3
    notify = [{"webhook": f"http://ich:пароль%40@{hook.address}/", "rules": "signal_lost"}]
    daemon = lab.daemon(config={"notify": notify, "stall_s": 1})
    lab.device(outlet(signal(2), speed=600))
    (first, headers), (second, _) = until(lambda: hook.asked[1:] and hook.asked[:2])
    assert second - first >= 3 and headers["X-Priority"] == "max"
    assert base64.b64decode(headers["Authorization"].split()[1]).decode() == "ich:пароль@"
    daemon.stop()
    hook.status, hook.asked = 200, []
    notify = [{"apprise": f"ntfy://{hook.address}/topic?mode=private", "rules": "signal_lost"}]
    lab.daemon("--stream", "other", config={"notify": notify, "stall_s": 1})
    lab.device(outlet(signal(2), speed=600, name="other"))
    assert until(lambda: hook.asked)[0][1]["X-Priority"] == "max"


def test_a_publish_that_the_broker_denies_is_not_delivered_on_any_loop(lab):
    class WithoutReaders(asyncio.SelectorEventLoop):  # as Windows' default loop is
        add_reader = add_writer = None

    (broker := Broker(lab, may="allowed/#")).start()
    address = f"mqtt://home:{SECRET}@127.0.0.1:{broker.port}"
    config = validate(Config, {"notify": [{"mqtt": f"{address}/allowed"}, {"mqtt": address}]}, "")
    with asyncio.Runner(loop_factory=WithoutReaders) as runner:
        errors = [result["error"] for result in runner.run(send_test(config))]
    assert errors == [None, "the broker denied it: not authorized"]


def test_an_old_connections_will_does_not_outlast_the_new_connection(lab):
    (broker := Broker(lab)).start()
    link, heard = lab.enter_context(Link(broker.port)), broker.subscribe()
    lab.daemon(config={"notify": [{"mqtt": f"mqtt://home:{SECRET}@127.0.0.1:{link.port}"}]})
    first = until(lambda: heard.get("streamstage/status"))
    far_ends = link.cut(tell_client=True)
    until(
        lambda: (
            heard["streamstage/status"] is not first
            and heard["streamstage/status"].payload == b"online"
        )
    )
    for end in far_ends:  # at last the broker learns that the old one is dead
        end.close()
    time.sleep(1)
    assert heard["streamstage/status"].payload == b"online"

"""Where nights begin and end, and what is done with them afterwards."""

import csv
import io
import json
import signal as signals
from datetime import datetime

import edfio
import numpy as np
import pytest

from streamstage.client import Subscriber
from streamstage.daemon.store.reader import JournalReader
from streamstage.errors import UserError
from streamstage.formats.cohorts.manifest import read_manifest
from streamstage.stages import stage_code
from streamstage.training.data.nights import open_night
from streamstage.wire import ASIDE_KINDS, KINDS
from tests.daemon.nights.calls import bed_of, command, ok, send
from tests.daemon.test_live import assert_matches
from tests.helpers import head, signal, stage_array, until
from tests.lab import outlet

EPOCH = 30 * 128


def on_the_table(epochs, seed=0):
    return 30 * np.random.default_rng(seed).standard_normal((1, epochs * EPOCH), np.float32)


def nights(daemon):
    return daemon.json("/api/nights")["nights"][::-1]


def test_two_nights_and_the_day_between_them(lab, ucd, model, tmp_path, capsys):
    real = edfio.read_edf(ucd).signals[0].data.astype(np.float32)[None]
    first, second = real[:, 100 * EPOCH : 116 * EPOCH], real[:, 400 * EPOCH : 414 * EPOCH]
    stray = real[:, 300 * EPOCH : 301 * EPOCH]
    samples = np.hstack([first, on_the_table(30), stray, on_the_table(29, 1), second])
    daemon = lab.daemon("--record", "bdf", config={"night_silence_s": 300, "stall_s": 1})
    client = lab.enter_context(Subscriber(daemon.publish, daemon.history))
    lab.device(outlet(samples, speed=800, chunk=1000))
    until(lambda: len(nights(daemon)) == 2 and nights(daemon)[1]["epochs"] >= 13)
    until(lambda: bed_of(daemon)["state"] == "stalled")
    ok(daemon, "POST", "/api/beds/bed-1/end")

    one, two = nights(daemon)
    count = two["epochs"]
    assert count in (13, 14)  # the first epoch after noise may be refused with it
    late = one["epochs"] - (16 + 10)  # the epochs of noise that passed for EEG
    assert late in range(6) and one["ended"] and two["ended"]
    in_bed_min = [n["statistics"]["time_in_bed_min"] for n in (one, two)]
    assert 8 <= in_bed_min[0] <= 8 + late / 2 and in_bed_min[1] == count / 2
    began = [datetime.fromisoformat(n["started"]) for n in (one, two)]
    assert (began[1] - began[0]).total_seconds() == pytest.approx((90 - count) * 30, abs=0.01)
    gap_min = pytest.approx((90 - count) / 2 - in_bed_min[0], abs=0.02)
    assert one["adjoining"] == [{"night": two["night"], "side": "after", "gap_min": gap_min}]
    assert two["adjoining"] == [{"night": one["night"], "side": "before", "gap_min": gap_min}]
    second = second[:, -count * EPOCH :]
    # The second night is exactly what its own samples give: none lost, and no state carried over.
    finals = daemon.heard.wait("stage.final", count, night=two["night"])
    assert_matches(finals, head(stage_array(model, second), "final"))
    journal = JournalReader(daemon.data_dir)
    stored = [(row.id, entry.seq) for row in journal.nights() for entry in journal.entries(row.id)]
    assert len(journal.nights()) == 2
    followed = []
    while len(followed) < len(stored):
        if (message := client.receive(30)).seq:
            followed.append((message.night, message.seq))
    assert followed == stored
    (recorded,) = journal.recordings.glob(f"{two['night']}*")
    np.testing.assert_allclose(edfio.read_bdf(recorded).signals[0].data, second[0], atol=0.05)
    assert len(list(journal.recordings.iterdir())) == 2

    # A reviewed night becomes training data, with the correction on the right epoch.
    at = ("--data-dir", daemon.data_dir)
    command("nights", "correct", two["night"], "3-4", "r", *at)
    command("nights", "correct", two["night"], "5", "?", *at)
    command("nights", "manifest", "-o", tmp_path / "lab.csv", *at)
    (listed,) = read_manifest(tmp_path / "lab.csv")
    expected = [stage_code(message["stage"]) for message in finals]
    expected[3:6] = 4, 4, -1
    assert open_night(listed, model.view, model.limits, None).stages[:count].tolist() == expected

    secret = "slept-badly-after-the-argument"
    ok(daemon, "POST", f"/api/nights/{one['night']}/marks", {"mark": "note", "text": secret})
    assert ok(daemon, "DELETE", f"/api/nights/{one['night']}")["recordings"] == 1
    assert daemon.get(f"/api/nights/{one['night']}")[0] == 404
    for path in daemon.data_dir.rglob("*.*"):
        held = path.name.encode() + path.read_bytes()
        assert secret.encode() not in held and one["night"].encode() not in held, path
    capsys.readouterr()
    command("nights", "list", "--json", *at)
    assert [n["corrections"] for n in json.loads(capsys.readouterr().out)["nights"]] == [3]


def test_a_device_left_on_the_table_makes_no_night(lab):
    daemon = lab.daemon(config={"night_silence_s": 120, "stall_s": 1})
    lab.device(outlet(on_the_table(60), speed=800, chunk=1000))
    until(lambda: "No EEG" in bed_of(daemon)["detail"])
    bed = until(lambda: (bed := bed_of(daemon))["quality"] and bed)
    assert (bed["state"], bed["running"], bed["alerts"]) == ("waiting", False, [])
    assert [quality["state"] for quality in bed["quality"].values()] == ["noise"]
    until(lambda: "No EEG" not in bed_of(daemon)["detail"])  # all of it has been sent
    assert [m["epoch"] for m in daemon.heard.of("stage.provisional", stage=None)] == [0, 1, 2, 3]
    assert nights(daemon) == daemon.json("/api/trends")["nights"] == []
    assert len(JournalReader(daemon.data_dir).nights()) == 1
    assert send(daemon, "POST", "/api/beds/bed-1/end") == (409, "no night is running")


def test_a_night_that_is_ended_too_soon_loses_nothing(lab):
    daemon = lab.daemon()
    lab.device(outlet(signal(30), speed=300))
    daemon.heard.wait("stage.provisional", 2)
    command("nights", "end", "--http", daemon.http)
    daemon.heard.wait("stage.provisional", 30)
    one, two = nights(daemon)
    assert (one["ended"], two["ended"], one["epochs"] + two["epochs"]) == (True, False, 30)
    with pytest.raises(UserError, match="still open"):
        command("nights", "delete", "latest", "--yes", "--data-dir", daemon.data_dir)
    ok(daemon, "DELETE", f"/api/nights/{two['night']}")
    daemon.stop()
    assert [row.id for row in JournalReader(daemon.data_dir).nights()] == [one["night"]]


def test_marks_and_corrections_count_and_survive_a_crash(lab):
    daemon = lab.daemon("--bed", "a b#")
    at_bed, words = "/api/beds/a%20b%23", '=cmd|"<b>x</b>\n; DROP TABLE nights'
    client = lab.enter_context(
        Subscriber(daemon.publish, daemon.history, kinds=KINDS + ASIDE_KINDS)
    )
    client.receive(30)
    early = ok(daemon, "POST", f"{at_bed}/marks", {"mark": "note", "text": words})
    assert nights(daemon) == []
    device = lab.device(outlet(signal(20), speed=600))
    daemon.heard.wait("stage.provisional", 20)
    night = f"/api/nights/{early['night']}"
    assert ok(daemon, "POST", f"{at_bed}/marks", {"mark": "lights_on"})["onset"] >= 600
    command("nights", "mark", "lights-off", "--at", 60, "--http", daemon.http)
    ok(daemon, "POST", f"{at_bed}/end")
    late = daemon.json(night)["marks"][-1]
    ok(daemon, "DELETE", f"{night}/marks/{late['id']}")
    ok(daemon, "POST", f"{night}/marks", {"mark": "lights_on", "onset": 540})
    by_model = [epoch["stage"] for epoch in daemon.json(night)["stages"]]
    for number, stage in enumerate(["N2"] * 2 + ["W"] * 3 + ["N2"] * 9 + ["W"] * 4 + ["N3"] * 2):
        assert ok(daemon, "PUT", f"{night}/epochs/{number}", {"stage": stage})["stage"] == stage
    assert not ok(daemon, "PUT", f"{night}/epochs/0", {"stage": None})["corrected"]
    heard = []
    while sum(message.kind == "mark" for message in heard) < 4:
        heard.append(client.receive(30))
    numbers = [message.seq for message in heard if message.seq]
    assert numbers == list(range(1, len(numbers) + 1))

    device.kill()
    daemon.stop(signals.SIGKILL)
    daemon.start()
    shown = daemon.json(night)
    assert [(m["mark"], m["onset"], m["text"]) for m in shown["marks"]] == [
        ("note", 0, words.replace("\n", " ")),
        ("lights_off", 60, ""),
        ("lights_on", 540, ""),
    ]
    assert [epoch["model_stage"] for epoch in shown["stages"]] == by_model
    figures = shown["statistics"]
    assert [
        figures[f"{name}_min"]
        for name in ("time_in_bed", "sleep_latency", "total_sleep", "wake_after_onset")
    ] == [8, 1.5, 4.5, 2]
    assert daemon.json("/api/trends?days=1")["nights"][0]["statistics"] == figures
    exported = csv.DictReader(io.StringIO(daemon.get(f"{night}/stages.csv")[1].decode()))
    assert [row["stage"] for row in exported] == [epoch["stage"] for epoch in shown["stages"]]
    history = daemon.ask({"bed": "a b#"})["messages"]
    assert {message["kind"] for message in history} <= set(KINDS)


def test_the_list_of_nights_says_how_long_the_chin_was_alone(lab, capsys):
    daemon = lab.daemon("--emg", "Chin")
    lab.device(outlet(signal(12)[::2], labels=("C4-M1", "Chin"), speed=800))
    daemon.heard.wait("stage.provisional", 12)
    until(lambda: [night["emg_alone_min"] for night in nights(daemon)] == [6])
    command("nights", "list", "--data-dir", daemon.data_dir)
    assert "the stages of 6 min rest on the EMG alone" in capsys.readouterr().err
    exported = daemon.get(f"/api/nights/{nights(daemon)[0]['night']}/stages.csv")[1].decode()
    assert [row["emg_alone"] for row in csv.DictReader(io.StringIO(exported))] == list("1" * 12)

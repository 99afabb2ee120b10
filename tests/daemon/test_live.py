"""The whole path, with every part in a process of its own."""

import json
import os
import select
import signal as signals
import subprocess
import sys
import warnings
from datetime import datetime, timedelta

import edfio
import numpy as np
import pylsl
import pytest

from streamstage.api import score_file
from streamstage.stages import STAGES
from streamstage.wire import parse_message
from tests.helpers import COMMAND, LABELS, ROOT, cli, head, read_csv, signal, stage_array, until
from tests.lab import free_port, outlet


def assert_matches(messages, events):
    assert [(m["epoch"], m["stage"]) for m in messages] == [(e.epoch, e.stage) for e in events]
    ours = [list((m["probabilities"] or dict.fromkeys(STAGES, 0)).values()) for m in messages]
    np.testing.assert_allclose(ours, [e.probabilities or (0,) * 5 for e in events], atol=1e-4)


def test_a_real_night_at_500x_gives_what_score_gives(lab, ucd, tmp_path):
    daemon = lab.daemon()
    assert lab.replay(ucd, 500).wait(200) == 0
    finals, provisionals = (
        daemon.heard.wait("stage.final", 822),
        daemon.heard.of("stage.provisional"),
    )
    cli("score", ucd, "-o", tmp_path / "night.csv")
    rows = read_csv(tmp_path / "night.csv")
    assert len(rows) == len(finals) == len(provisionals) == 822
    assert [
        (p["stage"] or "?", f["stage"] or "?") for p, f in zip(provisionals, finals, strict=True)
    ] == [(r["provisional"], r["stage"]) for r in rows]
    np.testing.assert_allclose(
        [[(f["probabilities"] or {}).get(s, 0) for s in STAGES] for f in finals],
        [[float(r[f"p_{s}"] or 0) for s in STAGES] for r in rows],
        atol=1e-4,
    )
    assert [f["revised"] for f in finals] == [r["stage"] != r["provisional"] for r in rows]
    numbers = [m["seq"] for m in daemon.heard.messages if m["seq"] is not None]
    assert numbers == list(range(1, len(numbers) + 1))
    assert {
        "stage.provisional/bed-1/",
        "stage.final/bed-1/",
        "status/bed-1/",
    } <= daemon.heard.topics
    assert (finals[1]["schema"], finals[1]["onset"], finals[1]["context_s"]) == (1, 30, 60)
    assert all(parse_message(m).time.utcoffset() == timedelta(0) for m in daemon.heard.messages)


def test_replays_with_several_rates_or_gaps_match_score_and_are_separate_nights(
    lab, shared, model, tmp_path
):
    parts = [
        edfio.EdfSignal(signal(12, rate)[n].astype(float), rate, label=LABELS[n])
        for n, rate in enumerate((128, 487.5, 1))
    ]
    edfio.Edf(parts).write(mixed := tmp_path / "mixed.edf")
    daemon, seen = lab.daemon("--stream", "r"), 0
    for path, speed in ((mixed, 200), (shared / "nights/ucd/ucddb003.edf", 3000)):
        expected = score_file(path, model=model)
        lab.replay(path, speed, "--name", "r")
        assert_matches(daemon.heard.wait("stage.final", seen + len(expected))[seen:], expected)
        seen += len(expected)
    assert "EMG Chin is left out: 1 Hz" in daemon.log
    assert len(daemon.json("/api/nights")["nights"]) == 2


@pytest.mark.parametrize("how", [signals.SIGINT, signals.SIGTERM])
def test_stopping_flushes_the_finals(lab, model, how):
    daemon = lab.daemon()
    lab.device(outlet(signal(6)))
    daemon.heard.wait("stage.provisional", 6)
    assert len(daemon.heard.wait("stage.final", 2)) == 2
    assert daemon.stop(how) == 0
    assert (
        daemon.heard.wait("status", state="stopped")[0]["last_seq"]
        == daemon.heard.of("stage.final")[-1]["seq"]
    )
    assert_matches(daemon.heard.of("stage.final"), head(stage_array(model, signal(6)), "final"))


def test_waiting_says_what_was_seen_and_29_s_says_why_there_is_no_stage(lab):
    lab.device(outlet(signal(1), name="other"))
    daemon = lab.daemon("--stream", "amp")
    until(lambda: "Seen: 'other' (EEG)" in daemon.log and "--lsl-scope" in daemon.log)
    assert (daemon.get("/healthz")[0], daemon.get("/readyz")[0]) == (200, 503)
    lab.device(outlet(signal(1)[:, : 29 * 128]))
    until(lambda: "only 29 s of signal came; a stage needs 30 s" in daemon.log)
    (listed,) = [
        stream for stream in json.loads(cli("streams", "--json").stdout) if stream["name"] == "amp"
    ]
    assert [channel["role"] for channel in listed["channels"]] == ["eeg", "eog", "emg"]


def test_two_candidates_are_not_guessed_between(lab):
    lab.device(outlet(signal(2), name="left"), outlet(signal(2), name="right"))
    until(lambda: len(pylsl.resolve_streams(1.5)) == 2)  # peers are asked only after 0.5 s
    daemon = lab.daemon()
    until(lambda: "Several streams fit" in daemon.log)
    assert "connected" not in daemon.log


def test_interims_markers_rules_and_clients(lab, model):
    rule = {"kind": "stage", "name": "deep", "stages": ["N3"], "hold_s": 60}
    daemon = lab.daemon(
        "--interim", 10, "--markers", "--log-format", "json", config={"alerts": [rule]}
    )
    front = f"tcp://127.0.0.1:{free_port()}"
    lab.spawn(
        sys.executable,
        ROOT / "examples/proxy.py",
        front,
        daemon.publish,
        lab.daemon("--bed", "b", "--stream", "absent").publish,
    )
    proxied = lab.listen(front)
    commands = [
        [sys.executable, ROOT / f"examples/{name}.py", daemon.publish]
        for name in ("cue_on_n3", "plain_subscriber")
    ]
    cue, plain, watch = (
        lab.spawn(*c, stdout=subprocess.PIPE, text=True)
        for c in (*commands, [*COMMAND, "watch", daemon.publish, "--json"])
    )
    assert json.loads(watch.stdout.readline())["kind"] == "status"
    proxied.wait("status", 2, bed="b")
    markers = pylsl.StreamInlet(pylsl.resolve_byprop("type", "Markers", timeout=20)[0])
    markers.open_stream(20)
    night = signal(15, bout=5)
    lab.device(outlet(night))
    assert_matches(
        proxied.wait("stage.provisional", 15), head(stage_array(model, night), "provisional")
    )
    assert [m["end"] for m in daemon.heard.of("stage.interim")][:4] == [40, 50, 70, 80]
    stages, raised = (
        [m["stage"] for m in proxied.of("stage.provisional")],
        proxied.of("alert", rule="deep")[0],
    )
    assert raised["epoch"] == next(n for n in range(1, 15) if stages[n - 1 : n + 1] == ["N3", "N3"])
    assert json.loads(markers.pull_sample(20)[0][0]) == {
        "kind": "stage.provisional",
        "epoch": 0,
        "onset": 0,
        "stage": proxied.of("stage.provisional")[0]["stage"],
    }
    assert select.select([cue.stdout], [], [], 20)[0]
    assert cue.stdout.readline().startswith("cue: bed-1 is in N3")
    plain.terminate()
    assert plain.stdout.read().startswith("bed-1 0 ")
    assert daemon.metric("streamstage_epochs_total") == 26
    assert daemon.metric("streamstage_latency_seconds_count") >= 15
    assert all(datetime.fromisoformat(json.loads(line)["time"]) for line in daemon.log.splitlines())


PLAYER = """
import sys, time, mne
from mne_lsl.player import PlayerLSL
raw = mne.io.read_raw_edf(sys.argv[1], preload=True).crop(float(sys.argv[2]))
player = PlayerLSL(raw).start()
time.sleep(900)
"""


def test_mne_lsl_plays_a_real_night_into_the_daemon(lab, ucd, model):
    """The player keeps to real time, so one epoch unless STREAMSTAGE_PLAYER_EPOCHS is set."""
    epochs, daemon = (
        int(os.environ.get("STREAMSTAGE_PLAYER_EPOCHS", "1")),
        lab.daemon("--record", "bdf"),
    )
    lab.spawn(sys.executable, "-c", PLAYER, ucd, 3000, stdout=subprocess.DEVNULL)
    until(lambda: len(daemon.heard.of("stage.provisional")) >= epochs, 30 * epochs + 90)
    daemon.stop()
    assert "preset mne-lsl" in daemon.log
    # The player waits for nobody, so find the sample at which the daemon joined.
    night = edfio.read_edf(ucd).signals[0].data[3000 * 128 :]
    joined = edfio.read_bdf(next((daemon.data_dir / "recordings").iterdir())).signals[0].data[:64]
    stretches = np.lib.stride_tricks.sliding_window_view(np.diff(night[:9000]), 63)
    start = (stretches @ np.diff(joined) / np.linalg.norm(stretches, axis=1)).argmax()
    edfio.Edf([edfio.EdfSignal(night[start:][: epochs * 3840], 128, label="EEG")]).write(
        lab.folder / "played.edf"
    )
    scored = score_file(lab.folder / "played.edf", model=model)
    finals = daemon.heard.wait("stage.final", epochs)
    assert [m["stage"] for m in finals] == [event.stage for event in scored]
    np.testing.assert_allclose(
        [list(m["probabilities"].values()) for m in finals],
        [e.probabilities for e in scored],
        atol=1e-3,
    )


def test_mne_lsl_reads_our_replay(lab, night_file):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        from mne_lsl.stream import StreamLSL

        lab.replay(night_file, 1, "--name", "ours")
        stream = StreamLSL(10, name="ours").connect(timeout=30)
        until(lambda: stream.n_new_samples > 128)
        data = stream.get_data(1)[0]
        described = (
            stream.ch_names,
            stream.get_channel_types(),
            stream.info["sfreq"],
            [int(u[1]) for u in stream.get_channel_units()],
        )
        stream.disconnect()
    assert described == (list(LABELS), ["eeg", "eog", "emg"], 128, [-6] * 3)
    stretches = np.lib.stride_tricks.sliding_window_view(
        edfio.read_edf(night_file).signals[0].data[:9000], 128
    )
    assert np.abs(stretches - data[0]).max(1).min() < 1e-3

"""A protocol from a configuration alone, played and logged."""

import os
import subprocess
import time
from itertools import pairwise

import numpy as np
import pytest
import soundfile

from streamstage.offline.player import RATE_HZ, Mixer
from tests.daemon.nights.calls import ok, send
from tests.head import simulated_lead
from tests.helpers import COMMAND
from tests.lab import sender


def test_a_sound_begins_at_its_sample_and_a_late_one_is_left_out():
    mixer, out = Mixer({"a": np.ones((700, 1))}, 0.5, 0.005), np.zeros((4, 480, 2))
    for at, sham in ((9.9, False), (10.005, False), (10.032, True)):
        mixer.schedule(at, "a", sham)
    for number, block in enumerate(out):
        mixer.fill(block, 10 + number * 480 / RATE_HZ)
    assert np.flatnonzero(out.reshape(-1, 2)[:, 1]).tolist() == list(range(240, 940))
    told = [mixer.played.get_nowait()[1:] for _ in range(3)]
    assert told == [(None, False), (pytest.approx(10.005), False), (pytest.approx(10.032), True)]


def test_a_protocol_is_played_and_leaves_an_exact_log(lab, tmp_path):
    for name, level in (("cat.wav", 0.4), ("bell.flac", 0.8)):
        soundfile.write(tmp_path / name, np.full(2205, level), 22050)
    cues = {"mode": "interval", "sounds": ["cat.wav", "bell.flac"], "interval_s": 1}
    daemon = lab.daemon(config={"cues": cues, "beds": [{"name": "b", "push": True}]})
    config = tmp_path / "play.yaml"
    config.write_text(
        f"{daemon.arguments[-1].read_text()}publish: {daemon.publish}\nhttp: {daemon.http}"
    )
    player = lab.spawn(
        *COMMAND,
        "play",
        config,
        "--to-file",
        tmp_path / "out.wav",
        "--volume",
        1,
        stderr=subprocess.PIPE,
    )
    assert b"waiting for the cues" in player.stderr.readline()
    lead = simulated_lead([2] * 8).astype("<f4")
    with sender(daemon, "b") as push:
        push(lead[: 150 * 128])
        daemon.heard.wait("stage.provisional", 5)
        time.sleep(3)  # until the backlog's cues are out, and are too old to be played
        began, before = time.monotonic(), len(daemon.heard.of("stimulus"))
        for step in range(8 * 16):
            time.sleep(max(0, began + (step + 1) / 16 - time.monotonic()))
            push(lead[150 * 128 + 8 * step :][:8])
        logged = daemon.heard.wait("stimulus", before + 6)[before + 1 :][:5]
        night = logged[0]["night"]
        assert ok(
            daemon, "POST", "/api/beds/b/stimuli", {"label": "=x", "onset": 1.2345, "sham": True}
        )["onset"] in (1.234, 1.235)
        assert send(daemon, "POST", "/api/beds/b/stimuli", {"onset": 1e5})[0] == 409
    player.terminate()
    assert player.wait(20) == 0
    assert {a["label"] + b["label"] for a, b in pairwise(logged)} == {
        "cat.wavbell.flac",
        "bell.flaccat.wav",
    }
    sound = soundfile.read(tmp_path / "out.wav")[0][:, 0]
    starts_s = np.flatnonzero(np.diff((sound > 0.1).astype(int)) == 1) / RATE_HZ
    times_s = np.array([m["lsl_time"] for m in daemon.heard.of("stimulus", sham=False)])
    np.testing.assert_allclose(np.diff(starts_s[-5:]), np.diff(times_s[-5:]), atol=0.001)
    table = daemon.get(f"/api/nights/{night}/events.tsv")[1].decode()
    assert all(
        name in table for name in ("Cue (planned)", "Stimulus (played)", "Stimulus (sham)", "'=x")
    )


def test_a_sound_card_is_opened_and_a_missing_one_is_named(lab, tmp_path):
    (tmp_path / ".asoundrc").write_text("pcm.!default { type null }\n")
    daemon, config = lab.daemon(), tmp_path / "play.yaml"
    config.write_text(f"publish: {daemon.publish}\nhttp: {daemon.http}")
    options = {"stderr": subprocess.PIPE, "env": os.environ | {"HOME": str(tmp_path)}, "text": True}
    player = lab.spawn(*COMMAND, "play", config, **options)
    assert any("waiting for the cues" in line for line in player.stderr)
    lost = lab.spawn(*COMMAND, "play", config, "--device", "nowhere", **options)
    assert "no sound output" in lost.stderr.read() and lost.wait() == 2

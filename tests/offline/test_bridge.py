"""BrainFlow's own synthetic and playback boards, through real outlets."""

import secrets
import subprocess
import threading

import numpy as np
import pytest

from streamstage.daemon.config import StreamConfig
from streamstage.daemon.sources.inlet import Inlet
from streamstage.errors import UserError
from streamstage.offline import board_reader
from streamstage.offline.board_reader import BoardReader
from streamstage.offline.boards import board_ids, board_layout, find_board
from streamstage.offline.bridge import bridge
from streamstage.settings.board import BoardSettings
from streamstage.settings.liblsl import pylsl
from tests.helpers import COMMAND, refused, until

ANY_PORT = ("--publish", "tcp://127.0.0.1:*", "--history", "off", "--http", "off")


def connect(name):
    (info,) = pylsl.resolve_byprop("name", name, timeout=60)
    inlet = Inlet(info, StreamConfig())
    inlet.open()
    return inlet


def test_names_and_layouts():
    assert {find_board(n) for n in ("Muse 2", "muse2", "MUSE_2_BOARD", "38")} == {"muse-2"}
    with pytest.raises(UserError, match="choose one of muse-"):
        find_board("muse")
    for name in board_ids().keys() - {"playback-file", "streaming", "emotibit"}:
        layout = board_layout(name)
        assert len({c.label for c in layout.channels}) == len(layout.rows) > 0, name
    cyton = board_layout("cyton", ["C3", "-", "EOG", "Chin"])
    assert cyton.rows == (1, 3, 4) and [c.type for c in cyton.channels] == ["EEG", "EOG", "EMG"]
    assert board_layout("cyton").assumed and not (cyton.assumed or board_layout("muse-2").assumed)
    galea = board_layout("galea")
    assert {c.label: c.type for c in galea.channels}.items() >= {("EOG1", "EOG"), ("C3", "EEG")}


def test_mistakes_are_named(tmp_path):
    (path := tmp_path / "other.csv").write_text("1\t2\t3\n")
    for arguments, words in [
        ({"name": "playback", "file": str(path)}, "--master-board"),
        ({"name": "playback", "master_board": "cyton"}, "--file"),
        ({"name": "playback", "file": str(path), "master_board": "cyton"}, "no lines of 24 values"),
        ({"name": "ganglion", "labels": list("abcde")}, "has 4 channels"),
        ({"name": "emotibit"}, "no EEG"),
    ]:
        with pytest.raises(UserError, match=words):
            BoardReader(BoardSettings(**arguments))
    absent = BoardReader(BoardSettings(name="cyton", serial_port=str(tmp_path / "no")))
    with pytest.raises(UserError, match="cannot open cyton"):
        bridge(absent, threading.Event(), print)


def played(path, board, values, stamps):
    layout = board_layout(board)
    rows = np.zeros((len(stamps), layout.row_count))
    rows[:, layout.rows[: len(values)]], rows[:, layout.stamp_row] = values.T, stamps
    np.savetxt(path, rows, "%.9f", "\t")
    return {"name": "playback", "file": str(path), "master_board": board}


def test_volts_become_microvolts_and_stamps_that_are_no_seconds_are_replaced(tmp_path):
    settings = played(
        tmp_path / "a.csv", "ant-neuro-ee-410", np.full((1, 400), 5e-5), np.zeros(400)
    )
    reader = BoardReader(BoardSettings(**settings))
    assert reader.open() is None
    chunks = list(reader.read(threading.Event(), print))
    reader.release()
    samples, stamps = (np.concatenate(parts, axis=-1) for parts in zip(*chunks, strict=True))
    np.testing.assert_allclose(samples[0], 50, rtol=1e-4)
    np.testing.assert_allclose(np.diff(stamps), 1 / reader.header.rate_hz, atol=1e-6)


def test_a_bed_reads_its_board_without_an_outlet_and_waits_for_one_that_is_off(lab, tmp_path):
    off = {"name": "cyton", "serial_port": str(tmp_path / "no"), "labels": "C4-M1"}
    beds = [{"name": "on", "board": "synthetic"}, {"name": "off", "board": off}]
    daemon = lab.daemon(config={"beds": beds, "record": "bdf"})
    assert daemon.heard.wait("status", bed="on", state="streaming")[0]["synthetic"]
    until(lambda: any("cannot open cyton" in m["detail"] for m in daemon.heard.of("status")))
    until(
        lambda: any(
            c["values"][-1] is not None for c in daemon.json("/api/trace?bed=on")["channels"]
        )
    )
    assert not [info for info in pylsl.resolve_streams(1) if info.name() == "synthetic"]
    assert daemon.stop() == 0 and "Traceback" not in daemon.log
    assert "no board 'muse'" in refused("run", "--board", "muse", "--data-dir", tmp_path, *ANY_PORT)


def test_a_played_file_arrives_whole_with_its_labels_unit_and_gap(lab, tmp_path):
    layout, name = board_layout("muse-2"), secrets.token_hex(4)
    rows = np.random.default_rng(0).normal(0, 30, (200, layout.row_count))
    rows[:, layout.stamp_row] = 1.7e9 + np.arange(200) / 256 + 0.3 * (np.arange(200) >= 100)
    np.savetxt(path := tmp_path / "muse.csv", rows, "%.6f", "\t")
    arguments = ["--file", path, "--master-board", "muse-2", "--name", name, "--wait"]
    process = lab.spawn(*COMMAND, "bridge", "playback", *arguments, stderr=subprocess.DEVNULL)
    inlet, chunks = connect(name), []
    assert [(c.label, c.unit) for c in inlet.source.channels] == [
        (label, "microvolts") for label in ("TP9", "AF7", "AF8", "TP10")
    ]
    assert inlet.source.rate_hz == 256 and inlet.preferred_eeg == ("AF7-TP10", "AF8-TP9")
    until(
        lambda: chunks.extend(filter(None, [inlet.pull()])) or sum(len(c[1]) for c in chunks) >= 200
    )
    samples, stamps = (np.concatenate([c[at] for c in chunks], axis=-1) for at in (0, 1))
    np.testing.assert_allclose(samples.T, rows[:, 1:5], atol=1e-4)
    np.testing.assert_allclose(np.diff(stamps), np.diff(rows[:, layout.stamp_row]), atol=1e-5)
    assert process.wait(30) == 0


def test_a_board_that_fails_or_falls_silent_is_reconnected_behind_one_outlet(lab, monkeypatch):
    monkeypatch.setattr(board_reader, "_SILENCE_S", 0.5)
    relay = BoardReader(BoardSettings(name="synthetic"), secrets.token_hex(4))
    stopping, told = threading.Event(), []
    (thread := threading.Thread(target=bridge, args=(relay, stopping, told.append))).start()
    lab.callback(thread.join)
    lab.callback(stopping.set)
    inlet = connect(relay.header.name)
    assert len(inlet.source.channels) == 16 and inlet.header.manufacturer == "SYNTHETIC"
    until(inlet.pull)
    for fault, words in [
        (relay.board.release_session, "ERROR"),
        (relay.board.stop_stream, "no samples"),
    ]:
        told.clear()
        fault()
        until(lambda: "connected again" in told)
        now = pylsl.local_clock()
        until(lambda now=now: (chunk := inlet.pull()) and now < chunk[1][-1] <= pylsl.local_clock())
        assert words in told[0] and not inlet.lost

import asyncio
import resource
import shutil
import signal as signals
import subprocess
import sys
import warnings

import edfio
import numpy as np
import pytest
import zmq

from streamstage.client import AsyncSubscriber, Subscriber
from streamstage.daemon.store.archive import summary
from streamstage.daemon.store.journal import MAX_UNWRITTEN, Journal
from streamstage.daemon.store.listing import read_night
from streamstage.daemon.store.reader import Entry, JournalReader
from streamstage.nights.summary import night_notices
from streamstage.settings.shipped import shipped
from tests.daemon.test_live import assert_matches
from tests.helpers import LABELS, head, refused, signal, stage_array, texts, until
from tests.lab import free_port, outlet


def numbered(messages):
    return [m for m in messages if m["seq"] is not None]


def test_silence_death_and_a_changed_return_are_one_night(lab):
    daemon = lab.daemon()
    first = lab.device(outlet(signal(3)))
    daemon.heard.wait("alert", rule="signal_lost", state="raised")
    assert daemon.heard.wait("status", state="stalled")
    # A new outlet, at another rate and with other labels, while the old one still hangs.
    second = lab.device(
        outlet(
            signal(40, 200, channels=1),
            200,
            labels=["Fp1"],
            stamps=7e5 + np.arange(240_000) / 200,
            speed=30,
        )
    )
    assert list(daemon.heard.wait("stage.provisional", 6)[-1]["quality"]) == ["Fp1"]
    first.kill()
    second.kill()
    alerts = daemon.heard.wait("alert", 3, rule="signal_lost")
    assert [m["state"] for m in alerts] == ["raised", "cleared", "raised"]
    epochs = [m["epoch"] for m in daemon.heard.of("stage.provisional")]
    assert (
        epochs
        == list(range(len(epochs)))
        == [m["epoch"] for m in daemon.heard.wait("stage.final", len(epochs))]
    )
    assert len({m["night"] for m in daemon.heard.messages}) == 1
    assert daemon.metric("streamstage_reconnects_total") == 1


def test_a_stream_that_sends_only_nan_has_lost_its_signal(lab):
    samples = signal(8)
    samples[:, 3840 : 3840 + 5 * 128] = 0
    samples[:, 2 * 3840 : 2 * 3840 + 15 * 128] = np.nan  # too short to be more than lost packets
    samples[:, 3 * 3840 : 6 * 3840] = np.nan
    daemon = lab.daemon()
    lab.device(outlet(samples, speed=30))
    raised, cleared, *_ = daemon.heard.wait("alert", 2, rule="signal_lost")
    assert raised["epoch"] >= 2
    assert "sends only NaN" in raised["message"] and cleared["state"] == "cleared"
    assert "sends only NaN" in daemon.heard.of("status", state="stalled")[0]["detail"]
    daemon.heard.wait("stage.provisional", 8)
    assert daemon.metric('streamstage_bridged_seconds_total{bed="bed-1"') == pytest.approx(5)
    daemon.stop()
    reader = JournalReader(daemon.data_dir)
    notes = texts(night_notices(read_night(reader, *reader.nights())))
    assert f"2% of {LABELS[0]} was lost in short stretches, and was bridged" in notes


def test_a_night_that_goes_on_under_another_model_credits_each_with_its_own(lab):
    samples, stamps, cut = signal(12), 1000 + np.arange(12 * 3840) / 128, 6 * 3840
    daemon = lab.daemon()
    device = lab.device(outlet(samples[:, :cut]))
    daemon.heard.wait("stage.provisional", 6)
    daemon.stop(signals.SIGKILL)
    device.kill()
    daemon.arguments += ["--model", "default-1"]
    daemon.start()
    lab.device(outlet(samples[:, cut:], stamps=stamps[cut:]))
    daemon.heard.wait("stage.final", epoch=7)
    messages = daemon.ask({"bed": "bed-1"})["messages"]
    finals = [m["model"] for m in messages if m["kind"] == "stage.final"]
    first, second = finals[0], finals[-1]
    assert first != second and finals[:8] == [first] * 6 + [second] * 2
    assert f"was staged by {first}" in daemon.log
    reader = JournalReader(daemon.data_dir)
    night = read_night(reader, *reader.nights())
    assert night.model == f"{first}, then {second}"
    assert summary(*reader.nights())["models"] == [first, second]
    assert texts(night.source_notices) == [f"the model changed to {second} at epoch 6"]


@pytest.mark.parametrize("restart", [True, False], ids=["restart", "reconnection"])
def test_the_time_away_is_logged_and_counted_as_a_hole(lab, restart):
    samples, stamps = signal(6), 1000 + np.arange(6 * 3840) / 128
    daemon = lab.daemon()
    device = lab.device(outlet(samples[:, : 3 * 3840]))
    daemon.heard.wait("stage.provisional", 3)
    if restart:
        daemon.stop(signals.SIGKILL)
    device.kill()
    if restart:
        daemon.start()
    lab.device(outlet(samples[:, 4 * 3840 :], stamps=stamps[4 * 3840 :]))
    daemon.heard.wait("stage.provisional", epoch=5)
    assert "goes on after a hole of 30.0 s" in daemon.log
    assert daemon.metric('streamstage_lost_seconds_total{bed="bed-1"') == pytest.approx(30)


def test_kill_9_resumes_the_night_with_its_model_state(lab, model):
    samples, stamps, cut = signal(14), 1000 + np.arange(14 * 3840) / 128, 8 * 3840
    daemon = lab.daemon("--record", "bdf")
    device = lab.device(outlet(samples[:, :cut]))
    daemon.heard.wait("stage.provisional", 8)
    daemon.stop(signals.SIGKILL)
    device.kill()
    (recorded,) = (daemon.data_dir / "recordings").iterdir()
    np.testing.assert_allclose(
        [s.data for s in edfio.read_bdf(recorded).signals], samples[:, :cut], atol=0.05
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        import mne

        assert mne.io.read_raw_bdf(recorded, verbose="error").n_times == cut
    daemon.start()
    lab.device(outlet(samples[:, cut:], stamps=stamps[cut:]))
    daemon.heard.wait("stage.provisional", epoch=13)
    journalled = daemon.ask(
        {"bed": "bed-1", "night": daemon.heard.messages[0]["night"], "after": 0}
    )["messages"]
    assert [m["seq"] for m in journalled] == list(range(1, len(journalled) + 1))
    assert all(
        journalled[m["seq"] - 1] == m
        for m in numbered(daemon.heard.messages)
        if m["seq"] <= len(journalled)
    )
    # Only the raw context of the first epoch after the restart is lost.
    resumed, unbroken = (
        [m for m in journalled if m["kind"] == "stage.provisional"],
        head(stage_array(model, samples), "provisional"),
    )
    assert [m["context_s"] for m in resumed[7:10]] == [60, 30, 60]
    cold = head(stage_array(model, samples[:, cut:]), "provisional")
    errors = [
        np.abs(
            np.array([list(m["probabilities"].values()) for m in resumed[8:]])
            - [e.probabilities for e in other]
        ).sum()
        for other in (unbroken[8:], cold)
    ]
    assert errors[0] < errors[1] / 2
    assert all(
        path.stat().st_mode & 0o077 == 0 for path in [daemon.data_dir, *daemon.data_dir.rglob("*")]
    )


def test_a_full_disk_and_a_deaf_subscriber_stop_nothing(lab, model):
    daemon = lab.daemon("--record", "edf")
    context = lab.enter_context(zmq.Context())
    deaf = lab.enter_context(context.socket(zmq.SUB))
    deaf.linger, deaf.rcvhwm, deaf.rcvbuf = 0, 1, 1024
    deaf.connect(daemon.publish)
    deaf.subscribe("")
    resource.prlimit(daemon.process.pid, resource.RLIMIT_FSIZE, (60_000, resource.RLIM_INFINITY))
    lab.device(outlet(signal(30), speed=200))
    assert_matches(
        daemon.heard.wait("stage.provisional", 30),
        head(stage_array(model, signal(30)), "provisional"),
    )
    daemon.heard.wait("alert", rule="journal", state="raised")
    daemon.heard.wait("alert", rule="recording", state="raised")
    assert daemon.get("/readyz")[0] == 503
    assert len(daemon.ask({"bed": "bed-1"})["messages"]) >= 56
    resource.prlimit(daemon.process.pid, resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)
    daemon.heard.wait("alert", rule="journal", state="cleared")
    daemon.stop(signals.SIGKILL)
    daemon.start()
    heard = numbered(daemon.heard.messages)
    assert daemon.ask({"bed": "bed-1"})["messages"][: len(heard)] == heard


def test_what_waits_for_the_disk_is_bounded(tmp_path):
    journal = Journal(tmp_path)
    journal.queue([], [Entry("n", seq, "{}", None) for seq in range(MAX_UNWRITTEN + 500)])
    assert journal.backlog == MAX_UNWRITTEN
    journal.close()


BREAKS_ONE_BED = """
from streamstage.cli.main import main
from streamstage.staging import stager
stage = stager.Stager.stage
def broken(self, jobs):
    if any(w.epoch == 2 and w.traces[0].names == ("Cz",) for _, windows in jobs for w in windows):
        raise RuntimeError("injected")
    return stage(self, jobs)
stager.Stager.stage = broken
main()
"""


def test_an_exception_in_one_bed_spares_the_others(lab, model):
    beds = [{"name": name, "streams": [name]} for name in ("good", "bad")]
    daemon = lab.daemon(config={"beds": beds}, command=[sys.executable, "-c", BREAKS_ONE_BED])
    lab.device(outlet(signal(8), name="good"), outlet(signal(8)[:1], name="bad", labels=["Cz"]))
    assert_matches(
        daemon.heard.wait("stage.provisional", 8, bed="good"),
        head(stage_array(model, signal(8)), "provisional"),
    )
    bad = daemon.heard.wait("stage.provisional", 8, bed="bad")
    assert (bad[2]["stage"], bad[2]["reason"]) == (None, "internal error")
    assert bad[7]["stage"]
    assert [m["state"] for m in daemon.heard.of("alert", rule="bed_error")] == ["raised", "cleared"]
    assert "injected" in daemon.log


def test_start_up_errors_are_one_line(lab, tmp_path):
    daemon = lab.daemon()
    free = [
        "--publish",
        "tcp://127.0.0.1:*",
        "--history",
        "off",
        "--http",
        "off",
        "--data-dir",
        tmp_path / "other",
    ]
    damaged = shutil.copytree(shipped("models/default"), tmp_path / "model")
    (damaged / "weights.safetensors").write_bytes(b"")
    assert "already in use; choose another with --publish" in refused(
        "run", *free, "--publish", daemon.publish
    )
    assert "already in use; choose another with --http" in refused(
        "run", *free, "--http", daemon.http
    )
    assert "another daemon" in refused("run", *free, "--data-dir", daemon.data_dir)
    assert "damaged" in refused("run", *free, "--model", damaged)
    (tmp_path / "other/journal.sqlite").write_bytes(b"not a database" * 100)
    assert "cannot open the journal" in refused("run", *free)


def test_late_and_interrupted_subscribers_see_everything_once_across_nights(lab):
    daemon = lab.daemon(config={"night_silence_s": 2, "stall_s": 1})
    device = lab.device(outlet(signal(12)))
    daemon.heard.wait("stage.provisional", 5)
    with Subscriber(daemon.publish, daemon.history) as late:
        got = [message for message in (late.receive(30) for _ in range(8)) if message.seq]
    until(lambda: "has ended after" in daemon.log)
    device.kill()
    lab.device(outlet(signal(2)))
    until(lambda: daemon.log.count("has ended after") == 2)
    daemon.heard.wait("alert", 2, rule="signal_lost", state="raised")
    daemon.heard.wait("stage.final", 14)
    expected = [(m["night"], m["seq"]) for m in numbered(daemon.heard.messages)]

    async def rest():
        async with AsyncSubscriber(
            daemon.publish, daemon.history, resume={"bed-1": (got[-1].night, got[-1].seq)}
        ) as messages:
            while len(got) < len(expected):
                if (message := await messages.receive(30)).seq:
                    got.append(message)
            assert (await messages.receive(30)).kind == "status"

    asyncio.run(rest())
    assert [(message.night, message.seq) for message in got] == expected
    assert len({night for night, _ in expected}) == 2
    for request in (
        b"\xff",
        b"[]",
        {"bed": "bed-1", "after": "x"},
        {"bed": "bed-1", "after": 10**30},
        {"bed": "' OR 1=1 --"},
    ):
        assert "error" in daemon.ask(request)


def test_the_client_imports_no_torch():
    code = (
        "import sys, streamstage.client; sys.exit('torch' in sys.modules or 'numpy' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_a_silent_daemon_times_out():
    with (
        Subscriber(f"tcp://127.0.0.1:{free_port()}", None) as messages,
        pytest.raises(TimeoutError),
    ):
        messages.receive(0.05)


def test_a_bed_carries_on_when_one_of_its_streams_dies(lab):
    daemon = lab.daemon("--stream", "head", "--stream", "eyes")
    eyes = lab.device(outlet(signal(60)[1:2], name="eyes", labels=LABELS[1:], speed=40))
    lab.device(outlet(signal(60)[:1], name="head", speed=40))

    def states():
        return [
            [q["state"] for q in m["quality"].values()]
            for m in daemon.heard.of("stage.provisional")
        ]

    until(lambda: ["ok", "ok"] in states())
    eyes.kill()
    until(lambda: states()[-2:] == [["ok", "missing"]] * 2)
    assert "'eyes'" in daemon.heard.wait("alert", rule="signal_lost")[0]["message"]
    assert not daemon.heard.of("status", state="stalled")

"""One daemon, and streams that come and go."""

import os
from pathlib import Path

import numpy as np

from streamstage.offline import simulator
from tests.helpers import head, signal, stage_array, until
from tests.lab import outlet


def test_night_after_night_is_replayed_into_a_bare_daemon(lab, tmp_path, monkeypatch):
    # Without a log level, as most people's own settings are, and as Notepad may save them.
    settings = Path(os.environ["LSLAPICFG"]).read_text().partition("[log]")[0]
    (tmp_path / "lsl.cfg").write_text(settings, "utf-8-sig", newline="\r\n")
    monkeypatch.setenv("LSLAPICFG", str(tmp_path / "lsl.cfg"))
    daemon, nights = lab.daemon(), []
    for number, name in enumerate(("monday", "tuesday"), 1):
        simulator.write_night(path := tmp_path / f"{name}.edf", simulator.hypnogram(20))
        lab.replay(path, 1000)
        nights.append(daemon.heard.wait("stage.final", 20 * number)[-1]["night"])
        until(lambda number=number: daemon.log.count("has ended after 20 epochs") == number)
    until(lambda: "The replay has ended" in daemon.heard.of("status")[-1]["detail"])
    assert daemon.heard.of("status")[-1]["state"] == "waiting"
    assert nights[0] != nights[1]
    assert not daemon.heard.of("alert", rule="signal_lost")
    assert not daemon.heard.of("status", state="stalled")
    after_the_first = daemon.log.partition("connected to")[2]
    assert not any(noise in after_the_first for noise in ("ERR", "warning", "--lsl-scope"))

    # A replay that is cut short is a lost signal, like any other.
    player = lab.replay(path, 20)
    daemon.heard.wait("stage.provisional", 41)
    player.kill()
    cut = daemon.heard.wait("alert", rule="signal_lost", state="raised")[-1]["night"]
    lab.replay(tmp_path / "monday.edf", 1000)  # as long as the other, but another night
    until(lambda: daemon.log.count("has ended after 20 epochs") == 3)
    assert daemon.heard.of("stage.provisional")[-1]["night"] != cut


def test_a_bed_keeps_to_its_device_until_the_night_is_over(lab):
    daemon = lab.daemon(config={"stall_s": 0.5, "night_silence_s": 4})
    first = lab.device(outlet(signal(1), name="first"))
    daemon.heard.wait("alert", rule="signal_lost")
    first.kill()
    lab.device(outlet(signal(1), name="second"))
    nights = [m["night"] for m in daemon.heard.wait("stage.provisional", 2)]
    assert nights[0] != nights[1]


def test_an_overflow_is_counted_and_alerted(lab):
    beds = [{"name": f"bed-{n}", "streams": [f"amp-{n}"]} for n in range(16)]
    daemon = lab.daemon(config={"beds": beds})
    night = np.tile(signal(10, channels=1), 12)
    with_hole = np.delete(np.arange(10 * 3840), slice(9000, 12000))
    lab.device(
        outlet(night, name="amp-0", chunk=60 * 3840, speed=1e4),  # 15 times what its buffer holds
        outlet(night[:, with_hole], name="amp-1", stamps=1000 + with_hole / 128),
    )
    daemon.heard.wait("alert", rule="overflow", state="raised", bed="bed-0")
    daemon.heard.wait("stage.provisional", 10, bed="bed-1")
    assert not daemon.heard.of("alert", rule="overflow", bed="bed-1")
    assert daemon.metric('streamstage_overflows_total{bed="bed-0"') >= 1
    assert round(daemon.metric('streamstage_lost_seconds_total{bed="bed-1"') * 128) == 3000


def test_a_wrong_rate_is_staged_at_the_true_one_and_none_is_explained(lab, model):
    beds = [{"name": name, "streams": [name]} for name in ("wrong", "slow", "reset", "none")]
    daemon, samples = lab.daemon(config={"beds": beds}), signal(7)
    stamps = 1000 + np.arange(samples.shape[1]) / 128
    lab.device(
        outlet(samples, 64, name="wrong", stamps=stamps),
        outlet(samples, 150, name="slow", stamps=stamps),
        outlet(samples, name="reset", stamps=stamps - 4 * (stamps > 1035) - 99 * (stamps > 1075)),
        outlet(samples, name="none") | {"rate_hz": 0},
    )
    right = [event.stage for event in head(stage_array(model, samples[:, 3840:]), "provisional")]
    for bed, declared in (("wrong", 64), ("slow", 150)):
        first, *later = daemon.heard.wait("stage.provisional", 6, bed=bed)[:6]
        assert {quality["fault"] for quality in first["quality"].values()} == {"wrong_rate"}
        assert [message["stage"] for message in later] == right[:5]
        (alert,) = daemon.heard.wait("alert", rule="wrong_rate", severity="warning", bed=bed)
        assert f"declares {declared} Hz, but it comes at about 128 Hz" in alert["message"]
        notices = daemon.json(f"/api/nights/{alert['night']}")["notices"]
        assert notices[0]["code"] == "true_rate" and notices[0]["data"]["true_hz"] == 128
        assert not daemon.heard.of("alert", rule="bad_channel", bed=bed)
    daemon.heard.wait("stage.provisional", 3, bed="reset")
    assert not daemon.heard.of("alert", rule="wrong_rate", bed="reset")
    until(lambda: any("declares a rate of 0" in m["detail"] for m in daemon.heard.of("status")))

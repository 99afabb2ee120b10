"""No alert hides behind another, and none goes away before its fault or its answer."""

import signal as signals
import time

import numpy as np

from streamstage.nights.alerts import Alerter
from streamstage.nights.rules import with_signal_rules
from tests.daemon.nights.calls import bed_of, ok
from tests.head import SITES, electrodes, simulated_lead
from tests.helpers import signal, stage_array, until
from tests.lab import outlet


def test_an_answered_loss_of_one_stream_does_not_hide_the_others(lab):
    daemon = lab.daemon("--stream", "head", "--stream", "eyes", config={"stall_s": 1})
    samples = signal(40)
    head, eyes = (
        lab.device(outlet(samples[[row]], name=name, labels=[label], speed=5, chunk=64))
        for row, (name, label) in enumerate({"head": "C4-M1", "eyes": "EOG"}.items())
    )
    until(lambda: len(daemon.json("/api/trace?bed=bed-1")["channels"]) == 2)
    daemon.heard.wait("status", state="streaming")
    eyes.kill()
    daemon.heard.wait("alert", rule="signal_lost", channel="eyes")
    ok(daemon, "POST", "/api/beds/bed-1/ack", {"rule": "signal_lost"})
    head.kill()
    daemon.heard.wait("alert", rule="signal_lost", channel="head", state="raised")
    assert [call["channel"] for call in bed_of(daemon)["sounding"]] == ["head"]


def test_a_silent_stream_stays_lost_across_a_restart_and_past_the_nights_end(lab):
    daemon = lab.daemon(config={"stall_s": 2, "night_silence_s": 14})
    lab.device(outlet(signal(3), speed=300))
    daemon.heard.wait("alert", rule="signal_lost", state="raised")
    daemon.stop(signals.SIGKILL)
    seen = len(daemon.heard.messages)
    daemon.start()
    until(lambda: daemon.log.count("connected to") == 2)
    until(lambda: not bed_of(daemon)["running"])
    time.sleep(0.5)
    assert not {"streaming", "cleared"} & {m.get("state") for m in daemon.heard.messages[seen:]}
    daemon.stop()
    daemon.start()
    assert [call["rule"] for call in bed_of(daemon)["sounding"]] == ["signal_lost"]
    ok(daemon, "POST", "/api/beds/bed-1/ack", {"rule": "signal_lost"})
    daemon.heard.wait("alert", rule="signal_lost", state="cleared")
    assert bed_of(daemon)["alerts"] == []


def test_a_second_electrode_of_a_lead_raises_its_own_alert_and_the_first_stays_true(model):
    samples = np.array([*electrodes(simulated_lead([2] * 24)).values()])
    for site, epoch in {"C4": 4, "M1": 8, "M2": 14}.items():
        samples[SITES.index(site), epoch * 3840 :] = np.nan
    alerter, open_ = Alerter(with_signal_rules(())), {}
    for event in stage_array(model, samples, labels=SITES):
        for alert in alerter.on_stage(event):
            assert (alert.channel in open_) == (alert.state == "cleared")
            open_.pop(alert.channel) if alert.state == "cleared" else open_.update(
                {alert.channel: alert}
            )
        if (event.head, event.epoch) == ("provisional", 12):
            assert open_.keys() == {"C4", "M1"} and "C3-M2 stands in" in open_["C4"].message
    assert open_.keys() >= {"C4", "M1"}
    assert not any("C3-M2 stands in" in alert.message for alert in open_.values())

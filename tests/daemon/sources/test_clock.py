"""Clock times stay within 2 s."""

import signal as signals
import sys
import time
from datetime import datetime

import numpy as np
import pytest

from streamstage.daemon.live_night import LiveNight
from streamstage.daemon.sources.anchor import Anchor
from streamstage.daemon.sources.clock import Pace
from streamstage.nights.alarm import Alarm
from streamstage.nights.rules import Rule
from streamstage.signals.timing.timeline import Timeline
from tests.helpers import signal, until
from tests.lab import outlet

RATE_HZ = 64


def delays_s(arrivals_s):
    """One second's samples arrive at each time, stamped by count. How late is each one's place?"""
    timeline, pace, delays = Timeline(RATE_HZ), Pace(), []
    for second, now in enumerate(arrivals_s):
        timeline.push(np.zeros((1, RATE_HZ), np.float32), second + np.arange(RATE_HZ) / RATE_HZ)
        timeline.owe(pace.correction_s(now - timeline.due_s, now))
        delays.append(now - timeline.position / RATE_HZ)
    return np.array(delays), timeline


@pytest.mark.parametrize("error", [1e-3, -1e-3, 0.01, 0.05])
def test_a_source_whose_stamps_hide_its_error_is_kept_to_the_wall_clock(error):
    assert np.abs(delays_s(np.arange(1, 3600) * (1 + error))[0]).max() < 2


@pytest.mark.parametrize(
    "arrive",
    [
        lambda t: t + np.random.default_rng(0).exponential(0.2, len(t)).clip(0, 0.9),
        lambda t: np.where((t > 100) & (t < 140), 140 + (t - 100) / 1000, t),
        lambda t: np.maximum(t - 30, t / 1000),
        lambda t: t / 3,
    ],
    ids=["jitter", "a backlog", "a head start", "a fast sender"],
)
def test_samples_that_only_come_early_or_late_keep_their_places(arrive):
    assert delays_s(arrive(np.arange(1.0, 601)))[1].position == 600 * RATE_HZ


def test_a_night_from_before_a_reboot_is_not_moved_when_the_clock_is_set_right():
    anchor = Anchor(first_at=1000.0, reached_s=50, reached_at=1050.0, booted_at=900.0)
    assert not anchor.shift(300)
    assert anchor.first_at == 1000


@pytest.mark.parametrize(("evening", "hours"), [("2026-03-28", 7), ("2026-10-24", 9)])
def test_an_alarm_keeps_to_the_bedside_clock_when_daylight_saving_changes(evening, hours, request):
    request.addfinalizer(time.tzset)
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("TZ", "CET-1CEST,M3.5.0,M10.5.0/3")
        time.tzset()
        night = LiveNight(())
        night.started = datetime.fromisoformat(f"{evening}T23:00").timestamp()
        rule = Rule(kind="smart_alarm", start="06:30", end="07:00")
        alarm = Alarm(rule, True, None, night.clock(0))
        rung_s = [
            at_s
            for at_s in range(0, 12 * 3600, 30)
            if any(alert.state == "raised" for alert in alarm.on_time(night.clock(at_s)))
        ]
    assert rung_s == [hours * 3600]


# A test may not set the machine's clock or suspend it, so this daemon's readings of it are moved.
MOVED_CLOCKS = """
import signal, time
from streamstage.cli.main import main
moved = {"set": 0, "slept": 0}
wall, clock = time.time, time.clock_gettime
time.time = lambda: wall() + moved["set"] + moved["slept"]
time.clock_gettime = lambda which: clock(which) + moved["slept"] * (which == time.CLOCK_BOOTTIME)
signal.signal(signal.SIGUSR1, lambda *_: moved.update(set=7200))
signal.signal(signal.SIGUSR2, lambda *_: moved.update(slept=110))
main()
"""


def test_a_step_of_the_system_clock_and_a_suspend_are_taken_up(lab):
    daemon = lab.daemon(command=[sys.executable, "-c", MOVED_CLOCKS])
    lab.device(outlet(signal(4), speed=1, chunk=16))

    def started():
        return datetime.fromisoformat(daemon.heard.of("status")[-1]["started"]).timestamp()

    night = daemon.heard.wait("status", state="streaming")[0]["night"]
    began = started()
    daemon.process.send_signal(signals.SIGUSR1)
    until(lambda: started() != began)
    assert started() == pytest.approx(began + 7200, abs=0.1)
    daemon.process.send_signal(signals.SIGUSR2)
    daemon.heard.wait("stage.provisional", epoch=3, night=night)
    assert time.time() + 110 - began == pytest.approx(4 * 30, abs=2)
    assert started() == pytest.approx(began + 7200, abs=0.1)

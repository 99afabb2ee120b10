import numpy as np
import pytest

from streamstage.daemon.sources.stamper import Arrived, Stamper
from streamstage.signals.timing.intake import Intake
from tests.head import simulated_lead

SECOND = np.zeros((1, 10), np.float32)


def onsets(arrivals, stamper=None):
    stamper = stamper or Stamper(10)
    pieces = [piece for at in arrivals for piece in stamper.put(Arrived(SECOND, None, at))]
    return [round(piece.stamps[0], 1) for piece in pieces + stamper.flush()]


@pytest.mark.parametrize("away_s", [5, 100, 3000])
@pytest.mark.parametrize("speed", [1.5, 10, 1e6])
def test_a_backlog_leaves_no_hole(away_s, speed):
    count = 4 * away_s + 20
    arrivals = [
        n + 1 if n < 10 else max(n + 1, 10 + away_s + (n - 10) / speed) for n in range(count)
    ]
    assert onsets(arrivals) == list(range(count))


def test_a_delay_that_stays_is_a_hole_before_the_late_frames():
    assert onsets([1, 2.4, 3, 15, 16.1, 17, 18, 19]) == [0, 1, 2, 14, 15, 16, 17, 18]
    # Only the newest 3 s were buffered.
    assert onsets([1, 2, 20, 20, 20, 21, 22, 23, 24]) == [0, 1, 17, 18, 19, 20, 21, 22, 23]


def test_a_new_socket_keeps_its_clock_or_is_placed_by_arrival():
    stamper = Stamper(10)
    frames = [(500.0, 1), (501.0, 60), (0.3, 71)]  # buffered; then the page was loaded again
    pieces = [stamper.put(Arrived(SECOND, *frame, is_first=True))[0] for frame in frames]
    assert [piece.stamps[0] for piece in pieces] == pytest.approx([0, 1, 70])


@pytest.mark.parametrize("declared_hz", [64, 256])
def test_arrival_proves_the_rate_of_counted_samples(declared_hz):
    lead, rng = simulated_lead([2] * 6)[None], np.random.default_rng(0)
    stamper, intake = Stamper(declared_hz), Intake(declared_hz)
    for at in range(0, lead.shape[1], 16):
        now = (at + 16) / 128 + rng.uniform(0, 0.05)
        stamper.set_rate(intake.true_hz or declared_hz, now)
        for piece in stamper.put(Arrived(lead[:, at : at + 16], None, now)):
            intake.push(*piece)
    assert intake.true_hz == 128 and intake.reached_s == pytest.approx(180, abs=4)

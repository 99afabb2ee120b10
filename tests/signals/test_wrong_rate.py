"""Sources that come at another rate than they declare. The faults are simulated."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamstage import ArrayStager, score_file
from streamstage.signals.timing.intake import Intake
from tests.formats.test_recordings import write_xdf
from tests.head import real_lead, simulated_lead
from tests.helpers import head

RATE_HZ = 128
LEAD = simulated_lead([2] * 8)[None].astype(np.float32)


def stamps_of(count, declared_hz, packet=1, jitter_s=0.0):
    """As liblsl gives them: a packet's last sample has its true time."""
    index = np.arange(count)
    last = index // packet * packet + packet - 1
    jitter = np.random.default_rng(0).normal(0, jitter_s, count)[last.clip(max=count - 1)]
    return 1000 + last / RATE_HZ - (last - index) / declared_hz + jitter


def taken(samples, stamps, declared_hz, cuts=()):
    intake = Intake(declared_hz)
    parts = np.split(np.arange(len(stamps)), sorted(cuts))
    runs = [run for part in parts for run in intake.push(samples[:, part], stamps[part])]
    return intake, runs + intake.flush()


@pytest.mark.parametrize("declared_hz", [32, 64, 100, 110, 150, 256, 500])
@pytest.mark.parametrize(("packet", "jitter_s"), [(1, 0), (12, 0.02), (128, 0.02)])
def test_the_true_rate_is_found_and_the_clock_kept(declared_hz, packet, jitter_s):
    stamps = stamps_of(LEAD.shape[1], declared_hz, packet, jitter_s)
    intake, runs = taken(LEAD, stamps, declared_hz)
    assert intake.true_hz == RATE_HZ and [n.code for n in intake.notices] == ["true_rate"]
    shortest, longest = sorted([240, 1240 - stamps[0]])  # the first packet's stamps are off
    assert shortest - 2 < runs[-1].end / declared_hz < longest + 2
    assert next(run for run in runs if run.wrong_rate).position / declared_hz < 30


@pytest.mark.parametrize("declared_hz", [64, 256])
def test_a_real_night_is_staged_as_at_its_true_rate(model, ucd, declared_hz):
    lead, stages = real_lead(ucd, 100, 240), []
    for rate_hz in RATE_HZ, declared_hz:
        stager = ArrayStager(["C4-M1"], rate_hz, model=model)
        events = stager.push(lead, stamps_of(len(lead), rate_hz, 12, 0.005)) + stager.finish()
        stages.append([event.stage for event in head(events, "final")][:239])
    assert stages[1][0] is None and stages[0].count("N3") > 20
    assert np.mean(np.equal(*stages)) > 0.95


def test_even_losses_are_not_taken_for_a_slow_rate(model):
    kept = np.arange(LEAD.shape[1]) // 12 % 2 == 0
    stager = ArrayStager(["C4-M1"], RATE_HZ, model=model)
    events = stager.push(LEAD[:, kept], stamps_of(len(kept), RATE_HZ)[kept]) + stager.finish()
    assert {event.quality["C4-M1"].fault for event in events} == {"wrong_rate"}
    assert "either that is wrong or samples are being lost" in stager.notes[0]


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize(("share", "packet"), [(0.1, 12), (0.15, 4), (0.05, 64)])
def test_random_losses_that_can_be_bridged_cast_no_doubt(seed, share, packet):
    kept = np.repeat(np.random.default_rng(seed).random(LEAD.shape[1] // packet) > share, packet)
    intake, _ = taken(LEAD[:, kept], stamps_of(len(kept), RATE_HZ, packet, 0.01)[kept], RATE_HZ)
    assert not intake.notices


@pytest.mark.parametrize("every_s", [0.25, 1, 3, 5])
def test_bursts_and_a_steady_catching_up_cast_no_doubt(every_s):
    true = np.arange(LEAD.shape[1]) / RATE_HZ
    late = np.where(true < 60, true, np.maximum(true, 120 + (true - 60) / 2))
    for stamps in np.ceil(true / every_s) * every_s, late, true / 20:
        assert not taken(LEAD, stamps, RATE_HZ)[0].notices


def test_a_rate_that_is_put_right_is_followed_back():
    stamps = np.cumsum(np.where(np.arange(LEAD.shape[1]) < 100 * RATE_HZ, 0.5, 1)) / RATE_HZ
    intake, runs = taken(LEAD, stamps, RATE_HZ)
    assert intake.true_hz is None and runs[-1].end / RATE_HZ == pytest.approx(190, abs=3)


@settings(max_examples=15)
@given(st.lists(st.integers(0, 9000), max_size=20), st.sampled_from([64, 256]))
def test_chunking_changes_nothing(cuts, declared_hz):
    def grid(cuts):
        runs = taken(LEAD[:, :9000], stamps_of(9000, declared_hz, 12), declared_hz, cuts)[1]
        return np.concatenate(
            [[r.position + np.arange(r.samples.shape[1]), r.samples[0]] for r in runs], 1
        )

    np.testing.assert_allclose(grid(cuts), grid([]), atol=1e-3)


def test_an_xdf_file_is_staged_at_its_true_rate(model, tmp_path, caplog):
    write_xdf(path := tmp_path / "a.xdf", [(["C4-M1"], 64, LEAD, stamps_of(LEAD.shape[1], 64), 0)])
    assert [event.stage for event in score_file(path, model=model)][:7] == ["N2"] * 7
    assert "about 128 Hz, but the rate is given as 64" in caplog.text


def test_long_packets_that_come_too_fast_get_no_stage_at_the_declared_rate():
    intake, runs = taken(LEAD, stamps_of(LEAD.shape[1], 64, 8 * 64), 64)
    assert next(run for run in runs if run.wrong_rate).position / 64 < 30
    assert intake.true_hz == RATE_HZ and not runs[-1].wrong_rate

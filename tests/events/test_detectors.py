from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamstage.events.summary import event_summary, phase_summary
from streamstage.signals.event import Event
from tests.events.tracking import background, burst, of, track
from tests.head import simulated_lead
from tools.event_accuracy import true_phases


@pytest.fixture(scope="module")
def deep():
    """Twelve minutes of simulated N3 with 30 µV RMS, at 128 Hz."""
    part = simulated_lead([3] * 24)
    return ((part - part.mean()) * 30 / part.std()).astype(np.float32)


@pytest.fixture(scope="module")
def found(deep):
    events = track(deep)
    assert all(len(of(kind, events)) >= 5 for kind in ("spindle", "slow_wave", "cue"))
    return events


def added(kind, events, before, start_s):
    """The events that the undisturbed signal did not have by chance."""
    known = [e.onset_s for e in of(kind, before)]
    return [e for e in of(kind, events, start_s) if all(abs(e.onset_s - at) > 1 for at in known)]


@pytest.mark.parametrize("rate_hz", [50, 128, 199.7, 1000])
def test_spindles_and_slow_waves_are_measured_and_in_time(rate_hz):
    samples, onsets = background(120, rate_hz) * 0.7, [40, 59.5, 75, 100]
    for onset_s, hz in zip(onsets, (11.5, 13, 14, 15.5), strict=True):
        burst(samples, onset_s, 1.2, hz, 50, rate_hz)
        burst(samples, onset_s + 6, 1.0, 1.0, 150, rate_hz)
    events = track(samples, rate_hz)
    spindles, waves = of("spindle", events), of("slow_wave", events)
    assert [e.onset_s for e in spindles] == pytest.approx(onsets, abs=0.2)
    assert [e.frequency_hz for e in spindles] == pytest.approx([11.5, 13, 14, 15.5], abs=0.15)
    assert [e.amplitude_uv for e in spindles] == pytest.approx([50] * 4, rel=0.25)
    assert all(0 < e.detected_s - (at + 1.2) < 0.42 for e, at in zip(spindles, onsets, strict=True))
    assert [e.onset_s - 6 for e in waves] == pytest.approx(onsets, abs=0.15)
    assert [e.amplitude_uv for e in waves] == pytest.approx([150] * 4, rel=0.25)


@settings(max_examples=8)
@given(
    st.lists(st.integers(1, 6 * 3840), max_size=40), st.integers(0, 3), st.sampled_from([128, 20])
)
def test_chunks_and_a_late_stager_change_nothing(deep, cuts, lag, rate_hz):
    samples = deep[: 6 * 3840 + 500].copy() if rate_hz == 128 else deep[:24000:6].copy()
    samples[3000:3100] = samples[-900:-897] = np.nan
    one_by_one = range(len(samples) - 700, len(samples) - 400)
    cuts = [*(cut % len(samples) for cut in cuts), *one_by_one]
    whole = track(samples, rate_hz)
    assert of("slow_wave", whole) and track(samples, rate_hz, cuts=cuts, lag=lag) == whole


def test_nothing_looks_past_its_time_of_detection(deep, found):
    for kind in ("spindle", "slow_wave", "cue"):
        event = replace(of(kind, found)[2], phase_deg=None)
        count = round(event.detected_s * 128)
        assert event in track(deep[:count]) and event not in track(deep[: count - 1])


@pytest.mark.parametrize(("gain", "offset"), [(2**-7, 0), (64, 0), (1, 20_000)])
def test_gain_and_offset_do_not_matter(deep, found, gain, offset):
    other = track(deep * gain + offset)
    assert [e.onset_s for e in other] == pytest.approx([e.onset_s for e in found], abs=0.002)


def test_volts_declared_as_microvolts_are_mended(deep, found):
    assert track(deep * 1e-6)[0].amplitude_uv == pytest.approx(found[0].amplitude_uv, rel=0.01)


@pytest.mark.parametrize(("hz", "size"), [(13, 20), (13, 60), (10, 60), (16.7, 40), (50, 600)])
def test_a_tone_that_comes_and_goes_gives_no_spindles(hz, size):
    samples = background(420)
    before = track(samples)
    burst(samples, 65, 240, hz, size)
    # For its first seconds, a weak tone at 13 Hz is what a spindle is.
    assert added("spindle", track(samples), before, 68) == []


def test_alpha_and_movement_give_no_events():
    samples, rng = background(300), np.random.default_rng(1)
    before = track(samples)
    for at in range(100, 290, 40):
        burst(samples, at, 1.5, 10, 60)
        samples[(at + 10) * 128] += 1200
        samples[(at + 20) * 128 :] += 200 * np.exp(-np.arange((280 - at) * 128) / 50)
        burst(samples, at + 30, 1.0, 1.0, 400)
        samples[(at + 30) * 128 : (at + 31) * 128] += rng.normal(0, 50, 128)
    burst(samples, 70, 1.2, 0.83, 1500)
    events = track(samples)
    assert added("spindle", events, before, 0) == added("slow_wave", events, before, 0) == []


def test_a_steady_tone_hides_nothing(deep, found):
    with_tone = track(deep + 20 * np.sin(2 * np.pi * 25.1 * np.arange(len(deep)) / 128))
    for kind in ("spindle", "slow_wave", "cue"):
        assert len(of(kind, with_tone)) == pytest.approx(len(of(kind, found)), rel=0.2)


def test_each_detector_takes_its_best_channel_that_is_not_refused(deep):
    names, refused = ("O2-M1", "F4-M1", "C4-M1"), {("F4-M1", 9), ("F4-M1", 10)}
    refused |= {(name, 15) for name in names}
    events = track(np.tile(deep, (3, 1)), names=names, refused=refused)
    assert {e.channel for e in of("spindle", events)} == {"C4-M1"}
    for kind in ("slow_wave", "cue"):
        assert {e.channel for e in of(kind, events, 0, 297)} == {"F4-M1"}
        assert {e.channel for e in of(kind, events, 301, 357)} == {"C4-M1"}
    assert not [e for e in events if 480 < e.detected_s <= 510 or e.detected_s <= 30]
    named = track(np.tile(deep, (3, 1)), names=names, channel="o2")
    assert {e.channel for e in of("cue", named)} == {"O2-M1"}


@pytest.mark.parametrize(
    ("options", "target_deg", "ahead_s"),
    [
        ({}, 0, 0.1),
        ({"phase_deg": -60, "lead_ms": 50}, -60, 0.05),
        ({"polarity": "inverted", "lead_ms": 130}, 180, 0.13),
    ],
)
def test_cues_come_ahead_and_hit_their_phase(deep, options, target_deg, ahead_s):
    cues = of("cue", track(deep, **options), 0, 710)
    assert all(-0.002 < e.onset_s - e.detected_s - ahead_s < 0.033 for e in cues)
    phases = true_phases(deep, 128, [e.onset_s for e in cues])
    hit = phase_summary(phases, target_deg)
    assert hit.count > 30 and hit.within_90 >= 0.9 and abs(hit.mean_error_deg) < 15
    turn = 180 if "polarity" in options else 0
    agreement = phase_summary([e.phase_deg + turn - p for e, p in zip(cues, phases, strict=True)])
    assert abs(agreement.mean_error_deg) < 2 and agreement.circular_sd_deg < 4


def test_cues_need_three_epochs_of_n2_or_n3(deep, found):
    events = track(deep, stages={9: "N1", 16: "REM"})
    for start_s in (300, 510):
        assert of("cue", found, start_s, start_s + 90) and of(
            "slow_wave", found, start_s, start_s + 27
        )
        assert not of("cue", events, start_s + 0.2, start_s + 90)
        assert not of("slow_wave", events, start_s, start_s + 27)
    assert of("cue", events, 390, 510)


@pytest.mark.parametrize("what", ["alpha", "muscle", "hole", "flat"])
def test_cues_stop_within_two_seconds_of_an_arousal_or_a_loss(deep, found, what):
    samples, onsets = deep.copy(), range(130, 700, 100)
    for at in onsets:
        part = samples[at * 128 : (at + 20) * 128]
        if what == "alpha":
            burst(part, 0, 20, 9.5, 60)
        elif what == "muscle":
            part += np.random.default_rng(at).normal(0, 10, len(part))
        else:
            part[:] = np.nan if what == "hole" else part[0]
    events = track(samples)
    assert sum(len(of("cue", found, at + 2, at + 20)) for at in onsets) > 8
    assert not any(of("cue", events, at + 2, at + 20) for at in onsets)


def test_least_interval_blocks_and_sham(deep, found):
    times = [e.onset_s for e in of("cue", found)]
    assert min(np.diff(times)) >= 2.5 and not any(e.sham for e in found)
    assert min(np.diff([e.onset_s for e in of("cue", track(deep, min_interval_s=10))])) >= 10
    blocks = of("cue", track(deep, on_s=6, off_s=4))
    assert [(e.onset_s, e.sham) for e in blocks] == [(at, at % 10 >= 6) for at in times]
    assert [e.onset_s for e in track(deep, sham=True) if e.sham] == times


def test_the_summary_goes_by_the_stage_at_the_onset():
    events = [
        Event("spindle", at, 1, "C3", at + 2, hz, 30)
        for at, hz in [(31, 12), (89.5, 14), (200, 13)]
    ]
    rows = event_summary(events, ["W", "N2", "N2", None])
    assert [(r.stage, r.count, r.per_min, r.frequency_hz) for r in rows] == [
        ("W", 0, 0, None),
        ("N2", 2, 2, 13),
    ]
    assert phase_summary([170, -150], 180).mean_error_deg == pytest.approx(10)

"""Arousals, and the cues that pause for them."""

import numpy as np
import pytest

from streamstage.events.arousals import Arousals
from streamstage.events.bands import Bands
from streamstage.formats.hypnograms.files import read_hypnogram
from streamstage.signals.event import Onset
from tests.events.tracking import background, of, track
from tests.head import real_lead


def shifted(*spans, seconds=240):
    samples = background(seconds)
    for onset_s, duration_s in spans:
        part = slice(128 * onset_s, round(128 * (onset_s + duration_s)))
        samples[part] += np.random.default_rng(onset_s).normal(0, 15, part.stop - part.start)
    return samples


def test_a_shift_counts_after_ten_seconds_of_sleep_however_the_samples_come():
    samples = shifted((70, 6), (80, 5), (110, 1.5), (130, 4), (190, 8))
    found = of("arousal", track(samples, stages={5: "W"}))
    assert [(e.onset_s, e.duration_s) for e in found] == [
        pytest.approx((70, 6), abs=2),
        pytest.approx((130, 4), abs=2),
    ]
    cut = track(samples, stages={5: "W"}, cuts=range(0, len(samples), 77), lag=1)
    assert of("arousal", cut) == found


@pytest.mark.parametrize("chin_rises", [True, False])
def test_in_rem_the_chin_must_rise_too_and_the_onset_is_told_within_four_seconds(chin_rises):
    eeg, chin = shifted((70, 6), seconds=90), shifted(*[(70, 3)] * chin_rises, seconds=90)
    arousals = Arousals("C4")
    arousals.take_chin(Bands(128, 0).take(chin, 0))
    arousals.take(Bands(128, 0).take(eeg, 0), wake=0, rem=1, has_chin=True)
    onsets = [found for found in arousals.found() if isinstance(found, Onset)]
    assert [70 < onset.detected_s < 74 for onset in onsets] == [True] * chin_rises


def test_interval_cues_keep_to_their_stages_blocks_and_order_and_pause():
    stages = dict.fromkeys(range(8), "REM") | dict.fromkeys(range(8, 12), "N2")
    sounds = {"sounds": ["a.wav", "b.wav", "c.wav"], "order": "shuffled", "seed": 3}
    protocol = {"mode": "interval", "interval_s": 4, "pause_after_arousal_s": 20, **sounds}
    protocol |= {"on_s": 200, "off_s": 100}
    samples = shifted((140, 6), seconds=360)
    cues = of("cue", track(samples, stages=stages, cued_stages=["REM"], **protocol))
    onsets_s = np.array([cue.onset_s for cue in cues])
    assert 90 < onsets_s[0] < 91 and 266 < onsets_s[-1] <= 270.5
    assert not of("cue", cues, 144, 166) and of("cue", cues, 166, 170)
    assert np.count_nonzero(np.diff(onsets_s).round(3) != 4) == 1
    assert [cue.sham for cue in cues] == list(onsets_s >= 200)
    rounds = [tuple(cue.label for cue in cues[at : at + 3]) for at in range(0, 30, 3)]
    assert {frozenset(one) for one in rounds} == {frozenset(sounds["sounds"])}
    assert len(set(rounds)) > 1
    cut = track(
        samples, 128, stages=stages, cuts=range(0, 46080, 500), cued_stages=["REM"], **protocol
    )
    assert of("cue", cut) == cues


def test_real_wake_spliced_into_deep_sleep_pauses_a_protocol(ucd):
    stages, night = read_hypnogram(ucd.with_suffix(".csv")).stages(), real_lead(ucd, 0, 822)
    night = night.reshape(-1, 30 * 128)
    deep = [at for at in range(5, len(stages)) if (stages[at - 5 : at] == 3).all()][::3]
    wake = np.random.default_rng(0).choice(np.flatnonzero(stages == 0), len(deep))
    paused = []
    for stop, awake in zip(deep, wake, strict=True):
        samples = night[stop - 5 : stop].flatten()
        piece = night[awake, :1280]
        samples[125 * 128 : 135 * 128] = piece - piece.mean() + samples.mean()
        cues = of("cue", track(samples, mode="interval", interval_s=1))
        if of("cue", cues, 122, 125):
            paused.append(not of("cue", cues, 132, 135))
    print(f"{sum(paused)} of {len(paused)} pause it within 7 s")
    assert len(paused) > 25 and np.mean(paused) >= 0.7

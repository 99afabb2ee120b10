import gc
import json
import tracemalloc

import edfio
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import resample_poly

from streamstage.api import ArrayStager, score_file
from streamstage.errors import UserError
from streamstage.formats.hypnograms.files import read_hypnogram
from streamstage.formats.recordings.detect import open_recording
from streamstage.nights.agreement import confusion, kappa
from streamstage.staging.stager import Stager
from streamstage.staging.state import StagerState
from tests.helpers import LABELS, assert_same, head, signal, stage_array

EPOCH = 30 * 128
NIGHT = signal(16)
HOLED = NIGHT.copy()
HOLED[:, 5 * EPOCH + 900 : 10 * EPOCH] = np.nan
HOLED[1, 2 * EPOCH : 3 * EPOCH] = 7


@settings(max_examples=25)
@given(st.lists(st.integers(0, NIGHT.shape[1]), max_size=40), st.sampled_from([0, 1]))
def test_chunk_sizes_never_change_a_result(model, cuts, which):
    samples = (NIGHT, HOLED)[which]
    assert_same(stage_array(model, samples, cuts=cuts), stage_array(model, samples), 1e-5)


@settings(max_examples=25)
@given(st.integers(EPOCH, NIGHT.shape[1] - 1), st.integers(0, 9))
def test_later_signal_never_changes_an_earlier_stage(model, end, seed):
    other = np.concatenate([NIGHT[:, :end], 5 * signal(6, seed=seed)], axis=1)
    short, long = stage_array(model, NIGHT[:, :end]), stage_array(model, other)
    count = end // EPOCH
    assert_same(head(long, "provisional")[:count], head(short, "provisional"), 1e-5)
    settled = max(0, count - 4)
    assert_same(head(long, "final")[:settled], head(short, "final")[:settled], 1e-5)


def test_one_label_needs_no_list(model):
    stager = ArrayStager(LABELS, 128, model=model, eeg=LABELS[0])
    assert [lead.name for lead in stager.montage.derivations] == [LABELS[0]]


def test_the_first_stage_comes_with_the_last_sample_of_30_s(model):
    stager = ArrayStager(LABELS, 128, model=model)
    assert stager.push(NIGHT[:, : EPOCH - 1]) == []
    (first,) = stager.push(NIGHT[:, EPOCH - 1 : EPOCH])
    assert (first.head, first.epoch, first.context_s) == ("provisional", 0, 30)
    events = stager.push(NIGHT[:, EPOCH : 5 * EPOCH])
    assert [(e.head[0], e.epoch, e.context_s) for e in events] == [
        *(("p", n, 60) for n in range(1, 5)),
        ("f", 0, 30),
    ]


def test_the_delayed_head_uses_its_look_ahead(model):
    early, full = (head(stage_array(model, NIGHT[:, : n * EPOCH]), "final")[2] for n in (3, 7))
    assert np.abs(np.subtract(early.probabilities, full.probabilities)).max() > 1e-3


@pytest.mark.parametrize("rate_hz", [64, 99.9, 487.5, 16000])
def test_any_rate_keeps_the_grid(model, rate_hz):
    finals = head(stage_array(model, signal(3, rate_hz, channels=1), rate_hz), "final")
    assert [(e.epoch, e.reason) for e in finals] == [(0, None), (1, None), (2, None)]


@pytest.mark.parametrize("rows", [[0], [1], [2], [0, 1], [1, 2]])
def test_any_mix_of_roles_is_staged(model, rows):
    named = {("eeg", "eog", "emg")[row]: LABELS[row] for row in rows}
    events = stage_array(model, NIGHT[rows], labels=list(named.values()), **named)
    assert len(events) == 32
    assert all(sum(event.probabilities) == pytest.approx(1, abs=1e-5) for event in events)


def test_a_long_hole_gives_null_stages_on_the_same_grid(model):
    finals = head(stage_array(model, HOLED), "final")
    assert [e.epoch for e in finals if e.stage is None] == [5, 6, 7, 8, 9]
    assert finals[7].reason == "too little signal"
    assert [e.context_s for e in finals[10:12]] == [30, 60]


def test_small_faults_are_bridged_and_shown(model):
    night = signal(16, bout=8)
    samples, stamps = night.copy(), np.arange(night.shape[1]) / 128
    samples[0, 2 * EPOCH + 50 : 2 * EPOCH + 54] = np.nan, np.inf, np.nan, 1e30
    stamps[3 * EPOCH + 9 : 3 * EPOCH + 11] = stamps[3 * EPOCH + 9 : 3 * EPOCH + 11][::-1]
    kept = np.delete(np.arange(len(stamps)), slice(4 * EPOCH + 500, 4 * EPOCH + 564))
    finals = head(stage_array(model, samples[:, kept], stamps=stamps[kept]), "final")
    quality = [event.quality[LABELS[0]] for event in finals]
    assert (quality[2].missing_s, quality[3].out_of_order, quality[4].missing_s) == (
        4 / 128,
        1,
        0.5,
    )
    assert_same(finals, head(stage_array(model, night), "final"), tolerance=0.05)


def hiss(x):
    return np.random.default_rng(0).normal(0, 20, len(x))


@pytest.mark.parametrize(
    ("state", "spoil"),
    [
        ("flat", lambda x: x * 0 + 4200),
        ("noise", lambda x: np.random.default_rng(0).normal(0, 0.05, len(x))),
        ("railed", lambda x: np.clip(x * 500, -1000, 1000)),
        ("mains", lambda x: hiss(x) + 900 * np.sin(2 * np.pi * 50 * np.arange(len(x)) / 128)),
        ("noise", lambda x: hiss(x)),
    ],
)
def test_a_bad_channel_is_left_out_until_it_recovers(model, state, spoil):
    samples = NIGHT.copy()
    samples[0, : 4 * EPOCH] = spoil(samples[0, : 4 * EPOCH])
    events = head(stage_array(model, samples), "provisional")
    assert [e.quality[LABELS[0]].state for e in events[:4] + events[5:7]] == [state] * 4 + [
        "ok"
    ] * 2
    assert_same(
        events[:4], head(stage_array(model, NIGHT[1:], labels=LABELS[1:]), "provisional")[:4]
    )
    assert stage_array(model, samples[:1])[0].stage is None


@pytest.mark.parametrize(("unit", "factor"), [("uV", 1e-6), ("V", 1), ("V", 1e-6), ("mV", 1e-3)])
def test_a_wrong_unit_is_mended(model, unit, factor):
    events, expected = stage_array(model, NIGHT * factor, unit=unit), stage_array(model, NIGHT)
    assert_same(events, expected)
    assert events[3].quality[LABELS[0]].amplitude_uv == pytest.approx(
        expected[3].quality[LABELS[0]].amplitude_uv, rel=1e-3
    )


def test_batched_beds_and_a_saved_state_change_nothing(model, night_file):
    recording, stager = open_recording(night_file), Stager(model)
    montages = [
        recording.montage(model.view, model.limits, picks)
        for picks in (None, None, {"eog": [LABELS[1]]})
    ]
    nights = [
        list(recording.windows(m))[start : start + 12]
        for m, start in zip(montages, (0, 60, 30), strict=True)
    ]
    stager_states, results = [StagerState() for _ in nights], [[] for _ in nights]
    for windows in zip(*nights, strict=True):
        stager_states = [
            StagerState.from_json(json.loads(json.dumps(stager_state.to_json())))
            for stager_state in stager_states
        ]
        jobs = [
            (stager_state, [window])
            for stager_state, window in zip(stager_states, windows, strict=True)
        ]
        stager.peek(jobs)
        for events, new in zip(results, stager.stage(jobs), strict=True):
            events += new
    for events, stager_state, windows in zip(results, stager_states, nights, strict=True):
        assert_same(events + stager.flush(stager_state), list(stager.run(windows)), 1e-5)


def test_memory_does_not_grow(model):
    stager, used = ArrayStager(LABELS, 128, model=model), []
    tracemalloc.start()
    for turn in range(40):
        stager.push(NIGHT, (turn * NIGHT.shape[1] + np.arange(NIGHT.shape[1])) / 128)
        if turn in (9, 39):
            gc.collect()  # also empties Python's stock of spare tuples, which fills for hours
            used.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert used[1] - used[0] < 50_000


def test_a_misshapen_chunk_is_refused(model):
    with pytest.raises(UserError, match=r"\(3, samples\)"):
        ArrayStager(LABELS, 128, model=model).push(NIGHT.T)


def hum(x, hz):
    return x + x.std() * np.sqrt(2) * np.sin(2 * np.pi * hz * np.arange(len(x)) / 128)


CHANGES = {
    "gain x0.25": (128, lambda x: x / 4),
    "gain x4": (128, lambda x: x * 4),
    "inverted": (128, lambda x: -x),
    "20 mV offset": (128, lambda x: x + 20_000),
    "50 Hz hum": (128, lambda x: hum(x, 50)),
    "60 Hz hum": (128, lambda x: hum(x, 60)),
    "250 Hz": (250, lambda x: resample_poly(x, 125, 64)),
    "500 Hz": (500, lambda x: resample_poly(x, 125, 32)),
}


@pytest.mark.parametrize("change", CHANGES)
def test_another_amplifier_changes_under_3_percent_of_a_real_night(model, ucd, change):
    rate_hz, alter = CHANGES[change]
    eeg = edfio.read_edf(ucd).signals[0].data
    altered = stage_array(model, alter(100 * (eeg - eeg.mean()))[None], rate_hz)
    pairs = list(zip(head(altered, "final"), score_file(ucd, model=model), strict=True))
    changed = max(
        np.mean([getattr(a, key) != getattr(b, key) for a, b in pairs])
        for key in ("stage", "provisional")
    )
    print(f"{change}: {changed:.2%}")
    assert changed < 0.03


@pytest.mark.parametrize("gains", [(24, 24, 24, 24), (1, 1, 12, 1), (1, 1, 1, 40)])
def test_a_gain_that_jumps_in_the_night_is_followed(model, shared, gains):
    signals = edfio.read_edf(shared / "nights/sleep-edf/ST7132.edf").signals
    samples, labels = np.array([s.data for s in signals]), [s.label for s in signals]
    true = head(stage_array(model, samples, 20, labels), "final")
    samples[:, samples.shape[1] // 2 + 1 :] *= np.array(gains)[:, None]
    found = head(stage_array(model, samples, 20, labels), "final")
    assert np.mean([a.stage == b.stage for a, b in zip(found, true, strict=True)][445:]) > 0.85


def test_the_shipped_model_beats_the_first_prototype_on_another_lab(model, ucd):
    staged = np.array([event.code for event in score_file(ucd, model=model)])
    assert kappa(confusion(read_hypnogram(ucd.with_suffix(".csv")).stages(), staged)) > 0.77

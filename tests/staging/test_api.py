"""What the Python API says of its input, as the commands would."""

import numpy as np
import pytest

from streamstage import ArrayStager, UserError, score_file
from tests.helpers import LABELS, assert_same, signal

NIGHT = signal(6)
SECONDS = np.arange(NIGHT.shape[1]) / 128


def staged(model, samples, stamps=None, rate_hz=128, **picks):
    stager = ArrayStager(LABELS, rate_hz, model=model, **picks)
    return stager.push(samples, stamps) + stager.finish(), stager.notes


def test_good_input_gets_no_word(model, caplog):
    assert staged(model, NIGHT, 1.8e9 + SECONDS)[1] == [] and not caplog.records


def test_stages_from_the_chin_alone_are_noted_and_logged_once(model, caplog):
    stager = ArrayStager(LABELS, 128, model=model, emg=LABELS[2])
    assert "no EEG is used" in caplog.text
    stager.push(NIGHT)
    stager.finish()
    stager.finish()
    assert "rest on the EMG alone" in stager.notes[-1]
    assert caplog.messages == stager.notes


@pytest.mark.parametrize(
    ("gain", "said"), [(1e-6, "scaled by 1e+06"), (1e-3, "too small for"), (1e3, "too large for")]
)
def test_a_wrong_unit_is_noted(model, gain, said):
    assert said in staged(model, NIGHT * gain)[1][0]


def test_a_files_notes_are_logged(model, shared, caplog):
    score_file(shared / "nights/dreams/excerpt3.edf", model=model)
    assert "excerpt3.edf: C3-A1" in caplog.text and "sampled at only 50 Hz" in caplog.text


@pytest.mark.parametrize("form", [lambda x: x, list, lambda x: x.astype(np.int32)])
def test_what_is_masked_is_missing(model, form):
    whole = np.round(NIGHT * 10)
    holed = np.where(SECONDS // 30 == 2, np.nan, whole)
    masked = form(np.ma.masked_array(whole, np.isnan(holed)))
    assert_same(staged(model, masked)[0], staged(model, holed)[0])


@pytest.mark.parametrize("rate_hz", [100, 150, 256])
def test_a_rate_that_the_stamps_contradict_is_noted(model, rate_hz):
    notes = staged(model, NIGHT, SECONDS, rate_hz)[1]
    assert f"the stamps show about 128 Hz, but the rate is given as {rate_hz}" in notes[0]


def test_a_jump_of_the_clock_is_noted(model):
    (note,) = staged(model, NIGHT, SECONDS + 13 * 3600 * (SECONDS > 70))[1]
    assert "the stamps jumped" in note


@pytest.mark.parametrize(
    ("stamps", "cause"),
    [(SECONDS * 1000, "must be in seconds"), ((1.8e9 + SECONDS).astype(np.float32), "float64")],
)
def test_stamps_that_cannot_be_right_are_refused_and_cost_nothing(model, stamps, cause):
    stager = ArrayStager(LABELS, 128, model=model)
    with pytest.raises(UserError, match=cause):
        stager.push(NIGHT, stamps)
    assert_same(stager.push(NIGHT) + stager.finish(), staged(model, NIGHT)[0])


@pytest.mark.parametrize("packet_s", [2, 10, 30])
def test_one_stamp_for_a_whole_packet_is_its_last_samples(model, packet_s):
    stager, events = ArrayStager(LABELS, 128, model=model), []
    for packet in np.split(np.arange(len(SECONDS)), 180 // packet_s):
        events += stager.push(NIGHT[:, packet], np.full(len(packet), SECONDS[packet[-1]]))
    assert_same(events + stager.finish(), staged(model, NIGHT)[0])
    assert not stager.notes


def test_a_long_hole_is_noted(model):
    notes = staged(model, NIGHT, SECONDS + 600 * (SECONDS >= 90))[1]
    assert notes == ["10 min had no usable signal, so there may have been more sleep"]

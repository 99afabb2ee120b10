"""A lead with an empty band must not outvote the good ones, nor be staged as if it were whole."""

import edfio
import numpy as np
import pytest
from scipy import signal

from streamstage.api import ArrayStager
from streamstage.formats.recordings.detect import open_recording
from streamstage.offline.checkup import check_up
from streamstage.signals.fast_band import MUFFLED
from tests.head import real_lead
from tests.helpers import finals, head

LABELS = ["Fpz-Cz", "Pz-Oz", "EOG", "EMG"]


@pytest.fixture(scope="module")
def night(shared):
    """An hour of sleep at 20 Hz, mostly N3."""
    signals = edfio.read_edf(shared / "nights/sleep-edf/ST7111.edf").signals
    return np.array([each.data[30 * 600 : 150 * 600] for each in signals])


def low_passed(samples, hz, rate_hz):
    return signal.sosfiltfilt(signal.butter(4, hz, fs=rate_hz, output="sos"), samples)


def agreement(found, expected):
    return np.mean([a.stage == b.stage for a, b in zip(found, expected, strict=True)])


@pytest.mark.parametrize("row", [0, 2, 3])
@pytest.mark.parametrize("hz", [3, 5, 7])
def test_a_lead_that_is_cut_off_is_left_out(model, night, row, hz):
    spoilt = night.copy()
    spoilt[row] = low_passed(night[row], hz, 20)
    found = finals(model, spoilt, LABELS, 20)
    assert np.mean([event.quality[LABELS[row]].reason == MUFFLED for event in found]) > 0.9
    without = finals(model, np.delete(night, row, 0), LABELS[:row] + LABELS[row + 1 :], 20)
    assert agreement(found, without) > 0.95


def test_so_is_a_slow_eog_that_another_program_upsampled(model, ucd):
    eeg = real_lead(ucd, 420, 30)
    eog = signal.resample(signal.resample_poly(eeg, 5, 64), len(eeg))
    found = finals(model, [eeg, eog], ["C4-M1", "EOG"])
    assert {event.quality["EOG"].reason for event in found} == {MUFFLED}
    assert agreement(found, finals(model, eeg)) == 1


@pytest.mark.parametrize("hz", [5, 7, 8])
def test_an_only_lead_that_is_cut_off_gives_no_stage_and_fails_the_check(model, ucd, tmp_path, hz):
    lead = low_passed(real_lead(ucd, 420, 30), hz, 128)
    assert {event.reason for event in finals(model, lead)} == {MUFFLED}
    edfio.Edf([edfio.EdfSignal(lead, 128, label="C4-M1")]).write(tmp_path / "a.edf")
    found = check_up(open_recording(tmp_path / "a.edf"), model.view, model.limits)
    assert not found.is_ready and "any low-pass at 30 Hz" in found.electrodes[0].advice


@pytest.mark.parametrize("hz", [15, 30])
def test_the_usual_filters_are_left_alone(model, ucd, hz):
    lead = low_passed(real_lead(ucd, 330, 100), hz, 128)
    found = finals(model, [lead, low_passed(lead, 10, 128)], ["C4-M1", "EOG"])
    assert {(q.state, q.narrow) for e in found for q in e.quality.values()} == {("ok", False)}


def test_an_upsampled_night_is_staged_as_at_its_own_rate_and_noted(model, night):
    stager = ArrayStager(LABELS, 100, model=model)
    found = head(stager.push(signal.resample_poly(night, 5, 1, axis=1)) + stager.finish(), "final")
    assert agreement(found, finals(model, night, LABELS, 20)) > 0.95
    assert "Fpz-Cz holds nothing above 13 Hz" in stager.notes[0]

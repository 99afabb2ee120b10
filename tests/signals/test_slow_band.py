"""A brain whose slow waves are drift's, or are filtered away, gets no stage."""

import json

import edfio
import numpy as np
import pytest
from scipy import signal

from streamstage.formats.recordings.detect import open_recording
from streamstage.offline.checkup import check_up
from streamstage.signals.slow_band import BURIED, STRIPPED, Signs
from streamstage.staging.sleeper import Sleeper
from tests.head import electrodes, noise, real_lead
from tests.helpers import finals

EPOCH = 30 * 128


@pytest.fixture(scope="module")
def light_sleep(ucd):
    return real_lead(ucd, 420, 40)


def drift(size, uv, slope, seed=0):
    return uv * noise(size, 128, slope, np.random.default_rng(seed))


@pytest.mark.parametrize("rate_hz", [128, 250])
@pytest.mark.parametrize("uv, slope", [(80, 2), (150, 2.5), (300, 3)])
def test_drift_over_a_brain_is_not_deep_sleep(model, light_sleep, uv, slope, rate_hz):
    samples = signal.resample_poly(light_sleep + drift(len(light_sleep), uv, slope), rate_hz, 128)
    found = finals(model, samples, rate_hz=rate_hz)[20:]
    assert sum(event.stage is not None for event in found) <= 1
    assert BURIED in {event.reason for event in found}


def test_nor_is_drift_that_swells_and_fades(model, ucd):
    lead = real_lead(ucd, 420, 70)
    swell = np.exp(0.4 * signal.resample(np.random.default_rng(0).normal(size=200), len(lead)))
    found = finals(model, lead + swell * drift(len(lead), 150, 2))[50:]
    assert sum(event.stage is not None for event in found) <= 1


def test_mild_drift_leaves_the_stages(model, light_sleep):
    clean, found = (finals(model, light_sleep + drift(40 * EPOCH, uv, 2)) for uv in (0, 35))
    assert BURIED not in {event.reason for event in found}
    assert sum(a.stage == b.stage for a, b in zip(clean, found, strict=True)) >= 30


def test_check_finds_both_faults_in_its_one_minute(model, light_sleep, tmp_path):
    def reason(samples):
        edfio.Edf([edfio.EdfSignal(samples, 128, label="C4-M1")]).write(tmp_path / "a.edf")
        found = check_up(open_recording(tmp_path / "a.edf"), model.view, model.limits, start_s=30)
        return found.electrodes[0].reason

    lead, sections = light_sleep[: 4 * EPOCH], signal.butter(2, 3, "highpass", fs=128, output="sos")
    assert reason(lead) is None
    assert reason(lead + drift(len(lead), 100, 2.5)) == BURIED
    assert reason(signal.sosfilt(sections, lead)) == STRIPPED


def test_staging_resumes_soon_after_the_drift(model, light_sleep):
    samples = light_sleep.copy()
    samples[: 25 * EPOCH] += drift(25 * EPOCH, 80, 2)
    found = finals(model, samples)
    assert found[24].reason == BURIED and all(event.stage for event in found[31:])


@pytest.mark.parametrize("uv", [0, 15])
def test_the_deepest_real_sleep_is_not_drift(model, ucd, uv):
    deep = real_lead(ucd, 250, 60)
    found = finals(model, deep + drift(len(deep), uv, 2))
    assert sum(event.stage == "N3" for event in found) > 40
    assert BURIED not in {event.reason for event in found}


def test_spares_that_drift_too_do_not_stand_in_one_after_another(model, light_sleep):
    sites = electrodes(light_sleep, sites=["C3", "C4", "M1", "M2"])
    rows = [row + drift(len(row), 60, 2, seed) for seed, row in enumerate(sites.values())]
    assert sum(event.stage is not None for event in finals(model, rows, list(sites))[20:]) <= 2


def test_behind_a_high_pass_at_3_hz_no_stage_slips_through(model, ucd):
    sections = signal.butter(2, 3, "highpass", fs=128, output="sos")
    found = finals(model, signal.sosfilt(sections, real_lead(ucd, 0, 80)))[20:]
    assert {event.reason for event in found} == {STRIPPED}


def test_a_resumed_night_remembers_its_signs():
    saved = json.loads(json.dumps(Sleeper(slow={"C4-M1": Signs(9, 1)}).copy().to_json()))
    assert Signs(*Sleeper.from_json(saved).slow["C4-M1"]).fault(Signs()) == BURIED

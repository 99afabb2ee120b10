"""Edges that cleaning cannot remove cost the stage, and a sleeper's own movements do not."""

import json

import numpy as np
import pytest
from scipy import signal

from streamstage.api import score_file
from streamstage.signals.jolts import JOLTED, severities
from streamstage.signals.montage.verdict import verdict
from streamstage.staging.sleeper import Sleeper
from tests.head import electrodes, real_lead
from tests.helpers import finals

EPOCH = 30 * 128
FILTERS = {
    "band-pass": lambda x: signal.sosfilt(
        signal.butter(2, [0.3, 35], "band", fs=128, output="sos"), x - x[0]
    ),
    "notch": lambda x: signal.lfilter(*signal.iirnotch(50, 30, 128), x - x[0]),
    "resampled": lambda x: signal.resample_poly(signal.resample_poly(x - x[0], 25, 32), 32, 25),
}


@pytest.fixture(scope="module")
def asleep(ucd):
    return real_lead(ucd, 420, 20)


def with_zeros(samples, offset_uv, epochs=range(20), share=0.05):
    lost = np.repeat(np.random.default_rng(0).random(len(samples) // 12) < share, 12)
    lost &= np.isin(np.arange(len(samples)) // EPOCH, epochs)
    return np.where(lost, 0, samples + offset_uv)


def jolted(events, lead="C4-M1"):
    return [event.epoch for event in events if event.quality[lead].reason == JOLTED]


@pytest.mark.parametrize("offset_uv, share", [(800, 0.05), (800, 0.2), (-20_000, 0.05)])
@pytest.mark.parametrize("name", FILTERS)
def test_losses_that_were_filtered_are_refused_and_not_wake(model, asleep, name, offset_uv, share):
    found = finals(model, FILTERS[name](with_zeros(asleep, offset_uv, share=share)))
    assert jolted(found)[-17:] == list(range(3, 20))
    assert "raw signal" in verdict("noise", JOLTED).advice


def test_an_eye_lead_does_not_carry_on_with_the_same_jolts(model, asleep):
    rows = [FILTERS["band-pass"](with_zeros(x, 20_000)) for x in (asleep, asleep[::-1])]
    assert not any(event.stage for event in finals(model, rows, ["C4-M1", "E1-M2"])[2:])


def test_an_electrode_that_pops_every_second_is_refused(model, asleep):
    rng = np.random.default_rng(0)
    steps = (rng.random(len(asleep)) < 1 / 128) * rng.choice([-150, 150], len(asleep))
    found = finals(model, asleep + signal.lfilter([1], [1, -0.98], steps))
    assert not any(event.stage for event in found[4:])


def test_staging_resumes_when_the_jolts_end(model, asleep):
    found = finals(model, FILTERS["band-pass"](with_zeros(asleep, 20_000, range(4, 10))))
    unstaged = {event.epoch for event in found if not event.stage}
    assert unstaged - {4} == set(range(5, 11))  # the first epoch may pass for a movement


def test_blinks_and_saccades_are_no_jolts(asleep):
    rng, quiet = np.random.default_rng(0), asleep[: 2 * EPOCH]
    blinks = np.convolve(500 * (rng.random(len(quiet)) < 1 / 256), np.hanning(30), "same")
    gaze = np.repeat(rng.uniform(-150, 150, 120), 64)
    rows = quiet + np.array([blinks, np.convolve(gaze, np.hanning(8) / 3.5, "same"), gaze])
    blinking, looking, stepping = severities(rows.astype(np.float32), 128, ["eeg"] * 3)
    assert blinking == looking == 0 < stepping


@pytest.mark.parametrize("every_s, length_s", [(4, 0.5), (1, 0.25)], ids=["twitching", "chewing"])
def test_bursts_of_muscle_are_no_jolts(model, asleep, every_s, length_s):
    fast = signal.butter(4, 20, "highpass", fs=128, output="sos")
    muscle = signal.sosfilt(fast, np.random.default_rng(0).normal(0, 80, len(asleep)))
    starts = np.arange(len(asleep)) % (every_s * 128) == 0
    bursts = np.convolve(starts, np.hanning(length_s * 128), "same") * muscle
    assert not jolted(finals(model, asleep + bursts))


def test_a_spare_with_the_same_jolts_does_not_stand_in(model, asleep):
    scalp = electrodes(asleep, sites=["C3", "C4", "M1", "M2"])
    rows = [FILTERS["band-pass"](with_zeros(x, 0, range(6, 20))) for x in scalp.values()]
    assert not any(event.stage for event in finals(model, rows, list(scalp))[8:])


@pytest.mark.parametrize("patient", ["ucddb002", "ucddb008", "ucddb010"])
def test_the_most_restless_real_patients_are_staged(model, shared, patient):
    events = list(score_file(shared / f"nights/ucd/{patient}.edf", model=model))
    reasons = {quality.reason for event in events for quality in event.quality.values()}
    assert any(event.stage for event in events) and JOLTED not in reasons


def test_a_resumed_night_remembers_its_jolts():
    saved = json.loads(json.dumps(Sleeper(jolts={"C4-M1": 20.0}).copy().to_json()))
    assert Sleeper.from_json(saved).jolts == {"C4-M1": 20.0}

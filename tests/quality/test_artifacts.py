"""The right stage or none, on the real night and through the whole core."""

import edfio
import numpy as np
import pytest
from sklearn.metrics import cohen_kappa_score

from streamstage.api import score_file
from streamstage.formats.cohorts.manifest import ScoredNight
from streamstage.formats.hypnograms.files import read_hypnogram
from streamstage.offline import artifacts as bedroom
from streamstage.quality.channel import RISK_LIMIT
from streamstage.staging.model import load_model
from streamstage.training.data.cache import cached_nights
from streamstage.training.recipe import load_recipe
from streamstage.training.validation.stress import stress, tables
from tests.head import electrodes, real_lead, spoilt
from tests.helpers import LABELS, finals, read_csv, signal
from tests.signals.test_cleaning import add_artifacts

RATE_HZ = 128
EPOCH = 30 * RATE_HZ


@pytest.fixture(scope="module")
def night(ucd):
    return real_lead(ucd, 0, 822)


@pytest.fixture(scope="module")
def kappa(ucd):
    """An epoch without a stage counts as wrong."""
    reference = read_hypnogram(ucd.with_suffix(".csv")).stages()
    return lambda events: cohen_kappa_score(reference, [event.code for event in events])


@pytest.fixture(scope="module")
def as_recorded(model, night):
    return finals(model, night)


def changed(events, clean):
    """The share of epochs that have a stage, and another than without the artifact."""
    return np.mean([a.stage not in (None, b.stage) for a, b in zip(events, clean, strict=True)])


@pytest.mark.parametrize("name", bedroom.BEDROOM)
def test_an_artifact_costs_little(model, night, as_recorded, kappa, name, request):
    if name == "high-pass, low-pass and white noise":
        request.applymarker(pytest.mark.xfail(strict=True, reason="it costs over 0.1 of kappa"))
    events = finals(model, add_artifacts(night, RATE_HZ, *bedroom.BEDROOM[name]))
    most = 0.05 if len(bedroom.BEDROOM[name]) == 1 else 0.08
    assert kappa(events) >= kappa(as_recorded) - most


def test_real_epochs_are_not_refused(model, as_recorded, shared):
    """The apnea patients are awake and restless in more than half of theirs."""
    fragments = (shared / f"nights/ucd/ucddb0{n}.edf" for n in ("02", "10", "12", "14", "23"))
    for events in (as_recorded, [e for path in fragments for e in score_file(path, model=model)]):
        states = [q.state for event in events for q in event.quality.values()]
        assert states.count("noise") + states.count("mains") <= 0.01 * states.count("ok")


@pytest.mark.parametrize("rate_hz", [100, 256, 500])
@pytest.mark.parametrize("name", bedroom.NOT_EEG)
def test_a_signal_without_a_brain_gets_no_stage(model, name, rate_hz):
    samples = add_artifacts(np.zeros(20 * 30 * rate_hz), rate_hz, *bedroom.NOT_EEG[name])
    refused = [event for event in finals(model, samples, rate_hz=rate_hz) if event.stage is None]
    assert len(refused) >= 19
    quality = refused[-1].quality["C4-M1"]
    assert (quality.fault, quality.reason) == ("not_eeg", refused[-1].reason)


@pytest.mark.parametrize("label", ["ECG", "VTH", "NAF1"])
def test_a_real_ecg_belt_or_airflow_in_place_of_eeg_gets_no_stage(model, shared, label):
    samples = edfio.read_edf(shared / "nights/dreams/excerpt3.edf").get_signal(label).data
    assert np.mean([event.stage is None for event in finals(model, samples, rate_hz=50)]) >= 0.95


def test_noise_on_every_channel_is_not_staged_from_the_chin(model):
    samples = np.random.default_rng(0).normal(0, 20, (3, 6 * EPOCH))
    for event in finals(model, samples, labels=LABELS):
        assert event.stage is None
        assert {quality.state for quality in event.quality.values()} == {"noise"}


def test_a_resting_chin_is_not_noise(model):
    samples = signal(6)
    samples[2] = add_artifacts(np.zeros(6 * EPOCH), RATE_HZ, bedroom.noise(2), bedroom.tone(20, 31))
    for event in finals(model, samples, labels=LABELS):
        assert event.quality[LABELS[2]].usable


@pytest.mark.parametrize(("name", "at"), [("white noise", 0), ("drift", 400)])
def test_half_an_hour_of_noise_leaves_the_other_stages(model, night, as_recorded, name, at):
    noise = add_artifacts(np.zeros(60 * EPOCH), RATE_HZ, *bedroom.NOT_EEG[name])
    events = finals(model, np.insert(night, at * EPOCH, noise))
    assert np.mean([event.stage is None for event in events[at : at + 60]]) >= 0.95
    del events[at : at + 60]
    assert np.mean([a.stage != b.stage for a, b in zip(events, as_recorded, strict=True)]) <= 0.02


@pytest.mark.parametrize(
    "tone",
    [
        lambda t: 20 * np.sin(2 * np.pi * 9.5 * t + 8 * np.sin(t / 4)),
        lambda t: 25 * np.sin(2 * np.pi * 11.3 * t) * (t % 50 < 21),
    ],
    ids=["gliding", "switched"],
)
def test_an_unsteady_tone_among_the_rhythms_is_not_taken_for_alpha(model, night, tone):
    asleep = night[400 * EPOCH : 440 * EPOCH]
    events = finals(model, asleep + tone(np.arange(len(asleep)) / RATE_HZ))
    woken = [a.stage == "W" != b.stage for a, b in zip(events, finals(model, asleep), strict=True)]
    assert np.mean(woken) <= 0.1


def test_noise_that_swells_is_excluded_within_minutes_and_the_eeg_is_taken_back(model, night):
    noise = add_artifacts(np.zeros(30 * EPOCH), RATE_HZ, bedroom.noise(20, 1.4))
    noise *= 1 + 0.35 * np.sin(np.arange(len(noise)) / RATE_HZ / 2)
    events = finals(model, np.insert(night[400 * EPOCH : 420 * EPOCH], 10 * EPOCH, noise))
    assert not any(event.stage for event in events[18:40])
    assert all(event.stage for event in events[:10] + events[44:])


def test_a_unit_is_not_guessed_from_noise(model, night):
    """An open input's hiss is as small as a signal in volts."""
    hiss = np.random.default_rng(0).normal(0, 1e-4, 5 * EPOCH)
    events = finals(model, np.r_[hiss, night[: 5 * EPOCH]])
    assert [event.stage is None for event in events] == [True] * 5 + [False] * 5
    assert 20 < events[-1].quality["C4-M1"].amplitude_uv < 500


def test_wild_samples_do_not_turn_wake_into_sleep(model, shared):
    path = shared / "inputs/spikes.edf"
    samples = edfio.read_edf(path).signals[0].data.copy()
    wild = np.flatnonzero(np.abs(samples - np.median(samples)) > 800)
    samples[wild] = samples[wild - 1]
    events = score_file(path, model=model)
    assert changed(events, finals(model, samples)) == 0 and all(e.stage for e in events[1:])
    assert all("spikes" in event.quality["C4-M1"].cleaned for event in events[1:])


def test_risk_rises_with_the_artifact(model, night):
    asleep = night[400 * EPOCH : 440 * EPOCH]
    noisy = (add_artifacts(asleep, RATE_HZ, bedroom.noise(uv)) for uv in (0, 20, 60))
    risks = [np.mean([e.quality["C4-M1"].risk for e in finals(model, each)]) for each in noisy]
    assert risks == sorted(risks) and risks[0] < 0.1 < RISK_LIMIT < risks[-1]


@pytest.mark.parametrize("name", ["default-1", "default-1+default"])
def test_other_models_take_the_defaults_decision(model, night, name):
    samples = night[400 * EPOCH : 430 * EPOCH].copy()
    samples[10 * EPOCH : 20 * EPOCH] = add_artifacts(
        np.zeros(10 * EPOCH), RATE_HZ, bedroom.noise(20, 1)
    )
    ours, theirs = (finals(each, samples) for each in (model, load_model(name, "cpu")))
    assert [e.reason for e in theirs] == [e.reason for e in ours]
    assert not any(event.stage for event in theirs[11:20])


def test_training_excludes_what_staging_excludes(model, night, tmp_path):
    """One electrode swings for a while, which only the comparison with the others shows."""
    rows = electrodes(night[400 * EPOCH : 420 * EPOCH], sites=["F4", "C4", "O2", "M1"])
    rows["O2"][8 * EPOCH :] = spoilt(rows["O2"], ("swing", 400))[8 * EPOCH :]
    leads = [
        edfio.EdfSignal(row, RATE_HZ, label=n, physical_dimension="uV") for n, row in rows.items()
    ]
    edfio.Edf(leads).write(path := tmp_path / "head.edf")
    (hypnogram := tmp_path / "head.txt").write_text("N2\n" * 20)
    spec = load_recipe("default").model
    (cached,) = cached_nights([ScoredNight(path, hypnogram, "s")], spec, None, tmp_path, model)
    events = score_file(path, model=model)
    assert cached.usable.tolist() == [[e.quality[n].usable for n in cached.names] for e in events]
    assert events[-1].quality["O2-M1"].culprit == "O2"


def test_stress_reports_each_disturbance_of_a_users_night(night, ucd, tmp_path):
    asleep = night[406 * EPOCH : 430 * EPOCH] / 7
    lead = edfio.EdfSignal(asleep, RATE_HZ, label="C4-M1")  # in no known unit
    edfio.Edf([lead]).write(tmp_path / "short.edf")
    stages = [row["stage"] for row in read_csv(ucd.with_suffix(".csv"))[406:430]]
    (tmp_path / "short.csv").write_text("\n".join(stages))
    result = stress(
        load_model("default-1", "cpu"),
        [ScoredNight(tmp_path / "short.edf", tmp_path / "short.csv", "s")],
    )
    found = result["disturbances"]
    assert list(found) == ["none", *bedroom.BEDROOM]
    assert found["none"]["cost"] == 0 and found["none"]["cleaned"].get("sway", 0) < 0.3
    mixed = found["tone, sway and spikes"]["cleaned"]
    assert min(mixed[name] for name in ("tone", "sway", "spikes")) > 0.8
    assert min(result["no_brain_not_staged"].values()) >= 0.95
    assert [len(rows) for _, _, rows in tables(result)] == [len(found), len(bedroom.NOT_EEG)]


@pytest.mark.parametrize(("hz", "order"), [(3, 4), (5, 2), (10, 2), (15, 4), (20, 4)])
def test_eeg_without_its_slow_waves_gets_its_stage_or_none(model, night, hz, order):
    asleep = night[400 * EPOCH : 440 * EPOCH]
    events = finals(model, add_artifacts(asleep, RATE_HZ, bedroom.filtered("highpass", hz, order)))
    assert changed(events, finals(model, asleep)) <= 0.05


@pytest.mark.parametrize("name", ["white noise", "pink noise", "drift"])
@pytest.mark.parametrize("at", [100, 290, 401])
def test_an_electrode_that_comes_off_late_is_noticed_within_three_minutes(model, night, name, at):
    noise = add_artifacts(np.zeros(20 * EPOCH), RATE_HZ, *bedroom.NOT_EEG[name])
    events = finals(model, np.r_[night[(at - 70 - at % 4) * EPOCH : at * EPOCH], noise])
    assert not any(event.stage for event in events[-14:])


@pytest.mark.xfail(strict=True, reason="its risk stays near the limit, so much of it is staged")
def test_eeg_that_is_low_passed_at_3_hz_under_hiss_is_unscored(model, night):
    smoothed = add_artifacts(night, RATE_HZ, bedroom.filtered("lowpass", 3, 4), bedroom.noise(3))
    samples = add_artifacts(night, RATE_HZ, bedroom.tone(20, 31.25), bedroom.sweat(60, 0.25))
    events = finals(model, np.r_[samples[: 600 * EPOCH], smoothed[600 * EPOCH : 630 * EPOCH]])
    assert np.mean([event.stage is None for event in events[600:]]) >= 0.8

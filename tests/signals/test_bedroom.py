"""The right stage or none, on the real night and through the whole core."""

from types import SimpleNamespace

import edfio
import numpy as np
import pytest
from sklearn.metrics import cohen_kappa_score

from streamstage.api import score_file
from streamstage.formats.cohorts.manifest import ScoredNight
from streamstage.formats.hypnograms.files import read_hypnogram
from streamstage.offline import disturbances as bedroom
from streamstage.signals.cleaning import cleaner
from streamstage.signals.cleaning.spectrum import spectrum_of
from streamstage.stages import STAGES
from streamstage.training.data.cache import cached_nights
from streamstage.training.recipe import load_recipe
from streamstage.training.validation.stress import stress, tables
from tests.helpers import LABELS, finals, signal
from tests.signals.test_cleaning import disturb

RATE_HZ = 128
EPOCH = 30 * RATE_HZ


@pytest.fixture(scope="module")
def night(ucd):
    """Scaled so that its median epoch has a deviation of 20 µV."""
    eeg = edfio.read_edf(ucd).signals[0].data
    return (eeg - np.median(eeg)) * 20 / np.median(eeg.reshape(-1, EPOCH).std(1))


@pytest.fixture(scope="module")
def kappa(ucd):
    """An epoch without a stage counts as wrong."""
    reference = read_hypnogram(ucd.with_suffix(".csv")).stages()
    return lambda events: cohen_kappa_score(reference, [event.code for event in events])


@pytest.fixture(scope="module")
def as_recorded(model, night):
    return finals(model, night)


@pytest.mark.parametrize("name", bedroom.BEDROOM)
def test_a_disturbance_costs_at_most_005(model, night, as_recorded, kappa, name):
    events = finals(model, disturb(night, RATE_HZ, *bedroom.BEDROOM[name]))
    assert kappa(events) >= kappa(as_recorded) - 0.05


def test_cleaning_costs_the_clean_night_at_most_001(model, night, as_recorded, kappa, monkeypatch):
    def leave(rows, rate_hz, roles, bridged, heads):
        return [cleaner.Removed() for _ in roles], spectrum_of(rows, rate_hz)

    monkeypatch.setattr("streamstage.signals.examination.clean", leave)
    assert kappa(as_recorded) >= kappa(finals(model, night)) - 0.01


def test_real_epochs_are_not_refused(model, as_recorded, shared):
    """The apnea patients are awake and restless in more than half of theirs."""
    fragments = (shared / f"nights/ucd/ucddb0{n}.edf" for n in ("02", "10", "12", "14", "23"))
    for events in (as_recorded, [e for path in fragments for e in score_file(path, model=model)]):
        states = [q.state for event in events for q in event.quality.values()]
        assert states.count("noise") + states.count("mains") <= 0.01 * states.count("ok")


@pytest.mark.parametrize("rate_hz", [100, 256, 500])
@pytest.mark.parametrize("name", bedroom.NO_BRAIN)
def test_a_signal_without_a_brain_gets_no_stage(model, name, rate_hz):
    samples = disturb(np.zeros(20 * 30 * rate_hz), rate_hz, *bedroom.NO_BRAIN[name])
    refused = [event for event in finals(model, samples, rate_hz=rate_hz) if event.stage is None]
    assert len(refused) >= 19
    quality = refused[-1].quality["C4-M1"]
    assert (quality.state, quality.reason) == ("noise", refused[-1].reason)


@pytest.mark.parametrize("label", ["ECG", "VTH", "NAF1"])
def test_a_real_ecg_belt_or_airflow_in_place_of_eeg_gets_no_stage(model, shared, label):
    samples = edfio.read_edf(shared / "nights/dreams/excerpt3.edf").get_signal(label).data
    assert np.mean([event.stage is None for event in finals(model, samples, rate_hz=50)]) >= 0.95


def test_a_faint_real_heartbeat_is_found_through_the_leads_that_show_it_better(model, shared):
    events = score_file(shared / "nights/dreams/excerpt3.edf", model=model)
    assert np.mean(["heartbeat" in event.quality["C3-A1"].cleaned for event in events]) > 0.9


def test_a_lead_without_a_heartbeat_is_not_given_its_neighbours(model):
    samples = signal(4)
    samples[1] = disturb(samples[1], RATE_HZ, bedroom.heartbeat(150, 70))
    for event in finals(model, samples, labels=LABELS):
        assert ["heartbeat" in event.quality[name].cleaned for name in LABELS] == [0, 1, 0]


def test_noise_on_every_channel_is_not_staged_from_the_chin(model):
    samples = np.random.default_rng(0).normal(0, 20, (3, 6 * EPOCH))
    for event in finals(model, samples, labels=LABELS):
        assert event.stage is None
        assert {quality.state for quality in event.quality.values()} == {"noise"}


def test_a_resting_chin_is_not_noise(model):
    samples = signal(6)
    samples[2] = disturb(np.zeros(6 * EPOCH), RATE_HZ, bedroom.noise(2), bedroom.tone(20, 31))
    for event in finals(model, samples, labels=LABELS):
        assert (event.quality[LABELS[2]].state, event.quality[LABELS[2]].cleaned) == (
            "ok",
            ("tone",),
        )


@pytest.mark.parametrize(("name", "at"), [("white noise", 0), ("drift", 400)])
def test_half_an_hour_of_noise_leaves_the_other_stages(model, night, as_recorded, name, at):
    noise = disturb(np.zeros(60 * EPOCH), RATE_HZ, *bedroom.NO_BRAIN[name])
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
    same = [a.stage == b.stage for a, b in zip(events, finals(model, asleep), strict=True)]
    assert np.mean(same) >= 0.9
    assert np.mean(["tone" in event.quality["C4-M1"].cleaned for event in events]) >= 0.9


def test_noise_that_swells_is_refused_within_minutes_and_the_brain_is_taken_back(model, night):
    noise = disturb(np.zeros(30 * EPOCH), RATE_HZ, bedroom.noise(20, 1.4))
    noise *= 1 + 0.35 * np.sin(np.arange(len(noise)) / RATE_HZ / 2)
    events = finals(model, np.insert(night[400 * EPOCH : 420 * EPOCH], 10 * EPOCH, noise))
    assert not any(event.stage for event in events[18:40])
    assert all(event.stage for event in events[:10] + events[42:])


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
    assert [e.stage for e in events] == [e.stage for e in finals(model, samples)]
    assert all("spikes" in event.quality["C4-M1"].cleaned for event in events)


def test_a_night_with_a_tone_and_sway_is_staged_live_and_says_so(
    lab, night, as_recorded, kappa, tmp_path
):
    spoilt = disturb(night, RATE_HZ, bedroom.tone(20, 31.25), bedroom.sway(100, 0.25))
    lead = edfio.EdfSignal(spoilt, RATE_HZ, label="C4-M1", physical_dimension="uV")
    edfio.Edf([lead]).write(path := tmp_path / "bedroom.edf")
    daemon = lab.daemon("--stream", "bedroom", "--record", "bdf")
    lab.replay(path, 6000, "--name", "bedroom")
    heard = daemon.heard.wait("stage.final", len(as_recorded))
    stages = [SimpleNamespace(code=STAGES.index(m["stage"]) if m["stage"] else -1) for m in heard]
    assert kappa(stages) >= kappa(as_recorded) - 0.05
    named = [{"tone", "sway"} <= set(m["quality"]["C4-M1"]["cleaned"]) for m in heard]
    assert np.mean(named) > 0.95
    assert daemon.stop() == 0
    (raw,) = edfio.read_bdf(*(daemon.data_dir / "recordings").iterdir()).signals
    np.testing.assert_allclose(raw.data[: len(spoilt)], lead.data, atol=0.05)


def test_training_sees_the_signal_cleaned(night, ucd, tmp_path):
    (hypnogram := tmp_path / "short.csv").write_text(
        "\n".join(ucd.with_suffix(".csv").read_text().splitlines()[:6])
    )
    plain = night[: 5 * EPOCH]
    nights = []
    for name, samples in ("plain", plain), ("tone", disturb(plain, RATE_HZ, bedroom.tone(20, 25))):
        lead = edfio.EdfSignal(samples, RATE_HZ, label="C4-M1", physical_dimension="uV")
        edfio.Edf([lead]).write(path := tmp_path / f"{name}.edf")
        nights.append(ScoredNight(path, hypnogram, name))
    one, other = cached_nights(nights, load_recipe("student").model, None, tmp_path)
    assert (one.signal() - other.signal()).std() < 2  # the tone's is 14 µV


def test_stress_reports_each_disturbance_of_a_users_night(model, night, ucd, tmp_path):
    lead = edfio.EdfSignal(night[: 12 * EPOCH] / 7, RATE_HZ, label="C4-M1")  # in no known unit
    edfio.Edf([lead]).write(tmp_path / "short.edf")
    rows = ucd.with_suffix(".csv").read_text().splitlines()[:13]
    (tmp_path / "short.csv").write_text("\n".join(rows))
    result = stress(model, [ScoredNight(tmp_path / "short.edf", tmp_path / "short.csv", "s")])
    found = result["disturbances"]
    assert list(found) == ["none", *bedroom.BEDROOM]
    assert found["none"]["cost"] == 0 and found["none"]["cleaned"].get("sway", 0) < 0.3
    mixed = found["tone, sway and spikes"]["cleaned"]
    assert min(mixed[name] for name in ("tone", "sway", "spikes")) > 0.8
    assert min(result["no_brain_not_staged"].values()) >= 0.95
    assert [len(rows) for _, _, rows in tables(result)] == [len(found), len(bedroom.NO_BRAIN)]


@pytest.mark.parametrize(("hz", "order"), [(3, 4), (5, 2), (10, 2), (15, 4), (20, 4)])
def test_eeg_without_its_slow_waves_is_refused_and_not_called_wake(model, night, hz, order):
    asleep = night[400 * EPOCH : 440 * EPOCH]
    events = finals(model, disturb(asleep, RATE_HZ, bedroom.filtered("highpass", hz, order)))
    assert np.mean([event.stage is None for event in events]) >= 0.95
    assert "high-pass" in events[-1].reason

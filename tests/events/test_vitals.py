"""Oxygen and heart rate."""

import edfio
import numpy as np
import pytest

from streamstage import score
from streamstage.events.heart import heart_rate_bpm
from streamstage.events.vitals import VitalsMonitor
from streamstage.formats.hypnograms.files import read_hypnogram
from streamstage.offline.report import render_report
from streamstage.signals.channels import Channel, Source
from streamstage.signals.montage.sensors import sensor_of
from streamstage.signals.timing.timeline import Run
from tests.head import real_lead
from tests.helpers import cli, read_csv


def ecg(seconds, bpm, rate_hz=128):
    phase_s = np.arange(seconds * rate_hz) / rate_hz % (60 / bpm)
    return 900 * np.exp(-(((phase_s - 0.1) / 0.015) ** 2)) + 250 * np.exp(
        -(((phase_s - 0.3) / 0.05) ** 2)
    )


def write_psg(path, shared, first_epoch=425, epochs=40):
    """Real EEG and real SpO2, of two people, with a made-up ECG."""
    spo2 = (
        edfio.read_edf(shared / "oximetry/AP04.edf").signals[0].data[50000 : 50000 + epochs * 120]
    )
    eeg = real_lead(shared / "nights/ucd/ucddb018.edf", first_epoch, epochs)
    signals = [
        (eeg, 128, "C4-M1", "uV"),
        (ecg(30 * epochs, 66), 128, "ECG", "uV"),
        (spo2, 4, "SaO2", "%"),
    ]
    made = [
        edfio.EdfSignal(x, hz, label=name, physical_dimension=unit) for x, hz, name, unit in signals
    ]
    edfio.Edf(made).write(path)
    return path


@pytest.mark.parametrize(
    ("name", "odi_3", "odi_4"), [("AP01", 31, 19), ("AP03", 26, 7), ("AP04", 58, 30)]
)
def test_real_nights_of_oximetry(shared, tmp_path, name, odi_3, odi_4):
    cli("score", shared / f"oximetry/{name}.edf", "--events", tmp_path / "e.csv")
    asleep = read_hypnogram(shared / f"oximetry/{name}.csv").stages() > 0
    rows = [
        r for r in read_csv(tmp_path / "e.csv") if asleep[: int(float(r["onset"]) // 30) + 1][-1]
    ]
    drops = np.array([float(row["drop_percent"]) for row in rows])
    found = [120 * (drops >= least).sum() / asleep.sum() for least in (3, 4)]
    print(name, found)
    assert found == pytest.approx([odi_3, odi_4], rel=0.12, abs=1.5)


@pytest.mark.parametrize("rate_hz", [1, 3.3, 25])
def test_a_fall_is_found_at_any_rate_and_a_sensor_that_is_off_gives_none(rate_hz):
    seconds = [96] * 20 + [94, 92, 90, 88] + [87] * 12 + [90, 95] + [96] * 22
    seconds += [93, 91] + [0] * 8 + [96] * 10 + [127] * 40
    samples = np.array(seconds, "f")[(np.arange(int(120 * rate_hz)) / rate_hz + 1e-9).astype(int)]
    for size in (1, 7, len(samples)):
        monitor = VitalsMonitor([Source("a", rate_hz, (Channel("SpO2", "%"),))])
        for at in range(0, len(samples), size):
            monitor.put(0, Run(at, samples[None, at : at + size]), [0])
        (fall,) = monitor.desaturations()
        assert (fall.onset_s, fall.duration_s, fall.drop_percent) == (19, 17, 9)
        vitals = [monitor.close(epoch) for epoch in range(4)]
        assert [(v.spo2_min, v.spo2_under_90_s) for v in vitals] == [
            (87, 7),
            (87, 6),
            (91, 0),
            (None, None),
        ]


@pytest.mark.parametrize("rate_hz", [50, 128, 500])
def test_heart_rate(rate_hz):
    noise = np.random.default_rng(0).normal(0, 20, 30 * rate_hz)
    for bpm in (38, 60, 150):
        found = heart_rate_bpm(noise - ecg(30, bpm, rate_hz), rate_hz)
        assert found == pytest.approx(bpm, rel=0.02)
    assert heart_rate_bpm(noise, rate_hz) is None and heart_rate_bpm(0 * noise, rate_hz) is None


def test_labels():
    roles = {"SaO2": "spo2", "Saturation": "spo2", "O2-M1": None, "SpO2 Quality": None}
    roles |= {
        "PR": "pulse",
        "Pulse Waveform": None,
        "EKG": "ecg",
        "Nasal Pressure": "nasal_pressure",
    }
    assert {label: sensor_of(Channel(label)) for label in roles} == roles


def test_apneas_come_from_psgscoring_with_its_credit(tmp_path):
    from tests.head import simulated_lead

    seconds = np.arange(1200 * 32) / 32
    breath = np.sin(2 * np.pi * seconds / 4)
    is_open = (seconds % 120 < 80) | (seconds % 120 > 100)
    signals = {
        "C4-M1": (simulated_lead([2] * 40), 128),
        "O2-M1": (simulated_lead([2] * 40, 1), 128),
    }
    signals |= {
        "Airflow": (breath * (0.02 + is_open), 32),
        "Thorax": (breath, 32),
        "Abdomen": (breath, 32),
    }
    edfio.Edf([edfio.EdfSignal(x, hz, label=name) for name, (x, hz) in signals.items()]).write(
        tmp_path / "a.edf"
    )
    night = score(tmp_path / "a.edf")
    onsets_s = [event.onset_s % 120 for event in night.events if event.kind == "apnea"]
    assert len(onsets_s) >= 9 and onsets_s == pytest.approx([80] * len(onsets_s), abs=4)
    assert night.statistics.ahi == pytest.approx(30, abs=4) and night.statistics.odi_3 is None
    assert "by psgscoring" in (page := render_report(night)) and "(AHI)" in page


def test_a_replayed_night_gives_the_events_of_its_file(lab, shared, tmp_path):
    path = write_psg(tmp_path / "n.edf", shared)
    rules = [
        "arousal",
        "desaturation",
        {"kind": "heart_rate", "below": 70},
        {"kind": "low_spo2", "below": 99},
    ]
    daemon = lab.daemon(config={"events": True, "alerts": rules})
    lab.replay(path, 100)
    daemon.heard.wait("stage.final", 40)
    night, keys = score(path), ("type", "onset", "duration", "drop_percent")
    live = [tuple(message[key] for key in keys) for message in daemon.heard.of("event")]
    assert sorted(live) == sorted(
        (e.kind, e.onset_s, e.duration_s, e.drop_percent) for e in night.events
    )
    assert {
        "event.arousal/bed-1/",
        "event.desaturation/bed-1/",
        "event/bed-1/",
    } < daemon.heard.topics
    assert all(m["detected"] - m["onset"] <= 4 for m in daemon.heard.wait("event.onset"))
    for message, epoch in zip(daemon.heard.of("stage.provisional"), night.epochs, strict=True):
        assert message["vitals"]["heart_rate_bpm"] == pytest.approx(66, abs=0.5)
        assert message["vitals"]["spo2_mean"] == pytest.approx(epoch.vitals.spo2_mean, abs=1)
    raised = {message["rule"] for message in daemon.heard.of("alert", state="raised")}
    assert raised >= {"arousal", "desaturation", "heart_rate", "low_spo2"}
    indices = daemon.json(f"/api/nights/{daemon.heard.of('stage.final')[0]['night']}")["indices"]
    for key in ("arousal_index", "odi_3", "odi_4"):
        assert indices[key] == pytest.approx(night.statistics[key]) and indices[key] > 0

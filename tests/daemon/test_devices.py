"""Imitations of real devices and of their faults, as the beds of one daemon."""

from functools import cache

import numpy as np
import pytest

from streamstage.formats.recordings.detect import open_recording
from streamstage.settings.presets import shipped_presets
from streamstage.staging.stager import Stager
from tests.daemon.test_live import assert_matches
from tests.head import electrodes, spoilt
from tests.helpers import LABELS, head, signal, stage_array, texts
from tests.lab import Lab, outlet

EPOCHS, DEVICE_EPOCHS = 6, 3
"""Each fits into its daemon's inlet buffers, so a busy machine loses nothing."""
DEVICE_S = 30 * DEVICE_EPOCHS + 10


def eeg(rate_hz, channels, offset=0.0):
    leads = [signal(DEVICE_EPOCHS + 1, rate_hz, seed, 1) for seed in range(channels)]
    return np.concatenate(leads)[:, : DEVICE_S * rate_hz] + offset


def typed(labels, unit="microvolts", **types):
    return [{"label": label, "unit": unit, "type": types.get(label, "EEG")} for label in labels]


@cache
def devices():
    muse, unix = (
        ["TP9", "AF7", "AF8", "TP10", "Right AUX"],
        1.79e9 + np.arange(DEVICE_S * 256) / 256,
    )
    blue = eeg(256, 5).astype(float)
    blue[4], blue[1, 9000:9012] = np.nan, np.nan
    extras = dict.fromkeys((f"EX{n}" for n in range(1, 7)), "EXG")
    pins = ["Trig1", *(f"A{n}" for n in range(1, 33)), *extras]
    open_muse = ["EEG_TP9", "EEG_AF7", "EEG_AF8", "EEG_TP10", "AUX_1", "AUX_2"]
    numbered = [f"eeg_{n}" for n in range(1, 6)]
    return {
        "muse-lsl": (outlet(eeg(256, 5), 256, "Muse", muse, stamps=unix), ["AF7-TP10", "AF8-TP9"]),
        "bluemuse": (
            outlet(
                blue, 256, "Muse-1A2B (00:55:da:b0:1a:2b) EEG", muse, stamps=unix, format="double64"
            ),
            ["AF7-TP10", "AF8-TP9"],
        ),
        "openbci": (
            outlet(eeg(250, 4, 30_000), 250, "obci_eeg1", (), stamps=(), source_id="openbcigui"),
            ["ch1", "ch2", "ch3"],
        ),
        "brain-products": (
            outlet(
                eeg(250, 5),
                250,
                "LiveAmpSN-1",
                channels=typed(["C3", "M2", "LOC", "ACC_X", "SampleCounter"]),
            ),
            ["C3-M2", "LOC-M2"],
        ),
        "biosemi": (
            outlet(
                eeg(128, 39, 14_700),
                128,
                "BioSemi",
                channels=typed(pins, Trig1="Trigger", **extras),
            ),
            ["A4-EX2", "A5-EX1"],
        ),
        "unicorn": (
            outlet(eeg(250, 17, 200_000), 250, "UN-2019", (), type="Data"),
            ["C4", "Fz", "Oz"],
        ),
        "mentalab": (
            outlet(
                eeg(250, 2),
                250,
                "Explore_1_ExG",
                type="ExG",
                channels=[{"name": f"ch{n}", "unit": "uV", "type": "ExG"} for n in (1, 2)],
            ),
            ["ch1", "ch2"],
        ),
        "emotiv": (
            outlet(
                eeg(128, 6, 4200),
                128,
                "EmotivDataStream-EEG",
                ["Timestamp", "Counter", "Interpolate", "AF3", "Pz", "Markers"],
                "",
            ),
            ["AF3", "Pz"],
        ),
        "openmuse": (
            outlet(eeg(256, 6, 725), 256, "Muse-EEG (00:55:DA)", channels=typed(open_muse, "")),
            ["AF7-TP10", "AF8-TP9"],
        ),
        "petal": (
            outlet(eeg(256, 5), 256, "PetalStream_eeg", numbered, ""),
            ["AF7-TP10", "AF8-TP9"],
        ),
        "idun": (outlet(eeg(250, 1), 250, "IDUN", ()), ["EEG in-ear"]),
        "ant-eego": (  # an older connector, which sends volts and calls them microvolts
            outlet(
                eeg(250, 4) * 1e-6,
                250,
                "eegoSports 000123",
                channels=typed(["C4", "M1", "EOG", "TRIGGER"], TRIGGER="Markers"),
            ),
            ["C4-M1", "EOG"],
        ),
        "gtec": (
            outlet(eeg(256, 3), 256, "g.USBamp", channels=typed(["1", "2", "Digital IOs"])),
            ["1", "2"],
        ),
        "smarting": (
            outlet(eeg(250, 4), 250, "Android_EEG_010026", ["Cz", "M2", "Fz", "GyroX"], ""),
            ["Cz-M2", "Fz-M2"],
        ),
        "neurosity": (outlet(eeg(256, 8), 256, "Crown-1A2", ()), ["C4", "C3", "CP3"]),
        "bitbrain": (outlet(eeg(256, 2), 256, "BBT-E08-AAB039", ()), ["ch1", "ch2"]),
        "mne-lsl": (
            outlet(
                eeg(100, 2) * 1e-6,
                100,
                "MNE-LSL-Player",
                type="",
                format="double64",
                channels=typed(["a", "b"], "0", a="eeg", b="eog"),
            ),
            ["a", "b"],
        ),
    }


def faults():
    samples, stamps = signal(EPOCHS), 1000 + np.arange(EPOCHS * 3840) / 128
    late, kept = (
        stamps >= 1070,
        lambda start, stop: (stamps < 1000 + start) | (stamps >= 1000 + stop),
    )
    flat = samples.copy()
    flat[1, 3840:11520] = 0
    return {
        "bunched": outlet(samples, stamps=np.ceil(stamps * 2) / 2),
        "back": outlet(samples, stamps=stamps - 900 * late),
        "forward": outlet(samples, stamps=stamps + 3 * 86400 * late),
        "volts": outlet(samples * 1e-6, type="Biosignal"),
        "integers": outlet((samples * 20).astype(np.int16), format="int16", unit=""),
        "short-hole": outlet(samples[:, kept(70, 70.5)], stamps=stamps[kept(70, 70.5)]),
        "long-hole": outlet(samples[:, kept(65, 120)], stamps=stamps[kept(65, 120)]),
        "flat": outlet(flat),
    }


@pytest.fixture(scope="module")
def showroom(tmp_path_factory):
    outlets = {bed: spec for bed, (spec, _) in devices().items()}
    scalp = electrodes(eeg(128, 1)[0])
    scalp["M1"][3840:] = spoilt(scalp["M1"][3840:], ("swing", 1500))
    outlets["loose"] = outlet(np.array(list(scalp.values())), name="loose", labels=list(scalp))
    beds = [{"name": bed, "streams": [spec["name"]]} for bed, spec in outlets.items()]
    motion = outlet(np.zeros((3, 100)), 52, "Muse", ["X", "Y", "Z"], "g", type="ACC")
    with Lab(tmp_path_factory.mktemp("showroom")) as lab:
        daemon = lab.daemon(config={"beds": beds, "record": "bdf"})
        device = lab.device(*outlets.values(), motion)
        heard = {
            bed: daemon.heard.wait("stage.provisional", DEVICE_EPOCHS, bed=bed) for bed in outlets
        }
        daemon.stop()
        device.kill()
    daemon.epochs = heard.get
    return daemon


@pytest.fixture(scope="module")
def ward(tmp_path_factory):
    outlets = {bed: spec | {"name": bed} for bed, spec in faults().items()}
    beds = [{"name": bed, "streams": [bed]} for bed in outlets]
    others = [
        outlet(signal(EPOCHS + 1, 256)[:1], 256, "head", speed=30),
        outlet(
            signal(EPOCHS + 1, 500)[2:],
            500,
            "chin",
            ["1"],
            type="EMG",
            stamps=1.79e9 + np.arange(105_000) / 500,
            speed=30,
        ),
        outlet(np.zeros((1, 10)), 40_000, "too-fast"),
    ]
    beds += [
        {"name": "joined", "streams": ["head", "chin"]},
        {"name": "too-fast", "streams": ["too-fast"]},
    ]
    with Lab(tmp_path_factory.mktemp("ward")) as lab:
        daemon = lab.daemon(config={"beds": beds, "record": "bdf"})
        lab.device(*outlets.values(), *others)
        daemon.epochs = lambda bed: daemon.heard.wait("stage.provisional", EPOCHS, bed=bed)
        yield daemon


def test_each_device_gets_its_preset_and_montage(showroom):
    for preset, (_, derivations) in devices().items():
        epochs = showroom.epochs(preset)
        assert f"preset {preset})" in showroom.log
        assert list(epochs[1]["quality"]) == derivations
        assert all(
            q["state"] == "ok" and 20 < q["amplitude_uv"] < 400
            for m in epochs
            for q in m["quality"].values()
        ), preset


def scored_again(daemon, bed, model):
    """The live provisional stages, and those of the bed's recording."""
    live = daemon.epochs(bed)
    path = min((daemon.data_dir / "recordings").glob(f"{live[0]['night']}-{bed}-*.bdf"))
    recording = open_recording(path)
    assert f" of {bed}" in texts(recording.notices)[0]
    windows = recording.windows(recording.montage(model.view, model.limits))
    again = head(Stager(model).run(windows), "provisional")
    count = min(len(live), len(again))
    assert count >= DEVICE_EPOCHS
    assert {name: q.calibrated for name, q in again[count - 1].quality.items()} == {
        name: q["calibrated"] for name, q in live[count - 1]["quality"].items()
    }
    return live[:count], again[:count]


def assert_repeated(live, again):
    assert [event.stage for event in again] == [m["stage"] for m in live]
    np.testing.assert_allclose(
        [event.probabilities for event in again if event.stage],
        [list(m["probabilities"].values()) for m in live if m["stage"]],
        atol=0.03,
    )


@pytest.mark.parametrize("preset", [name for name, p in shipped_presets().items() if p.match])
def test_each_devices_recording_scores_as_it_was_staged(showroom, model, preset):
    assert_repeated(*scored_again(showroom, preset, model))


@pytest.mark.parametrize("bed", ["volts", "integers", "short-hole", "long-hole", "flat"])
def test_a_recording_with_faults_scores_as_it_was_staged(ward, model, bed):
    assert_repeated(*scored_again(ward, bed, model))


def test_a_loose_mastoid_makes_one_alert_and_the_other_side_stands_in(showroom, model):
    live, again = scored_again(showroom, "loose", model)
    assert_repeated(live, again)
    (alert,) = showroom.heard.of("alert", bed="loose", rule="bad_channel", state="raised")
    assert (alert["channel"], alert["epoch"]) == ("M1", 1)
    assert "C3-M2 stands in for C4-M1" in alert["message"]
    assert live[-1]["stage"] and live[-1]["quality"]["C3-M2"]["replaces"] == "C4-M1"
    assert [name for name, said in live[-1]["electrodes"].items() if said["advice"]] == ["M1"]


def test_a_recording_of_two_streams_is_read_as_one(ward, model):
    _, again = scored_again(ward, "joined", model)
    assert len(again[-1].quality) == 2


@pytest.mark.parametrize("bed", ["bunched", "back", "forward", "volts"])
def test_bad_stamps_and_units_change_nothing(ward, model, bed):
    assert_matches(ward.epochs(bed), head(stage_array(model, signal(EPOCHS)), "provisional"))
    assert ward.metric(f'streamstage_gaps_total{{bed="{bed}"') == 0


def test_jumps_and_wrong_units_are_logged(ward):
    for bed in ("back", "forward", "volts"):
        ward.epochs(bed)
    for text in (
        "'back' jumped by -900.0 s",
        "'forward' jumped by +259200.0 s",
        "contradicts its unit",
    ):
        assert text in ward.log


def test_integers(ward, model):
    assert [m["stage"] for m in ward.epochs("integers")] == [
        e.stage for e in head(stage_array(model, signal(EPOCHS)), "provisional")
    ]


def test_holes(ward):
    bridged = ward.epochs("short-hole")[2]
    assert bridged["stage"] and bridged["quality"][LABELS[0]]["missing_s"] == 0.5
    assert [m["reason"] for m in ward.epochs("long-hole")] == [
        None,
        None,
        *["too little signal"] * 2,
        None,
        None,
    ]


def test_a_flat_channel_alerts_and_the_others_carry_on(ward):
    assert all(m["stage"] for m in ward.epochs("flat"))
    alerts = ward.heard.of("alert", bed="flat", rule="bad_channel")
    assert [(m["state"], m["epoch"], m["channel"]) for m in alerts] == [
        ("raised", 1, LABELS[1]),
        ("cleared", 3, LABELS[1]),
    ]


def test_streams_on_different_clocks_and_rates_join(ward):
    assert [q["state"] for q in ward.epochs("joined")[-2]["quality"].values()] == ["ok", "ok"]


def test_a_stream_beyond_the_limits_is_refused(ward):
    ward.heard.wait("status", 4, bed="too-fast")
    assert "40000 Hz is above the limit" in ward.log

"""Imitations of real devices and of their faults, as the beds of one daemon."""

import numpy as np
import pytest

from tests.daemon.test_live import assert_matches
from tests.helpers import LABELS, head, signal, stage_array
from tests.lab import Lab, outlet

EPOCHS = 6


def eeg(rate_hz, channels, offset=0.0):
    return (
        np.concatenate([signal(EPOCHS + 1, rate_hz, seed, 1) for seed in range(channels)]) + offset
    )


def typed(labels, unit="microvolts", **types):
    return [{"label": label, "unit": unit, "type": types.get(label, "EEG")} for label in labels]


def devices():
    muse, unix = (
        ["TP9", "AF7", "AF8", "TP10", "Right AUX"],
        1.79e9 + np.arange((EPOCHS + 1) * 30 * 256) / 256,
    )
    blue = eeg(256, 5).astype(float)
    blue[4], blue[1, 9000:9012] = np.nan, np.nan
    pins = ["Trig1", *(f"A{n}" for n in range(1, 33)), "EX1"]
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
                eeg(128, 34, 14_700),
                128,
                "BioSemi",
                channels=typed(pins, Trig1="Trigger", EX1="EXG"),
            ),
            ["A23-A7", "A8-A24"],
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
def ward(tmp_path_factory):
    outlets = {bed: spec for bed, (spec, _) in devices().items()}
    outlets |= {bed: spec | {"name": bed} for bed, spec in faults().items()}
    beds = [{"name": bed, "streams": [spec["name"]]} for bed, spec in outlets.items()]
    others = [
        outlet(np.zeros((3, 100)), 52, "Muse", ["X", "Y", "Z"], "g", type="ACC"),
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
        daemon = lab.daemon(config={"beds": beds})
        lab.device(*outlets.values(), *others)
        daemon.epochs = lambda bed: daemon.heard.wait("stage.provisional", EPOCHS, bed=bed)
        yield daemon


def test_each_device_gets_its_preset_and_montage(ward):
    for preset, (_, derivations) in devices().items():
        epochs = ward.epochs(preset)
        assert f"preset {preset})" in ward.log
        assert list(epochs[1]["quality"]) == derivations
        assert all(
            q["state"] == "ok" and 20 < q["amplitude_uv"] < 400
            for m in epochs
            for q in m["quality"].values()
        ), preset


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

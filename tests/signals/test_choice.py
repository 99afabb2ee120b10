import numpy as np
import pytest

from streamstage.errors import UserError
from streamstage.formats.recordings.detect import open_recording
from streamstage.signals.channels import Channel, Source
from streamstage.signals.montage.choice import choose_montage
from streamstage.signals.montage.labels import parse_lead
from streamstage.signals.montage.overview import DEFAULT_LIMITS, DEFAULT_VIEW
from streamstage.signals.montage.units import microvolts_per_unit
from streamstage.signals.timing.timeline import Run
from streamstage.signals.timing.windows import Windower
from tests.helpers import texts

ROLES = {
    "eeg": (
        "EEG Fpz-Cz|C4-M1|C3:A2|C4A1|EEG(sec)|EEG F3-Ref|EEG|EEG 2|C3_A2|Fp2-F4|AF7|O1 - "
        "M2|Dérivation EEG|F4-CLE"
    ),
    "eog": "E1-M2|LOC|ROC-LOC|EOG(L)|EOG horizontal|LOC-A2|EOG E2-M1|Left EOG|LEOG|EOG dx|HEOG",
    "emg": "Chin1-Chin2|EMG submental|EMG|EMG1-EMG2|Chin L|EMG chin|Menton|ChinZ",
    "ecg": "ECG|EKG2|ECG1-ECG2",
    None: (
        "EMG Leg L|LAT|RAT|Leg/R|EMG tib|EMG-L|DX1-DX2|Resp oro-nasal|Status|Trig1|SpO2|M1|"
        "A2|Thorax|Event marker|CO2|Right AUX|EMG LAT|PLM1|Light|Movement|Machine|EMG Ti-G"
    ),
}


def source(*labels, rate_hz=256, unit="uV"):
    return Source("s", rate_hz, tuple(Channel(label, unit) for label in labels))


def choose(*sources, **picks):
    return choose_montage(sources, DEFAULT_VIEW, DEFAULT_LIMITS, picks)


def names(montage):
    return [derivation.name for derivation in montage.derivations]


@pytest.mark.parametrize("role", ROLES)
@pytest.mark.parametrize("case", [str, str.lower, str.upper])
def test_roles(role, case):
    labels = ROLES[role].split("|")
    assert {label: parse_lead(Channel(case(label))).role for label in labels} == dict.fromkeys(
        labels, role
    )


def test_units():
    for unit in (
        "uV",
        "UV",
        "µV",
        "μV",
        "ÂµV",
        "Î¼V",
        "microvolts",
        " uv ",
        "[µV]",
        "\x83ÊV",
        "-6",
    ):
        assert microvolts_per_unit(unit) == 1, unit
    assert [microvolts_per_unit(u) for u in ("mV", "V", "volts", "0", "", "%")] == [
        1e3,
        1e6,
        1e6,
        1e6,
        None,
        None,
    ]


def test_unreferenced_leads_get_the_aasm_derivations():
    montage = choose(
        source("F3", "F4", "C3", "C4", "O1", "O2", "M1", "M2", "E1", "E2", "Chin1", "Chin2", "ECG")
    )
    assert names(montage) == ["C4-M1", "F4-M1", "O2-M1", "E1-M2", "E2-M2", "Chin1-Chin2"]
    assert names(choose(source("EEG C3-Ref", "EEG A1-Ref", "EEG A2-Ref"))) == ["C3-A2"]


def test_a_derivation_subtracts_in_microvolts():
    montage = choose(
        Source("s", 256, (Channel("C4", "mV"), Channel("Resp"), Channel("M1", "uV"))), eeg=["c4-m1"]
    )
    assert montage.columns == {0: [0, 2]}
    assert montage.derive(0, np.array([[1, 2], [30, 40]])).tolist() == [[970, 1960]]


def test_naming_a_channel_turns_automatic_choice_off():
    assert names(choose(source("C4-M1", "LOC", "X1"), emg=["X1"])) == ["X1"]


def test_slow_channels_are_left_out_with_one_message():
    montage = choose(source("C4-M1", rate_hz=20), source("EMG", "LOC", "ROC", rate_hz=1))
    assert names(montage) == ["C4-M1"]
    assert tuple(texts(montage.notices)) == (
        "LOC, ROC, EMG are left out: 1 Hz is below the 50 Hz that this model needs",
    )


def test_50_hz_is_taken_with_a_note():
    montage = choose(source("EEG", "EEG(sec)", rate_hz=125), source("EOG(L)", "EOG(R)", rate_hz=50))
    assert names(montage) == ["EEG", "EEG(sec)", "EOG(L)", "EOG(R)"]
    (note,) = texts(montage.notices)
    assert note.startswith("EOG(L), EOG(R) are sampled at only 50 Hz")


@pytest.mark.parametrize(
    ("file", "expected"),
    {
        "inputs/suffix.edf": "EEG C4-LER|EEG F4-LER|EEG O2-LER",
        "inputs/bipolar.edf": "C4-A1|F4-C4|P4-O2|ROC-LOC|EMG1-EMG2",
        "inputs/twice.edf": "C4-M1|E1-M2|E2-M1",
        "inputs/eyes.edf": "C4A1|C3A2|Lefteye|RightEye|EMG",
        "inputs/net.edf": "E183|E59",
        "inputs/sharedref.edf": "C4-M1",
        "nights/dreams/excerpt3.edf": "C3-A1|FP1-A1|O1-A1|EOG2-A1|EOG1-A1|EMG1",
    }.items(),
)
def test_files(shared, file, expected):
    assert names(choose(*open_recording(shared / file).sources)) == expected.split("|")


LABS = {
    "Fp1-LM|Fp2-LM|O1-LM|F3-LM|C3-LM": "C3-LM|F3-LM|O1-LM",
    "Fp1:Avg2|F7:Avg2|T3:Avg2|O2:Avg2|C4:Avg2|F4:Avg2": "C4:Avg2|F4:Avg2|O2:Avg2",
    "EEG C3-CLE|EEG C4-CLE|EEG A1-CLE|EEG A2-CLE": "C4-A1|C3-A2",
    "C3-M2|C4-M2|M1-M2": "C4-M1|C3-M2",
    "C4-A2|C3-A1|C4-A1|C3-A2": "C4-A1|C3-A2",
    "Fp1-F3|F3-C3|C3-P3|Cz-Oz|O2-A1|C3-A2": "C3-A2|O2-A1|F3-C3",
    "C4-Cz|M1-Fpz": "C4-Cz",
    "E1-M2|E1-M1|LOC-A2|E2-M2|C4-M1": "C4-M1|E1-M2|E2-M2",
    "EOG Left Horiz|EOG Upper Vertic|EOG Right Horiz": "EOG Left Horiz|EOG Right Horiz",
    "L-EYE|Eye Right|Eye tracker|O2-Sat": "L-EYE|Eye Right",
    "HB_1|HB_2|HB_IMU_1|HB_PULSE": "HB_1|HB_2",
    "HB_1|HB_2|PSG_F3|PSG_C4|PSG_O1|PSG_EOG|PSG_EMG": "PSG_C4|PSG_F3|PSG_O1|PSG_EOG|PSG_EMG",
    "TP9|AF7|AF8|TP10|Right AUX": "AF7-TP10|AF8-TP9",
    "EEG_TP9|EEG_AF7|EEG_AF8|EEG_TP10|AUX_1|AUX_2": "AF7-TP10|AF8-TP9",
    "RAW_TP9|RAW_AF7|RAW_AF8|RAW_TP10": "AF7-TP10|AF8-TP9",
    "|".join(f"E{n}" for n in range(1, 129)) + "|Cz": "E104-E57|E124-E57|E83-E57",
}


@pytest.mark.parametrize(("labels", "expected"), LABS.items(), ids=range(len(LABS)))
@pytest.mark.parametrize("case", [str, str.lower, str.upper])
def test_choice_is_a_technicians(labels, expected, case):
    assert names(choose(source(*case(labels).split("|")))) == case(expected).split("|")


def test_part_of_a_net_of_unknown_size_needs_naming():
    with pytest.raises(UserError, match="--eeg"):
        choose(source("E1", "E2", "E3", "E4", "E36", "Cz"))


@pytest.mark.parametrize("rate_hz", [100, 128, 512])
@pytest.mark.parametrize("picks", [{}, {"eeg": ["C4-M1"]}])
def test_a_mastoid_at_another_rate_is_subtracted(rate_hz, picks):
    def wave(hz, rate_hz):
        return np.sin(2 * np.pi * hz * np.arange(60 * rate_hz) / rate_hz + 1)[None]

    montage = choose(source("C4-Fpz"), source("M1-Fpz", rate_hz=rate_hz), **picks)
    windower = Windower(montage)
    windower.push(0, Run(0, 20 * wave(10, 256) + 300 * wave(1.13, 256) + 5000))
    windower.push(1, Run(0, 300 * wave(1.13, rate_hz) + 5000))
    (traces,) = list(windower.windows())[1].traces
    assert traces.names == ("C4-M1",)
    np.testing.assert_allclose(traces.samples[:, 26:-26], 20 * wave(10, 256)[:, 26:-26], atol=1)


def test_another_amplifiers_mastoid_is_not_subtracted():
    other = Source("other", 128, (Channel("M1", "uV"),))
    assert names(choose(source("C4"), other)) == ["C4"]
    with pytest.raises(UserError, match="one stream or file"):
        choose(source("C4"), other, eeg=["C4-M1"])


def test_guesses_are_said():
    unlabelled = Source("s", 250, (Channel("ch1", "", "EEG"),))
    assert [note.split(",")[0] for note in texts(choose(unlabelled).notices)] == [
        "no label names an EEG site",
        "ch1 is in no known unit",
    ]
    assert "no EEG is used" in texts(choose(source("C4-M1", "LOC"), eog=["LOC"]).notices)[0]


def test_no_safe_choice_lists_the_channels_and_the_option():
    with pytest.raises(UserError, match=r"'A1', 'A2'.*'C3'.*--eeg"):
        choose(source("A1", "A2", "A3", "A4", "C3"))


def test_duplicate_labels_stay_apart():
    assert names(choose(source("C3", "C3"))) == ["C3", "C3#2"]
    assert choose(source("C3", "C3"), eeg=["C3#2"]).derivations[0].plus == 1
    with pytest.raises(UserError, match="C3#2"):
        choose(source("C3", "C3"), eeg=["C3"])


def test_the_overview_describes_the_shipped_model(model):
    assert dict(model.limits) == DEFAULT_LIMITS
    for rate_hz in (1, 20, 25, 49, 50, 64, 100, 16384, 20000):
        assert model.view.refusal(rate_hz) == DEFAULT_VIEW.refusal(rate_hz)


@pytest.mark.parametrize("label", ["C4-M1", "SpO2"])
def test_naming_a_channel_is_not_advised_where_none_is_fast_enough(label):
    with pytest.raises(UserError, match="10 Hz is below the 50 Hz") as refusal:
        choose_montage([Source("slow", 10, (Channel(label, "uV"),))], DEFAULT_VIEW, DEFAULT_LIMITS)
    assert "--eeg" not in str(refusal.value)

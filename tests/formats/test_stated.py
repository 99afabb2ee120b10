"""What a file states about its night is used, whichever reader takes it."""

import json
from datetime import timedelta

import edfio
import numpy as np
import pytest

from streamstage import score_file
from streamstage.daemon.config import load_config
from streamstage.errors import UserError
from streamstage.formats.cohorts.manifest import read_manifest
from streamstage.formats.hypnograms.files import read_hypnogram
from streamstage.formats.recordings.detect import open_recording
from streamstage.nights.statistics import night_statistics
from streamstage.offline.night_files import night_from_file
from streamstage.signals.channels import Channel, Source
from streamstage.signals.montage.overview import describe_choice
from tests.formats.test_layouts import EVENING, annotations, counts
from tests.helpers import cli, texts

C = [0, 60, 4, 40, 20, 16]


@pytest.mark.parametrize(
    ("name", "in_bed_min", "unscored_min"),
    [
        ("lights-outside-rows.tsv", 53, 6),
        ("lights-L.eannot", 53, 0),
        ("lights-span.annot", 53, 0),
        ("lights.rml", 53, 0),
        ("own-lights.edf", 25, 0),
    ],
)
def test_reported_lights(shared, name, in_bed_min, unscored_min):
    found = night_statistics(night_from_file(shared / "inputs" / name, None, "cpu", {}))
    assert (found.time_in_bed_min, found.unscored_min) == (in_bed_min, unscored_min)
    assert found.sleep_latency_min + unscored_min * 4 / 6 == 6
    assert name == "own-lights.edf" or round(found.efficiency_percent, 1) == 75.5


@pytest.mark.parametrize(
    ("name", "reader"),
    [
        ("units-row.csv", "Noxturnal"),
        ("many-events.csv", "table"),
        ("nested.json", "ScoringHero"),
        ("lights.rml", "Philips RML"),
        ("lights-span.annot", "Luna"),
    ],
)
def test_reported_layouts(shared, name, reader):
    found = json.loads(cli("inspect", shared / "inputs" / name, "--json").stdout)
    assert (found["reader"], list(found["counts"].values())) == (reader, [*C[1:], 0])


def test_reported_recordings(shared, model, caplog):
    inputs = shared / "inputs"
    table = open_recording(inputs / "OpenBCI-RAW-mixed-commas.txt")
    (source,) = table.sources
    assert (table.duration_s, len(source.channels), source.rate_hz) == (8, 2, 250)
    assert "EMG = 1-F" in describe_choice(open_recording(inputs / "chin-numbered.edf").sources, ())
    staged = score_file(inputs / "faster-than-declared.xdf", model=model)
    assert [event.stage for event in staged] == ["W"] * 8
    assert "about 250 Hz, but the rate is given as 125" in caplog.text


STAGES = [(0, 120, "W"), (120, 120, "N2"), (240, 120, "W")]
CHANGES = "Time,Stage\n23:00:00,W\n23:02:00,N2\n23:04:00,W\n"


@pytest.mark.parametrize(
    "content",
    [
        annotations([*STAGES, (0, 60, "Lights on"), (300, 60, "Lights on")]),
        annotations([*STAGES, (60, 240, "Lights off")]),
        annotations([*STAGES, (60, 0, "Lumières éteintes"), (300, 40, "Lumières allumées")]),
        "Lights On\n" * 2 + "W\n" * 2 + "N2\n" * 4 + "W\n" * 2 + "Lights On\n" * 2,
        "Lights off: 23:01:00\nLights on: 23:05:00\nEnd time: 23:06:00\n" + CHANGES,
        "Lights off: 23:01:00\nLights on: 23:05:00\nDuration: 6 min\n" + CHANGES,
        json.dumps({"lights_off": 60, "lights_on": 300, "stages": [*"WWWW", *["N2"] * 4, *"WWWW"]}),
    ],
    ids=range(7),
)
def test_lights_and_the_end_in_other_forms(read, content):
    hypnogram = read(content)
    assert (*hypnogram.lights[:2], hypnogram.end_s) == (60, 300, 360)


def test_an_l_that_may_be_light_sleep_is_asked_about(read):
    with pytest.raises(UserError, match="light sleep or lights on"):
        read("W\nL\nL\nR\n")
    assert read("W\nL\nL\nR\n", coding="L=N2").marks == []


def event_table(rows):
    times = ((EVENING + timedelta(seconds=t), d, text) for t, d, text in rows)
    body = "".join(f"{at:%T};{text};{d}\n" for at, d, text in times)
    return "Czas;Zdarzenie;Duration\n[];[];[s]\n" + body


def test_unknown_events_are_passed_over_and_unknown_stages_are_not(read):
    stages = [(30 * n, 30, "N2") for n in (0, 1, 2, 8, 9)]
    events = [(t, 14, "Bezdech") for t in (5, 35, 90, 120, 150, 155, 250)]
    assert counts(read(event_table(sorted(stages + events)))) == [5, 0, 0, 5, 0, 0]
    with pytest.raises(UserError, match="'Czuwanie' is not a sleep stage"):
        read(event_table(sorted(stages + [(30 * n, 30, "Czuwanie") for n in range(3, 8)])))


def test_a_twin_log(read):
    hypnogram = read(
        "23:59:00.00\tSTART RECORDING\n23:59:00.00\tSTAGE - NO STAGE\n23:59:30.00\tLIGHTS OUT\n"
        "00:00:00.00\tSTAGE - W\n00:00:12.50\tLM - DUR: 1.1 SEC., PLM\n00:01:00.00\tSTAGE - N2\n"
        "00:02:30.00\tLIGHTS ON\n"
    )
    assert (hypnogram.reader, hypnogram.stages().tolist()) == (
        "Grass TWin",
        [-1, -1, 0, 0, 2, 2, 2],
    )


def test_a_zurich_file(read):
    hypnogram = read("0\n1 0   Track 1: Excluded\n2 0 B\n4 2\n7 r \\\n12 e\n0\n\n 0 1 2\n 3 0 3\n")
    assert (hypnogram.reader, hypnogram.stages().tolist()) == ("Zurich", [0, 0, 2, 2, 4, 4, 4, 4])
    assert "20 s" in texts(hypnogram.notices)[0]


@pytest.mark.parametrize(
    ("text", "options", "proposed"),
    [
        ("t,stage\n1,W\n2,W\n3,N2\n4,R\n", {"time_unit": "epochs"}, "--time-unit epochs"),
        ("t,stage\n0,W\n1,N2\n1.5,R\n2,Lights on\n", {"time_unit": "min"}, "--time-unit"),
        (
            "onset,clock,stage\n0,23:00:00,W\n30,23:00:30,W\n60,23:05:00,N2\n90,23:05:30,R\n",
            {"time_column": "onset"},
            "--time-column",
        ),
        (
            "onset,anna,ben\n0,W,W\n30,W,N1\n60,N2,N2\n90,R,R\n",
            {"stage_column": "anna"},
            "--stage-column",
        ),
    ],
)
def test_an_ambiguous_table_proposes_what_settles_it(read, tmp_path, text, options, proposed):
    with pytest.raises(UserError, match=proposed):
        read(text)
    assert read(text, **options).stages().tolist() == [0, 0, 2, 4]
    flags = [
        part for key, value in options.items() for part in (f"--{key.replace('_', '-')}", value)
    ]
    assert json.loads(cli("inspect", tmp_path / "h.txt", "--json", *flags).stdout)["epochs"] == 4
    (tmp_path / "m.csv").write_text(
        f"recording,hypnogram,subject,{','.join(options)}\nh.txt,h.txt,a,{','.join(options.values())}"
    )
    (night,) = read_manifest(tmp_path / "m.csv")
    assert read_hypnogram(night.hypnogram, *night.reading).stages().tolist() == [0, 0, 2, 4]


@pytest.mark.parametrize(
    ("labels", "montage"),
    [
        ("C3,M2,cchin_l,cchin_r,rchin_l", "EEG = C3-M2, EMG = cchin_l"),
        ("C3,M2,ChinL-ChinC,ChinR-ChinC", "EEG = C3-M2, EMG = ChinL-ChinC"),
        ("C3,M2,ChinL,ChinR", "EEG = C3-M2, EMG = ChinL-ChinR"),
        ("C3-M2,1-2,2-F", "EEG = C3-M2, EMG = 2-F"),
        ("EEG L Cleaned,EEG L Cleaned_LFP,EEG L,EEG R Cleaned", "EEG = EEG L, EEG = EEG R Cleaned"),
        ("C3-M2,Left Leg,ECG,Kin", "EEG = C3-M2; these are not used, as their labels name no"),
    ],
)
def test_channels(labels, montage):
    source = Source("a", 200, tuple(Channel(label, "uV") for label in labels.split(",")))
    chosen = describe_choice([source], ()).replace(" (200 Hz)", "")
    assert chosen == montage or (chosen.startswith(montage) and "site: Kin;" in chosen)


def test_limits_are_named(read, tmp_path):
    for text in ("W\n" * 300_001, "W " * 300_001, json.dumps([0] * 300_001)):
        with pytest.raises(UserError, match="more than 300,000 rows"):
            read(text)
    signals = [edfio.EdfSignal(np.arange(2.0), 2, label=f"s{n}") for n in range(2049)]
    edfio.Edf(signals).write(tmp_path / "wide.edf")
    with pytest.raises(UserError, match="2,049 signals, and the limit is 2,048"):
        open_recording(tmp_path / "wide.edf")
    (tmp_path / "c.yaml").write_text("beds:\n" + "".join(f"- name: b{n}\n" for n in range(1000)))
    with pytest.raises(UserError, match="1,000 have streams or a board, and the limit is 256"):
        load_config(tmp_path / "c.yaml")

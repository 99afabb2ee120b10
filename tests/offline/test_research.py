"""From a notebook, and across a cohort."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import edfio
import mne
import numpy as np
import pytest
import yasa

import streamstage
from streamstage.nights.cycles import sleep_cycles
from streamstage.nights.statistics import sleep_statistics
from streamstage.nights.table import band_powers
from streamstage.offline import simulator
from tests.helpers import ROOT, cli, read_csv


@pytest.fixture
def nights(cohort, tmp_path):
    """Two nights, a damaged one and a missing one."""
    (folder := tmp_path / "nights").mkdir()
    for name in ("s0.edf", "s0.txt", "s1.edf", "s1.txt"):
        shutil.copy(cohort.parent / name, folder)
    (folder / "bad.edf").write_bytes((folder / "s0.edf").read_bytes()[:300])
    rows = "s0.edf,s0.txt,=a\ngone.edf,,b\nbad.edf,,c\ns1.edf,s1.txt,d\n"
    (folder / "list.csv").write_text(f"recording,hypnogram,subject\n{rows}")
    return folder


def test_a_raw_keeps_its_units_its_first_sample_and_its_bad_segments(cohort):
    path = cohort.parent / "s0.edf"
    raw = mne.io.read_raw_edf(path, preload=True, verbose="error")
    whole, from_file = streamstage.score(raw), streamstage.score(path)
    assert whole.stages == from_file.stages and len(whole.events) == len(from_file.events) > 0
    assert whole.events[0].amplitude_uv == pytest.approx(from_file.events[0].amplitude_uv, rel=0.01)
    raw.set_annotations(mne.Annotations([600], [90], ["BAD_move"])).crop(300)
    night = streamstage.score(raw)
    assert [at for at, stage in enumerate(night.stages) if stage is None] == [10, 11, 12]
    assert np.isnan(night.probabilities[10]).all() and night.probabilities.shape == (35, 5)
    table, hypnogram = night.to_dataframe(), night.to_yasa()
    assert table.stage.isna().sum() == 3 and list(hypnogram.hypno[10:13]) == ["UNS"] * 3
    assert hypnogram.sleep_statistics()["TST"] == night.statistics["total_sleep_min"]
    marks = raw.set_annotations(night.to_annotations()).annotations
    assert marks.onset[marks.description == "Sleep stage ?"].tolist() == [600]
    assert len(night.plot().axes) == 2 and "Hypnogram" in night._repr_html_()
    assert {event.stage for event in night.events if event.kind == "slow_wave"} <= {
        "N2",
        "N3",
        "REM",
    }


def test_read_night_and_a_missing_library(tmp_path, monkeypatch):
    (tmp_path / "h.txt").write_text("0\n4\n9\n")
    night = streamstage.read_night(tmp_path / "h.txt", coding="aasm")
    assert night.stages == ["W", "REM", None] and night.statistics.total_sleep_min == 0.5
    monkeypatch.setitem(sys.modules, "yasa", None)
    with pytest.raises(streamstage.UserError, match=r"uses yasa.*\[analysis\]"):
        night.to_yasa()


def test_events_on_every_channel(tmp_path):
    lead = np.concatenate([epoch[0] for epoch in simulator.simulate([2] * 6, 128, 0)]) / 1e6
    raw = mne.io.RawArray(
        [lead, lead], mne.create_info(["C4-M1", "F4-M1"], 128, "eeg"), verbose="error"
    )
    for every, channels in ((False, {"C4-M1"}), (True, {"C4-M1", "F4-M1"})):
        events = streamstage.score(raw, every_channel=every).events
        assert {event.channel for event in events if event.kind == "spindle"} == channels


def test_cycles_and_persistent_sleep():
    bouts = [
        (0, 5),
        (4, 2),
        (0, 1),
        (2, 40),
        (4, 1),
        (2, 30),
        (4, 4),
        (2, 20),
        (4, 4),
        (2, 10),
        (4, 4),
        (2, 30),
    ]
    codes = np.repeat([code for code, _ in bouts], [2 * minutes for _, minutes in bouts])
    assert sleep_cycles(codes) == [(10, 96, 98), (98, 206, 242)]
    assert sleep_statistics(codes).persistent_sleep_latency_min == 8


def test_band_power_is_yasas(cohort):
    raw = mne.io.read_raw_edf(cohort.parent / "s0.edf", preload=True, verbose="error").pick(0)
    night = streamstage.score(raw, events=False)
    theirs = yasa.bandpower(
        raw,
        hypno=night.to_yasa(),
        include=["N2", "N3"],
        relative=False,
        win_sec=2,
        welch_kwargs={"average": "mean", "window": "hann"},
    )
    for (stage, _), row in theirs.iterrows():
        for band in ("Delta", "Theta", "Alpha", "Sigma", "Beta"):
            assert band_powers(night)[f"{band.lower()}_{stage}"] == pytest.approx(
                row[band], rel=0.15
            )


@pytest.mark.parametrize(
    ("command", "made"), [("score", "s1.csv"), ("report", "s1.html"), ("export", "s1.csv")]
)
def test_a_bad_night_stops_no_other_and_a_rerun_skips(nights, tmp_path, command, made):
    first = cli(command, nights / "list.csv", "-o", tmp_path / "out", status=2).stderr
    assert "gone.edf" in first and "bad.edf" in first and first.endswith("2 failed\n")
    assert (tmp_path / "out" / made).stat().st_size
    assert ", 2 skipped" in cli(command, nights, "-o", tmp_path / "out", status=2).stderr


def test_stats(nights, tmp_path):
    table = tmp_path / "t.csv"
    cli("stats", nights / "list.csv", nights / "s0.txt", "-o", table, "--jobs", 2, status=2)
    rows = read_csv(table)
    assert [Path(row["night"]).name for row in rows] == ["s0.edf", "s1.edf", "s0.txt"]
    assert (
        rows[0]["subject"] == "'=a" and float(rows[0]["delta_N3"]) > 0 and rows[0]["arousal_index"]
    )
    assert (rows[2]["total_sleep_min"], rows[2]["odi_3"], rows[2]["delta_N3"]) == ("18.5", "", "")
    assert (
        ", 3 skipped"
        in cli("stats", nights / "list.csv", nights / "s0.txt", "-o", table, status=2).stderr
    )
    assert read_csv(table) == rows
    cli("stats", nights / "list.csv", "--scored", "-o", table, status=2)
    assert [(row["night"], row["N1_min"]) for row in read_csv(table)] == [
        ("s0", "3.5"),
        ("s1", "3.5"),
    ]
    assert (
        "choose another name"
        in cli("stats", nights / "s0.txt", "-o", nights / "list.csv", status=2).stderr
    )


def test_two_sets_of_hypnograms(tmp_path):
    for folder in ("lab", "band"):
        (tmp_path / folder).mkdir()
    for n, extra in enumerate((2, 4, 6)):
        (tmp_path / f"lab/P0{n}_psg.txt").write_text(
            "W\n" * 10 + "N1\n" * 10 + "N2\n" * 20 + "N3\n" * 20
        )
        (tmp_path / f"band/night-{n}.csv").write_text(
            "Wake\n" * 10 + "Light\n" * (30 - extra) + "Deep\n" * (20 + extra)
        )
    asked = "evaluate", tmp_path / "lab", "--against", tmp_path / "band"
    found = json.loads(cli(*asked, "--classes", 4, "--json", "-o", tmp_path / "a.html").stdout)
    assert found["measures"]["deep_min"] == pytest.approx(
        {"bias": 2, "lower": 0.04, "upper": 3.96, "nights": 3}
    )
    assert found["classes"]["2"]["kappa"] == 1 and found["final"]["accuracy"] == pytest.approx(
        168 / 180
    )
    assert "Bland-Altman" in (tmp_path / "a.html").read_text()
    assert "give --classes 4" in cli(*asked, status=2).stderr
    (tmp_path / "band/night-0.csv").write_text("Wake\n" * 10 + "Light\n" * 20)
    found = json.loads(cli(*asked, "--classes", 4, "--json").stdout)
    assert found["measures"]["total_sleep_min"]["bias"] == 0
    assert "P00_psg is compared only where both" in found["warnings"][0]


def test_a_night_without_eeg_is_named_and_costs_no_other(nights):
    oxygen = edfio.EdfSignal(np.arange(1350.0) % 5 + 93, 1, label="SpO2")
    edfio.Edf([oxygen]).write(nights / "s0.edf")
    (listed := nights / "list.csv").write_text(
        "recording,hypnogram,subject\ns0.edf,s0.txt,a\ns1.edf,s1.txt,b"
    )
    assert "s0.edf: it cannot be" in cli("inspect", listed).stderr
    found = json.loads(cli("evaluate", listed, "--json", "--subsets", "none", status=2).stdout)
    assert found["nights"] == 1 and "s0.edf" in found["failed"][0]


def test_evaluate_in_classes(cohort):
    five, three = (
        json.loads(cli("evaluate", cohort, "--json", "--subsets", "none", "--classes", n).stdout)
        for n in (5, 3)
    )
    assert five["final"] == five["delayed"] and five["provisional"] == five["causal"]
    assert list(three["final"]["stages"]) == ["W", "NREM", "REM"]
    assert three["final"]["confusion"] == five["classes"]["3"]["confusion"]
    assert three["measures"]["total_sleep_min"] == five["measures"]["total_sleep_min"]


def test_a_bids_data_set_passes_the_validator(nights, tmp_path):
    (nights / "bad.edf").unlink()
    raw = mne.io.read_raw_edf(nights / "s1.edf", preload=True, verbose="error")
    raw.save(nights / "other_raw.fif", verbose="error")
    cli("export", nights, "--format", "bids", "--events", "-o", root := tmp_path / "set")
    validator = Path(sys.executable).with_name("bids-validator-deno")
    checked = subprocess.run([validator, root, "--json"], capture_output=True, text=True)
    issues = json.loads(checked.stdout)["issues"]["issues"]
    assert [issue for issue in issues if issue["severity"] == "error"] == []
    (converted,) = root.glob("sub-otherraw/*/eeg/*.vhdr")
    (events,) = converted.parent.glob("*events.tsv")
    assert streamstage.score(converted).stages == streamstage.read_night(events).stages


def test_the_example(cohort, tmp_path):
    example = ROOT / "examples/cohort.py"
    subprocess.run([sys.executable, example, cohort], cwd=tmp_path, check=True, capture_output=True)
    rows = read_csv(tmp_path / "table.csv")
    assert len(rows) == 6 and float(rows[0]["coupling"]) >= 0 and (tmp_path / "power.png").exists()
    assert len([line for line in example.read_text().splitlines()[1:] if line]) < 15

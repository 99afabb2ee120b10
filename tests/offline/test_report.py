import csv
import io
import re
import time
import warnings
from dataclasses import replace
from datetime import datetime

import numpy as np
import pytest

from streamstage.formats.clock import utc_offsets
from streamstage.formats.hypnograms.export import CSV_COLUMNS, export
from streamstage.formats.hypnograms.files import read_hypnogram
from streamstage.formats.night import (
    AlertEntry,
    Epoch,
    MarkEntry,
    Night,
    pack_spectrum,
)
from streamstage.notices import Notice
from streamstage.offline.night_files import night_from_file
from streamstage.offline.report import charts, render_report
from streamstage.quality.channel import Quality
from streamstage.signals.event import Event
from tests.browser import chromium, layout_faults, tab
from tests.helpers import cli, read_csv, refused

NIGHT = Night(
    "<b>bed</b>",
    [
        Epoch("W"),
        Epoch("W"),
        Epoch(None, reason="=cmd()"),
        Epoch("REM", "N2", (0.1, 0, 0.2, 0, 0.7)),
    ],
    datetime(2026, 3, 1, 23, 59),
    alerts=[AlertEntry("r", "raised", "info", "<script>", 1)],
)
NOTE = "=1+1\t<i>\x14up\nSleep stage W " + "long" * 40
SPARED = {
    "C4-M1": Quality("noise", culprit="M1"),
    "C3-M2": Quality("ok", cleaned=("tone", "sway"), replaces="C4-M1"),
}
# Ten minutes awake, an hour of N2 and ten more minutes, with the lights off from minute 4 to 75.
FULL = Night(
    "bed",
    [Epoch("W")] * 20
    + [Epoch("N2", "N2", (0, 0.25, 0.75, 0, 0), quality=SPARED)] * 120
    + [Epoch("W")] * 20,
    datetime(2026, 3, 1, 23, 30),
    marks=[
        MarkEntry("lights_off", 240),
        MarkEntry("note", 700, NOTE),
        MarkEntry("lights_on", 4500),
    ],
    events=[
        *(Event("spindle", 700 + 30 * n, 1, "C3-M2", 0, 13, 40) for n in range(90)),
        Event("cue", 4000, 0, "C3-M2", 0, phase_deg=10),
        Event("cue", 4010, 0, "C3-M2", 0, sham=True, phase_deg=150),
    ],
    source_notices=[Notice("unit_guessed", unit="µV")],
).with_corrections({20: "N1", 21: "N2"})


def words(page):
    return " ".join(re.sub(r"(?s)<style.*?</style>|<[^>]*>", " ", page).split())


def test_a_real_night_with_its_reference_reads_well_at_every_width(ucd, tmp_path):
    cli("report", ucd, "-o", tmp_path / "r.html", "--cues", "--reference", ucd.with_suffix(".csv"))
    page = (tmp_path / "r.html").read_text()
    assert re.search(r"kappa 0\.[789]\d, accuracy \S+, over 8[12]\d epochs", page)
    assert "<td>6 h 51 min</td>" in page and "Model default@" in page
    assert re.findall(r'(?:src|href)="(?!data:)', page) == []
    assert "<h2>Spindles<" in page and "Phases that the cues hit" in page
    assert "Amplitude <small>no unit" in page and "<small>µV" not in page
    with chromium() as browser, tab(browser) as shown:
        for report in (page, render_report(FULL)):
            shown.set_content(report)
            assert layout_faults(shown) == []
        shown.add_style_tag(content="td { white-space: normal; word-break: break-all; width: 1em }")
        assert any("wraps" in fault for fault in layout_faults(shown))


def test_lights_corrections_cleaning_and_events_are_said():
    text = words(render_report(FULL))
    for expected in (
        "lights off at 23:34:00 to lights on at 00:45:00",
        "Time in bed 1 h 11 min",
        "Sleep latency 6 min",
        "1 epoch corrected and 1 confirmed",
        "N1, dozing 0.5",
        "Removed a steady tone 1 h 0 min",
        "C4-M1 excluded (noise, at M1) 1 h 0 min",
        "C3-M2 stood in for C4-M1",
        "Note: it states no unit; by their size, the PSG leads are in µV.",
        "Amplitude µV",
        "N2 90 1.51 13.0 40",
        "Of 2 cues, 50% fell within 90°",
        "23:41:40 =1+1 &lt;i&gt;",
    ):
        assert expected in text


def test_a_live_nights_times_follow_the_change_to_summer_time(monkeypatch, request):
    request.addfinalizer(time.tzset)
    with monkeypatch.context() as patch:
        patch.setenv("TZ", "CET-1CEST,M3.5.0,M10.5.0/3")
        time.tzset()
        start = datetime(2026, 3, 29, 1, 30).astimezone()
        offsets = utc_offsets(start.timestamp(), 7200)
    time.tzset()  # it is read in another time zone
    text = words(render_report(replace(FULL, start=start, utc_offsets=offsets)))
    assert "lights off at 01:34:00 to lights on at 03:45:00" in text
    assert "01:40 01:50 03:00 03:10" in text


def test_slow_wave_activity_follows_the_band_in_sleep_only():
    def epoch(stage, slow, fast):
        return Epoch(stage, spectrum=pack_spectrum(np.array([slow] * 9 + [fast] * 51, "f")))

    epochs = [epoch("W", 9e3, 1)] * 20 + [epoch("N3", 300, 1)] * 20 + [epoch("N2", 100, 500)] * 20
    chart = charts.slow_wave_activity(Night("n", epochs))
    heights = 1 - np.array(re.findall(r"V([\d.]+)h", chart.shapes[0].path), float)
    percent = heights[[10, 30, 50]] * float(chart.levels[0].text)
    np.testing.assert_allclose(percent, [0, 150, 50], atol=8)


@pytest.mark.parametrize("stages", [["W"] * 3, ["N2"], [None, None]])
def test_nights_without_rem_or_sleep(stages):
    night = Night("n", [Epoch(stage) for stage in stages])
    assert "REM latency none" in words(render_report(night))


def test_names_stay_text():
    page = render_report(NIGHT)
    assert "&lt;b&gt;bed" in page and "<script>" not in page


@pytest.mark.parametrize("kind", ["csv", "edf", "bids"])
def test_exports_read_back(tmp_path, kind):
    early = replace(FULL, marks=[MarkEntry("lights_off", -90)])
    for night in (NIGHT, early, FULL):
        (tmp_path / "out").write_bytes(export(night, kind))
        hypnogram = read_hypnogram(tmp_path / "out")
        assert hypnogram.stages().tolist() == night.codes().tolist()
    assert hypnogram.lights[:2] == (240, 4500)


def test_exports_keep_the_models_stage_beside_a_correction(tmp_path):
    assert export(NIGHT, "csv").decode().split("\n")[0] == ",".join(CSV_COLUMNS)
    (tmp_path / "n.csv").write_bytes(export(FULL, "csv"))
    rows = read_csv(tmp_path / "n.csv")
    assert [rows[20][key] for key in ("stage", "model_stage", "corrected")] == ["N1", "N2", "1"]
    assert rows[23]["note"].startswith("'=1+1 <i> up Sleep")
    assert sum(int(row["spindles"]) for row in rows) == 90
    again = night_from_file(tmp_path / "n.csv", None, "cpu", {})
    assert again.corrections == FULL.corrections and again.epochs[20].by_model == "N2"

    rows = list(csv.DictReader(io.StringIO(export(FULL, "bids").decode()), delimiter="\t"))
    (corrected,) = (row for row in rows if row["stage"] == "N1")
    assert (corrected["model_stage"], corrected["probability"]) == ("N2", "0.2500")
    assert [row["onset"] for row in rows if row["trial_type"] == "Cue (sham)"] == ["4010"]
    assert b"Corrected: model said N2" in export(FULL, "edf")
    assert len(export(FULL, "events").splitlines()) == 93


def test_no_cell_is_a_formula_and_mne_reads_the_onsets(tmp_path):
    (tmp_path / "n.csv").write_bytes(export(NIGHT, "csv"))
    assert read_csv(tmp_path / "n.csv")[2]["reason"] == "'=cmd()"
    cli("export", tmp_path / "n.csv", "-o", tmp_path / "n.edf")
    (tmp_path / "full.edf").write_bytes(export(FULL, "edf"))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        import mne

        notes, full = (mne.read_annotations(tmp_path / name) for name in ("n.edf", "full.edf"))
    assert [(a["onset"], a["duration"], a["description"]) for a in notes] == [
        (0, 60, "Sleep stage W"),
        (60, 30, "Sleep stage ?"),
        (90, 30, "Sleep stage R"),
    ]
    assert full.count()["Spindle"] == 90 and full.count()["Lights off"] == 1
    assert "neither a file nor a night" in refused("export", "nope", "-o", tmp_path / "x.csv")

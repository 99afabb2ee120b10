"""Hypnograms and manifests as people type them, or save them from their own scripts."""

from datetime import datetime

import openpyxl
import pytest

from streamstage.errors import UserError
from streamstage.files.text import read_text
from streamstage.formats.clock import time_of_day
from streamstage.formats.cohorts.folders import read_cohort
from streamstage.formats.cohorts.manifest import is_manifest
from streamstage.formats.hypnograms.alignment import Extent, align
from streamstage.formats.hypnograms.files import read_hypnogram
from streamstage.formats.recordings.detect import open_recording
from streamstage.stages import STAGES
from tests.formats.test_cohorts import touch
from tests.formats.test_layouts import NIGHT
from tests.helpers import cli, signal, texts


def table(tmp_path, head, row, tail=""):
    path = tmp_path / "h.csv"
    path.write_text(head + "".join(f"{row(n, stage)}\n" for n, stage in enumerate(NIGHT)) + tail)
    return path


def at_changes(n, stage):
    return f"{n + 1},{STAGES[stage] if n == 0 or NIGHT[n - 1] != stage else ''}"


@pytest.mark.parametrize(
    ("head", "row", "tail"),
    [
        ("Epoch,Stage\n", at_changes, ""),
        ("", at_changes, ""),
        ("", lambda n, s: at_changes(n, s).rstrip(","), ""),
        ("Epoch,Body,Stg\n", lambda n, s: f"{n + 1},R,{s}", ""),
        ("", lambda n, s: f"{n + 1},{'RL'[n // 20]},{s}", ""),
        ("Epoch,Stage\n", lambda n, s: f"{n + 1},{s}", "\nTotal,30\nTST (min),12\nREM,3\n"),
        ("time,stage\n", lambda n, s: f"{739323.75 + n / 2880:.8f},{s}", ""),
        ("W,N1,N2,N3,R,stage\n", lambda n, s: f"0.2,0.2,0.2,0.2,0.2,{s}", ""),
    ],
    ids=range(8),
)
def test_sheets_that_are_read(tmp_path, head, row, tail):
    hypnogram = read_hypnogram(table(tmp_path, head, row, tail), "aasm")
    assert (hypnogram.first_s, hypnogram.stages().tolist()) == (0, NIGHT)


def test_the_empty_cells_of_a_half_scored_night_stay_unscored(tmp_path):
    path = table(tmp_path, "Epoch,Stage\n", lambda n, s: f"{n + 1},{STAGES[s] * (n < 9)}")
    assert read_hypnogram(path).stages().tolist() == NIGHT[:9] + [-1] * 21


@pytest.mark.parametrize(
    ("head", "row", "cause"),
    [
        ("i,W,N1,N2,N3,R\n", lambda n, s: f"{n}" + ",0" * s + ",1" + ",0" * (4 - s), "each stage"),
        ("", lambda n, s: [0, -1, -2, -3, 1][s], "negative numbers"),
        ("", lambda n, s: f"{n}.edf,{n}.txt,s{n % 3 + 1}", "a list of recordings"),
    ],
    ids=range(3),
)
def test_what_only_looks_like_stages_is_refused(tmp_path, head, row, cause):
    with pytest.raises(UserError, match=cause):
        read_hypnogram(table(tmp_path, head, row))


def test_a_manifests_other_headings_and_its_slips(tmp_path, caplog):
    touch(tmp_path, "a.edf", "b.edf", "a.txt")
    (path := tmp_path / "m.csv").write_text(
        "Patient no.;EDF file;Scoring file;Gender;Codeing\n1;a.edf;a.txt;f;ucd\n2;b.edf;a.txt;m;\n"
    )
    assert is_manifest(path)
    assert [(n.subject, n.hypnogram.name, n.sex) for n in read_cohort(path)] == [
        ("1", "a.txt", "F"),
        ("2", "a.txt", "M"),
    ]
    assert "not used: codeing" in caplog.text
    assert "a.txt is given for more than one subject" in caplog.text


@pytest.mark.parametrize(
    "head",
    [
        "auto,manual",
        "Stage (auto),Stage (manual)",
        "auto_stage,Visual",
        "YASA,Technician",
        "Scorer 1,Consensus",
    ],
)
def test_a_consensus_or_a_person_is_preferred(tmp_path, head):
    path = table(tmp_path, f"Epoch,{head}\n", lambda n, s: f"{n + 1},{STAGES[n % 3]},{STAGES[s]}")
    hypnogram = read_hypnogram(path)
    assert hypnogram.stages().tolist() == NIGHT
    assert repr(head.split(",")[0]) in " ".join(texts(hypnogram.notices))


@pytest.mark.parametrize(
    ("head", "row"),
    [
        ("Start time: 23:52:00\nEpoch,Stage\n", lambda n, s: f"{n + 1},{STAGES[s]}"),
        ("Start time: 23:52:00\nonset,duration,stage\n", lambda n, s: f"{30 * n},30,{STAGES[s]}"),
        ("Start time: 23:52:00\nonset,stage\n", lambda n, s: f"{120 + 30 * n},{STAGES[s]}"),
        ("Start time: 09.03.2024 23:52:00\n", lambda n, s: STAGES[s]),
    ],
    ids=range(4),
)
def test_a_start_in_the_title_places_the_first_epoch(tmp_path, head, row):
    recording = Extent(30 * len(NIGHT) + 600, datetime(2024, 3, 9, 23, 50))
    assert align(read_hypnogram(table(tmp_path, head, row)), recording).first_s == 120


def test_a_sheet_of_totals_is_not_taken_for_the_night(tmp_path):
    book = openpyxl.Workbook()
    for row in [("Stage", "Minutes"), *zip(STAGES, (4, 2, 7, 4, 3), strict=True)]:
        book.active.append(row)
    book.save(path := tmp_path / "night.xlsx")
    assert "table of totals" in " ".join(texts(read_hypnogram(path).notices))
    sheet = book.create_sheet("Hypnogram")
    for row in [("Epoch", "Stage"), *((n + 1, STAGES[s]) for n, s in enumerate(NIGHT))]:
        sheet.append(row)
    book.save(path)
    hypnogram = read_hypnogram(path)
    assert hypnogram.stages().tolist() == NIGHT
    assert texts(hypnogram.notices)[0] == "the sheet 'Hypnogram' is read, and not 'Sheet'"


def test_an_export_keeps_the_time_of_day_or_says_that_it_cannot(tmp_path):
    path = table(
        tmp_path, "Time,Stage\n", lambda n, s: f"{time_of_day(85920 + 30 * n)},{STAGES[s]}"
    )
    assert "keeps no time of day" in cli("export", path, "-o", tmp_path / "out.csv").stderr
    cli("export", path, "-o", tmp_path / "out.edf")
    recording = Extent(30 * len(NIGHT) + 600, datetime(2024, 3, 9, 23, 50))
    assert align(read_hypnogram(tmp_path / "out.edf"), recording).first_s == 120


def test_times_in_ms_without_a_unit(tmp_path):
    rows = "".join(f"{8 * n},{value:.2f}\n" for n, value in enumerate(signal(2, 125)[0]))
    (path := tmp_path / "samples.csv").write_text(f"time,C4-M1\n{rows}")
    recording = open_recording(path)
    assert (recording.sources[0].rate_hz, recording.duration_s) == (125, 60)
    assert "taken to be in ms" in " ".join(texts(recording.notices))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize(
    "text", ["?\n?\n?\n?\n", "# 20 °C ±5\n0,W\n", "time,C4 [µV]\n0,1.5\n", "name: Zoë - Büro\n"]
)
def test_text_is_read_as_it_was_saved(tmp_path, encoding, text):
    (path := tmp_path / "saved.txt").write_text(text, encoding)
    assert read_text(path) == text

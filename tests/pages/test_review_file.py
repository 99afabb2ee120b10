import subprocess
from datetime import datetime

import edfio
import numpy as np
import pytest
from playwright.sync_api import expect

from streamstage.errors import UserError
from streamstage.formats.hypnograms.files import read_hypnogram
from streamstage.formats.night import Epoch, Night
from streamstage.formats.recordings.detect import open_recording
from streamstage.offline.review.corrections import (
    Staging,
    corrections_path,
    read_corrections,
    write_corrections,
)
from streamstage.offline.review.epoch_viewer import EpochViewer
from streamstage.offline.review.leads import staged_leads
from streamstage.signals.montage.overview import DEFAULT_LIMITS, DEFAULT_VIEW
from tests.browser import look, press
from tests.helpers import COMMAND, cli, read_csv


def test_a_file_is_reviewed_and_its_exports_use_the_corrections(lab, page, shared, tmp_path):
    (path := tmp_path / "night & day.edf").symlink_to(shared / "nights/dreams/excerpt3.edf")
    server = lab.spawn(*COMMAND, "review", path, stdout=subprocess.PIPE, text=True)
    address = server.stdout.readline().split()[-1]
    page.goto(address)
    expect(page.locator(".epoch")).to_contain_text("Epoch 0,")
    expect(page.locator("canvas.lead")).to_have_count(20)
    for _ in range(3):
        press(page, "Next epoch")
    press(page, "REM")
    expect(page.locator(".now")).to_contain_text("Corrected")
    look(page, "file")

    foreign = {"Origin": "http://elsewhere.example"}
    put = page.request.put(
        f"{address}api/nights/file/epochs/4", data={"stage": "W"}, headers=foreign
    )
    assert put.status == 403
    assert page.request.get(f"{address}api/nights/file/epochs/60/signal").status == 404
    assert "1 epoch corrected" in page.request.get(f"{address}api/nights/file/report.html").text()
    server.terminate()
    assert server.wait() == 0

    assert read_hypnogram(corrections_path(path)).stages()[3] == 4
    assert ".review.csv are used" in cli("export", path, "-o", tmp_path / "out.csv").stderr
    rows = read_csv(tmp_path / "out.csv")
    assert [row["epoch"] for row in rows if row["stage"] != row["model_stage"]] == ["3"]


def test_a_page_has_the_right_signal_at_the_right_time_and_size(tmp_path):
    time_s = np.arange(90 * 500) / 500
    burst = 40 * np.sin(2 * np.pi * 10 * time_s) * ((time_s >= 42) & (time_s < 44))
    common, hum = 300 * np.sin(2 * np.pi * 3 * time_s), 80 * np.sin(2 * np.pi * 50 * time_s)
    signals = [
        edfio.EdfSignal(
            (burst + common + hum + 900) / 1e3, 500, label="C4", physical_dimension="mV"
        ),
        edfio.EdfSignal(common, 500, label="M1", physical_dimension="uV"),
        edfio.EdfSignal(common[::5], 100, label="EOG"),
        edfio.EdfSignal(90 + np.arange(90) / 10, 1, label="SpO2", physical_dimension="%"),
    ]
    edfio.Edf(signals).write(path := tmp_path / "n.edf")
    recording = open_recording(path)
    montage = recording.montage(DEFAULT_VIEW, DEFAULT_LIMITS).describe()
    staged = staged_leads(Night("n", [], montage=montage))
    assert staged["eeg"] == ["C4-M1"]
    eog, eeg, other = (paper := EpochViewer(recording, staged)).page(30)
    assert [(t.name, t.calibrated) for t in (eog, eeg, other)] == [
        ("EOG", False),
        ("C4-M1", True),
        ("SpO2", False),
    ]
    at_s = np.arange(len(eeg.values)) / eeg.rate_hz
    expected = 40 * np.sin(2 * np.pi * 10 * at_s) * ((at_s >= 12) & (at_s < 14))
    assert at_s[-1] == pytest.approx(30, abs=0.01) and np.abs(eeg.values - expected).max() < 4
    assert eog.amplitude == pytest.approx(600, rel=0.02)
    assert np.isnan(paper.page(75)[1].values).mean() == pytest.approx(0.5, abs=0.01)


def test_corrections_survive_a_spreadsheet_and_refuse_another_recording(tmp_path):
    path, staged = tmp_path / "n.edf", Night("n", [Epoch("W")] * 4, datetime(2026, 1, 1))
    write_corrections(path, staged, {0: "W", 1: None}, Staging(None, {}))
    written = corrections_path(path).read_text()
    edited = written.replace("90,30,W", "90,30, n2").replace(",", ";").replace("\n", "\r\n")
    corrections_path(path).write_text(edited, "utf-16")
    assert read_corrections(path, 4) == {0: "W", 1: None, 3: "N2"}
    for text, epochs, cause in (
        (written, 5, "another recording"),
        (written.replace("90,30,W", "90,30,deep"), 4, "line 5"),
        (written.replace(",1,\n", ",2,\n"), 4, "newer streamstage"),
        ("stage\nW\n", 4, "lacks the columns"),
    ):
        corrections_path(path).write_text(text)
        with pytest.raises(UserError, match=cause):
            read_corrections(path, epochs)

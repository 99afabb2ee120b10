"""Stages from the chin alone are marked in every kind of export."""

import edfio
import numpy as np
import pytest

from streamstage.formats.hypnograms.export import export
from streamstage.formats.hypnograms.files import read_hypnogram
from streamstage.offline.night_files import night_from_file
from tests.helpers import read_csv, signal


@pytest.mark.parametrize("kind, name", [("csv", "a.csv"), ("bids", "a.tsv"), ("edf", "a.edf")])
def test_the_marks_survive_an_export_and_leave_the_stages_readable(tmp_path, kind, name):
    eeg, _, chin = signal(8)
    chin[: 5 * 30 * 128] = 0
    leads = [
        edfio.EdfSignal(row, 128, label=label) for row, label in ((eeg, "C4-M1"), (chin, "Chin"))
    ]
    edfio.Edf(leads).write(tmp_path / "night.edf")
    night = night_from_file(tmp_path / "night.edf", None, "cpu", {"emg": ["Chin"]})
    (first := tmp_path / "first.csv").write_bytes(export(night, "csv"))
    assert [row["emg_alone"] for row in read_csv(first)] == list("00000111")

    data = export(night_from_file(first, None, "cpu", {}), kind)
    (tmp_path / name).write_bytes(data)
    marks = {"csv": b",1\n", "bids": b"\t1\n", "edf": b"From the EMG alone"}
    assert data.count(marks[kind]) == 3
    assert np.array_equal(read_hypnogram(tmp_path / name).stages(), night.codes())

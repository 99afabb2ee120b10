import pytest

from streamstage.errors import UserError
from streamstage.formats.cohorts.manifest import read_manifest
from streamstage.formats.hypnograms.files import read_hypnogram
from streamstage.formats.night import Night, outline_epochs
from streamstage.offline.review.corrections import Staging, write_corrections
from tests.daemon.nights.calls import command


def test_reviewed_files_become_a_manifest(tmp_path):
    (folder := tmp_path / "lab").mkdir()
    for name in ("=reviewed.edf", "other.edf"):
        (folder / name).touch()
    staged = Night("", outline_epochs("W?22"))
    write_corrections(folder / "=reviewed.edf", staged, {2: "N3"}, Staging(None, {}))
    for options, stages in (((), [0, -1, 3, 2]), (("--only-corrected",), [-1, -1, 3, -1])):
        command("nights", "manifest", folder, "-o", manifest := tmp_path / "lab.csv", *options)
        (night,) = read_manifest(manifest)
        assert night.recording == folder / "=reviewed.edf"
        assert read_hypnogram(night.hypnogram).stages().tolist() == stages
    assert ",=" not in manifest.read_text()
    with pytest.raises(UserError, match="has not been reviewed"):
        command("nights", "manifest", folder / "other.edf", "-o", manifest)

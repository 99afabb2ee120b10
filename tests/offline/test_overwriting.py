"""No output takes the place of a recording, or of someone's scoring."""

import shutil

import edfio
import pytest

from streamstage.offline import simulator
from tests.helpers import cli, refused

WRITERS = [("score", "-o"), ("score", "--events"), ("export", "-o"), ("report", "-o")]


@pytest.fixture(scope="module")
def short(tmp_path_factory):
    simulator.write_night(path := tmp_path_factory.mktemp("short") / "night.edf", [0, 2, 2, 3])
    return path


@pytest.mark.parametrize(("command", "flag"), WRITERS)
def test_a_recording_is_never_replaced(short, tmp_path, command, flag):
    other = shutil.copy(short, tmp_path / "other.edf")
    force = ["--force"] * (command != "report")
    assert "is a recording" in refused(command, short, flag, other, *force)
    assert other.read_bytes() == short.read_bytes()


@pytest.mark.parametrize(("command", "flag"), WRITERS)
def test_a_scorers_hypnogram_is_kept(short, tmp_path, command, flag):
    (scored := tmp_path / "scored.csv").write_text(text := "onset,duration,stage\n0,120,N2\n")
    assert "did not write" in refused(command, short, flag, scored)
    assert scored.read_text() == text


def test_a_scorers_annotations_are_replaced_only_by_force(short, tmp_path):
    stages = [edfio.EdfAnnotation(0, 120, "Sleep stage 2")]
    edfio.Edf([], patient=edfio.Patient(code="P7"), annotations=stages).write(tmp_path / "h.edf")
    assert "--force" in refused("export", short, "-o", tmp_path / "h.edf")
    cli("export", short, "-o", tmp_path / "h.edf", "--force")
    assert edfio.read_edf(tmp_path / "h.edf").patient.code == "X"


@pytest.mark.parametrize("name", ["n.csv", "n.tsv", "n.edf"])
def test_our_own_export_can_be_written_again(short, tmp_path, name):
    for _ in range(2):
        cli("export", short, "-o", tmp_path / name)

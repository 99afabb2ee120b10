import shutil
import warnings

import pytest

from streamstage.errors import UserError
from streamstage.offline import simulator
from streamstage.offline.score import Task, score
from streamstage.staging.model import model_folder
from tests.helpers import cli, read_csv, refused


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "in/sub").mkdir(parents=True)
    simulator.write_night(tmp_path / "in/a.edf", [0, 2, 3])
    shutil.copy(tmp_path / "in/a.edf", tmp_path / "in/a.rec")
    simulator.write_night(tmp_path / "in/sub/a.EDF", [0, 2])
    return tmp_path / "in"


def test_one_file(folder, tmp_path):
    told = cli("score", folder / "a.edf", "-o", tmp_path / "a.csv", "--eeg", "C4-M1").stderr
    assert "EEG = EEG C4-M1 (128 Hz)" in told and "EOG" not in told and "SYNTHETIC" in told
    assert (
        (tmp_path / "a.csv")
        .read_text()
        .startswith(
            "epoch,onset,duration,stage,provisional,p_W,p_N1,p_N2,p_N3,p_REM,reason\n0,0,30,"
        )
    )
    assert "also an input" in refused("score", folder / "a.edf", "-o", folder / "a.edf")


def test_29_s_is_too_short(folder, tmp_path):
    data = (folder / "a.edf").read_bytes()
    (folder / "short.edf").write_bytes(data[: 1280 + 29 * (len(data) - 1280) // 90])
    assert "holds 29 s of signal" in refused(
        "score", folder / "short.edf", "-o", tmp_path / "short.csv"
    )
    assert not list(tmp_path.glob("*short*"))


def test_a_folder_carries_on_past_a_bad_file_and_a_rerun_skips(folder, tmp_path):
    (folder / "bad.edf").write_bytes(b"junk")
    told = cli("score", folder, "-o", tmp_path / "out", "--jobs", 2, status=2).stderr
    assert "bad.edf is not an EDF" in told and "3 scored, 0 skipped" in told
    found = {
        str(path.relative_to(tmp_path / "out")): len(read_csv(path))
        for path in (tmp_path / "out").rglob("*.*")
    }
    assert found == {"a.edf.csv": 3, "a.rec.csv": 3, "sub/a.csv": 2}
    (folder / "bad.edf").unlink()
    assert "0 scored, 3 skipped" in cli("score", folder, "-o", tmp_path / "out").stderr


def test_a_longer_copy_with_an_old_time_is_scored_again(folder, tmp_path):
    longer, out = tmp_path / "longer.edf", tmp_path / "out"
    simulator.write_night(longer, [0, 2, 2, 3])
    cli("score", folder / "sub", "-o", out)
    shutil.copy2(longer, folder / "sub/a.EDF")
    cli("score", folder / "sub", "-o", out)
    assert len(read_csv(out / "a.csv")) == 4


@pytest.mark.parametrize("model", ["default-1", "default+mine"])
def test_a_batch_takes_any_model_that_one_file_does(folder, tmp_path, monkeypatch, model):
    shutil.copytree(model_folder("default-1"), tmp_path / "mine")
    monkeypatch.chdir(tmp_path)
    cli("score", folder / "sub/a.EDF", "-o", tmp_path / "one.csv", "--model", model)
    cli("score", folder, "-o", tmp_path / "out", "--model", model, "--jobs", 2)
    assert read_csv(tmp_path / "out/sub/a.csv") == read_csv(tmp_path / "one.csv")


def test_scoring_and_folds_on_a_dask_cluster(folder, cohort, tmp_path):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        from distributed import LocalCluster

        with LocalCluster(
            n_workers=1,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
        ) as cluster:
            cli("score", folder, "-o", tmp_path / "out", "--scheduler", cluster.scheduler_address)
            folds = ["evaluate", cohort, "--recipe", "bandpower-knn", "--folds", 2, "--json"]
            remote = cli(
                *folds, "--cache-dir", tmp_path / "one", "--scheduler", cluster.scheduler_address
            ).stdout
            assert cluster.scheduler.n_tasks == 5
    assert len(list((tmp_path / "out").rglob("*.csv"))) == 3
    assert remote == cli(*folds, "--cache-dir", tmp_path / "two").stdout


def test_events_of_a_folder_beside_its_stages(folder, tmp_path):
    out = tmp_path / "out"
    cli("score", folder, "-o", out)
    told = cli("score", folder, "-o", out, "--events", out).stderr
    assert "3 scored" in told and "simulated cues" in told
    events = read_csv(out / "a.edf.events.csv")
    assert ",".join(events[0]) == (
        "onset,duration,kind,channel,frequency_hz,amplitude_uv,detected,"
        "stage,drop_percent,label,status"
    )
    assert (out / "sub/a.events.csv").is_file() and len(read_csv(out / "sub/a.csv")) == 2
    with pytest.raises(UserError, match="both name"):
        score(Task(folder / "a.edf", out / "x.csv", events=out / "x.csv"))
    with pytest.raises(UserError, match="also an input"):
        score(Task(folder / "a.edf", None, events=folder / "a.edf"))


@pytest.mark.parametrize("text", ["Epoch,Stage\n1,W\n2,N1\n", "0\n0\n4\n"])
def test_a_persons_hypnogram_is_replaced_only_by_force(tmp_path, text):
    simulator.write_night(night := tmp_path / "night.edf", simulator.hypnogram(2))
    (stages := tmp_path / "night.csv").write_text(text)
    with pytest.raises(UserError, match="--force"):
        score(Task(night, stages))
    assert stages.read_text() == text
    score(Task(night, stages, force=True))
    assert score(Task(night, stages)).counts.total() == len(read_csv(stages)) == 2

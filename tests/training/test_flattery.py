"""A figure that says less than it seems to comes with a warning."""

import json
import shutil

import edfio
import numpy as np
import pytest

from streamstage.errors import UserError
from streamstage.formats.cohorts.folders import read_cohort
from streamstage.formats.cohorts.manifest import ScoredNight
from streamstage.formats.hypnograms.files import read_hypnogram
from streamstage.formats.recordings.detect import open_recording
from streamstage.nights.agreement import confusion, is_near_chance
from streamstage.offline.simulator import LABELS
from streamstage.staging.model import load_model
from streamstage.training.recipe import load_recipe
from streamstage.training.setting import Setting
from streamstage.training.teaching.labelling import labelled
from streamstage.training.train import train
from streamstage.training.validation.fine_tuning import BeforeAndAfter
from streamstage.training.validation.metrics import kappa_interval
from tests.helpers import cli, signal, texts

EPOCH = 30 * 128


@pytest.fixture(scope="module")
def trained(cohort, tmp_path_factory):
    folder = tmp_path_factory.mktemp("student")
    night = f"{cohort.with_name('s0.edf')},{cohort.with_name('s0.txt')},anna"
    (folder / "one.csv").write_text(f"recording,hypnogram,subject\n{night}\n")
    quick = ["--eog", LABELS[1], "--teacher", "default", "--set", "fitting.passes=1"]
    return folder / "m", cli("train", folder / "one.csv", *quick, "-o", folder / "m").stderr


def test_learning_from_scratch_on_one_night_and_an_idle_teacher_are_warned_of(trained):
    assert "from scratch on 1 subject" in trained[1]
    assert "the teacher labels no night" in trained[1]


def test_a_training_night_is_known_under_another_name(trained, cohort, tmp_path):
    for old, new in (("s0", "copy"), ("s1", "other")):
        for suffix in (".edf", ".txt"):
            shutil.copy(cohort.with_name(old + suffix), tmp_path / (new + suffix))
    with (tmp_path / "copy.edf").open("r+b") as file:
        file.seek(8)
        file.write(b"anonymous")
    quick = ["--subsets", "none", "--json"]
    done = cli("evaluate", tmp_path, "--model", f"{trained[0]}+default-1", *quick)
    (seen,) = [line for line in json.loads(done.stdout)["warnings"] if "training set" in line]
    assert seen.startswith("1 subject was") and seen.endswith(": copy")


def test_a_panels_member_notes_other_leads_and_a_lead_in_another_role(trained, cohort):
    ensemble, recording = (
        load_model(f"default+{trained[0]}"),
        open_recording(cohort.with_name("s1.edf")),
    )

    def notes(picks):
        montage = recording.montage(ensemble.view, ensemble.limits, picks)
        return " ".join(texts(ensemble.noted(montage).notices)[len(texts(montage.notices)) :])

    assert f"member {ensemble.member_names[1]} was trained on" in notes(None)
    assert "as EOG, but is given it as EEG" in notes({"eeg": [LABELS[1]]})
    assert not notes({"eog": [LABELS[1]]})


def test_judging_a_model_on_what_score_wrote_is_agreement(cohort, tmp_path):
    cli("score", cohort.with_name("s0.edf"), "-o", tmp_path / "own.csv")
    night = f"{cohort.with_name('s0.edf')},own.csv,anna"
    (tmp_path / "all.csv").write_text(f"recording,hypnogram,subject\n{night}\n")
    done = cli("evaluate", tmp_path / "all.csv", "--subsets", "none", "--json")
    assert "not accuracy" in " ".join(json.loads(done.stdout)["warnings"])


def test_a_teacher_that_chooses_the_students_lead_says_so(model, cohort, tmp_path, caplog):
    night = [ScoredNight(read_cohort(cohort)[0].recording, None, "anna")]
    labelled(night, model, {"eeg": [LABELS[0]]}, tmp_path, students={"eog": [LABELS[1]]})
    assert "student's" not in caplog.text
    labelled(night, model, None, tmp_path, students={"eog": [LABELS[1]]})
    assert "too; name its own leads, as with --teacher-eeg" in caplog.text


def test_scraps_of_a_night_that_is_mostly_refused_are_no_labels(model, tmp_path, caplog):
    def night(name, brain_epochs):
        samples = np.random.default_rng(0).normal(0, 20, (1, 170 * EPOCH))
        for first, count in brain_epochs:
            samples[:, first * EPOCH : (first + count) * EPOCH] = signal(count, channels=1)
        edfio.Edf([edfio.EdfSignal(samples[0], 128, label="C4-M1")]).write(tmp_path / name)
        return ScoredNight(tmp_path / name, None, name)

    scraps, cut_short = night("scraps.edf", [(20, 10)]), night("short.edf", [(0, 64), (99, 10)])
    (kept,) = labelled([scraps, cut_short], model, None, tmp_path)
    assert "scraps.edf: the teacher can stage no epoch, or too few" in caplog.text
    assert 63 <= (read_hypnogram(kept.hypnogram).stages() >= 0).sum() <= 65
    with pytest.raises(UserError, match="--teacher-eeg"):
        labelled([scraps], model, None, tmp_path)


@pytest.mark.parametrize("before, after", [(None, None), (-0.02, 0.03)])
def test_a_useless_night_left_out_does_not_pass_for_a_check(before, after):
    comparison = BeforeAndAfter({"delayed": {"kappa": before}}, {"delayed": {"kappa": after}})
    assert "cannot show whether tuning helped" in comparison.warning()


def test_a_subject_without_a_staged_epoch_makes_no_interval():
    good = np.eye(5, dtype=int) * 9 + 1
    assert kappa_interval([good, 0 * good]) is None


def test_a_hypnogram_of_one_stage_is_doubted_only_if_it_is_seldom_right():
    def doubted(right):
        return is_near_chance(confusion(np.full(100, 3), np.where(np.arange(100) < right, 3, 2)))

    assert doubted(10) and not doubted(55)


def test_a_model_knows_the_recordings_that_its_lent_layers_learned(trained, cohort):
    settings = ["fitting.passes=1", f"keeps={trained[0]}", "model.network.width=32"]
    borrower = train(load_recipe("default", settings=settings), read_cohort(cohort)[1:2], Setting())
    assert load_model(trained[0]).recordings < borrower.recordings

"""Slips in training that would cost a model, or give a wrong one without a word."""

import json
import re
import shutil
from dataclasses import replace

import edfio
import numpy as np
import pytest

from streamstage.formats.cohorts.folders import read_cohort
from streamstage.offline.simulator import LABELS
from streamstage.stages import N3, REM
from streamstage.staging.model import load_for_torch, load_model, model_folder
from streamstage.staging.torch_bundles import networks_of
from streamstage.training.recipe import load_recipe
from streamstage.training.setting import Setting
from streamstage.training.train import train
from streamstage.training.validation.fine_tuning import left_out
from streamstage.training.validation.prediction import Trials, predict
from tests.helpers import cli, refused, signal, stage_array
from tests.training.test_teaching import manifest

QUICK = ("--set", "fitting.passes=1")


def test_a_model_that_answers_nan_gives_no_stage():
    broken = load_for_torch("default-1")
    networks_of(broken)[0].causal_out.bias.data.fill_(np.nan)
    networks_of(broken)[0].delayed_out.bias.data.fill_(np.nan)
    events = stage_array(broken, signal(3))
    assert len(events) == 6
    assert {(e.stage, e.reason) for e in events} == {(None, "the model's answer is not a number")}


def test_training_that_diverges_writes_nothing(cohort, tmp_path):
    nights = manifest(tmp_path / "mine.csv", cohort, range(2))
    wild = ["--set", "fitting.learning_rate=1000", "--set", "fitting.batch=1"]
    done = cli("train", nights, "--from", "default-1", "-o", tmp_path / "m", *wild, status=2)
    assert "training diverged" in done.stderr
    assert not list((tmp_path / "m").iterdir())


def test_a_loss_that_runs_wild_is_warned_of(cohort, caplog):
    wild = ["fitting.learning_rate=0.9", "fitting.batch=1", "fitting.passes=3"]
    train(load_recipe("default", settings=wild), read_cohort(cohort)[:2], Setting())
    assert "far worse than guessing" in caplog.text


def test_tuning_on_light_sleep_does_not_unlearn_the_rest(shared, tmp_path, caplog):
    nights = read_cohort(shared / "nights/sleep-edf.csv")
    first, second = (night for night in nights if night.subject == "ST702")
    (nap := tmp_path / "nap.csv").write_text(re.sub("N3|REM", "?", first.hypnogram.read_text()))
    naps, parent = [replace(first, hypnogram=nap)], load_for_torch("default-1")
    tuned = train(load_recipe("fine-tune"), naps, Setting(), parent)
    assert (
        "that it is tuned on has N3 or REM, which the model may come to stage worse" in caplog.text
    )
    night = predict(tuned, second, None, Trials())
    said = night.probabilities[1].argmax(1)
    assert min(np.mean(said[night.stages == stage] == stage) for stage in (N3, REM)) > 0.7


def test_one_stage_cannot_show_whether_tuning_helped(cohort, tmp_path):
    (tmp_path / "deep.txt").write_text("?\n" * 29 + "N3\n" * 8 + "?\n" * 8)
    rows = [f"{cohort.with_name(f's{n}.edf')},deep.txt,me" for n in range(2)]
    (nights := tmp_path / "mine.csv").write_text("\n".join(["recording,hypnogram,subject", *rows]))
    tune = ["--from", "default", "--eog", LABELS[1]]
    told = cli("train", nights, *tune, "-o", tmp_path / "m").stderr
    assert re.search(r"whether fine-tuning helps: s\d.edf\n", told)
    assert "has only one stage, so kappa cannot show" in told


def test_an_interrupt_while_saving_costs_no_pass(cohort, tmp_path):
    recipe = load_recipe("default", settings=["fitting.passes=2"])
    nights, setting, told = read_cohort(cohort)[:1], Setting(cache_dir=tmp_path), []

    def interrupt(model):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        train(recipe, nights, setting, save=interrupt)
    train(recipe, nights, setting, on_progress=lambda done, text: told.append(text))
    assert told and not any(text.startswith("pass") for text in told)
    assert not list(tmp_path.glob("*.checkpoint"))


def test_no_command_writes_over_a_model(cohort, shared, tmp_path):
    shutil.copytree(model_folder("default"), folder := tmp_path / "m")
    mirror = (shared / "robustsleepnet").as_uri()
    assert "holds another model" in refused("fetch", "robustsleepnet", folder, "--base-url", mirror)
    cli("train", manifest(tmp_path / "mine.csv", cohort, range(1)), "-o", folder, *QUICK)
    assert load_model(folder / "before-1").name == load_model("default").name
    assert not list(folder.glob("student-*"))


def test_a_copy_of_a_night_and_another_nights_hypnogram_are_named(cohort, tmp_path):
    shutil.copy(cohort.with_name("s0.edf"), tmp_path / "copy.edf")
    stages = cohort.with_name("s0.txt").read_text().split()
    (tmp_path / "other.txt").write_text("\n".join(np.random.default_rng(0).permutation(stages)))
    nights = manifest(tmp_path / "mine.csv", cohort, range(2))
    nights.write_text(nights.read_text() + "\ncopy.edf,other.txt,s2")
    idle = ["--set", "model.lookahead=0"]
    tuned = cli("train", nights, "--from", "default-1", "-o", tmp_path / "m", *QUICK, *idle).stderr
    assert "--set model.lookahead has no effect" in tuned
    for told in tuned, cli("evaluate", nights, "--subsets", "none").stderr:
        assert "copy.edf (s2) is the same recording as" in told
        assert "little more than chance with the hypnogram of copy.edf:" in told
    assert "is the same recording as" in cli("inspect", nights).stderr
    page = tmp_path / "report.html"
    cli("report", tmp_path / "copy.edf", "--reference", tmp_path / "other.txt", "-o", page)
    assert "little more than chance" in page.read_text()


def test_a_dead_lead_is_named_for_the_student_and_for_the_teacher(cohort, tmp_path):
    good = edfio.read_edf(cohort.with_name("s0.edf")).signals[0]
    hiss = np.random.default_rng(0).normal(0, 20, len(good.data))
    hiss[: len(hiss) // 3] = good.data[: len(hiss) // 3]
    loose = edfio.EdfSignal(hiss, good.sampling_frequency, label="HB_2", physical_dimension="uV")
    edfio.Edf([good, loose]).write(tmp_path / "worn.edf")
    (nights := tmp_path / "worn.csv").write_text("recording,subject\nworn.edf,me")
    command = ["train", nights, "--teacher", "default", "-o", tmp_path / "m", *QUICK]
    for _ in "from the recording", "from the cache":
        told = cli(*command, "--teacher-eeg", "HB_2", "--eeg", "HB_2").stderr
        assert "worn.edf: for the teacher, HB_2 was excluded from" in told
        assert "worn.edf: HB_2 was excluded from" in told
    nights.with_name("scored.csv").write_text(
        f"recording,hypnogram,subject\nworn.edf,{cohort.with_name('s0.txt')},me"
    )
    measured = cli("evaluate", nights.with_name("scored.csv"), "--eeg", "HB_2")
    assert "worn.edf: HB_2 was excluded from" in measured.stderr
    told = cli(*command, "--teacher-eeg", "C9", status=2).stderr
    assert "may read the teacher's leads" in told and "--teacher-eeg C9: no such channel" in told


def test_a_model_says_when_it_is_given_other_leads_than_it_learned(cohort, tmp_path):
    nights, night = manifest(tmp_path / "mine.csv", cohort, range(1)), cohort.with_name("s1.edf")
    cli("train", nights, "--from", "default-1", "--eeg", LABELS[0], "-o", tmp_path / "m", *QUICK)
    score = ["score", night, "--model", tmp_path / "m", "-o", tmp_path / "out.csv"]
    assert f"trained on {LABELS[0]}, but is given {LABELS[1]}" in cli(*score).stderr
    assert "trained on" not in cli(*score, "--eeg", LABELS[0]).stderr


@pytest.mark.parametrize("judged", [["--model", "default-1"], ["--from", "default-1", *QUICK]])
def test_nights_that_nobody_scored_are_judged_against_the_teacher(cohort, tmp_path, judged):
    nights = manifest(tmp_path / "worn.csv", cohort, range(2), scored=False)
    leads = ["--teacher", "default", "--teacher-eeg", LABELS[0], "--eog", LABELS[1]]
    summary = json.loads(cli("evaluate", nights, *leads, *judged, "--json").stdout)
    assert summary["nights"] == 2 and summary["delayed"]["epochs"] >= 80
    assert summary["delayed"]["epochs"] + summary["delayed"]["not_staged"] >= 90
    assert any("agreement with default@" in warning for warning in summary["warnings"])


@pytest.mark.parametrize("flag", ["--eeg", "--teacher-eeg"])
def test_a_left_out_night_that_lacks_a_lead_stops_the_tuning_at_once(cohort, tmp_path, flag):
    nights = manifest(tmp_path / "worn.csv", cohort, range(2), scored=False)
    (held,) = left_out(read_cohort(nights), 0)
    other = edfio.read_edf(held.recording)
    other.drop_signals([LABELS[0]])
    other.write(tmp_path / held.recording.name)
    nights.write_text(nights.read_text().replace(str(held.recording), held.recording.name))
    tune = ["--from", "default-1", "--teacher", "default", flag, LABELS[0], "--seed", "0"]
    told = cli("train", nights, *tune, "-o", tmp_path / "m", *QUICK, status=2).stderr
    assert f"{flag} {LABELS[0]}: no such channel" in told
    assert not list((tmp_path / "m").iterdir())

import json
import re
import shutil

import numpy as np
import pytest
import torch

from streamstage.api import score_file
from streamstage.errors import UserError
from streamstage.formats.cohorts.folders import read_cohort
from streamstage.formats.hypnograms.files import read_hypnogram
from streamstage.nights.agreement import confusion, kappa
from streamstage.offline.simulator import LABELS
from streamstage.staging.graph_runtime import GraphRuntime
from streamstage.staging.model import load_for_torch, load_model, model_folder
from streamstage.staging.torch_bundles import networks_of, save_model
from streamstage.training.recipe import load_recipe
from streamstage.training.setting import Setting
from streamstage.training.teaching.published import CHECKSUMS, fetch_robustsleepnet
from streamstage.training.train import train
from streamstage.training.validation.fine_tuning import BeforeAndAfter, left_out, personal
from tests.helpers import cli, signal, stage_array


def manifest(path, cohort, numbers, scored=True, subject=None):
    rows = [
        f"{cohort.with_name(f's{n}.edf')},{cohort.with_name(f's{n}.txt') if scored else ''},"
        f"{subject or f's{n}'}"
        for n in numbers
    ]
    path.write_text("\n".join(["recording,hypnogram,subject", *rows]))
    return path


def test_our_robustsleepnet_gives_its_authors_logits(teacher, shared):
    (network,) = networks_of(load_for_torch(teacher))
    reference = np.load(shared / "robustsleepnet/reference.npz")
    assert next(iter(CHECKSUMS)).startswith("0dfcee73")
    for key, channels in (("logits_first_channel", 1), ("logits_both_channels", 2)):
        signal = torch.tensor(reference["signal"][:, :channels])
        spectrogram = network.extract(signal.flatten(0, 1))[0].unflatten(0, (1, 21, channels))
        logits = network.with_hindsight(network.members[0], spectrogram)[0][0]
        np.testing.assert_allclose(logits.detach(), reference[key], atol=1e-3)


def test_it_stages_a_real_night_live_from_its_graph(teacher, ucd):
    model = load_model(teacher, "cpu")
    assert isinstance(model.parts[0].runtime, GraphRuntime)
    staged = np.array([event.code for event in score_file(ucd, model=model)])
    assert kappa(confusion(read_hypnogram(ucd.with_suffix(".csv")).stages(), staged)) > 0.8


def test_altered_weights_are_refused_and_leave_no_bundle(shared, tmp_path):
    mirror = shutil.copytree(
        shared / "robustsleepnet", tmp_path / "mirror", copy_function=shutil.copyfile
    )
    with (mirror / "pretrained_model" / list(CHECKSUMS)[1] / "best_model.gz").open("ab") as file:
        file.write(b"\0")
    with pytest.raises(UserError, match="checksum"):
        fetch_robustsleepnet(tmp_path / "model", mirror.as_uri())
    assert not (tmp_path / "model").exists()


def test_a_teacher_on_one_lead_teaches_a_student_on_another(cohort, tmp_path):
    nights = manifest(tmp_path / "worn.csv", cohort, range(3), scored=False)
    leads = ["--teacher", "default", "--teacher-eeg", LABELS[0], "--eog", LABELS[1]]
    done = cli("train", nights, *leads, "-o", tmp_path / "m", "--set", "fitting.passes=1")
    assert "3 of 3 nights will be model-labelled" in done.stderr
    assert f"the teacher reads EEG = {LABELS[0]}" in done.stderr
    student = load_model(tmp_path / "m")
    assert student.limits == {"eog": 2}
    about = student.description.training
    assert (about["model_labelled_nights"], about["teacher"]) == (3, load_model().name)


def test_the_shipped_recipe_makes_one_graph_of_two_views(cohort, teacher, shared, tmp_path):
    (headband := tmp_path / "headband").mkdir()
    for name in ("muse101-1.edf", "poor-contact.npz"):
        shutil.copy(shared / "headband" / name, headband)
    settings = ["fitting.passes=10", "made_up.runs_per_pair=2", "quality.batch=120"]
    recipe, nights, losses = load_recipe("shipped", settings=settings), read_cohort(cohort), []
    with pytest.raises(UserError, match="needs --teacher robustsleepnet"):
        train(recipe, nights[:2], Setting())

    def on_progress(done, text):
        if done > 0.55:  # by then the loss has all its terms
            losses.extend(map(float, re.findall(r"full band.* loss (\S+)", text)))

    setting = Setting(teacher=teacher, headband=headband)
    save_model(train(recipe, nights[:2], setting, None, on_progress), tmp_path / "m")
    assert np.mean(losses[-16:]) < np.mean(losses[:16])
    made = load_model(tmp_path / "m", "cpu")
    assert isinstance(made.parts[0].runtime, GraphRuntime) and made.parts[0].is_two_view
    about = made.description.training
    assert (about["made_up_runs"], about["awake_recordings"]) == (4 * 5, 1)
    assert made.subjects == {"s0", "s1"}


def test_keeps_lends_the_layers_that_fit(cohort):
    recipe = load_recipe("default", settings=["fitting.passes=1", "keeps=default-1"])
    made, first = train(recipe, read_cohort(cohort)[:1], Setting()), load_for_torch("default-1")
    ours, theirs = (networks_of(model)[0] for model in (made, first))
    assert torch.equal(ours.join.weight, theirs.join.weight) and made.subjects > first.subjects


def test_a_network_that_cannot_judge_leaves_that_to_the_default_and_a_tuned_one_does_not(
    cohort, model, tmp_path
):
    nights, samples = manifest(tmp_path / "mine.csv", cohort, range(1)), signal(4)
    samples[0] = np.random.default_rng(0).normal(0, 20, samples.shape[1])
    risks = [event.quality[LABELS[0]].risk for event in stage_array(model, samples)]
    for start, judges in (([], False), (["--from", "default"], True)):
        done = cli("train", nights, *start, "-o", tmp_path / "m", "--set", "fitting.passes=1")
        assert ("the default model will judge its channels" in done.stderr) != judges
        found = [e.quality[LABELS[0]] for e in stage_array(load_model(tmp_path / "m"), samples)]
        assert {quality.fault for quality in found} == {"not_eeg"}
        assert ([quality.risk for quality in found] == risks) != judges


def test_a_model_tuned_in_place_is_kept(cohort, tmp_path):
    nights, folder = manifest(tmp_path / "mine.csv", cohort, range(1)), tmp_path / "m"
    shutil.copytree(model_folder("default-1"), folder)
    (folder / "before-1").mkdir()
    done = cli("train", nights, "--from", folder, "-o", folder, "--set", "fitting.passes=1")
    assert "before-2" in done.stderr
    assert load_model(folder / "before-2").name == load_model("default-1").name
    assert load_model(folder).name != load_model("default-1").name


def test_fine_tuning_that_does_harm_says_so(cohort, tmp_path):
    nights = manifest(tmp_path / "mine.csv", cohort, range(3), subject="SC405")
    harm = ["--set", "fitting.passes=1", "--set", "fitting.learning_rate=3"]
    done = cli("train", nights, "--from", "default", "-o", tmp_path / "m", *harm)
    before, after = re.search(
        r"1 night left out: final stage (\S+) before and (\S+)", done.stdout
    ).groups()
    assert float(after) < float(before)
    assert "made the model worse" in done.stderr
    assert "1 subject was in the model's training set" in done.stderr
    assert "for anyone else it may be worse" in done.stderr
    assert load_model(tmp_path / "m").description.training["nights"] == 2


def test_a_stage_that_no_night_has_is_named(cohort, tmp_path):
    (tmp_path / "two.txt").write_text("W\n" * 20 + "N3\n" * 25)
    nights = tmp_path / "nights.csv"
    nights.write_text(f"recording,hypnogram,subject\n{cohort.with_name('s0.edf')},two.txt,a\n")
    told = cli("train", nights, "-o", tmp_path / "m", "--set", "fitting.passes=1").stderr
    assert "no night has N1 or N2 or REM, which the model cannot learn" in told


def test_three_subjects_make_a_model_for_the_rig(cohort):
    assert personal(read_cohort(cohort)[:2]) and not personal(read_cohort(cohort)[:3])


def test_fine_tuning_that_helps_gives_no_warning():
    def figures(value):
        return {"nights": 2, "causal": {"kappa": value}, "delayed": {"kappa": value}}

    assert BeforeAndAfter(figures(0.6), figures(0.7)).warning() is None


def test_whole_subjects_are_left_out_where_there_are_enough(cohort, shared):
    nights = read_cohort(shared / "nights/sleep-edf.csv")
    held = left_out(nights, 0)
    assert len({night.subject for night in held}) == 3
    assert not {n.subject for n in held} & {n.subject for n in nights if n not in held}
    assert left_out(nights[:1], 0) == []


def test_one_sleepers_three_nights_are_folded_by_night(cohort, tmp_path):
    nights = manifest(tmp_path / "mine.csv", cohort, range(3), subject="me")
    quick = ["--set", "fitting.passes=1", "--subsets", "none", "--fold", 2, "--json"]
    done = cli("evaluate", nights, "--from", "default-1", *quick)
    summary = json.loads(done.stdout)
    assert list(summary["by_night"]) == ["s1.edf"]
    assert summary["before"]["delayed"]["epochs"] == summary["delayed"]["epochs"] == 45
    assert "the folds are by night" in done.stderr

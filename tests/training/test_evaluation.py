import json

import numpy as np
import pytest
from scipy import stats
from sklearn import metrics as reference

from streamstage.training.data.balancing import adasyn, autoencoder_ranking, noisy_copies
from streamstage.training.screening import validate_screening
from streamstage.training.validation import metrics
from streamstage.training.validation.studies import significance
from tests.helpers import cli, refused, signal
from tests.lab import outlet


def test_metrics_agree_with_scikit_learn():
    rng = np.random.default_rng(0)
    probabilities = rng.dirichlet([0.4] * 5, 6000)
    stages = np.array([rng.choice(5, p=row) for row in probabilities])
    said, ours = (
        probabilities.argmax(1),
        metrics.full(stages, probabilities, np.arange(6000) // 600),
    )
    theirs = {
        "accuracy": reference.accuracy_score(stages, said),
        "kappa": reference.cohen_kappa_score(stages, said),
        "macro_f1": reference.f1_score(stages, said, average="macro"),
        "mcc": reference.matthews_corrcoef(stages, said),
        "auc": reference.roc_auc_score(stages, probabilities, multi_class="ovr"),
    }
    assert {key: ours[key] for key in theirs} == pytest.approx(theirs)
    by_stage = [
        [figures[key] for figures in ours["stages"].values()]
        for key in ("precision", "recall", "f1")
    ]
    np.testing.assert_allclose(
        by_stage, reference.precision_recall_fscore_support(stages, said)[:3]
    )
    assert ours["kappa_ci"][0] < ours["kappa"] < ours["kappa_ci"][1]
    sharpened = probabilities**4 / (probabilities**4).sum(1, keepdims=True)
    assert (
        ours["calibration_error"]
        < 0.03
        < 0.2
        < metrics.full(stages, sharpened, stages * 0)["calibration_error"]
    )


def test_with_two_recipes_the_anova_is_the_paired_t_test():
    first, second = np.random.default_rng(0).normal(size=(2, 12))
    found, expected = significance({"a": first, "b": second}), stats.ttest_rel(first, second).pvalue
    assert (found["anova_p"], found["pairs"][0]["p"]) == pytest.approx((expected, expected))


def test_balancing_and_selection():
    rng = np.random.default_rng(0)
    rows, stages = rng.normal(size=(330, 20)), np.array([2] * 300 + [1] * 30)
    assert len(adasyn(rows, stages, 0)[1]) == pytest.approx(270, abs=15)
    assert noisy_copies(rows, stages, 0)[1].tolist() == [1] * 231
    rows[:, 5:] *= 0.05
    rows[:, 1:5] = rows[:, :1]
    assert set(autoencoder_ranking(rows, 0)[:5]) == set(range(5))


def test_train_then_evaluate_warns_of_overlap(cohort, tmp_path):
    cli("train", cohort, "-o", tmp_path / "m", "--set", "fitting.passes=1")
    done = cli(
        "evaluate",
        cohort,
        "--model",
        tmp_path / "m",
        "--json",
        "--plots",
        tmp_path / "p",
        "--subsets",
        "every",
        "--pieces",
        5,
    )
    summary = json.loads(done.stdout)
    assert "6 subjects were in the model's training set" in done.stderr
    for figures in summary["causal"], summary["in_pieces"]["delayed"]:
        assert figures["epochs"] + figures["not_staged"] == 270 and figures["not_staged"] < 10
    assert [len(summary[f"by_{key}"]) for key in ("night", "age", "ahi", "channels")] == [
        6,
        2,
        2,
        7,
    ]
    assert len(list((tmp_path / "p").glob("*.png"))) == 6
    assert "By stage, final" in cli("evaluate", cohort, "--subsets", "none").stdout


def test_a_hypnogram_off_the_grid_moves_the_epochs(cohort, tmp_path):
    stages = cohort.with_name("s0.txt").read_text().split()
    (tmp_path / "h.csv").write_text(
        "onset,duration,stage\n"
        + "".join(f"{41.5 + 30 * n},30,{s}\n" for n, s in enumerate(stages))
    )
    (tmp_path / "m.csv").write_text(
        f"recording,hypnogram,subject\n{cohort.with_name('s0.edf')},h.csv,x"
    )
    done = cli("evaluate", tmp_path / "m.csv", "--json", "--subsets", "none")
    assert json.loads(done.stdout)["delayed"]["epochs"] == 43
    assert "runs 2 epochs past the recording" in done.stderr


def test_studies(cohort):
    common = [cohort, "--recipe", "bandpower-knn", "--folds", 3, "--json"]
    compared = json.loads(
        cli(
            "study",
            "compare",
            *common,
            "--repeats",
            2,
            "--vary",
            "model.channels={eeg: 1}|{emg: 1}",
        ).stdout
    )
    assert [len(arm["kappa_by_repeat"]["delayed"]) for arm in compared["recipes"].values()] == [
        2,
        2,
    ]
    assert compared["significance"]["subjects"] == 6
    crossed = json.loads(cli("study", "groups", *common, "--by", "age").stdout)["trained_on"]
    assert {name: list(tested) for name, tested in crossed.items()} == {
        name: ["18-45", "46-65"] for name in ("everyone", "18-45", "46-65")
    }


def test_screening_validation_tells_signal_from_noise():
    labels, noise = np.arange(16) % 2 == 0, np.random.default_rng(0).normal(size=(16, 2))
    assert validate_screening(noise + 4 * labels[:, None], labels, 20)["permutation_p"] < 0.05
    assert validate_screening(noise, labels, 20)["permutation_p"] > 0.1


def test_screening_from_training_to_the_report(cohort, lab, tmp_path):
    common = ["screen", "train", cohort, "--nrem-only", "--permutations", 2, "--json", "-o"]
    assert json.loads(cli(*common, tmp_path / "odi", "--with-odi").stdout)["subjects"] == 6
    assert "--odi" in refused("screen", cohort.with_name("s0.edf"), "--model", tmp_path / "odi")
    low, high = (
        json.loads(
            cli(
                "screen",
                cohort.with_name("s0.edf"),
                "--model",
                tmp_path / "odi",
                "--odi",
                odi,
                "--json",
            ).stdout
        )["risk"]
        for odi in (0, 60)
    )
    assert low < high
    cli(*common, tmp_path / "screen")
    daemon = lab.daemon(
        config={
            "screening_model": "screen",
            "alerts": [{"kind": "apnea_risk", "min_probability": 0}],
        }
    )
    lab.device(outlet(signal(24), speed=300))
    daemon.heard.wait("stage.provisional", 24)
    daemon.stop()
    assert daemon.heard.wait("alert", rule="apnea_risk", state="raised")
    cli("report", "latest", "--data-dir", daemon.data_dir, "-o", tmp_path / "r.html")
    assert "Apnea screening" in (tmp_path / "r.html").read_text()

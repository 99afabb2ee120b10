"""The GPU's path, on a pretend device that fails as a real one does when tensors are mixed up."""

import json

import pytest
import torch

from streamstage.formats.cohorts.folders import read_cohort
from streamstage.offline.simulator import LABELS
from streamstage.staging.model import load_for_torch, load_model
from streamstage.staging.torch_bundles import networks_of
from streamstage.training.setting import Setting
from streamstage.training.train import train
from streamstage.training.validation.device_check import check_device
from tests.helpers import assert_same, cli, refused, signal, stage_array
from tests.pretend_gpu import is_on_gpu, pretend_gpu
from tests.training.test_recipes import quick

HAS_GPU = torch.cuda.is_available() or torch.backends.mps.is_available()


def test_the_pretend_device_notices_a_tensor_that_was_left_behind():
    with pretend_gpu():
        layer, left = torch.nn.Linear(3, 2).to("cuda"), torch.ones(3)
        assert layer(left.to("cuda")).cpu().detach().numpy().shape == (2,)
        with pytest.raises(RuntimeError, match="same device"):
            layer(left)
        with pytest.raises(TypeError, match="numpy"):
            layer.weight.detach().numpy()


def test_staging_and_the_shipped_models_training_stay_on_the_device(teacher):
    with pretend_gpu():
        report = check_device("cuda", teacher=teacher, batch_sizes=(2,))
    assert report.passed and report.staging.stages == 96


@pytest.mark.parametrize("name", ["fine-tune", "pcbsleepnet", "modulation-eegsnet-76x60"])
def test_other_training_stays_on_the_device(cohort, tmp_path, name):
    (tmp_path / "few.txt").write_text("W\n" * 15 + "N2\n" * 30)
    (tmp_path / "nights.csv").write_text(
        "recording,hypnogram,subject\n"
        + "".join(f"{cohort.with_name(f's{n}.edf')},few.txt,s{n}\n" for n in range(3))
    )
    nights = read_cohort(tmp_path / "nights.csv" if name == "fine-tune" else cohort)[:3]
    start = load_for_torch("default") if name == "fine-tune" else None
    with pretend_gpu():
        model = train(quick(name), nights, Setting(device="cuda"), start)
        assert all(map(is_on_gpu, networks_of(model)[0].parameters()))
        assert all(
            event.stage for event in stage_array(model, signal(3, 256, channels=4), 256, LABELS)
        )


def test_other_models_stage_on_the_device(teacher):
    name = f"default-1+{teacher}"
    with pretend_gpu():
        found = stage_array(load_model(name, "cuda"), signal(6))
    assert_same(found, stage_array(load_model(name, "cpu"), signal(6)), 1e-3)


def test_the_command_checks_a_gpu_or_else_torch_on_the_cpu():
    if not HAS_GPU:
        assert "finds no GPU" in refused("gpu")
    report = json.loads(cli("gpu", "--json", *([] if HAS_GPU else ["--device", "cpu"])).stdout)
    assert report["passed"] and [row["beds"] for row in report["speed"]] == [1, 8, 64, 256]

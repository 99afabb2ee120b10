import importlib.util
import json
import shutil

import pytest
import torch

from streamstage.errors import UserError
from streamstage.networks.steps import CausalStep, DelayedStep
from streamstage.settings.shipped import shipped
from streamstage.signals.channels import ROLES
from streamstage.staging.model import load_model
from streamstage.training.recipe import load_recipe, recipe_names
from tests.helpers import assert_same, head, require, signal, stage_array


@pytest.fixture
def bundle(tmp_path):
    return shutil.copytree(shipped("models/default"), tmp_path / "model")


def test_the_default_model_is_small_and_never_saw_the_validation_night(model):
    assert sum(file.stat().st_size for file in shipped("models/default").iterdir()) < 6e6
    assert "ST701" in model.description.subjects
    assert "ucddb018" not in model.description.subjects


def test_damage_is_named(bundle):
    weights = bundle / "weights.safetensors"
    weights.write_bytes(weights.read_bytes()[:-4] + b"oops")
    with pytest.raises(UserError, match="does not match its checksum"):
        load_model(bundle)


@pytest.mark.parametrize(
    "old, new", [('"hidden_size": ', '"hidden_size": 1'), ('ahead": 4', 'ahead": 2')]
)
@pytest.mark.parametrize("name", ["default", "default-1"])
def test_a_description_that_no_longer_fits_its_graph_is_named(tmp_path, name, old, new):
    bundle = shutil.copytree(shipped(f"models/{name}"), tmp_path / "model")
    description = bundle / "model.json"
    description.write_text(description.read_text().replace(old, new))
    with pytest.raises(UserError, match=r"is damaged: it describes .* but its graph takes"):
        load_model(bundle)


def test_a_name_that_hides_a_folder_says_so(bundle, monkeypatch, caplog):
    monkeypatch.chdir(shipped("models"))
    load_model("default-1")
    assert not caplog.text
    monkeypatch.chdir(bundle.rename(bundle.with_name("default-1")).parent)
    load_model("default-1")
    assert "for the folder here, write ./default-1" in caplog.text


def test_a_newer_format_is_refused(bundle):
    description = bundle / "model.json"
    description.write_text(json.dumps(json.loads(description.read_text()) | {"format_version": 4}))
    with pytest.raises(UserError, match="upgrade"):
        load_model(bundle)


@pytest.mark.parametrize("name", recipe_names())
def test_every_tensor_stays_on_the_chosen_device(name):
    spec = load_recipe(name).model
    network, slots = spec.build().eval().to("meta"), len(spec.inputs().slots)
    shown = torch.empty(2 * slots, spec.view.samples, device="meta")
    if spec.network["kind"] == "classical":  # scikit-learn itself runs on the CPU
        result = network.extract(shown)[0]
    else:
        _, memory, _, _ = CausalStep(network)(
            shown.reshape(1, 2, slots, -1),
            torch.ones(1, 2, slots, dtype=torch.bool, device="meta"),
            torch.tensor([ROLES.index(role) for role in network.slots], device="meta"),
            torch.empty(1, slots, network.scale_size, device="meta"),
            torch.empty(1, network.hidden_size, device="meta"),
        )
        result = DelayedStep(network)(memory[0, :, None].expand(-1, network.lookback + 5, -1))
    assert result.device.type == "meta"


@pytest.mark.skipif(
    not (torch.cuda.is_available() or torch.backends.mps.is_available()), reason="no GPU"
)
def test_a_gpu_agrees_with_the_cpu(model):
    assert_same(stage_array(load_model(), signal()), stage_array(model, signal()), 2e-3)


def test_gssc_runs_causally_through_the_same_stager():
    require(importlib.util.find_spec("gssc"), "the gssc extra is not installed")
    gssc, samples = load_model("gssc", "cpu"), signal(9)
    samples[1, 3840:7680] = 0
    events = stage_array(gssc, samples)
    assert len({event.stage for event in events}) > 1
    assert_same(stage_array(gssc, samples, cuts=range(0, samples.shape[1], 3000)), events, 1e-3)
    assert_same(stage_array(gssc, samples[:, : 6 * 3840])[:8], events[:8], 1e-3)
    assert head(events, "final")[2].probabilities != head(events, "provisional")[2].probabilities

import json
import logging
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import torch

from streamstage.errors import UserError
from streamstage.staging import model as models
from streamstage.staging import torch_bundles
from streamstage.staging.graph_runtime import GraphRuntime
from streamstage.staging.model import load_for_torch, load_model, model_folder, resolved
from streamstage.staging.self_test import disagreement, trial_windows
from streamstage.staging.stager import Stager
from streamstage.staging.state import StagerState
from streamstage.staging.torch_runtime import TorchRuntime
from tests.helpers import assert_same, head, signal, stage_array

NIGHT = signal(9)


@pytest.mark.parametrize("name", ["default", "default-1"])
def test_the_shipped_graphs_are_the_shipped_weights(name):
    graph = load_model(name, "cpu")
    assert all(isinstance(part.runtime, GraphRuntime) for part in graph.parts)
    assert disagreement(graph, load_for_torch(name)) < 1e-4


def test_the_default_is_one_graph_and_stages_as_its_module_does(model):
    assert [file.name for file in model_folder("default").glob("*.onnx")] == ["model.onnx"]
    assert_same(stage_array(load_for_torch("default"), NIGHT), stage_array(model, NIGHT))


def test_a_usual_epoch_takes_one_pass_of_the_graph(model, monkeypatch):
    passes, step = [], GraphRuntime.step
    monkeypatch.setattr(GraphRuntime, "step", lambda *given: passes.append(1) or step(*given))
    assert len(head(stage_array(model, NIGHT), "final")) == 9
    assert len(passes) == 9 + 3  # every fourth epoch also gets a second opinion


def test_a_graph_that_differs_from_torch_is_not_saved(tmp_path, monkeypatch, caplog):
    other = load_for_torch("default-1")
    torch_bundles.networks_of(other)[0].causal_out.bias.data[0] += 0.1
    wrong = torch_bundles.export(torch_bundles.networks_of(other)[0], other.view.samples)
    monkeypatch.setattr(torch_bundles, "export", lambda *_: wrong)
    torch_bundles.save_model(load_for_torch("default-1"), tmp_path)
    assert "differ from torch's" in caplog.text
    assert isinstance(load_model(tmp_path, "cpu").parts[0].runtime, TorchRuntime)


@pytest.mark.parametrize("fault", [None, "wrong", "absent"])
def test_auto_takes_a_gpu_only_if_it_agrees_with_the_cpu(monkeypatch, caplog, fault):
    """Torch on the CPU stands in for the GPU."""

    def on_gpu(name, device):
        loaded = load_for_torch(name)
        torch_bundles.networks_of(loaded)[0].delayed_out.bias.data[0] += fault == "wrong"
        return replace(loaded, device=device)

    monkeypatch.setattr(models, "likely_gpu", lambda: "cuda")
    monkeypatch.setattr(models, "load_for_torch", on_gpu)
    if fault == "absent":
        monkeypatch.setattr(torch.cuda, "is_available", lambda: False)
    else:
        monkeypatch.setattr(models, "require_gpu", lambda name: None)
    with caplog.at_level(logging.WARNING):
        assert load_model("default-1").device == ("cpu" if fault else "cuda")
    assert {None: "", "wrong": "self-test", "absent": "no 'cuda' device"}[fault] in caplog.text
    assert bool(caplog.text) == bool(fault)


def test_a_panel_is_the_mean_of_its_members_log_probabilities(teacher):
    names = ["default", "default-1", teacher]
    alone = [stage_array(load_model(name), NIGHT) for name in names]
    together = stage_array(load_model("+".join(names)), NIGHT)
    expected = np.exp(np.log([[event.probabilities for event in each] for each in alone]).mean(0))
    expected /= expected.sum(1, keepdims=True)
    np.testing.assert_allclose([event.probabilities for event in together], expected, atol=1e-4)


def test_a_panels_state_is_saved_and_resumed(teacher):
    ensemble = load_model(f"default+{teacher}")
    stager, windows = Stager(ensemble, excludes=False), trial_windows(ensemble, ["eeg", "eog"], 26)
    stager_state, events = StagerState(), []
    for window in windows:
        stager_state = StagerState.from_json(json.loads(json.dumps(stager_state.to_json())))
        events += stager.stage([(stager_state, [window])])[0]
    assert all(event.stage for event in events)
    assert_same(events + stager.flush(stager_state), list(stager.run(windows)))


def test_a_panel_refuses_a_source_that_one_member_cannot_use(teacher):
    with pytest.raises(UserError, match=r"20 Hz is below .* member robustsleepnet@"):
        stage_array(load_model(f"default+{teacher}"), signal(2, 20), 20)


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("default+", "empty member"),
        ("default+nope", "nope is not a model"),
        ("default+~nobody-at-all/mine", "mine is not a model"),
    ],
)
def test_a_mistyped_panel_is_named(name, cause):
    with pytest.raises(UserError, match=cause):
        load_model(name)


@pytest.mark.parametrize("name", ["default+eeg+eog", "eeg+eog + default", "eeg+eog+eeg+eog"])
def test_a_member_may_have_a_plus_in_its_path(tmp_path, name):
    shutil.copytree(model_folder("default-1"), tmp_path / "c++/eeg+eog")
    members = load_model(resolved(name, tmp_path / "c++")).member_names
    assert len(members) == 2 and load_model("default-1").name in members


def test_a_folder_beside_a_config_is_not_taken_for_a_shipped_model(tmp_path, monkeypatch):
    shutil.copytree(model_folder("default-1"), tmp_path / "c++/default")
    monkeypatch.chdir(tmp_path / "c++")
    assert load_model(resolved("./default", Path())).name == load_model("default-1").name
    with pytest.raises(UserError, match="typo is not a model"):
        load_model(resolved("default+typo", Path()))


def test_a_further_part_joins_in_wherever_the_source_has_its_band(second_release):
    model = load_model(second_release / "models/default", "cpu")
    first_only = replace(model, members=(model.parts[:1],))
    for rate_hz, is_used in ((128, True), (50, True), (20, False)):
        samples = signal(3, rate_hz)
        both, one = (head(stage_array(m, samples, rate_hz), "final") for m in (model, first_only))
        change = np.abs(np.subtract(both[2].probabilities, one[2].probabilities)).max()
        assert (change > 1e-4) == is_used

"""What release 0.4.3 wrote opens today: its two-part bundles, its recipes and its saved states."""

import json
import subprocess

import numpy as np
import pytest

from streamstage import ArrayStager
from streamstage.daemon.checkpoint import migrated_stager
from streamstage.formats.cohorts.folders import read_cohort
from streamstage.staging.model import load_for_torch, load_model
from streamstage.staging.state import StagerState
from streamstage.staging.torch_bundles import save_model
from streamstage.training.recipe import load_recipe
from streamstage.training.setting import Setting
from streamstage.training.train import train
from tests.head import electrodes, real_lead
from tests.helpers import finals, head
from tests.release.test_first_release import python_of

STAGE = """
import json, sys
import numpy as np
from streamstage import ArrayStager, __version__
assert __version__ == "0.4.3"
samples = np.load(sys.argv[1])
stager = ArrayStager(sys.argv[2].split(), 128)
events = stager.push(samples[:, : 20 * 3840])
saved = json.dumps(stager._sleeper.to_json(), default=float)
events += stager.push(samples[:, 20 * 3840 :]) + stager.finish()
print(json.dumps([saved, [event.stage for event in events if event.head == "final"]]))
"""


def test_its_default_stages_as_it_did_and_goes_on_from_its_saved_state(
    second_release, ucd, tmp_path
):
    scalp = electrodes(real_lead(ucd, 220, 60), sites=["C3", "C4", "M1", "M2"])
    samples = np.array(list(scalp.values()))
    np.save(tmp_path / "head.npy", samples)
    command = [*python_of(second_release), "-c", STAGE, tmp_path / "head.npy", " ".join(scalp)]
    saved, theirs = json.loads(subprocess.run(command, capture_output=True, check=True).stdout)

    model = load_model(second_release / "models/default", "cpu")
    assert model.name == "default@9a7a07b8"
    ours = [event.stage for event in finals(model, samples, list(scalp))]
    assert np.mean(np.equal(ours, theirs)) >= 0.98 and len(set(ours)) >= 3

    stager = ArrayStager(list(scalp), 128, model=model)
    stager.push(samples[:, : 20 * 3840])
    stager._stager_state = StagerState.from_json(migrated_stager(json.loads(saved)))
    assert stager._stager_state.electrodes["M1"].was_live
    resumed = head(stager.push(samples[:, 20 * 3840 :]) + stager.finish(), "final")
    assert np.mean(np.equal([event.stage for event in resumed], theirs[16:])) >= 0.95


def test_its_bundle_can_be_tuned_further_and_asks_for_artifact_removal(
    second_release, cohort, tmp_path
):
    start = load_for_torch(second_release / "models/default")
    recipe = load_recipe("fine-tune", settings=["fitting.passes=1"])
    save_model(train(recipe, read_cohort(cohort)[:1], Setting(), start), tmp_path)
    parts = json.loads((tmp_path / "model.json").read_text())["parts"]
    assert [(part["name"], part["spec"]["artifact_removal"]) for part in parts] == [
        ("", True),
        ("student", True),
    ]
    assert all(part["graph"] for part in parts) and load_model(tmp_path, "cpu").name != start.name


def test_its_recipes_open_and_a_student_becomes_the_full_band_view(second_release):
    files = (second_release / "configs/recipes").glob("*.yaml")
    recipes = {path.stem: load_recipe(str(path)) for path in files}
    assert len(recipes) == 31 and recipes["default"].model.network["kind"] == "framenet"
    for name in ("student", "two-views", "shipped"):
        assert recipes[name].model.is_two_view and recipes[name].made_up and not recipes[name].parts
    assert recipes["student"].made_up.runs_per_pair == 10


@pytest.mark.parametrize(
    ("view", "kind"), [("{fold: 1, lifts: false}", "twoview"), ("{low_hz: 0.5}", "framenet")]
)
def test_a_recipe_that_extends_the_default_keeps_its_own_view(tmp_path, view, kind):
    (tmp_path / "mine.yaml").write_text(f"extends: default\nmodel: {{view: {view}}}")
    model = load_recipe(str(tmp_path / "mine.yaml")).model
    assert (model.network["kind"], model.artifact_removal) == (kind, kind == "framenet")

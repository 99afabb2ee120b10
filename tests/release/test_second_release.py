"""What release 0.4.3 wrote opens today: bundles, recipes, journals, recordings and reviews."""

import json
import signal
import subprocess
import sys

import numpy as np
import pytest

from streamstage import ArrayStager
from streamstage.daemon.checkpoint import migrated_stager
from streamstage.daemon.config import load_config
from streamstage.formats.cohorts.folders import read_cohort
from streamstage.offline.simulator import write_night
from streamstage.staging.model import load_for_torch, load_model
from streamstage.staging.state import StagerState
from streamstage.staging.torch_bundles import save_model
from streamstage.training.recipe import load_recipe
from streamstage.training.setting import Setting
from streamstage.training.train import train
from tests.daemon.nights.calls import ok
from tests.head import electrodes, real_lead
from tests.helpers import cli, finals, head, read_csv
from tests.lab import outlet
from tests.release.test_first_release import EPOCH, FOLLOW, NIGHT, python_of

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


def test_its_night_resumes_with_its_marks_corrections_and_recording(second_release, lab):
    stamps, cut = 1000 + np.arange(NIGHT.shape[1]) / 128, 7 * EPOCH
    old = lab.daemon("--record", "edf", command=[*python_of(second_release), "-m", "streamstage"])
    device = lab.device(outlet(NIGHT[:, :cut]))
    night = old.heard.wait("stage.provisional", 7)[0]["night"]
    ok(old, "POST", "/api/beds/bed-1/marks", {"mark": "note", "text": "turned over"})
    ok(old, "PUT", f"/api/nights/{night}/epochs/1", {"stage": "REM"})
    old.stop(signal.SIGKILL)
    device.kill()

    old._command = [sys.executable, "-m", "streamstage"]
    old.start()
    follow = ["-c", FOLLOW, "0.4.3", old.publish, old.history]
    client = lab.spawn(*python_of(second_release), *follow, stdout=subprocess.PIPE)
    lab.device(outlet(NIGHT[:, cut:], stamps=stamps[cut:]))
    heard = [json.loads(line) for line in client.communicate(timeout=60)[0].splitlines()]
    assert [(m["night"], m["seq"]) for m in heard] == [(night, n + 1) for n in range(len(heard))]
    assert [m["epoch"] for m in heard if m["kind"] == "stage.provisional"] == list(range(14))

    shown = old.json(f"/api/nights/{night}")
    assert (shown["corrections"], shown["marks"][0]["text"]) == ({"1": "REM"}, "turned over")
    assert "model_changed" in [notice["code"] for notice in shown["notices"]]
    leads = old.json(f"/api/nights/{night}/epochs/2/signal")["leads"]
    assert len(leads) == 3 and None not in leads[0]["values"]


REVIEW = """
import sys
from pathlib import Path
from streamstage.offline.night_files import night_from_file
from streamstage.offline.review.corrections import write_corrections
path = Path(sys.argv[1])
write_corrections(path, night_from_file(path, None, "cpu", {}, None), {2: "REM", 3: None})
"""


def test_its_review_files_and_configs_open(second_release, tmp_path):
    write_night(path := tmp_path / "night.edf", [2] * 6)
    subprocess.run([*python_of(second_release), "-c", REVIEW, path], check=True)
    cli("export", path, "-o", tmp_path / "out.csv")
    stages = [row["stage"] for row in read_csv(tmp_path / "out.csv")]
    assert stages == ["N2", "N2", "REM", "?", "N2", "N2"]
    for name in ("bedside", "lab"):
        assert load_config(second_release / f"configs/{name}.yaml").beds

from dataclasses import replace

import numpy as np
import pytest
import torch

from streamstage.errors import UserError
from streamstage.formats.cohorts.folders import read_cohort
from streamstage.offline.simulator import LABELS
from streamstage.staging.model import load_for_torch, load_model
from streamstage.staging.torch_bundles import networks_of, save_model
from streamstage.training.fitting import estimators, gradient
from streamstage.training.recipe import load_recipe, recipe_names
from streamstage.training.setting import Setting
from streamstage.training.train import train
from streamstage.training.validation.folds import CrossValidation, deal_folds
from streamstage.training.validation.prediction import Trials, predict
from tests.helpers import assert_same, head, signal, stage_array

NARROW = {
    "eegsnet": [
        "model.network.widths=[4,4,4,4]",
        "model.network.hidden=8",
        "model.network.patch=4",
    ],
    "eegsnet_cnn": ["model.network.widths=[4,4,4,4]", "model.network.patch=4"],
    "pcbsleepnet": ["model.network.width=4", "model.network.hidden=8"],
}


def quick(name, *settings):
    narrow = NARROW.get(load_recipe(name).model.network["kind"], [])
    return load_recipe(name, settings=["fitting.passes=1", *narrow, *settings])


@pytest.fixture(scope="module")
def nights(cohort):
    return read_cohort(cohort)


def same_weights(first, second):
    return all(
        map(torch.equal, *(networks_of(m)[0].state_dict().values() for m in (first, second)))
    )


TAUGHT = ("student", "two-views", "shipped")  # see test_teaching.py


@pytest.mark.parametrize("name", [name for name in recipe_names() if name not in TAUGHT])
def test_every_recipe_trains_saves_loads_and_stages_without_looking_ahead(name, nights, tmp_path):
    trained = train(quick(name), nights[:3], Setting(device="cpu"))
    save_model(trained, tmp_path)
    model, samples = load_model(tmp_path, "cpu"), signal(8, 256, channels=4)
    is_network = load_recipe(name).model.network["kind"] != "classical"
    assert all((part.graph is not None) == is_network for part in model.description.parts)
    events = stage_array(model, samples, 256, LABELS)
    assert len(events) == 16 and all(event.stage for event in events)
    assert_same(
        stage_array(trained, samples, 256, LABELS, cuts=range(0, samples.shape[1], 5000)),
        events,
        1e-3,
    )
    samples[:, 6 * 7680 :] *= 9
    changed = stage_array(model, samples, 256, LABELS)
    assert_same(
        head(changed, "provisional")[:6] + head(changed, "final")[:2],
        head(events, "provisional")[:6] + head(events, "final")[:2],
        1e-3,
    )
    assert load_recipe(name, adapted=True).model.view.refusal(20) is None or name == "full-band"


def test_a_centred_network_takes_away_the_mean_of_its_training_images():
    network = quick("modulation-eegsnet-76x60").model.build().train()
    images = torch.randn(3, 8, 76, 60) + torch.linspace(-20, -4, 60)
    for batch in images:
        network.encoder.centring(batch)
    centred = network.eval().encoder.centring(images.flatten(0, 1))
    assert centred.mean(0).abs().max() < 1e-4 and centred.std() > 0.9


@pytest.mark.parametrize(
    "name", ["modulation-eegsnet", "pcbsleepnet", "bandpower-knn", "full-band"]
)
def test_a_recipe_refuses_a_signal_that_cannot_carry_its_bands(name, shared):
    with pytest.raises(UserError, match="20 Hz is below"):
        train(load_recipe(name), read_cohort(shared / "nights/sleep-edf.csv"), Setting())


@pytest.mark.parametrize(
    ("setting", "cause"),
    [
        ("model.features.0.top_hz=30", "cannot carry 30 Hz"),
        ("model.network.depth=3", "unknown key 'depth'"),
        ("fitting.passes=0", "fitting.passes"),
        ("oops", "KEY=VALUE"),
    ],
)
def test_a_bad_recipe_names_the_key(setting, cause):
    with pytest.raises(UserError, match=cause):
        load_recipe("default", settings=[setting])


@pytest.mark.parametrize("share", [0.25, 0.75], ids=["decimated view", "full-band view"])
def test_training_learns_from_disk_and_an_interrupted_fit_resumes_exactly(nights, tmp_path, share):
    recipe = quick(
        "default",
        "fitting.passes=8",
        "fitting.batch=2",
        "fitting.memory_mb=1",
        "fitting.averaging=0.5",
    )
    whole = train(recipe, nights[:4], Setting(cache_dir=tmp_path))
    held_out = predict(whole, nights[5], None, Trials())
    assert (held_out.probabilities[1, :45].argmax(1) == held_out.stages[:45]).mean() > 0.7

    def interrupt(done, text):
        if done > share + 0.02:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        train(recipe, nights[:4], Setting(cache_dir=tmp_path), on_progress=interrupt)
    seen = []
    resumed = train(
        recipe,
        nights[:4],
        Setting(cache_dir=tmp_path),
        on_progress=lambda done, text: seen.append(done),
    )
    assert min(filter(None, seen)) == share
    assert same_weights(resumed, whole)
    assert not same_weights(
        train(quick("default", "fitting.seed=1"), nights[:1], Setting()),
        train(quick("default"), nights[:1], Setting()),
    )


def test_early_stopping_on_validation_subjects(nights):
    stuck = quick(
        "default",
        "fitting.passes=30",
        "fitting.learning_rate=1e-12",
        "fitting.validation=0.3",
        "fitting.patience=2",
    )
    outcome = train(stuck, nights, Setting()).description.training
    assert (outcome["passes"], outcome["kept_pass"], len(outcome["validation_subjects"])) == (
        3,
        1,
        2,
    )


def test_fine_tuning_starts_from_the_model(nights):
    model = load_for_torch("default")
    tuned = train(quick("fine-tune"), nights[:1], Setting(), start_from=model)
    assert (
        0
        < (networks_of(tuned)[0].join.weight - networks_of(model)[0].join.weight).abs().max()
        < 0.01
    )
    assert {"s0", *model.description.subjects} == set(tuned.description.subjects)


def test_folds_keep_a_subject_together(shared):
    folds = deal_folds(read_cohort(shared / "nights/sleep-edf.csv"), 5)
    assert folds[0] == {"SC405", "ST707", "ST714", "ST722"}
    assert sum(map(len, folds)) == len(set().union(*folds)) == 17


@pytest.mark.parametrize(
    ("name", "module", "step"),
    [
        ("selected-knn", estimators, "noisy_copies"),
        ("selected-knn", estimators, "autoencoder_ranking"),
        ("pcbsleepnet", gradient, "adasyn"),
    ],
)
def test_nothing_of_a_held_out_subject_reaches_the_fit(
    nights, tmp_path, monkeypatch, name, module, step
):
    """Swap the held-out subject's data: a leak would change the step's input or the model."""
    original, inputs, weights = getattr(module, step), [], []
    monkeypatch.setattr(
        module, step, lambda rows, *rest: inputs[-1].append(rows.copy()) or original(rows, *rest)
    )
    for stand_in in (nights[0], nights[5]):
        inputs.append([])
        setting = Setting(cache_dir=tmp_path / stand_in.subject)
        cohort = [replace(stand_in, subject="s0"), *nights[1:4]]
        assert [
            p.night.subject
            for p in CrossValidation(cohort, 4, setting, only_folds=[1], also=cohort[:1]).run(
                quick(name)
            )
        ] == ["s0"]
        weights.append(
            predict(
                load_model(next(setting.cache_dir.glob("fold-*"))), nights[4], None, Trials()
            ).probabilities
        )
    assert inputs[0]
    np.testing.assert_equal(*inputs)
    np.testing.assert_equal(*weights)

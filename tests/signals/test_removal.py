"""Artifact removal through the whole core, for a model that asks for it."""

import edfio
import numpy as np
import pytest
from sklearn.metrics import cohen_kappa_score

from streamstage.api import score_file
from streamstage.formats.cohorts.manifest import ScoredNight
from streamstage.formats.hypnograms.files import read_hypnogram
from streamstage.offline import artifacts as bedroom
from streamstage.staging.model import load_model
from streamstage.training.data.cache import cached_nights
from streamstage.training.recipe import load_recipe
from tests.head import real_lead, simulated_lead
from tests.helpers import LABELS, finals, signal
from tests.signals.test_cleaning import add_artifacts

RATE_HZ = 128


@pytest.fixture(scope="module")
def first():
    return load_model("default-1", "cpu")


def test_it_keeps_the_stages_of_a_night_with_three_artifacts_and_names_them(first, ucd):
    reference = read_hypnogram(ucd.with_suffix(".csv")).stages()
    steps = bedroom.BEDROOM["tone, sway and spikes"]
    events = finals(first, add_artifacts(real_lead(ucd, 0, 822), RATE_HZ, *steps))
    scored = [(stage, e.code) for stage, e in zip(reference, events, strict=True) if e.stage]
    assert cohen_kappa_score(*zip(*scored, strict=True)) >= 0.82 and len(scored) > 0.8 * len(events)
    named = [{"tone", "sway"} <= set(e.quality["C4-M1"].cleaned) for e in events if e.stage]
    assert np.mean(named) > 0.95


def test_a_faint_real_heartbeat_is_found_through_the_leads_that_show_it_better(first, shared):
    events = score_file(shared / "nights/dreams/excerpt3.edf", model=first)
    assert np.mean(["heartbeat" in event.quality["C3-A1"].cleaned for event in events]) > 0.9


def test_a_lead_without_a_heartbeat_is_not_given_its_neighbours(first):
    samples = signal(4)
    samples[1] = add_artifacts(samples[1], RATE_HZ, bedroom.heartbeat(150, 70))
    for event in finals(first, samples, labels=LABELS):
        assert ["heartbeat" in event.quality[name].cleaned for name in LABELS] == [0, 1, 0]


def test_training_sees_the_signal_cleaned(tmp_path):
    (hypnogram := tmp_path / "short.txt").write_text("W\n" * 5)
    plain, nights = simulated_lead([2] * 5), []
    for name, samples in (
        ("plain", plain),
        ("tone", add_artifacts(plain, RATE_HZ, bedroom.tone(20, 25))),
    ):
        lead = edfio.EdfSignal(samples, RATE_HZ, label="C4-M1", physical_dimension="uV")
        edfio.Edf([lead]).write(path := tmp_path / f"{name}.edf")
        nights.append(ScoredNight(path, hypnogram, name))
    one, other = cached_nights(nights, load_recipe("bandpower-knn").model, None, tmp_path, None)
    assert (one.signal() - other.signal()).std() < 2  # the tone's is 14 µV

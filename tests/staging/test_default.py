"""What the model card says of the shipped model, on the night that it never trained on."""

import pytest

from streamstage.api import score_file
from streamstage.formats.cohorts.manifest import ScoredNight
from streamstage.training.validation.evaluation import summarise
from streamstage.training.validation.prediction import Trials, predict


@pytest.fixture(scope="module")
def figures(model, ucd):
    night = ScoredNight(ucd, ucd.with_suffix(".csv"), "ucddb018")
    return summarise([predict(model, night, None, Trials(piece_minutes=0.5))])


def test_it_never_saw_the_night(model):
    assert "ucddb018" not in model.subjects and "ucddb002" in model.subjects


def test_agreement_and_calibration(figures):
    provisional, final = figures["causal"], figures["delayed"]
    assert provisional["kappa"] >= 0.83 and final["kappa"] >= 0.84  # as any seed must
    assert max(provisional["calibration_error"], final["calibration_error"]) <= 0.04


def test_each_epoch_as_a_nights_first(figures):
    assert figures["in_pieces"]["causal"]["kappa"] >= 0.70


def test_a_minute_of_wake_is_wake(model, shared):
    events = score_file(shared / "inputs/coldstart.edf", model=model)
    assert [(event.provisional, event.stage) for event in events] == [("W", "W")] * 2


@pytest.mark.parametrize("leads", [{}, {"eeg": "C3-A1"}], ids=["all", "one"])
def test_broken_sleep_is_mostly_sleep(model, shared, leads):
    """The scorer has 6 of these 60 epochs awake."""
    events = score_file(shared / "nights/dreams/excerpt3.edf", model=model, **leads)
    assert len(events[0].quality) == (1 if leads else 6)
    assert sum(event.stage == "W" for event in events) < len(events) / 2

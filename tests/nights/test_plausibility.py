"""Stages that are wrong for a reason that no check of the leads knows."""

import json

import edfio
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

from streamstage.api import ArrayStager
from streamstage.formats.hypnograms.files import read_hypnogram
from streamstage.formats.night import Epoch, Night
from streamstage.nights.alerts import Alerter
from streamstage.nights.plausibility import UNSURE, Confidence
from streamstage.nights.rules import Rule, with_signal_rules
from streamstage.nights.summary import night_notices
from streamstage.offline.simulator import hypnogram
from streamstage.stages import STAGES, UNSCORED
from streamstage.staging.events import Staged
from tests.head import real_lead, simulated_lead
from tests.helpers import cli, head


def doubts_about(night):
    return [notice.text for notice in night_notices(night)]


def answer(sure, code=2):
    return tuple(sure if n == code else (1 - sure) / 4 for n in range(5))


def told(model, lead):
    stager = ArrayStager("C4-M1", 128, model=model)
    finals = head(stager.push(lead) + stager.finish(), "final")
    return np.array([final.code for final in finals]), " ".join(stager.notes)


@given(st.lists(st.tuples(st.integers(1, 200), st.sampled_from([0.31, 0.5537, 0.97])), max_size=6))
def test_each_epoch_of_an_unsure_hour_is_counted_once(stretches):
    values = [round(value, 3) for count, value in stretches for _ in range(count)]
    confidence, within = Confidence(), set()
    for epoch, value in enumerate(values):
        confidence.add(epoch, value)
        if epoch >= 119 and sum(values[epoch - 119 : epoch + 1]) / 120 < UNSURE:
            within |= set(range(epoch - 119, epoch + 1))
    assert {at for first, last in confidence.spans for at in range(first, last + 1)} == within
    assert confidence.count == len(within)
    assert bool(confidence.unsure_min) == bool(confidence.notices())
    assert confidence.total == pytest.approx(sum(values[at] for at in within))


@pytest.mark.parametrize(
    ("rules", "expected"),
    [
        ([], [("raised", 129), ("cleared", 190)]),
        ([{"kind": "unsure_stages", "min_probability": 0.45}], []),
        ([{"kind": "unsure_stages", "enabled": False}], []),
    ],
)
def test_the_alert_counts_only_staged_epochs_and_survives_restarts(rules, expected):
    night = [answer(0.5)] * 60 + [None] * 10 + [answer(0.5)] * 80 + [answer(0.94)] * 60
    rules, saved, found = with_signal_rules(tuple(map(Rule.model_validate, rules))), None, []
    for epoch, values in enumerate(night):
        alerter = Alerter(rules, saved)
        found += alerter.on_stage(Staged("final", epoch, values, None, 60, {}))
        saved = json.loads(json.dumps(alerter.to_json()))
    assert [(alert.state, alert.epoch) for alert in found] == expected


def test_a_nap_may_be_all_deep_sleep_and_a_drowsy_spell_unsure():
    assert not doubts_about(Night("nap", [Epoch("N3", probabilities=answer(0.9, 3))] * 400))
    assert not doubts_about(Night("doze", [Epoch("N2", probabilities=answer(0.4))] * 30))


def test_corrected_epochs_are_not_doubted_and_a_trimmed_night_keeps_its_numbers():
    night = Night("", [Epoch("N2", probabilities=answer(0.4))] * 130, first_s=3000)
    assert "in epochs 100-229" in doubts_about(night)[0]
    assert not doubts_about(night.with_corrections(dict.fromkeys(range(100), "N1")))


def test_a_good_night_is_not_doubted(model, ucd):
    assert told(model, real_lead(ucd, 0, 822))[1] == ""


def test_a_low_pass_that_once_turned_sleep_into_rem_gives_right_stages_or_none(model, ucd):
    """The hiss fills the empty band."""
    lead = signal.sosfilt(signal.butter(4, 6, fs=128, output="sos"), real_lead(ucd, 0, 822))
    codes, notes = told(model, lead + np.random.default_rng(0).normal(0, 3, len(lead)))
    truth = read_hypnogram(ucd.with_suffix(".csv")).stages()
    assert (
        np.mean((codes != truth) & (codes != UNSCORED)) < 0.15 and "missing its fast waves" in notes
    )


@pytest.mark.parametrize(("code", "said"), [(4, "staged as REM, which is rare"), (0, "are wake")])
def test_a_lopsided_night_is_doubted(code, said):
    epochs = [Epoch(STAGES[code], probabilities=answer(0.9, code))] * 450
    night = Night("", epochs + [Epoch("N2", probabilities=answer(0.9))] * 50)
    assert said in doubts_about(night)[0]


def test_unsure_stages_are_noted_wherever_they_go(unsure_model, tmp_path):
    lead = simulated_lead(hypnogram(200))
    signals = [edfio.EdfSignal(lead, 128, label="C4-M1", physical_dimension="uV")]
    edfio.Edf(signals).write(night := tmp_path / "night.edf")
    given = "--model", unsure_model
    stages, page = tmp_path / "night.csv", tmp_path / "night.html"
    assert "the model was unsure for" in cli("score", night, "-o", stages, *given).stderr
    assert "the model was unsure for" in cli("report", stages, "-o", page).stderr
    assert '<p class="flag">Note: the model was unsure for' in page.read_text()


def test_half_an_hour_is_judged_as_a_whole(shared, unsure_model, tmp_path):
    excerpt = shared / "nights/dreams/excerpt3.edf"
    told = cli("score", excerpt, "-o", tmp_path / "out.csv", "--model", unsure_model).stderr
    assert "unsure throughout" in told

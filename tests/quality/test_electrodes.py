"""Failing electrodes, on a head of electrodes made from one lead."""

import json
from collections import Counter

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

from streamstage.api import ArrayStager, score_file
from streamstage.errors import UserError
from streamstage.formats.recordings.detect import open_recording
from streamstage.quality.causes import Cause
from streamstage.quality.summary import faults
from streamstage.signals.channels import Channel, Source
from streamstage.signals.montage.choice import choose_montage
from streamstage.signals.montage.labels import parse_leads
from streamstage.signals.timing.timeline import Run
from streamstage.signals.timing.windows import Windower
from streamstage.staging.stager import Stager
from streamstage.staging.state import StagerState
from tests.head import electrodes, real_lead, simulated_lead, spoilt
from tests.helpers import assert_same, head, stage_array

EPOCH = 30 * 128
EPOCHS, FAILS_AT = 44, 4  # wake, N1, N2 and N3
RIGHT_SIDE = ("C4", "F4", "O2", "M1")


@pytest.fixture(scope="module")
def scalp():
    return electrodes(simulated_lead([0] * 4 + [2] * 24 + [3] * 16))


@pytest.fixture(scope="module")
def real_scalp(ucd):
    return electrodes(real_lead(ucd, 220, EPOCHS))


def stage(model, scalp, epochs=None, **options):
    samples = np.array(list(scalp.values()))[:, : epochs and epochs * EPOCH]
    return stage_array(model, samples, labels=list(scalp), **options)


def failing(scalp, sites, fault, first=FAILS_AT, stop=None):
    changed = {site: samples.copy() for site, samples in scalp.items()}
    part = slice(first * EPOCH, stop and stop * EPOCH)
    for seed, site in enumerate(sites, 1):
        changed[site][part] = spoilt(scalp[site][part], fault, seed=seed)
    return changed


def used(event):
    return [name for name, quality in event.quality.items() if quality.state == "ok"]


@pytest.fixture(scope="module")
def healthy(model, real_scalp):
    return stage(model, real_scalp)


def test_a_healthy_head_raises_no_doubt(healthy):
    assert len({event.stage for event in healthy}) >= 4
    for event in head(healthy, "provisional"):
        assert list(event.quality) == used(event) == ["C4-M1", "F4-M1", "O2-M1"]
        assert [verdict.state for verdict in event.electrodes.values()] == ["ok"] * 8


@pytest.mark.parametrize("sites", [("M1",), ("C4",), RIGHT_SIDE], ids="+".join)
@pytest.mark.parametrize("fault", [("flat", 0), ("drift", 80), ("hum", 2000)], ids=str)
def test_the_stages_hold_and_the_culprit_is_named(model, real_scalp, healthy, sites, fault):
    finals = head(stage(model, failing(real_scalp, sites, fault)), "final")[FAILS_AT:]
    pairs = zip(finals, head(healthy, "final")[FAILS_AT:], strict=True)
    assert np.mean([event.stage == usual.stage for event, usual in pairs]) >= 0.9
    if sites == RIGHT_SIDE and fault[0] == "hum":
        return  # the same hum on both electrodes of a lead cancels
    for event in finals:
        first, *others = faults(event.quality)
        assert first == sites[-1] and set(others) <= set(sites)
        assert event.quality["C3-M2"].replaces == "C4-M1"
    assert {name for event in finals for name in faults(event.quality)} == set(sites)


@pytest.mark.parametrize(
    ("fault", "state"),
    [
        (("swing", 1000), "noise"),
        (("flat", 187_500), "flat"),
        (("dead", 0.5), "flat"),
        (("missing", 0), "missing"),
    ],
    ids=str,
)
def test_a_named_lead_is_refused_but_not_replaced(model, scalp, fault, state):
    events = stage(model, failing(scalp, ["C4"], fault, 1), 3, eeg=["C4-M1"])
    first, _, last = head(events, "provisional")
    assert first.stage and last.stage is None
    assert [(name, q.state, q.culprit) for name, q in last.quality.items()] == [
        ("C4-M1", state, "C4")
    ]
    assert [name for name, verdict in last.electrodes.items() if verdict.advice] == ["C4"]


def test_the_lead_comes_back_once_it_has_been_good_for_a_minute(model, scalp):
    events = head(stage(model, failing(scalp, ["M1"], ("swing", 900), 2, 4), 8), "final")
    assert ["C4-M1" in used(event) for event in events] == [True] * 2 + [False] * 4 + [True] * 2


def test_a_bad_spare_is_passed_over(model, scalp):
    both = failing(failing(scalp, ["M1"], ("swing", 900), 1), ["C3"], ("flat", 0), 0)
    last = head(stage(model, both, 3), "provisional")[-1]
    assert used(last) == ["C4-M2", "F3-M2", "O1-M2"]
    assert {name for name, verdict in last.electrodes.items() if verdict.advice} == {"M1", "C3"}


def test_the_eyes_and_the_chin_have_spares_too(model, scalp):
    rng = np.random.default_rng(0)
    chin = {f"Chin{n}": rng.normal(0, 5, EPOCHS * EPOCH) for n in (1, 2, 3)}
    full = scalp | {"E1": scalp["F3"], "E2": -scalp["F4"]} | chin
    last = stage(model, failing(full, ["M2", "Chin2"], ("flat", 300), 1), 3)[-1]
    assert used(last) == ["C4-M1", "F4-M1", "O2-M1", "E1-M1", "E2-M1", "Chin1-Chin3"]
    assert list(faults(last.quality)) == ["M2", "Chin2"]


def test_mastoids_of_zeros_are_the_amplifiers_reference(model, scalp):
    linked = failing(scalp, ["M1", "M2"], ("flat", 0), 0)
    assert not any(faults(event.quality) for event in stage(model, linked, 3))


def test_a_smaller_spare_is_scaled_to_its_lead(model, ucd):
    lead = real_lead(ucd, 255, 16)
    pair = {"C4-M1": lead, "F4-M1": lead, "O2-M1": lead, "C3-M2": 0.4 * lead}
    lost = failing(pair, ["C4-M1"], ("flat", 0), 8)
    events = stage(model, lost)
    assert events[-1].quality["C3-M2"].replaces == "C4-M1"
    assert_same(events, stage(model, pair), tolerance=0.05)  # the backup's own state starts empty
    (stager := ArrayStager(list(pair), 128, model=model)).push(np.array(list(pair.values())))
    assert np.exp(stager._stager_state.channels["C3-M2 for C4-M1"].log_gain) == pytest.approx(
        2.5, 0.01
    )


def test_chunks_and_a_resume_change_nothing(model, scalp):
    broken = failing(scalp, ["M1"], ("drift", 100), 2, 5)
    whole = stage(model, broken, 8)
    assert_same(stage(model, broken, 8, cuts=range(1000, 8 * EPOCH, 3333)), whole)
    stager, events = ArrayStager(list(broken), 128, model=model), []
    for epoch in np.split(np.array(list(broken.values()))[:, : 8 * EPOCH], 8, axis=1):
        events += stager.push(epoch)
        stager._stager_state = StagerState.from_json(
            json.loads(json.dumps(stager._stager_state.to_json()))
        )
    events += stager.finish()
    assert_same(events, whole)
    assert list(map(used, events)) == list(map(used, whole))


def test_a_signal_without_a_unit_is_not_called_microvolts(model, scalp):
    for unit, calibrated in (("", False), ("counts", False), ("uV", True)):
        (event, *_) = stage(model, failing(scalp, ["M1"], ("flat", 9), 0), 1, unit=unit)
        assert [q.calibrated for q in event.quality.values()] == [calibrated] * 6


@pytest.mark.parametrize("fault", [("dead", 20), ("off", 20)], ids=str)
def test_spares_give_no_stage_to_an_empty_bed(model, scalp, fault):
    events = head(stage(model, failing(scalp, list(scalp), fault, 0), 20), "final")
    assert sum(event.stage is not None for event in events) <= 1


LABELS = [
    "C3",
    "C4",
    "F4",
    "O1",
    "Cz",
    "M1",
    "M2",
    "A1",
    "TP9",
    "TP10",
    "AF7",
    "E1",
    "E2",
    "Chin1",
    "Chin2",
    "C4-M1",
    "C3-M2",
    "C4-Fpz",
    "M1-Fpz",
    "M1-M2",
    "F4-C4",
    "F3-C3",
    "LOC-A2",
    "EMG",
    "ECG",
    "EEG",
]
FAULTS = [None, None, ("flat", 0), ("missing", 0), ("swing", 2000), ("dead", 0.1), ("drift", 60)]


@given(
    st.lists(
        st.tuples(st.sampled_from(LABELS), st.booleans(), st.sampled_from(FAULTS)),
        min_size=3,
        max_size=10,
    ),
    st.sampled_from([{}, {}, {"eeg": ["C4-M1"]}, {"eeg": ["C4-average"], "eog": ["C4-C3"]}]),
)
def test_any_rig_with_any_faults_is_accounted_for(model, scalp, channels, picks):
    rows, sources = [[], []], []
    for at, (label, slow, fault) in enumerate(channels):
        row = np.roll(scalp["C4"][: 2 * EPOCH], 50 * at)[:: 1 + slow]
        rows[slow].append((label, spoilt(row, fault, 128 >> slow) if fault else row))
    rows = [(128 >> slow, part) for slow, part in enumerate(rows) if part]
    for rate_hz, part in rows:
        sources.append(Source("amp", rate_hz, tuple(Channel(label, "uV") for label, _ in part)))
    try:
        montage = choose_montage(sources, model.view, model.limits, picks)
    except UserError as error:
        assume(not picks)  # a named channel may be absent, or come twice
        assert not any(
            lead.role in ("eeg", "eog", "emg") for s in sources for lead in parse_leads(s.channels)
        ), error
        return
    windower = Windower(montage)
    for source, columns in montage.columns.items():
        windower.push(source, Run(0, np.array([rows[source][1][c][1] for c in columns])))
    for event in head(Stager(model).run(windower.windows()), "provisional"):
        own = {name for name, quality in event.quality.items() if not quality.replaces}
        assert own == {lead.name for lead in montage.derivations}
        assert not (picks and event.quality.keys() - own)
        assert event.stage is None or used(event)
        is_lone_emg = all(q.cause is Cause.EMG_ALONE for q in event.quality.values())
        assert is_lone_emg or bool(faults(event.quality)) <= any(
            v.advice for v in event.electrodes.values()
        )


def stages_of(model, path, *eeg):
    return [event.stage for event in score_file(path, model=model, eeg=eeg)]


def test_a_flat_side_is_staged_from_the_other(model, shared):
    path = shared / "inputs/side.edf"
    assert stages_of(model, path) == stages_of(model, path, "C3-M2", "F3-M2", "O1-M2")
    assert set(stages_of(model, path, "C4-M1")) == {None}


def test_a_loose_mastoid_is_named_and_left_out(model, shared):
    path = shared / "inputs/loose-mastoid.edf"
    events = score_file(path, model=model)
    assert all(list(faults(event.quality)) == ["M1"] for event in events)
    assert [event.stage for event in events] == stages_of(model, path, "C3-M2", "F4-M2", "O2-M2")


def test_a_shared_reference_is_subtracted(model, shared):
    recording = open_recording(shared / "inputs/sharedref.edf")
    samples = np.concatenate([run.samples for _, run in recording.runs({0: [0, 1]})], axis=1)
    expected = head(stage_array(model, samples[:1] - samples[1:], 20), "final")
    events = list(Stager(model).run(recording.windows(recording.montage(model.view, model.limits))))
    assert_same(head(events, "final"), expected)
    assert Counter(event.stage for event in expected)["N3"] > 20


def test_an_electrode_that_keeps_failing_is_not_taken_back_in_between(model, scalp):
    for first in (2, 7, 12):
        scalp = failing(scalp, ["M1"], ("drift", 600), first, first + 1)
    events = head(stage(model, scalp, 24), "provisional")
    assert "C4-M1" in used(events[6])
    assert not any("C4-M1" in used(event) for event in events[12:])
    assert all(event.stage for event in events)

"""Lost samples that a sender filled in are holes, and nothing else is."""

import edfio
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from streamstage.api import score_file
from streamstage.nights.alerts import Alerter
from streamstage.nights.rules import with_signal_rules
from streamstage.nights.summary import Summariser
from streamstage.quality.padding import blank_padding
from streamstage.quality.summary import Tally
from tests.head import electrodes, simulated_lead
from tests.helpers import finals, head, stage_array, texts

EPOCH = 30 * 128


@pytest.fixture(scope="module")
def asleep():
    return simulated_lead([2] * 20)


def losses(size, run, share=0.06):
    return np.repeat(np.random.default_rng(0).random(size // run) < share, run)


def held(samples, lost):
    """Each loss repeats its first sample, which is then part of the run."""
    repeats = lost & np.r_[False, lost[:-1]]
    return samples[np.maximum.accumulate(np.where(repeats, 0, np.arange(len(samples))))]


def blanked(samples, epoch=EPOCH):
    rows = np.array(samples, np.float32).reshape(-1, 2 * epoch)
    blank_padding(rows, epoch)
    return np.isnan(rows).ravel()


FILLS = {
    "2 s held": (256, held),
    "2 s of zeros": (256, lambda x, lost: np.where(lost, 0, x)),
    "packets of zeros": (12, lambda x, lost: np.where(lost, 0, x + 60)),
    "packets of zeros beside an offset": (12, lambda x, lost: np.where(lost, 0, x + 800)),
    "single zeros beside an offset": (1, lambda x, lost: np.where(lost, 0, x - 40_000)),
    "the least number of a file": (32, lambda x, lost: np.where(lost, -3276.8, x)),
}


@pytest.mark.parametrize("name", FILLS)
def test_a_filled_loss_is_staged_like_a_hole(model, asleep, name):
    run, fill = FILLS[name]
    lost = losses(len(asleep), run)
    found, true = finals(model, fill(asleep, lost)), finals(model, np.where(lost, np.nan, asleep))
    assert np.mean([a.stage == b.stage for a, b in zip(found, true, strict=True)]) >= 0.95
    assert [event.stage for event in found].count("W") <= 2
    seconds = sum(event.quality["C4-M1"].missing_s for event in found)
    assert seconds == pytest.approx(lost.sum() / 128, rel=0.05)


def test_an_interpolated_loss_does_not_turn_sleep_into_wake(model, asleep):
    lost, at = losses(len(asleep), 256), np.arange(len(asleep))
    found = finals(model, np.round(np.interp(at, at[~lost], asleep[~lost]) * 3) / 3)
    assert [event.stage for event in found].count("W") <= 2


@pytest.mark.parametrize("step_uv", [1e-6, 0.022, 0.1])
def test_a_long_line_costs_its_own_epochs_and_no_others(model, asleep, step_uv):
    line, hole, lost = asleep.copy(), asleep.copy(), slice(4 * EPOCH + 500, 8 * EPOCH + 2500)
    line[lost] = np.linspace(line[lost.start], line[lost.stop], lost.stop - lost.start)
    hole[lost] = np.nan
    found, true = finals(model, np.round(line / step_uv) * step_uv), finals(model, hole)
    assert [event.stage for event in found] == [event.stage for event in true]


def test_nor_does_one_electrodes_interpolated_loss(model, asleep):
    lost, at = losses(len(asleep), 384, 0.1), np.arange(len(asleep))
    mastoid = np.random.default_rng(0).normal(0, 2, len(asleep))
    found = finals(model, [np.interp(at, at[~lost], asleep[~lost]), mastoid], ["C4", "M1"])
    assert [event.stage for event in found].count("W") <= 2


def told(model, samples, labels=("C4-M1",), **options):
    events = stage_array(model, np.atleast_2d(samples), 128, labels, **options)
    alerter, tally = Alerter(with_signal_rules(())), Summariser()
    for event in head(events, "final"):
        tally.add(event.as_epoch())
    return [a for event in events for a in alerter.on_stage(event)], texts(
        tally.notices(unscored=[])
    )


def test_an_electrode_without_samples_is_named_though_it_costs_the_only_lead(model, asleep):
    rows = np.array(list(electrodes(asleep, sites=["C4", "M1"]).values()))
    rows[0, 10 * EPOCH :] = np.nan
    (raised,), notes = told(model, rows, ["C4", "M1"])
    assert (raised.rule, raised.channel, raised.epoch) == ("bad_channel", "C4", 10)
    assert notes[-1] == "C4 was excluded from 10 of 20 epochs (without samples)"
    rows[1, 10 * EPOCH :] = np.nan
    assert told(model, rows, ["C4", "M1"]) == ([], ["5 min have no samples, and so no stage"])


@pytest.mark.parametrize("dead", [np.nan, 0])
def test_the_chin_alone_gives_no_stage(model, asleep, dead):
    rows = np.array([asleep, np.random.default_rng(0).normal(0, 5, len(asleep))])
    assert told(model, rows, ["C4-M1", "Chin"]) == ([], [])
    rows[0, 4 * EPOCH : 16 * EPOCH] = dead
    found = finals(model, rows, ["C4-M1", "Chin"])
    assert [event.epoch for event in found if not event.stage] == list(range(4, 16))
    assert "no EEG or EOG is usable" in found[4].reason
    assert not any(event.stage for event in finals(model, rows[1], ["Chin"]))


def test_a_user_who_names_only_the_chin_gets_its_stages_and_a_warning(model, asleep):
    rows = np.array([asleep, np.random.default_rng(0).normal(0, 5, len(asleep))])
    (alert,), notes = told(model, rows, ["C4-M1", "Chin"], emg="Chin")
    assert (alert.rule, alert.state, alert.epoch) == ("emg_alone", "raised", 2)
    assert notes == ["the stages of 10 min rest on the EMG alone, and are often wrong"]


def test_an_electrode_has_not_recovered_when_only_the_blame_moves(model, asleep):
    labels = ["F4-M1", "C4-M1", "O2-M1", "C3-M2"]
    rows = np.array([np.roll(asleep, 7 * EPOCH * n) for n in range(4)])
    rows[:3, 4 * EPOCH : 16 * EPOCH] = rows[3, 8 * EPOCH : 16 * EPOCH] = 0
    cleared = [alert for alert in told(model, rows, labels)[0] if alert.state == "cleared"]
    assert cleared[0].message.startswith("M1 is no longer blamed; still excluded: C4-M1")
    assert min(alert.epoch for alert in cleared if "has recovered" in alert.message) >= 16


def test_a_link_that_keeps_losing_is_said_but_the_edges_of_a_gap_are_not(model, asleep):
    seconds = np.arange(len(asleep)) / 128
    within = (seconds > 100) & (seconds < 400)
    (raised, cleared), (note,) = told(model, np.where(within & (seconds % 30 > 20), 0, asleep))
    assert (raised.rule, raised.state, cleared.state) == ("bad_channel", "raised", "cleared")
    assert "lost" in raised.message and "10 of 20 epochs" in note
    assert told(model, np.where(within, np.nan, asleep)) == ([], [])


def test_one_electrodes_zeros_are_found_before_its_reference_is_subtracted(model, asleep):
    scalp = electrodes(asleep, sites=["C4", "M1"])
    true = finals(model, list(scalp.values()), list(scalp))
    scalp["M1"][losses(len(asleep), 12)] = 0
    found = finals(model, list(scalp.values()), list(scalp))
    assert np.mean([a.stage == b.stage for a, b in zip(found, true, strict=True)]) >= 0.9
    tally = Tally()
    for event in found:
        tally.add(event.quality)
    assert texts(tally.notices()) == ["6% of C4-M1 was lost in short stretches, and was bridged"]


@pytest.mark.parametrize(
    "change",
    [
        lambda x: x,
        lambda x: np.clip(x, -25, 25),
        lambda x: np.round(x / 20) * 20,
        lambda x: np.repeat(x[::16], 16),
        lambda x: np.round(x / 150),
        lambda x: x * 0,
    ],
    ids=["plain", "clipped", "coarse", "slow and held", "all but zero", "zero"],
)
def test_a_signals_own_repeats_are_no_loss(asleep, change):
    assert not blanked(change(asleep)).any()


def test_a_line_that_dies_is_flat_and_not_missing(model, asleep):
    samples = asleep[: 4 * EPOCH].copy()
    samples[EPOCH - 256 : 3 * EPOCH + 384] = 0
    found = [event.quality["C4-M1"] for event in finals(model, samples)]
    assert [(q.state, q.missing_s) for q in found] == [
        ("ok", 2),
        ("flat", 0),
        ("flat", 0),
        ("ok", 3),
    ]


def test_a_real_telemetry_dropout_is_found_in_every_channel_at_once(model, shared):
    path = shared / "nights/sleep-edf/ST7021.edf"
    masks = [
        blanked(signal.data[: len(signal.data) // 1200 * 1200], 600)
        for signal in edfio.read_edf(path).signals
    ]
    assert np.all(masks, 0).sum() > 0.9 * np.any(masks, 0).sum() > 40
    touched = [e for e in score_file(path, model=model) if e.quality["EEG Fpz-Cz"].missing_s]
    assert 1 <= len(touched) <= 4


@given(arrays(np.float32, (2, 60), elements=st.floats(width=32)))
def test_any_samples_are_only_ever_blanked(rows):
    before = rows.copy()
    blank_padding(rows, 30)
    assert ((rows == before) | np.isnan(rows)).all()

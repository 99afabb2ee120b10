"""The exact checks."""

import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import resample_poly

from streamstage import ArrayStager
from streamstage.quality.causes import Cause
from streamstage.quality.integrity import check_epochs
from streamstage.quality.repeats import Fingerprints, has_resent_packets
from streamstage.signals.timing.timeline import Run
from streamstage.signals.timing.windows import Windower, samples_per_epoch
from streamstage.staging.model import load_model
from streamstage.staging.stager import Stager
from streamstage.staging.state import StagerState
from tests.head import real_lead, simulated_lead
from tests.helpers import finals, head, stage_array

EPOCH = 30 * 128


@pytest.fixture(scope="module")
def asleep():
    return simulated_lead([2] * 40)


def faults(events):
    return [event.quality["C4-M1"].fault for event in events]


@pytest.mark.parametrize("rate_hz", [20, 99.9, 256])
def test_each_row_is_checked_by_itself_and_comes_out_finite(rate_hz):
    size = samples_per_epoch(rate_hz)
    rows = 20 * np.random.default_rng(0).standard_normal((5, size), np.float32)
    rows[1, : size // 4], rows[2], rows[3], rows[4, -10:-8] = np.nan, 3, rows[3].clip(-5, 5), np.inf
    first = rows[0].copy()
    found = check_epochs(rows, rate_hz)
    assert [one.cause for one in found] == [None, Cause.MISSING, Cause.FLAT, Cause.CLIPPED, None]
    assert round(found[4].missing_s * rate_hz) == 2
    assert np.isfinite(rows).all() and np.array_equal(rows[0], first)


@pytest.mark.parametrize("loop_s", [0.37, 4, 23.4, 30, 61.7, 300])
def test_a_loop_is_unscored_from_its_second_round(model, asleep, loop_s):
    found = finals(model, np.resize(asleep[: round(loop_s * 128)], 24 * EPOCH) + 5000)
    second = int(np.ceil(loop_s / 30)) * (loop_s > 10)
    assert set(faults(found[second:])) == {"repeated"}
    assert not any(event.stage for event in found[second:])
    assert "repeated" not in faults(found[: int(loop_s // 30)])


def test_staging_goes_on_after_a_loop(model, asleep):
    samples = asleep[: 14 * EPOCH].copy()
    samples[5 * EPOCH : 9 * EPOCH] = np.resize(samples[5 * EPOCH - 999 : 5 * EPOCH], 4 * EPOCH)
    assert faults(finals(model, samples)) == [None] * 5 + ["repeated"] * 4 + [None] * 5


@pytest.mark.parametrize(
    ("rate_hz", "size"), [(128, 8), (128, 12), (256, 12), (500, 50), (250, 250)]
)
def test_resent_packets_are_unscored(model, asleep, rate_hz, size):
    packets = resample_poly(asleep[: 6 * EPOCH], rate_hz, 128).reshape(-1, size)
    again = np.flatnonzero(np.random.default_rng(0).random(len(packets) - 1) < 0.6) + 1
    packets[again] = packets[again - 1]
    found = finals(model, packets.ravel(), rate_hz=rate_hz)
    assert faults(found) == ["repeated"] * 6 and "resent packets" in found[0].reason


@pytest.mark.parametrize(
    "change",
    [
        lambda x, t: x,
        lambda x, t: np.round(x / 8),
        lambda x, t: np.round(x / 40),
        lambda x, t: x.clip(-25, 25),
        lambda x, t: np.repeat(x[::4], 4),
        lambda x, t: np.round(x + 3000 * np.sin(2 * np.pi * 32 * t)),
    ],
    ids=["plain", "coarse", "very coarse", "clipped", "held", "under a tone in step with the rate"],
)
def test_a_signals_own_repeats_are_no_fault(ucd, change):
    lead = real_lead(ucd, 0, 822)
    epochs = change(lead, np.arange(len(lead)) / 128).astype(np.float32).reshape(-1, EPOCH)
    prints = Fingerprints(epochs, 128)
    kept = [prints.kept(at) for at in range(len(epochs))]
    assert not any(prints.loops(at, kept[max(0, at - 20) : at]) for at in range(len(epochs)))
    assert not any(has_resent_packets(epoch, 128) for epoch in epochs)


def test_an_interim_window_is_no_loop_of_the_epoch_that_it_overlaps(model, asleep):
    windower = Windower(ArrayStager("C4-M1", 128, model=model).montage, interim_s=5)
    windower.push(0, Run(0, asleep[None, : 4 * EPOCH].astype(np.float32)))
    stager, stager_state, interims = Stager(model), StagerState(), []
    for window in windower.windows():
        if window.end_s % 30:
            interims += stager.peek([(stager_state, [window])])
        else:
            stager.stage([(stager_state, [window])])
    assert faults(interims) == [None] * 15


ODDITIES = {
    "as it is": lambda x, t: x,
    "coarse": lambda x, t: np.round(x / 60),
    "clipped": lambda x, t: np.clip(x, -25, 25),
    "flat at times": lambda x, t: x * (t % 20 > 8),
    "holed": lambda x, t: np.where(t % 7 < 1, np.nan, x),
    "late": lambda x, t: np.where(t < 30, np.nan, x),
    "a ramp": lambda x, t: t,
    "a sine": lambda x, t: np.sin(20 * np.pi * t),
    "half the rate": lambda x, t: x + 500 * (-1) ** np.arange(len(x)),
    "pulses": lambda x, t: x + 1e4 * (t % 0.8 < 0.02),
    "wild ends": lambda x, t: x + 1e9 * ((t == 0) | (t == t[-1])),
    "a step": lambda x, t: x + 1e5 * (t > t[-1] - 0.1),
}


@pytest.fixture(scope="module")
def both_kinds():
    """One network that is shown the epoch as it came, and one that asks for artifact removal."""
    return load_model("default+default-1", "cpu")


@settings(max_examples=150)
@given(
    st.lists(st.sampled_from(list(ODDITIES)), min_size=1, max_size=2),
    st.sampled_from([20, 50, 64, 99.9, 100, 128, 250, 487.5]),
    st.sampled_from(["eeg", "eog", "emg"]),
    st.sampled_from([1e-9, 1.0, 1e9]),
)
def test_any_signal_gets_a_stage_or_a_cause_and_no_warning(
    both_kinds, asleep, oddities, rate_hz, role, gain
):
    time_s = np.arange(int(91 * rate_hz)) / rate_hz
    samples = np.interp(time_s, np.arange(len(asleep)) / 128, asleep)
    for oddity in oddities:
        samples = ODDITIES[oddity](samples, time_s)
    with warnings.catch_warnings(action="error"):
        events = stage_array(both_kinds, gain * samples[None], rate_hz, ["X"], **{role: "X"})
    for event in head(events, "provisional"):
        quality = event.quality["X"]
        assert (event.stage is None) == (quality.fault is not None)
        assert quality.risk is None or 0 <= quality.risk <= 1

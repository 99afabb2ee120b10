import edfio
import numpy as np
import pytest
import torch
from scipy import signal

from streamstage.signals.conditioning import band_density, in_view, transform
from streamstage.signals.view import View


def conditioned(make, rate_hz, view):
    raw = make(np.arange(round(60 * rate_hz)) / rate_hz).astype(np.float32)
    return in_view(transform(raw[None], rate_hz, 60), view)[0]


def spindle(t):
    return 30 * np.sin(2 * np.pi * 13 * t)


@pytest.mark.parametrize("rate_hz", [64, 100, 125, 128, 250, 487.5, 2048, 16000])
def test_any_rate_gives_the_five_phases_of_the_100_hz_signal(rate_hz):
    phases = conditioned(lambda t: spindle(t) + 20_000, rate_hz, View(fold=5, low_hz=0.2))
    expected = spindle(np.arange(6000) / 100).reshape(-1, 5).T
    # The 0.2 Hz high-pass takes 5 s to settle from either edge.
    np.testing.assert_allclose(phases[:, 100:-100], expected[:, 100:-100], atol=0.2)


@pytest.mark.parametrize("mains_hz", [50, 60])
@pytest.mark.parametrize("rate_hz", [100, 128, 256])
def test_mains_is_removed_before_folding(mains_hz, rate_hz):
    phases = conditioned(lambda t: 100 * np.cos(2 * np.pi * mains_hz * t), rate_hz, View(fold=5))
    assert np.abs(phases[0, 60:-60]).max() < 1


def test_torch_and_numpy_agree():
    rows = np.random.default_rng(0).normal(500, 20, (2, 60 * 256)).astype(np.float32)
    ours, theirs = transform(rows, 256, 60), transform(torch.from_numpy(rows), 256, 60)
    view = View(fold=5)
    np.testing.assert_allclose(in_view(theirs, view).numpy(), in_view(ours, view), atol=1e-2)
    np.testing.assert_allclose(band_density(theirs).numpy(), band_density(ours), rtol=1e-3)


def test_a_signal_at_the_input_rate_is_not_resampled():
    (phase,) = conditioned(spindle, 20, View(fold=5, low_hz=0.2))
    np.testing.assert_allclose(phase[100:-100], spindle(np.arange(1200) / 20)[100:-100], atol=0.3)


@pytest.fixture(scope="module")
def asleep(ucd):
    """Forty minutes of the real night, at 128 Hz."""
    return edfio.read_edf(ucd).signals[0].data[100 * 7680 : 140 * 7680]


def shown(samples, lifts, as_array=np.asarray):
    rows = as_array(samples.reshape(-1, 7680).astype(np.float32))
    return np.asarray(in_view(transform(rows, 128, 60), View(low_hz=0.2, lifts=lifts))[:, 0])


def log_power(rows, low_hz, high_hz):
    hz, power = signal.welch(rows, 100, nperseg=1000)
    return np.log(power[:, (low_hz <= hz) & (hz < high_hz)].mean(1)).mean()


@pytest.mark.parametrize(("cut_hz", "order"), [(1, 2), (0.7, 4)])
def test_slow_waves_that_a_high_pass_took_are_lifted(asleep, cut_hz, order):
    high_pass = signal.butter(order, cut_hz, "highpass", fs=128, output="sos")
    filtered = signal.sosfilt(high_pass, asleep - asleep.mean())
    true, plain, lifted = shown(asleep, False), shown(filtered, False), shown(filtered, True)
    assert log_power(plain, 0.4, 0.7) < log_power(true, 0.4, 0.7) - np.log(5)
    assert log_power(lifted, 0.4, 0.7) == pytest.approx(log_power(true, 0.4, 0.7), abs=np.log(2))
    assert log_power(lifted, 1.5, 30) == pytest.approx(log_power(plain, 1.5, 30), abs=0.01)
    np.testing.assert_allclose(
        shown(filtered, True, torch.from_numpy), lifted, atol=1e-3 * true.std()
    )


def test_a_signal_that_has_its_slow_waves_is_not_lifted(asleep):
    assert (shown(asleep, True) == shown(asleep, False)).all(1).mean() >= 0.9

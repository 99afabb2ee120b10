import numpy as np
import pytest

from streamstage.signals.conditioning import EPOCH_EDGE_S, EPOCH_VIEW, in_view, transform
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


def test_a_signal_at_the_input_rate_is_not_resampled():
    (phase,) = conditioned(spindle, 20, View(fold=5, low_hz=0.2))
    np.testing.assert_allclose(phase[100:-100], spindle(np.arange(1200) / 20)[100:-100], atol=0.3)


@pytest.mark.parametrize(("rate_hz", "mains_hz"), [(128, 49.96), (250, 60.03), (256, 50.04)])
def test_loud_hum_leaves_no_click_at_an_epochs_edges(rate_hz, mains_hz):
    hum = 1000 * np.cos(2 * np.pi * mains_hz * np.arange(30 * rate_hz) / rate_hz)
    spectra = transform(hum[None].astype(np.float32), rate_hz, 30, EPOCH_EDGE_S)
    assert np.abs(in_view(spectra, EPOCH_VIEW)).max() < 10

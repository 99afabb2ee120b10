"""Each feature against an independent computation on a real night, and against a known answer."""

import numpy as np
import pytest
import pywt
import torch
from scipy import signal, stats

from streamstage.features.band_power import BandPower
from streamstage.features.base import averaging
from streamstage.features.cwt import CwtImage
from streamstage.features.denoising import PacketDenoised
from streamstage.features.frames import SpectralFrames
from streamstage.features.hjorth import Hjorth
from streamstage.features.images import LogImage
from streamstage.features.modulation import ModulationSpectrogram
from streamstage.features.running_scale import MEMORY_EPOCHS
from streamstage.features.spectral_events import SpectralEvents
from streamstage.features.stft import StftImage
from streamstage.features.wavelet_statistics import WaveletStatistics
from streamstage.networks.base import Inputs, SleepNetwork
from tests.head import simulated_lead

RATE, SIZE = 128, 3840
T = np.arange(SIZE) / RATE
BANDS = [(0.5, 4), (4, 8), (8, 13), (13, 30)]


@pytest.fixture(scope="module")
def eeg():
    return simulated_lead([0, 1, 2, 2, 3, 3, 4, 4]).reshape(-1, SIZE)


def run(function, rows):
    return function(torch.tensor(np.atleast_2d(rows), dtype=torch.float32)).numpy()


def sine(hz, amplitude=1.0):
    return amplitude * np.sin(2 * np.pi * hz * T)


def close(ours, theirs, share=1e-3):
    np.testing.assert_allclose(ours, theirs, rtol=share, atol=1e-5 * np.abs(theirs).max())


def test_band_power(eeg):
    hz, density = signal.welch(eeg, RATE, nperseg=328)
    expected = [density[:, (hz >= a) & (hz < b)].sum(1) * hz[1] for a, b in BANDS]
    close(np.exp(run(BandPower(RATE, SIZE), eeg)), np.transpose(expected))


def test_band_power_of_a_sine():
    np.testing.assert_allclose(
        np.exp(run(BandPower(RATE, SIZE), sine(10, 4)))[0], [0, 0, 8, 0], atol=0.01
    )


def test_stft(eeg):
    *_, expected = signal.stft(eeg, RATE, "hamming", 256, 192, boundary=None, padded=False)
    close(run(StftImage(RATE, SIZE).spectrum, eeg), np.abs(expected[:, :65] * 0.54 * 256) ** 2)


def test_stft_of_a_sine():
    assert set(run(StftImage(RATE, SIZE).spectrum, sine(13))[0].argmax(0)) == {26}


def test_cwt(eeg):
    feature = CwtImage(RATE, SIZE)
    ours = run(feature.spectrum, eeg[:2])
    for row in (12, 24, 36, 48):
        scale = 6 / (2 * np.pi) * RATE / feature.centres_hz[row]
        theirs = pywt.cwt(eeg[:2], [scale], f"cmor2.0-{6 / (2 * np.pi)}", precision=16)[0][0]
        # PyWavelets normalises by energy, and its wavelet is half a sample late.
        expected = np.abs(theirs[:, 600:-600]) ** 2 * 4 / scale
        assert np.abs(ours[:, row, 600:-600] - expected).mean() < 0.07 * expected.mean()


def test_cwt_of_a_sine():
    feature = CwtImage(RATE, SIZE)
    power = run(feature.spectrum, sine(8, 3))[0].mean(1)
    assert (feature.centres_hz[power.argmax()], power.max()) == pytest.approx((8, 9), rel=1e-3)


def test_modulation(eeg):
    feature = ModulationSpectrogram(RATE, SIZE)
    ours, hz = run(feature.spectrum, eeg), np.fft.rfftfreq(SIZE, 1 / RATE)
    assert ours.shape[1] == 44
    for row in (5, 18, 25, 35):
        half_hz = (0.25 if row < 29 else 0.5) + 1
        _, gain = signal.freqs(
            *signal.butter(4, half_hz, analog=True), np.abs(hz - feature.carriers_hz[row])
        )
        envelope = np.abs(signal.hilbert(np.fft.irfft(np.fft.rfft(eeg) * np.abs(gain))))
        expected = signal.periodogram(envelope, RATE, scaling="spectrum")[1][:, 1:90] / 2
        assert np.abs(ours[:, row, 1:90] - expected).sum() < 0.01 * expected.sum()


@pytest.mark.parametrize("depth", [0.3, 0.8])
def test_a_13_hz_carrier_modulated_at_1_hz_peaks_there(depth):
    feature = ModulationSpectrogram(RATE, SIZE)
    spectrum = run(feature.spectrum, (1 + sine(1, depth)) * sine(13))[0]
    carrier, modulation = np.unravel_index(spectrum.argmax(), spectrum.shape)
    assert abs(feature.carriers_hz[carrier] - 13) == 0.25
    assert modulation / 30 == 1


def test_images_are_clipped_to_their_percentiles():
    values = np.random.default_rng(0).lognormal(size=(1, 50, 100))
    image = LogImage((50, 100), (50, 100))(torch.tensor(values).float())
    np.testing.assert_allclose(
        [image.min(), image.max()], np.percentile(np.log(values), [6, 99.6]), atol=0.02
    )


@pytest.mark.parametrize(("old", "new"), [(38, 16), (1920, 60), (5, 16)])
def test_averaging_is_adaptive_pooling(old, new):
    rows = torch.rand(3, old, generator=torch.Generator().manual_seed(0))
    torch.testing.assert_close(rows @ averaging(old, new), torch.adaptive_avg_pool1d(rows, new))


def test_spectral_events(eeg):
    hz, _, spectra = signal.stft(eeg, RATE, "hann", RATE, boundary=None, padded=False)
    shares = np.abs(spectra) ** 2 / (np.abs(spectra) ** 2).sum(1, keepdims=True)
    assert shares.shape[2] == 59
    band = {
        b: shares[:, (hz >= b[0]) & (hz < b[1])].sum(1)
        for b in [(0.5, 2), (4, 8), (8, 12), (15, 30), (1, 4), (12, 15)]
    }
    expected = [values.mean(1) for values in list(band.values())[:4]]
    for values in map(np.sort, list(band.values())[4:]):
        expected += [values[:, -1], values[:, :-1].mean(1)]
    close(run(SpectralEvents(RATE, SIZE), eeg), np.transpose(expected))


def test_one_spindle_shows_in_the_maximum_alone():
    *_, peak, rest = run(
        SpectralEvents(RATE, SIZE), sine(6) + sine(13, 20) * ((T >= 10) & (T < 11))
    )[0]
    assert peak > 0.95 > 0.05 > rest


def test_wavelet_statistics(eeg):
    names = ("mean", "max", "min", "sd", "kurtosis", "energy")
    expected = [
        [c.mean(1), c.max(1), c.min(1), c.std(1), stats.kurtosis(c, 1, fisher=False), (c**2).sum(1)]
        for c in pywt.wavedec(eeg, "db4", level=5)
    ]
    ours = run(WaveletStatistics(RATE, SIZE, statistics=names), eeg)
    np.testing.assert_allclose(ours, np.concatenate(expected).T, rtol=1e-3, atol=1e-3)


def test_a_24_hz_sine_falls_in_the_second_detail_level():
    assert run(WaveletStatistics(RATE, SIZE, statistics=("energy",)), sine(24)).argmax() == 4


def test_hjorth(eeg):
    hz, expected = np.fft.rfftfreq(SIZE, 1 / RATE), []
    for low, high in BANDS:
        x = np.fft.irfft(np.fft.rfft(eeg) * ((hz >= low) & (hz < high)))
        sd = [np.diff(x, n).std(1) for n in range(3)]
        expected += [(x**2).sum(1), sd[0] ** 2, sd[1] / sd[0], sd[2] * sd[0] / sd[1] ** 2]
    np.testing.assert_allclose(run(Hjorth(RATE, SIZE), eeg), np.transpose(expected), rtol=1e-3)


def test_hjorth_of_a_sine():
    expected = [2 * SIZE, 2, 2 * np.sin(np.pi * 10 / RATE), 1]
    np.testing.assert_allclose(run(Hjorth(RATE, SIZE), sine(10, 2))[0, 8:12], expected, rtol=2e-3)


@pytest.mark.parametrize("levels", [3, 4, 5, 6])
def test_denoising(eeg, levels):
    tree = pywt.WaveletPacket(eeg[0], "db10", "periodization", levels)
    lowest, *packets = tree.get_level(levels, "freq")
    limit = np.median(np.abs(packets[-1].data)) / 0.6745 * np.sqrt(2 * np.log(SIZE))
    for packet in packets:
        packet.data = pywt.threshold(packet.data, limit, "soft")
    assert lowest.path == "a" * levels
    np.testing.assert_allclose(
        run(PacketDenoised(RATE, SIZE, levels=levels), eeg[0])[0], tree.reconstruct(), atol=0.01
    )


def test_denoising_recovers_a_slow_wave():
    noisy = sine(1, 50) + np.random.default_rng(0).normal(0, 10, SIZE)
    assert (run(PacketDenoised(RATE, SIZE), noisy)[0] - sine(1, 50)).std() < 3


def test_frames(eeg):
    minute = eeg[:2].reshape(1, -1)
    frames, summary = SpectralFrames(RATE, 2 * SIZE, top_hz=30).describe(
        torch.tensor(minute, dtype=torch.float32)
    )
    window = np.hanning(258)[1:-1]
    power = (
        np.abs(
            signal.stft(minute[0], RATE, window, 256, 128, boundary=None, scaling="psd")[2][
                :61, -30:
            ]
        )
        ** 2
        * RATE
    )
    logs = np.log(power + 1e-3 * power[4:].mean())
    np.testing.assert_allclose(summary[0, :61], logs.mean(1), atol=1e-3)
    np.testing.assert_allclose(frames[0, :, :61], (logs - logs[2:].mean()).T / 2, atol=1e-3)


def test_running_scale_is_a_fading_mean_of_the_usable_past():
    rng = np.random.default_rng(0)
    values, usable = rng.normal(5, 1, 3000), rng.random(3000) < 0.8
    scale = SleepNetwork(Inputs([], ("eeg",), 0)).follow_night(
        torch.tensor(values).float().view(1, -1, 1, 1), torch.tensor(usable).view(1, -1, 1)
    )
    for at in (10, 700, 2999):
        past = values[: at + 1][usable[: at + 1]]
        weights = (1 - 1 / MEMORY_EPOCHS) ** np.arange(len(past))[::-1]
        assert scale.mean[0, at].item() == pytest.approx(
            np.average(past, weights=weights), abs=1e-3
        )

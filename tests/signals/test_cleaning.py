"""Each operation on real EEG at several rates: what is added goes, and nothing else does."""

import edfio
import numpy as np
import pytest
from scipy.signal import resample_poly

from streamstage.offline import artifacts as bedroom
from streamstage.signals.cleaning.cleaner import clean
from streamstage.signals.holes import bridge
from tests.helpers import signal


@pytest.fixture(scope="module")
def eeg(shared):
    """Four minutes of Cz-A1 at 200 Hz, in µV, with spindles and slow waves."""
    return np.loadtxt(shared / "nights/dreams/excerpt7.txt", skiprows=1, max_rows=48_000)


def at_rate(eeg, rate_hz):
    return resample_poly(eeg, rate_hz, 200)


def add_artifacts(samples, rate_hz, *steps):
    rng, time_s = np.random.default_rng(1), np.arange(len(samples)) / rate_hz
    for step in steps:
        samples = step(rate_hz, rng)(samples, time_s)
    return samples


def minutes(samples, rate_hz):
    size = round(60 * rate_hz)
    return samples[: len(samples) // size * size].reshape(-1, size).astype(np.float32)


def cleaned(samples, rate_hz, role="eeg"):
    rows = minutes(samples, rate_hz)
    holes, names = np.isnan(rows), []
    for at, row in enumerate(rows):
        bridge(row)
        names += clean(row[None], rate_hz, [role], holes[at][None])
    return rows, names


@pytest.mark.parametrize("rate_hz", [50, 100, 256, 1000])
def test_clean_eeg_passes_untouched(eeg, rate_hz):
    samples = at_rate(eeg, rate_hz)
    rows, names = cleaned(samples, rate_hz)
    assert not any(names)
    assert np.array_equal(rows, minutes(samples, rate_hz))


def gliding(rate_hz, rng):
    """A pump whose speed wanders by half a hertz."""
    return lambda x, t: x + 20 * np.sin(2 * np.pi * 27 * t + 3 * np.sin(t / 2))


CASES = {
    "tone among spindles": ("tone", bedroom.tone(12, 13.1), 0.2),
    "tone among slow waves": ("tone", bedroom.tone(60, 2.3), 0.2),
    "tone that folds to theta": ("tone", bedroom.tone(10, 24.37), 0.1),
    "tone that glides": ("tone", gliding, 0.25),
    "hum": ("tone", bedroom.tone(3000, 49.97), 0.002),
    "sway": ("sway", bedroom.sweat(150, 0.2), 0.1),
    "fast sway": ("sway", bedroom.sweat(150, 0.5), 0.15),
    "spikes": ("spikes", bedroom.spikes(-3000, 5), 0.05),
    "pops": ("pops", bedroom.pops(300, 8, fade_s=0.6), 0.35),
    "heartbeat": ("heartbeat", bedroom.heartbeat(120, 85), 0.35),
}


@pytest.mark.parametrize("rate_hz", [100, 250, 512])
@pytest.mark.parametrize("case", CASES)
def test_a_disturbance_is_named_and_removed(eeg, case, rate_hz):
    name, step, share_left = CASES[case]
    samples = at_rate(eeg, rate_hz)
    spoilt, true = add_artifacts(samples, rate_hz, step), minutes(samples, rate_hz)
    rows, names = cleaned(spoilt, rate_hz)
    assert all(name in found for found in names)
    assert (rows - true).std(1).mean() < share_left * (spoilt - samples).std()


@pytest.mark.parametrize("rate_hz", [100, 128, 256])
@pytest.mark.parametrize("name", ["spikes", "pops"])
def test_edges_that_a_low_pass_has_spread_are_found_under_hiss(eeg, name, rate_hz):
    low_pass = bedroom.filtered("lowpass", 20, 4)
    hiss = bedroom.noise(10 * (rate_hz / 128) ** 0.5)
    step = bedroom.spikes(9 * rate_hz, 8) if name == "spikes" else bedroom.pops(400, 8)
    samples = add_artifacts(at_rate(eeg, rate_hz), rate_hz, low_pass, hiss)
    added = add_artifacts(0 * samples, rate_hz, step, low_pass)
    rows, _ = cleaned(samples + added, rate_hz)
    assert np.var(rows - minutes(samples, rate_hz)) < 0.3 * np.var(added)
    assert not any(cleaned(samples, rate_hz)[1])


@pytest.mark.parametrize("gain", [1e-6, -1.0, 3e4])
def test_gain_and_unit_change_nothing(eeg, gain):
    steps = bedroom.tone(15, 21), bedroom.sweat(150, 0.3), bedroom.spikes(900, 10)
    spoilt = add_artifacts(eeg, 200, *steps)
    (rows, names), (scaled, scaled_names) = cleaned(spoilt, 200), cleaned(spoilt * gain, 200)
    assert names == scaled_names == [("tone", "sway", "spikes")] * 4
    np.testing.assert_allclose(scaled / gain, rows, atol=0.5)


def test_hum_is_removed_across_holes(eeg):
    holed = eeg.copy()
    holed[np.arange(len(eeg)) % 1013 < 23] = np.nan
    rows, names = cleaned(add_artifacts(holed, 200, bedroom.tone(800, 60.02)), 200)
    assert names == [("tone",)] * 4
    assert (rows - cleaned(holed, 200)[0]).std(1).max() < 3


def test_eye_movements_and_twitches_are_kept(shared):
    """They are steep too, but they are what the EOG and the EMG are there for."""
    signals = edfio.read_edf(shared / "nights/sleep-edf/ST7021.edf").signals
    for channel in signals[2:]:
        names = cleaned(channel.data, 20, channel.label[:3].lower())[1]
        assert np.mean([bool({"pops", "spikes", "tone"} & set(found)) for found in names]) < 0.02


def test_an_ecg_keeps_its_heartbeat():
    ecg = signal(4, 200, channels=4)[3]
    rows, names = cleaned(ecg, 200, "ecg")
    assert not any(names)
    assert np.array_equal(rows, minutes(ecg, 200))

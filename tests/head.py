"""A whole head of electrodes made from one lead, as an amplifier would record it."""

import numpy as np

from streamstage.offline.simulator import simulate

SITES = ["F3", "F4", "C3", "C4", "O1", "O2", "M1", "M2"]
_SHARES = {"F3": 1.0, "F4": 1.25, "C3": 0.85, "C4": 1.1, "O1": 0.7, "O2": 0.8, "M1": 0.1, "M2": 0.1}


def noise(size, rate_hz, slope, rng):
    """Of unit variance, with a power that falls as frequency to the power of -slope."""
    hz = np.maximum(np.fft.rfftfreq(size, 1 / rate_hz), 0.2)
    made = np.fft.irfft(np.fft.rfft(rng.normal(size=size)) * hz ** (-slope / 2), size)
    return made / made.std()


def real_lead(path, first_epoch, epochs):
    """Scaled so that the night's median epoch has a standard deviation of 20 µV."""
    import edfio

    night = edfio.read_edf(path).signals[0].data.reshape(-1, 30 * 128)
    night = (night - np.median(night)) * 20 / np.median(night.std(1))
    return night[first_epoch : first_epoch + epochs].ravel()


def simulated_lead(stages, seed=0):
    """For tests of a mechanism, which need no real recording. At 128 Hz, in µV."""
    return np.concatenate([epoch[0] for epoch in simulate(stages, 128, seed)]).astype(float)


def electrodes(lead, rate_hz=128, sites=SITES, seed=0):
    """Each has a share of the lead, its own offset and noise, and the reference's hum and noise."""
    rng, seconds = np.random.default_rng(seed), np.arange(len(lead)) / rate_hz
    common = 4 * noise(len(lead), rate_hz, 1, rng) + 15 * np.sin(2 * np.pi * 50 * seconds)
    return {
        site: _SHARES[site] * lead
        + common
        + 1.5 * noise(len(lead), rate_hz, 1.5, rng)
        + rng.uniform(-20_000, 20_000)
        for site in sites
    }


def spoilt(samples, fault, rate_hz=128, seed=1):
    rng, seconds = np.random.default_rng(seed), np.arange(len(samples)) / rate_hz
    kind, size_uv = fault

    def made(slope):
        return size_uv * noise(len(samples), rate_hz, slope, rng)

    return {
        "flat": lambda: np.full_like(samples, size_uv),
        "missing": lambda: samples * np.nan,
        "dead": lambda: samples.mean() + made(0),
        "off": lambda: samples.mean() + made(1),
        "drift": lambda: samples + made(2),
        "hiss": lambda: samples + made(0),
        "swing": lambda: samples + size_uv * np.sin(2 * np.pi * 0.3 * seconds),
        "hum": lambda: samples + size_uv * np.sin(2 * np.pi * 50 * seconds),
    }[kind]()

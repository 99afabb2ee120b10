"""From raw samples to a model's view: one FFT, then a filter and an inverse FFT for each view."""

from dataclasses import dataclass
from functools import lru_cache
from typing import TypeVar

import numpy as np

from streamstage.signals.channels import Samples
from streamstage.signals.view import View
from streamstage.stages import EPOCH_S

BAND_HZ = 0.5
MAINS_HZ = (50.0, 60.0)
_Frequencies = TypeVar("_Frequencies", float, np.ndarray)
NARROW_HZ = 13.0
"""A narrow channel holds nothing above this."""
EPOCH_VIEW = View(rate_hz=100, low_hz=0.2, window_s=EPOCH_S)
"""What a two-view network is given: the epoch alone, at one fixed rate."""
EPOCH_EDGE_S = 0.5
"""Both ends of that epoch are faded over this time, which keeps loud hum within its notch."""
_TOP_HZ = 62
_NARROW_POWER = 10**-3.2  # the density just above NARROW_HZ over that at 3-5 Hz
_EDGE_S = 0.1  # whole cycles of both 50 and 60 Hz, so hum does not bias the edge's mean
_LOWEST_ALIAS_HZ = 35  # hum that sampling folds lower than this cannot be told from EEG
_NOTCH_HZ, _ALIAS_NOTCH_HZ = 2.0, 0.3


@dataclass(frozen=True)
class Spectra:
    """The FFTs (rows, bins) of windows of `size` samples."""

    values: np.ndarray
    size: int
    rate_hz: float
    window_s: int


def _edge(rate_hz: float, edge_s: float) -> int:
    return max(1, round(edge_s * rate_hz))


def taper(at: np.ndarray, size: int, rate_hz: float, edge_s: float = _EDGE_S) -> np.ndarray:
    """The weight that `transform` gives to these places, in samples, of a window."""
    inside = np.minimum(at + 1, size - at) / (_edge(rate_hz, edge_s) + 1)
    return np.asarray(np.sin(np.pi / 2 * np.minimum(inside, 1)) ** 2)


@lru_cache(maxsize=64)
def _levelling(size: int, rate_hz: float, edge_s: float) -> tuple[np.ndarray, np.ndarray]:
    """A ramp from 0 at the middle of the first edge to 1 at that of the last, and the taper."""
    at, edge = np.arange(size), _edge(rate_hz, edge_s)
    ramp = (at - (edge - 1) / 2) / (size - edge)
    return ramp.astype(np.float32), taper(at, size, rate_hz, edge_s).astype(np.float32)


def transform(rows: Samples, rate_hz: float, window_s: int, edge_s: float = _EDGE_S) -> Spectra:
    """The FFT joins a window's two ends, so take out the line between them and fade both."""
    (count, size), edge = rows.shape, _edge(rate_hz, edge_s)
    ramp, fade = _levelling(size, rate_hz, edge_s)
    padding = -count % 4 * (count % 4 > 1)  # numpy takes four rows together faster than two
    level = rows[np.arange(count + padding) % count]
    level -= level[:, :edge].sum(1, keepdims=True) / edge
    level -= level[:, -edge:].sum(1, keepdims=True) / edge * ramp
    level[:, :edge] *= fade[:edge]
    level[:, -edge:] *= fade[-edge:]
    # With this scaling, numpy stays in float32, and the bins do not depend on the length.
    return Spectra(np.fft.rfft(level, norm="forward")[:count], size, rate_hz, window_s)


def band_density(spectra: Spectra) -> Samples:
    """(rows, bands): power density in µV²/Hz, in steps of BAND_HZ."""
    step = round(spectra.window_s * BAND_HZ)
    bands = min(spectra.values.shape[1] // step, round(_TOP_HZ / BAND_HZ))
    power = np.abs(spectra.values[:, : bands * step]) ** 2
    weights = np.full(step, 2 * spectra.size / (spectra.rate_hz * step), np.float32)
    return np.asarray(power.reshape(-1, bands, step) @ weights)


def are_narrow(bands: Samples) -> list[bool]:
    """For each row of `band_density`: is the band above NARROW_HZ within its rate, but empty?"""
    theta, beta = (
        bands[:, round(low / BAND_HZ) : round(high / BAND_HZ)]
        for low, high in ((3, 5), (NARROW_HZ, 16))
    )
    if not beta.size:
        return [False] * len(bands)
    return list((beta.mean(1) < _NARROW_POWER * theta.mean(1)).tolist())


def phases_of(view: View, rate_hz: float) -> int:
    """In how many ways a source at this rate can be decimated to the view."""
    return 1 if view.is_native(rate_hz) else view.fold


def alias_hz(hz: _Frequencies, rate_hz: float) -> _Frequencies:
    """Where a frequency appears in a signal that is sampled at this rate."""
    alias: _Frequencies = abs((hz + rate_hz / 2) % rate_hz - rate_hz / 2)
    return alias


def _band_pass(view: View, rate_hz: float, hz: np.ndarray) -> np.ndarray:
    """The view's filter, on the decimated frequency axis, with notches for mains hum."""
    aliased = alias_hz(hz, view.input_rate_hz)
    with np.errstate(divide="ignore", over="ignore"):
        gain = 1 / (1 + (view.low_hz / np.maximum(aliased, 1e-9)) ** (2 * view.order))
    if view.high_hz is not None:
        gain /= 1 + (aliased / view.high_hz) ** (2 * view.order)
    for mains_hz in MAINS_HZ:
        seen_hz = alias_hz(mains_hz, rate_hz)
        if seen_hz > _LOWEST_ALIAS_HZ:
            width_hz = _NOTCH_HZ if 2 * mains_hz <= rate_hz else _ALIAS_NOTCH_HZ
            gain *= np.clip(np.abs(hz - seen_hz) / width_hz - 1, 0, 1)
    return np.asarray(gain)


@lru_cache(maxsize=64)
def _response(view: View, rate_hz: float, size: int) -> np.ndarray:
    """(phases, bins): the filter, advanced by one sample from each phase to the next.

    It undoes the inverse FFT's scaling too: asked for none, numpy would work in float64.
    """
    phases = phases_of(view, rate_hz)
    undecimated = view.samples * phases
    bins = np.arange(min(size, undecimated) // 2 + 1)
    gain = _band_pass(view, rate_hz, bins / view.window_s) * view.samples
    if phases > 1:  # `_decimated` has no negative frequencies, so their mirror images count twice
        gain *= np.where(2 * bins % undecimated, 2, 1)
    advance = np.exp(2j * np.pi * np.outer(np.arange(phases), bins) / undecimated)
    return np.asarray(gain * advance, np.complex64)


def _decimated(bins: np.ndarray, samples: int) -> Samples:
    """To keep only so many of a signal's samples is to add up the bins that lie so many apart."""
    total = np.zeros((*bins.shape[:-1], samples), bins.dtype)
    for start in range(0, bins.shape[-1], samples):
        total[..., : bins.shape[-1] - start] += bins[..., start : start + samples]
    return np.asarray(np.fft.ifft(total).real)


def in_view(spectra: Spectra, view: View, phases: int | None = None) -> Samples:
    """(rows, phases, samples). Phase 0 is what a model is shown; training uses them all."""
    response = _response(view, spectra.rate_hz, spectra.size)
    kept = spectra.values[:, None, : response.shape[1]] * response[:phases]
    if len(response) > 1:
        return _decimated(kept, view.samples)
    return np.asarray(np.fft.irfft(kept, n=view.samples))

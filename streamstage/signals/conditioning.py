"""From raw windows to a model's view: one FFT, then a filter and an inverse FFT for each view.

Written to the array API, so the same code runs in numpy and, on a GPU, in torch.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from streamstage.signals.arrays import Array, beside, namespace
from streamstage.signals.slow_lift import slow_wave_gain
from streamstage.signals.view import View

BAND_HZ = 0.5
MAINS_HZ = (50.0, 60.0)
_TOP_HZ = 62
_EDGE_S = 0.1  # whole cycles of both 50 and 60 Hz, so hum does not bias the edge's mean
_LOWEST_ALIAS_HZ = 35  # hum that sampling folds lower than this cannot be told from EEG
_NOTCH_HZ, _ALIAS_NOTCH_HZ = 2.0, 0.3


@dataclass(frozen=True)
class Spectra:
    """The FFTs (rows, bins) of windows of `size` samples."""

    values: Array
    size: int
    rate_hz: float
    window_s: int

    @cached_property
    def lift(self) -> Array:
        """(rows, the slowest bins): the gain that makes up for an amplifier's high-pass."""
        return slow_wave_gain(self.values, self.window_s)


def _edge(rate_hz: float) -> int:
    return max(1, round(_EDGE_S * rate_hz))


def taper(at: np.ndarray, size: int, rate_hz: float) -> np.ndarray:
    """The weight that `transform` gives to these places, in samples, of a window."""
    from_end = np.minimum(at + 1, size - at)
    return np.asarray(np.sin(np.pi / 2 * np.minimum(from_end / (_edge(rate_hz) + 1), 1)) ** 2)


@lru_cache(maxsize=64)
def _levelling(size: int, rate_hz: float) -> tuple[np.ndarray, np.ndarray]:
    """A ramp from 0 at the middle of the first edge to 1 at that of the last, and the taper."""
    at, edge = np.arange(size), _edge(rate_hz)
    ramp = (at - (edge - 1) / 2) / (size - edge)
    return ramp.astype(np.float32), taper(at, size, rate_hz).astype(np.float32)


def transform(rows: Array, rate_hz: float, window_s: int) -> Spectra:
    """The FFT joins a window's two ends, so take out the line between them and fade both."""
    xp, (count, size), edge = namespace(rows), rows.shape, _edge(rate_hz)
    ramp, fade = (beside(table, rows) for table in _levelling(size, rate_hz))
    if count % 4 > 1:  # numpy takes four rows together, faster than two one by one
        level = rows[[at % count for at in range(count + -count % 4)]]
    else:
        level = xp.asarray(rows, copy=True)
    level -= xp.sum(level[:, :edge], axis=1, keepdims=True) / edge
    level -= xp.sum(level[:, -edge:], axis=1, keepdims=True) / edge * ramp
    level[:, :edge] *= fade[:edge]
    level[:, -edge:] *= fade[-edge:]
    # With this scaling, numpy stays in float32, and the bins do not depend on the length.
    return Spectra(xp.fft.rfft(level, norm="forward")[:count], size, rate_hz, window_s)


def band_density(spectra: Spectra) -> Array:
    """(rows, bands): power density in µV²/Hz, in steps of BAND_HZ."""
    xp, step = namespace(spectra.values), round(spectra.window_s * BAND_HZ)
    bands = min(spectra.values.shape[1] // step, round(_TOP_HZ / BAND_HZ))
    power = xp.abs(spectra.values[:, : bands * step]) ** 2
    weights = np.full(step, 2 * spectra.size / (spectra.rate_hz * step), np.float32)
    return xp.reshape(power, (-1, bands, step)) @ beside(weights, power)


def phases_of(view: View, rate_hz: float) -> int:
    return 1 if view.is_native(rate_hz) else view.fold


def _band_pass(view: View, rate_hz: float, hz: np.ndarray) -> np.ndarray:
    """The view's filter, on the folded frequency axis, with notches for mains hum."""
    folded = np.abs(hz - view.input_rate_hz * np.round(hz / view.input_rate_hz))
    with np.errstate(divide="ignore", over="ignore"):
        gain = 1 / (1 + (view.low_hz / np.maximum(folded, 1e-9)) ** (2 * view.order))
    if view.high_hz is not None:
        gain /= 1 + (folded / view.high_hz) ** (2 * view.order)
    for mains_hz in MAINS_HZ:
        seen_hz = abs(mains_hz - rate_hz * round(mains_hz / rate_hz))
        if seen_hz > _LOWEST_ALIAS_HZ:
            width_hz = _NOTCH_HZ if seen_hz == mains_hz else _ALIAS_NOTCH_HZ
            gain *= np.clip(np.abs(hz - seen_hz) / width_hz - 1, 0, 1)
    return np.asarray(gain)


@lru_cache(maxsize=64)
def _response(view: View, rate_hz: float, size: int) -> np.ndarray:
    """(phases, bins): the filter, advanced by one sample from each phase to the next.

    It undoes the inverse FFT's scaling too: asked for none, numpy would work in float64.
    """
    phases = phases_of(view, rate_hz)
    unfolded = view.samples * phases
    bins = np.arange(min(size, unfolded) // 2 + 1)
    gain = _band_pass(view, rate_hz, bins / view.window_s) * view.samples
    if phases > 1:  # `_folded` has no negative frequencies, so their mirror images count twice
        gain *= np.where(2 * bins % unfolded, 2, 1)
    advance = np.exp(2j * np.pi * np.outer(np.arange(phases), bins) / unfolded)
    return np.asarray(gain * advance, np.complex64)


def _folded(bins: Array, samples: int) -> Array:
    """To keep only so many of a signal's samples is to add up the bins that lie so many apart."""
    xp = namespace(bins)
    total = xp.zeros((*bins.shape[:-1], samples), dtype=bins.dtype, device=bins.device)
    for start in range(0, bins.shape[-1], samples):
        total[..., : bins.shape[-1] - start] += bins[..., start : start + samples]
    return xp.real(xp.fft.ifft(total))


def in_view(
    spectra: Spectra, view: View, rows: list[int] | slice = slice(None), phases: int | None = None
) -> Array:
    """(rows, phases, samples). Phase 0 is what a model is shown; training uses them all."""
    response = _response(view, spectra.rate_hz, spectra.size)
    kept = spectra.values[rows, None, : response.shape[1]]
    kept = kept * beside(response[:phases], kept)
    if view.lifts:
        kept[..., : spectra.lift.shape[1]] *= spectra.lift[rows, None]
    if len(response) > 1:
        return _folded(kept, view.samples)
    return namespace(kept).fft.irfft(kept, n=view.samples)

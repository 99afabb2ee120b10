"""Line noise: mains hum, a radio's packet rate, a pump, railway current.

A tone is fitted as a carrier whose amplitude and phase may wander slowly, and subtracted. That
leaves the signal beneath it, and does not ring at the window's ends as a notch filter would.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial.legendre import legvander
from numpy.typing import NDArray

from streamstage.signals.channels import Samples
from streamstage.signals.cleaning.spectrum import (
    TINY,
    Spectrum,
    block_means,
    blocks,
    median,
)
from streamstage.signals.conditioning import taper

LOWEST_HZ = 0.7  # anything slower is sweat artifact
RHYTHMS_BELOW_HZ = 16.0  # alpha and spindles are narrow too, so here a tone must be steady
_SEEN_BELOW_HZ = 48.0  # no model sees more; a faster tone only hides spikes and pops
_PROMINENCE = 25.0  # times the median bin around it: noise gets there once in 30 million bins
_HUMP = 8.0  # the same for the mean of 0.25 Hz, over which a wandering tone spreads
# A tone matters once it has the power of this many hertz of the signal at 4-16 Hz:
# about 4 µV in an adult's EEG. Weaker ones changed no more stages than chance.
_MATTERS_HZ = 1.6
_UNSEEN = 6.0  # times that, for a tone that no model sees
_WORST_BIN = 0.4  # of its power, for a tone midway between two bins
_MAX_UNSTEADINESS = 0.25  # the envelope's deviation over its mean; a rhythm has 0.52
_MAX_TONES = 12
_COMB_TEETH, _COMB_SHARE = 3, 0.15
_REACH_HZ = 1.0  # the fit reads this far to each side
_TERMS_PER_S = 0.7  # enough to follow a tone for 0.2 Hz to each side
_TERM_COST = 4.0  # a term is fitted if it explains this many times what noise would
_GRID_HZ = 40
_MAX_END = 1.1  # an envelope's first and last second, over its peak elsewhere
_AT_NYQUIST_HZ = 0.15

Complex = NDArray[np.complex128]


class Tone(NamedTuple):
    """One narrow line of a spectrum."""

    hz: float
    power: float


class _Lines(NamedTuple):
    """Where the rows may hold tones."""

    narrow: NDArray[np.bool_]
    """For each hertz from LOWEST_HZ."""
    heights: Samples
    """The highest bin of each."""
    beyond: NDArray[np.intp]
    """The bin of the strongest tone above the last whole hertz that a model sees, or 0."""
    matters: Samples
    """The power that a tone must have."""


def _lines(spectrum: Spectrum) -> _Lines:
    second, start = spectrum.bin(1), spectrum.bin(LOWEST_HZ)
    matters = median(spectrum.band(4, 16))[:, None] * (_MATTERS_HZ * second / math.log(2))
    ranked = np.sort(blocks(spectrum.band(LOWEST_HZ, _SEEN_BELOW_HZ + 1), second))
    heights, floors = ranked[..., -1], ranked[..., second // 2]
    line = heights + ranked[..., -2] + ranked[..., -3]  # a tone may fall between bins
    narrow = (heights > _PROMINENCE * floors) & (line > matters)
    stop = start + ranked.shape[1] * second
    rest = spectrum.power[:, stop - 1 :]
    needed = matters[:, 0] * (_UNSEEN if stop > spectrum.bin(_SEEN_BELOW_HZ - 1) else 1)
    beyond = (stop - 1 + rest.argmax(1)) * (rest.max(1) > _WORST_BIN * needed)
    return _Lines(narrow, heights, beyond, matters)


def suspects(spectrum: Spectrum) -> NDArray[np.bool_]:
    """(rows,): those that may have line noise."""
    lines = _lines(spectrum)
    found = lines.narrow.any(1) | (lines.beyond > 0)
    if humps := _humps(spectrum, lines.matters):
        found |= humps[0].any(1)
    return np.asarray(found)


def is_comb(spectrum: Spectrum) -> bool:
    """Whether a single row has many lines, as a very regular heart makes too."""
    return bool(_lines(spectrum).narrow.sum() > _COMB_TEETH)


def _humps(spectrum: Spectrum, matters: Samples) -> tuple[NDArray[np.bool_], Samples] | None:
    """For each 0.25 Hz above the rhythms: whether it stands out of its 4 Hz, and that floor."""
    quarter = spectrum.bin(0.25)
    means = block_means(spectrum.band(RHYTHMS_BELOW_HZ, _SEEN_BELOW_HZ), quarter)
    strong = means > matters / quarter
    if means.shape[1] < 16 or not strong.any():
        return None
    floors = median(blocks(means, 16))
    floor = floors[:, np.minimum(np.arange(means.shape[1]) // 16, floors.shape[1] - 1)]
    return strong & (means > _HUMP * floor), floor


@lru_cache(maxsize=16)
def _envelopes(size: int, rate_hz: float) -> tuple[Complex, Complex]:
    """Ever faster envelopes whose spectra are orthonormal: (bins, terms) and (grid, terms)."""
    window_s = round(size / rate_hz)
    degree, reach = round(_TERMS_PER_S * window_s), round(_REACH_HZ * window_s)
    at = np.linspace(0, size, min(size, 128 * window_s), endpoint=False)
    faded = legvander(2 * at / size - 1, degree) * taper(at, size, rate_hz)[:, None]
    half = np.fft.rfft(faded, axis=0, norm="forward")[: reach + 1]
    orthonormal, mixing = np.linalg.qr(np.concatenate([half[:0:-1].conj(), half]))
    grid = legvander(np.linspace(-1, 1, _GRID_HZ * window_s + 1), degree)
    return orthonormal, np.asarray(grid @ np.linalg.inv(mixing), complex)


def _fit(spectrum: Spectrum, centre: int) -> Complex | None:
    """The envelope of the tone at this bin, or None if what is there is no tone."""
    orthonormal, shapes = _envelopes(spectrum.size, spectrum.rate_hz)
    reach, last = len(orthonormal) // 2, spectrum.bins.shape[1] - 1
    index = np.arange(centre - reach, centre + reach + 1)
    near = np.where((index > 0) & (index <= last), spectrum.bins[0].take(index, mode="clip"), 0)
    if centre == last:  # the tone and its mirror image are one: fit both, and take half
        near = (near + near[::-1].conj() * (index != last)) / 2
    power = spectrum.power[0, max(1, centre - reach // 2) : centre + reach // 2 + 1]
    among_rhythms = centre < spectrum.bin(RHYTHMS_BELOW_HZ)
    if power.max() < (_PROMINENCE if among_rhythms else _HUMP) * median(power):
        return None
    weights = near @ orthonormal.conj()
    # A strong tone's skirts raise the bins around it, so measure the noise on what a fit leaves.
    left = np.abs(near - orthonormal @ weights) ** 2
    noise = max(left.sum() / (len(near) - len(weights)), median(np.abs(weights) ** 2))
    terms = 1 + int(np.cumsum(np.abs(weights) ** 2 - _TERM_COST * noise).argmax())
    if among_rhythms:
        quick = len(weights) // 3
        size = np.abs(shapes[::_GRID_HZ, :quick] @ weights[:quick])[2:-2]
        if size.std() > _MAX_UNSTEADINESS * size.mean():
            return None
    terms = min(len(weights), terms + 1)
    envelope = shapes[:, :terms] @ weights[:terms]
    # Many terms can run wild in the faded ends, where nothing holds them.
    size = np.abs(envelope)
    limit = _MAX_END * size[_GRID_HZ:-_GRID_HZ].max()
    return np.asarray(envelope * np.minimum(1, limit / (size + TINY)))


def _wave(envelope: Complex, centre: int, size: int) -> Samples:
    index, knots = np.arange(size), np.linspace(0, size, len(envelope))
    turns = index * (centre / size)
    phase = (turns - np.floor(turns)).astype(np.float32) * np.float32(2 * np.pi)
    smooth = np.interp(index, knots, 2 * envelope).astype(np.complex64)
    return np.asarray(smooth.real * np.cos(phase) - smooth.imag * np.sin(phase))


def _peaks(spectrum: Spectrum) -> list[int]:
    """The bins of a single row that may be tones, strongest first."""
    second, start, power = spectrum.bin(1), spectrum.bin(LOWEST_HZ), spectrum.power[0]
    lines = _lines(spectrum)
    firsts = start + second * np.flatnonzero(lines.narrow[0])
    peaks = [int(first + power[first : first + second].argmax()) for first in firsts]
    peaks += [int(peak) for peak in lines.beyond if peak]
    last, close = len(power) - 1, spectrum.bin(_AT_NYQUIST_HZ)
    return [last if last - p < close else p for p in sorted(peaks, key=lambda p: -power[p])]


def remove(row: Samples, spectrum: Spectrum) -> list[Tone]:
    """Take the tones out of one row, and keep its `spectrum` up to date."""
    return subtract(row, spectrum) + _level_humps(row, spectrum)


def subtract(row: Samples, spectrum: Spectrum) -> list[Tone]:
    """The same, of the tones that are steady enough to be fitted."""
    tones: list[Tone] = []
    tried: set[int] = set()
    while len(tones) < _MAX_TONES:
        for peak in _peaks(spectrum):
            if peak not in tried and (envelope := _fit(spectrum, peak)) is not None:
                break
            tried.add(peak)
        else:
            break
        wave = _wave(envelope, peak, len(row))
        row -= wave
        spectrum.renew(row)
        tones.append(Tone(peak / spectrum.window_s, float(wave.var())))
    return tones


def _level_humps(row: Samples, spectrum: Spectrum) -> list[Tone]:
    """A tone that wanders far, or comes and goes, fits no envelope: turn its band down instead."""
    found = _humps(spectrum, _lines(spectrum).matters)
    if found is None or not found[0].any():
        return []
    (humps,), (floor,) = found
    quarter, start = spectrum.bin(0.25), spectrum.bin(RHYTHMS_BELOW_HZ)
    band = slice(start, start + quarter * len(humps))
    power = np.convolve(spectrum.power[0, band], np.full(5, 0.2), "same")
    near = np.repeat(np.convolve(humps, np.ones(9), "same") > 0, quarter)
    gain = np.sqrt(np.repeat(floor, quarter) / (power + TINY))
    excess = np.zeros_like(spectrum.bins[0])
    excess[band] = spectrum.bins[0, band] * np.where(near & (gain < 0.6), 1 - gain, 0)
    wave = np.fft.irfft(excess, len(row), norm="forward")
    row -= wave
    spectrum.renew(row)
    return [Tone(float(np.abs(excess).argmax()) / spectrum.window_s, float(wave.var()))]

"""A tone that is switched: a blanket's thermostat, a fridge, an amplifier's impedance check.

Each switching splashes it over the whole band, so no filter can take it out. The moments are
found to the sample, and a carrier is fitted between them. Only above the brain's rhythms, which
come and go too.
"""

from itertools import pairwise

import numpy as np
from numpy.polynomial.legendre import legvander

from streamstage.signals.channels import Samples
from streamstage.signals.cleaning.spectrum import Spectrum, median, runs
from streamstage.signals.cleaning.tones import RHYTHMS_BELOW_HZ, Complex, Tone

_REACH_HZ = 4  # the tone's course is read this far to each side, and so has twice this rate
_NEAR_NYQUIST_HZ = 1.0  # there a tone cannot be told from its mirror image
_SPAN = 2  # values of the course to each side of a jump
_BEYOND_CHANCE = 8.0  # a jump, over the median change
_LEAST_JUMP = 0.25  # of the tone at its strongest
_MOST_JUMPS_PER_S = 0.5
_SIDE_S = 0.25
_TERMS_PER_S = 0.3  # between two jumps, its size and phase may wander so fast
_EXPLAINED = 0.9  # of the band's power; any less, and the jumps were bursts of muscle


def _course(spectrum: Spectrum) -> tuple[Complex, float] | None:
    """The strongest tone's size and phase over time, and its frequency."""
    start, reach = spectrum.bin(RHYTHMS_BELOW_HZ), _REACH_HZ * spectrum.window_s
    last = spectrum.bins.shape[1] - spectrum.bin(_NEAR_NYQUIST_HZ)
    if start >= last or (centre := start + int(spectrum.power[0, start:].argmax())) >= last:
        return None
    band = spectrum.bins[0, centre - reach : centre + reach]
    course = np.fft.ifft(band, 2 * reach, norm="forward") * (-1) ** np.arange(2 * reach)
    turn = float(np.angle(np.vdot(course[:-1], course[1:])))  # what the bin's frequency is off by
    hz = centre / spectrum.window_s + turn * _REACH_HZ / np.pi
    return course * np.exp(-1j * turn * np.arange(len(course))), hz


def _jumps(course: Complex) -> list[int]:
    """Not at the window's two ends, which the transform has faded."""
    inner = course[_SPAN:-_SPAN]
    change = np.abs(inner[2 * _SPAN :] - inner[: -2 * _SPAN])
    least = max(_BEYOND_CHANCE * median(change), _LEAST_JUMP * np.abs(course).max())
    return [(first + stop - 1) // 2 + 2 * _SPAN for first, stop in runs(change > least).tolist()]


def _moment(slopes: Samples, carrier: Complex, near: int, side: int) -> int:
    """The sample at which two steady tones, one before and one after it, explain the most."""
    around = slice(max(0, near - 2 * side), near + 2 * side)
    part, waves = slopes[around], np.c_[carrier.real, carrier.imag][around]
    misfits = [
        (part - waves @ np.linalg.lstsq(waves[end], part[end])[0]) ** 2
        for end in (slice(side), slice(-side, None))
    ]
    return int(around.start + np.cumsum(misfits[0] - misfits[1]).argmin() + 1)


def _fitted(slopes: Samples, carrier: Complex, rate_hz: float) -> Complex:
    """The envelope on one stretch. Its first slope is the switching itself."""
    degree = 1 + int(_TERMS_PER_S * len(slopes) / rate_hz)
    shapes = legvander(np.linspace(-1, 1, len(slopes)), degree)
    waves = np.hstack([shapes * carrier.real[:, None], -shapes * carrier.imag[:, None]])[1:]
    weights = np.linalg.lstsq(waves.T @ waves, waves.T @ slopes[1:])[0].reshape(2, -1)
    return np.asarray(shapes @ weights[0] + 1j * (shapes @ weights[1]))


def remove(row: Samples, spectrum: Spectrum) -> list[Tone]:
    """Take it out of one row, if it is there, and keep the `spectrum` up to date."""
    if (found := _course(spectrum)) is None:
        return []
    (course, hz), rate_hz = found, spectrum.rate_hz
    if not 0 < len(jumps := _jumps(course)) <= _MOST_JUMPS_PER_S * spectrum.window_s:
        return []
    # The fit is to the signal's slopes, in which slow waves are small.
    turn, slopes = 2 * np.pi * hz / rate_hz, np.diff(row, prepend=row[0])
    carrier, side = np.exp(1j * turn * np.arange(len(row))), round(_SIDE_S * rate_hz)
    moments = {_moment(slopes, carrier, at * len(row) // len(course), side) for at in jumps}
    stretches = [slice(*ends) for ends in pairwise(sorted({0, *moments, len(row)}))]
    if min(each.stop - each.start for each in stretches) < side:
        return []
    envelope = np.concatenate([_fitted(slopes[each], carrier[each], rate_hz) for each in stretches])
    wave = (envelope * carrier / (1 - np.exp(-1j * turn))).real.astype(np.float32)
    if wave.var() < _EXPLAINED * 2 * np.mean(np.abs(course) ** 2):
        return []
    row -= wave
    spectrum.renew(row)
    return [Tone(hz, float(wave.var()))]

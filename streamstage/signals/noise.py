"""Does a cleaned channel hold a brain? Nothing here depends on gain or unit.

Noise has a smooth spectrum, and varies over time exactly as much as chance makes it. A brain has
rhythms that stand out of its spectrum, and waxes and wanes. Both departures are measured in
standard deviations of what noise would show, and their sum is the *evidence* for a brain.
"""

from functools import lru_cache
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamstage.signals.channels import Role, Samples
from streamstage.signals.cleaning.cleaner import Removed
from streamstage.signals.cleaning.spectrum import TINY, Spectrum, block_means, blocks, median
from streamstage.signals.conditioning import MAINS_HZ
from streamstage.signals.fast_band import MUFFLED, tops
from streamstage.signals.slow_band import STRIPPED, Signs, signs, slow_ratios

_TOP_HZ = 25.0  # many amplifiers cut in soon above
_FULL_BAND_HZ = 20.0
_LINE = 14.0  # times the median bin of its hertz
_SLOW_BANDS = 3  # 1-4 Hz
_FILTERED_COST = 1.0  # noise that only a filter or a floor explains is a little less likely
_RESTLESS_COST = 3.5  # and so is noise that pops, or swells in all bands together
_SWELLING = 8.0  # deviations of unsteadiness
_LEVELLED_BRAIN = 2.0  # noise has about 0, and nearly every window of a brain more than this
MOST_DOUBT = 10.0  # the sum of shortfalls from that; real recordings stay under 6
_MIN_SHAPE = -1.0  # a spectrum smoother than chance is no further sign of noise
_SHIFT = 0.6  # the mean change of log power, from context to epoch, that marks a new signal
_MIN_FAST_SHARE = 0.02  # power above 4 Hz over that at 1-4 Hz; the deepest sleep has 0.05
_DRIFT_FAST_SHARE = 0.5
_BEYOND_DOUBT = 9.0  # a spectrum so far from noise needs no look at its course in time
_OVERLAP = 0.6  # scales the sum of two measures of unsteadiness, which partly agree
_USABLE_BAND = 0.47  # of the sampling rate
_MAINS_FROM_HZ = 45.0
_ROUNDING = 1e-16
# An ECG leaves a shadow when its beats are removed, twice as large where they are barely sampled.
# The evidence is at most this, over how many times the beats outweigh what is left.
_HEARTBEAT_DOUBT = 36.0
_BEATS_SAMPLED_HZ = 90.0
_HUM_BLAMED = 10.0  # times the power that is left: a loose electrode is an aerial
# The power of tones over what is left, beyond which they were the signal.
_MAX_HARMONICS = 10.0
_MAX_TONE = 3e4
_HARMONICS = 3
# With a third as much power in its slow waves as in its theta, a filter has taken what tells sleep
# from wake. The evidence is at most this line in that ratio.
_SLOW_SLOPE, _SLOW_OFFSET = 10.0, -2.5


class Limits(NamedTuple):
    """The evidence that a channel needs. Noise comes in stretches, so doubt follows the past."""

    to_stay: float
    to_start: float
    to_return: float


_LIMITS = Limits(0.7, 3.3, 6.0)
_NARROW_BAND_LIMITS = Limits(-1.5, 1.0, 3.0)  # under 10 Hz, quiet sleep is much like noise


class Finding(NamedTuple):
    evidence: float
    reason: str
    """What the channel is, should the evidence fall short."""
    limits: Limits = _LIMITS
    shifted: bool = False
    """The epoch is unlike its context and may be noise, so it must be judged alone."""
    humming: bool = False
    """Mains hum dwarfed the rest."""
    levelled: float = np.inf
    """The evidence that is left once every second has been made equally loud."""
    jolts: float = 0.0
    """The severity of the sudden edges that cleaning has left."""
    slow: Signs = Signs()
    narrow: bool = False

    def doubt(self, before: float) -> float:
        """Noise that swells can pass for a restless sleeper in one window, but not for minutes."""
        return min(max(0.0, before + _LEVELLED_BRAIN - self.levelled), MOST_DOUBT + _LEVELLED_BRAIN)

    def blaming(self, reason: str) -> "Finding":
        """With another reason for a refusal, unless there is no brain in it anyway."""
        return self._replace(reason=reason, humming=False) if self.holds_brain(False) else self

    def holds_brain(self, refused_before: bool | None) -> bool:
        if refused_before is None:
            return self.evidence > self.limits.to_start
        return self.evidence > (self.limits.to_return if refused_before else self.limits.to_stay)


def _deviations(ratio: Samples, freedom: float) -> Samples:
    """A variance over its expected value, as a normal deviate (Wilson and Hilferty)."""
    spread = 2 / (9 * freedom)
    return np.asarray((np.cbrt(ratio) - 1 + spread) / spread**0.5)


def _unsteadiness(relative: Samples, bands: int, seconds: int) -> Samples:
    """How much more than chance the power varies, in cells of this many bands and seconds."""
    rows, count, _ = relative.shape
    grouped = relative[:, : count // bands * bands].reshape(rows, count // bands, bands, -1).sum(2)
    cells = np.cbrt(block_means(grouped, seconds) / bands)
    cells -= cells.sum(2, keepdims=True) / cells.shape[2]
    freedom = cells.shape[1] * (cells.shape[2] - 1)
    return _deviations((cells**2).sum((1, 2)) * (9 * bands * seconds / freedom), freedom)


@lru_cache(maxsize=8)
def _noise_shapes(first: int, bands: int) -> tuple[Samples, Samples, Samples]:
    """The broad bends that a power law lacks, (bands, bends); how amplifiers bend noise,
    (bends, shapes); and each such shape's square."""
    hz = np.arange(first, first + bands) + 1.5
    broad = np.polynomial.legendre.legvander(np.linspace(-1, 1, bands), bands // 2 - 1)
    bends = np.linalg.qr(np.column_stack([np.log(hz), broad]))[0][:, 2:]
    floors = [0 * hz, *(np.log(hz**-2 + knee_hz**-2) for knee_hz in (3, 5, 8, 12, 20))]
    cuts = product((15, 17.5, 20, 22.5, 25, 30, 35), (4, 8, 12))
    low_passes = [0 * hz, *(-np.log1p((hz / cut_hz) ** slope) for cut_hz, slope in cuts)]
    high_passes = [-np.log1p((cut_hz / hz) ** 4) for cut_hz in (0, 1, 2)]
    shapes = np.array([sum(parts) for parts in product(floors, low_passes, high_passes)])
    bent = np.ascontiguousarray((shapes @ bends).T, np.float32)
    return bends.astype(np.float32), bent, (bent**2).sum(0)


def _shapeliness(levels: Samples, seconds: int, first: int = 0) -> Samples:
    """How far the spectrum (rows, bands) is from any that noise would have."""
    bends, shapes, squares = _noise_shapes(first, levels.shape[1])
    bent, freedom = np.log(levels) @ bends, bends.shape[1]
    distances = (bent**2).sum(1, keepdims=True) - 2 * bent @ shapes + squares
    nearest = np.array([distances[:, 0], distances.min(1)])
    plain, filtered = _deviations(nearest * (seconds / freedom), freedom)
    return np.asarray(np.maximum(np.minimum(plain, filtered + _FILTERED_COST), _MIN_SHAPE))


def _evidence(power: Samples, popping: NDArray[np.bool_]) -> Samples:
    """From power by (row, 1 Hz band, second)."""
    _, bands, seconds = power.shape
    levels = block_means(power, seconds)
    shape = _shapeliness(levels[..., 0], seconds)
    if shape.min() > _BEYOND_DOUBT:
        return shape
    relative = power / levels
    in_bands, overall = _unsteadiness(relative, 2, 4), _unsteadiness(relative, bands, 1)
    evidence = shape + (in_bands + overall) * _OVERLAP
    restless = (popping | (overall > _SWELLING)) & (shape <= _BEYOND_DOUBT)
    if bands >= _FULL_BAND_HZ and restless.any():
        # This casts doubt, and keeps a refusal going, but never refuses a good channel by itself.
        calm = _calm_evidence(power[restless], _SLOW_BANDS) + _RESTLESS_COST
        evidence[restless] = np.minimum(evidence[restless], np.maximum(calm, _LIMITS.to_stay + 1))
    return np.where(shape > _BEYOND_DOUBT, shape, evidence)


def _calm_evidence(power: Samples, first: int) -> Samples:
    """A loose lead's noise pops and swells: ask again from this band, with each second levelled."""
    power = power[:, first:]
    _, bands, seconds = power.shape
    relative = power / block_means(power, seconds)
    levelled = power / (relative.sum(1, keepdims=True) / bands)
    levels = block_means(levelled, seconds)
    shape = _shapeliness(levels[..., 0], seconds, first)
    return shape + _unsteadiness(levelled / levels, 2, 4)


def _is_test_wave(removed: Removed, left: float) -> bool:
    """Whether tones were nearly all of the channel, so that what is left is their shadow."""
    slow = [tone.power for tone in removed.tones if tone.hz < _TOP_HZ]
    limit = _MAX_HARMONICS if len(slow) >= _HARMONICS else _MAX_TONE
    return removed.tones_remain or sum(slow) > limit * left


def _kind(removed: Removed, left: float, fast_share: float) -> str:
    """What a channel without a brain is: whatever was most of it."""
    tone_power = sum(tone.power for tone in removed.tones if tone.hz < _MAINS_FROM_HZ)
    if removed.heartbeat_power > max(left, tone_power):
        return "a heartbeat or a train of pulses without brain rhythms"
    if removed.tones_remain or tone_power > max(left, removed.sway_power):
        return "a steady test wave"
    if fast_share < _DRIFT_FAST_SHARE or removed.sway_power > 10 * left:
        return "drift without brain rhythms"
    return "noise without brain rhythms"


def _hums(removed: Removed, left: float, rate_hz: float) -> bool:
    if not removed.tones:
        return False
    seen_hz = [abs(hz - rate_hz * round(hz / rate_hz)) for hz in MAINS_HZ]
    mains = (
        t for t in removed.tones if t.hz > _TOP_HZ and min(abs(t.hz - hz) for hz in seen_hz) < 1
    )
    return sum(tone.power for tone in mains) > _HUM_BLAMED * left


def _power_over_time(spectrum: Spectrum, top_hz: float) -> Samples:
    """(rows, 1 Hz bands from 1 Hz, seconds): the inverse FFT of a band is its course in time."""
    second = spectrum.bin(1)
    band = slice(second, spectrum.bin(top_hz))
    sizes = blocks(spectrum.power[:, band], second)
    # A line too faint to be worth removing would still pass for a rhythm.
    bins = blocks(spectrum.bins[:, band], second) * (sizes < _LINE * median(sizes)[..., None])
    return np.asarray(np.abs(np.fft.ifft(bins, norm="ortho")) ** 2)


def findings(spectrum: Spectrum, roles: list[Role], removed: list[Removed]) -> list[Finding]:
    """One for each row of a cleaned window."""
    top_hz = min(_TOP_HZ, _USABLE_BAND * spectrum.rate_hz)
    full_band = top_hz >= _FULL_BAND_HZ
    limits = _LIMITS if full_band else _NARROW_BAND_LIMITS
    power = _power_over_time(spectrum, top_hz)
    totals = power.sum((1, 2)) + TINY
    power = power / totals[:, None, None] + _ROUNDING
    first, second = median(blocks(power, power.shape[2] // 2)).T  # blind to a movement
    shifted = np.abs(np.log(first / second)).sum(0) > _SHIFT * len(first)
    usual = first + second
    fast_shares = (usual[_SLOW_BANDS:].sum(0) / usual[:_SLOW_BANDS].sum(0)).tolist()
    # A resting muscle is noise, so it is only doubted where it lacks fast activity.
    doubted = [
        role in ("eeg", "eog") or (role == "emg" and full_band and share < _DRIFT_FAST_SHARE)
        for role, share in zip(roles, fast_shares, strict=True)
    ]
    popping = np.array([gone.pops + gone.spikes > 0 for gone in removed])
    evidences = iter(_evidence(power[doubted], popping[doubted]).tolist() if any(doubted) else ())
    # A change of stage shifts the spectrum too, but leaves an epoch that is plainly a brain's.
    shifted &= doubted
    if (plain := shifted & [not gone.names for gone in removed]).any():
        later = power[plain, :, power.shape[2] // 2 + 1 : -1]
        shifted[plain] = _evidence(later, popping[plain]) < limits.to_return
    found, ratios, top = [], slow_ratios(spectrum).tolist(), tops(spectrum)
    for at, (gone, left) in enumerate(zip(removed, (2 * totals).tolist(), strict=True)):
        evidence = next(evidences) if doubted[at] else np.inf
        if gone.heartbeat_power and roles[at] != "emg":
            shadow = left if spectrum.rate_hz >= _BEATS_SAMPLED_HZ else left / 2
            evidence = min(evidence, _HEARTBEAT_DOUBT * shadow / gone.heartbeat_power)
        too_slow = doubted[at] and full_band and fast_shares[at] < _MIN_FAST_SHARE
        if too_slow or _is_test_wave(gone, left):
            evidence = -np.inf
        is_open = full_band and roles[at] != "emg" and evidence < _BEYOND_DOUBT
        reason = _kind(gone, left, fast_shares[at])
        on_head, ceiling = roles[at] in ("eeg", "eog"), _SLOW_SLOPE * ratios[at] + _SLOW_OFFSET
        if on_head and ceiling < min(evidence, limits.to_return):
            evidence, reason = ceiling, STRIPPED
        # Each decibel counts as a deviation, so that a refusal near the limit lasts.
        ceiling = limits.to_stay + top[at].margin_db(roles[at])
        if evidence > limits.to_stay and ceiling < min(evidence, limits.to_return):
            evidence, reason = ceiling, MUFFLED
        found.append(
            Finding(
                evidence,
                reason,
                limits,
                bool(shifted[at]),
                _hums(gone, left, spectrum.rate_hz),
                float(_calm_evidence(power[at : at + 1], 0)[0]) if is_open else np.inf,
                slow=signs(spectrum.row(at), gone, ratios[at]) if on_head else Signs(),
                narrow=roles[at] == "eeg" and top[at].is_narrow,
            )
        )
    return found

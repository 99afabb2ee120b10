"""Is a channel usable in this window? Also mends small holes and missing context.

The checks avoid absolute amplitudes where they can, since units are often missing or wrong.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamstage.signals.channels import Role, Samples
from streamstage.signals.cleaning.spectrum import runs
from streamstage.signals.conditioning import BAND_HZ, MAINS_HZ
from streamstage.signals.timing.windows import samples_per_epoch
from streamstage.stages import EPOCH_S

State = Literal["ok", "missing", "flat", "railed", "mains", "noise"]

MAX_MISSING = 0.2  # of an epoch's samples
_MAX_FLAT = 0.5  # of its seconds
_MAX_RAILED = 0.4  # of its samples
COARSE = "stored in steps so coarse that little of the signal is left"
_LEAST_STEPS = 2.5  # in the span of a usual second
_MAX_ONE_VALUE = 0.8  # of an epoch's samples
_GLANCE = 40  # samples that tell whether a row has few values at all
_ROUNDING = 4e-7  # a second that varies by less than this share of its value is constant in float32
_GARBAGE_UV = 1e14  # squares of anything larger would overflow
_LONGEST_STRAIGHT_BRIDGE = 3  # samples
# Hum is filtered out, so it only condemns a channel when it dwarfs the signal, as it does on a
# loose electrode. The chin's signal is far weaker than the hum that a good rig picks up.
_MAX_MAINS_POWER = {"eeg": 50.0, "eog": 50.0, "ecg": 50.0, "emg": 2000.0}
_AMPLIFIER_NOISE_UV = (2e-3, 1.0)  # anything smaller is a signal in volts
_WHITE_TILT = 1.5  # the body's slow waves are many times stronger than its fast ones


@dataclass
class Quality:
    """Published as `wire.ChannelQuality`, which describes the fields."""

    state: State = "ok"
    missing_s: float = 0.0
    out_of_order: int = 0
    amplitude_uv: float = 0.0
    """The median, over the epoch's seconds, of the peak-to-peak amplitude."""
    context_s: int = EPOCH_S
    calibrated: bool = True
    cleaned: tuple[str, ...] = ()
    reason: str | None = None
    culprit: str | None = None
    replaces: str | None = None
    role: Role | None = None
    narrow: bool = False


class Verdict(NamedTuple):
    state: State
    amplitude: float = 0.0


def screen(rows: Samples, rate_hz: float, window_s: int) -> list[Quality]:
    """Judge (rows, samples), and mend them in place so that every row is finite."""
    holed = ~((rows.max(1) < _GARBAGE_UV) & (rows.min(1) > -_GARBAGE_UV))
    for row in np.flatnonzero(holed):
        rows[row][np.abs(rows[row]) >= _GARBAGE_UV] = np.nan
    epoch = samples_per_epoch(rate_hz)
    ends = [rows.shape[1] - back * epoch for back in range(-(-window_s // EPOCH_S))]
    verdicts = [_judge(rows[:, max(0, end - epoch) : end], rate_hz, holed) for end in ends]
    qualities = []
    for row, has_holes, (own, *context) in zip(
        rows, holed, zip(*verdicts, strict=True), strict=True
    ):
        quality = Quality(own.state, amplitude_uv=own.amplitude)
        if has_holes:
            quality.missing_s = float(np.isnan(row[-epoch:]).sum() / rate_hz)
        if own.state == "ok":
            good = next((n for n, v in enumerate(context) if v.state != "ok"), len(context))
            quality.context_s += good * EPOCH_S
            start = max(0, ends[good] - epoch)
            if has_holes:
                bridge(row[start:])
            if start:
                row[:] = with_mirror_image(row[start:], start)
        else:
            row[:] = 0
        qualities.append(quality)
    return qualities


@lru_cache(maxsize=16)
def _mirror(size: int, before: int) -> NDArray[np.intp]:
    return np.pad(np.arange(size), (before, 0), mode="reflect")


def with_mirror_image(samples: Samples, before: int) -> Samples:
    """Along the last axis, with this many samples of their own reflection in front."""
    return samples.take(_mirror(samples.shape[-1], before), axis=-1)


def _judge(epochs: Samples, rate_hz: float, holed: NDArray[np.bool_]) -> list[Verdict]:
    """One epoch of each row. A row with holes is judged by the samples that it has."""
    second = max(2, int(rate_hz))
    if epochs.shape[1] < second:
        return [Verdict("missing")] * len(epochs)
    verdicts = _judge_whole(epochs, second)
    for row in np.flatnonzero(holed):
        present = epochs[row][~np.isnan(epochs[row])]
        if len(present) < max(second, (1 - MAX_MISSING) * epochs.shape[1]):
            verdicts[row] = Verdict("missing")
        elif len(present) < epochs.shape[1]:
            verdicts[row] = _judge_whole(present[None], second)[0]
    return verdicts


def _judge_whole(epochs: Samples, second: int) -> list[Verdict]:
    starts = np.arange(epochs.shape[1] % second, epochs.shape[1], second)
    highs, lows = np.maximum.reduceat(epochs, starts, 1), np.minimum.reduceat(epochs, starts, 1)
    seconds = zip(epochs, highs.tolist(), lows.tolist(), (highs - lows).tolist(), strict=True)
    return [_verdict(*of_row) for of_row in seconds]


def _verdict(epoch: Samples, highs: list[float], lows: list[float], spans: list[float]) -> Verdict:
    """From the highest and lowest value of each second, and the span between them."""
    amplitude, top, bottom = sorted(spans)[len(spans) // 2], max(highs), min(lows)
    if min(spans) <= _ROUNDING * max(top, -bottom):
        if np.count_nonzero(spans <= _ROUNDING * np.abs(highs)) > _MAX_FLAT * len(spans):
            return Verdict("flat", amplitude)
    if 1 + highs.count(top) + lows.count(bottom) > _MAX_RAILED * len(spans):
        if np.count_nonzero((epoch >= top) | (epoch <= bottom)) > _MAX_RAILED * len(epoch):
            return Verdict("railed", amplitude)
    return Verdict("ok", amplitude)


def amplitude(row: Samples, rate_hz: float) -> float:
    """`Quality.amplitude_uv` of a finite row."""
    return _judge_whole(row[None, -samples_per_epoch(rate_hz) :], max(2, int(rate_hz)))[0].amplitude


def is_coarse(row: Samples, rate_hz: float) -> bool:
    """Whether the epoch's signal is smaller than the steps in which it was stored."""
    epoch = row[-samples_per_epoch(rate_hz) :]
    sample = epoch[:: max(1, len(epoch) // _GLANCE)].tolist()
    if len(set(sample)) > len(sample) // 4:
        return False
    values, counts = np.unique(epoch, return_counts=True)
    steps = amplitude(row, rate_hz) / np.diff(values).min(initial=np.inf)
    return bool(steps < _LEAST_STEPS and counts.max() > _MAX_ONE_VALUE * len(epoch))


def bridge(part: Samples) -> None:
    """Fill holes. A straight line would read as silence, so longer ones mirror their neighbours."""
    missing = np.isnan(part)
    if not missing.any():
        return
    index = np.arange(len(part))
    part[missing] = np.interp(index[missing], index[~missing], part[~missing])
    holes = runs(missing)
    for start, stop in holes[holes[:, 1] - holes[:, 0] > _LONGEST_STRAIGHT_BRIDGE].tolist():
        size = stop - start
        beside = part[start - size : start] if start >= size else part[stop : stop + size]
        if len(beside) == size:
            part[start:stop] += beside[::-1] - np.linspace(beside[-1], beside[0], size)


def spectral_state(bands: Samples, role: Role, amplitude_uv: float) -> State:
    """Faults that only the spectrum shows. `bands` is power in steps of BAND_HZ from 0 Hz."""
    power: list[float] = bands.tolist()

    def between(low_hz: float, high_hz: float) -> list[float]:
        return power[round(low_hz / BAND_HZ) : round(high_hz / BAND_HZ)]

    hum = max(sum(between(hz - 1, hz + 1)) for hz in MAINS_HZ)
    if hum > _MAX_MAINS_POWER[role] * sum(between(0.5, 45)):
        return "mains"
    # Amplifier noise alone is tiny and white. A signal in the wrong unit is tiny but not white.
    if role != "emg" and _AMPLIFIER_NOISE_UV[0] < amplitude_uv < _AMPLIFIER_NOISE_UV[1]:
        top_hz = min(30, len(power) * BAND_HZ)
        fast = between(top_hz - 10, top_hz) if top_hz > 20 else between(6, 9.5)
        if np.mean(between(0.5, 4)) < _WHITE_TILT * np.mean(fast):
            return "flat"
    return "ok"

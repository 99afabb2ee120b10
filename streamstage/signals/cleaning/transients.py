"""Spikes and pops: edges far steeper than the signal on both sides of them.

After a spike the signal is back where it was. After a pop it is displaced, and creeps back.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamstage.signals.channels import Role, Samples
from streamstage.signals.cleaning.spectrum import block_means, blocks, median

_GRID_HZ = 100  # faster sources are averaged down to 100-200 Hz, so that "steep" means one thing
_STEEP = 7.0  # times the mean step on the busier side; noise gets there once in 40 million steps
_GROSS = 25.0  # steeper than a heartbeat or a twitch
_SPIKE = 14.0  # in EEG, where a short burst of muscle may be half as steep
_GAP_S = 0.025  # large steps this close are one edge
_MARKED = 12.0  # asked for where an eye or a heart could make the same edge
_DISTURBED = 3.5  # steps this large beside a steep one belong to it
_MIN_RATE_HZ = 90.0  # any slower, and a saccade or a twitch is a single step too
_MEDIAN, _QUARTILE = 0.85, 1.35  # of a signal's steps, over their mean
_SIDE_S = 0.5
_LONGEST_S = 0.16  # a wild sample rings for this long behind an amplifier's filter
_AT_ONCE = 1.3  # a jump of at most this many times its largest step
_RISE_S = 0.025  # a saccade takes longer than this, and a pop does not
_MAX_EVENTS_PER_S = 0.6  # any more are a heartbeat or a test wave, unless they are wild samples
_FADE_S, _FADE_GRID_HZ = 4.0, 25
_FADE_TIMES_S = (0.05, 0.1, 0.17, 0.27, 0.4, 0.6, 0.9, 1.5)
_USUAL_FADE_S = 0.4  # taken for a pop too near the window's end to be fitted
_LEVEL_S = 0.06
_DISPLACED = 5.0  # times the median change of level from one _LEVEL_S to the next
_HISS = 1.3  # a change over two steps, against one: 1 in white noise, and near 2 without any
_HISS_EVERY = 24  # steps
_SMOOTHING = np.array([1, 4, 6, 4, 1], np.float32) / 16  # leaves a quarter of white noise's steps
_SMOOTHED_STEP = 0.65  # what it leaves of the steepest step of a spread spike
_FOOT, _RINGING = 1, 2  # steps


class Found(NamedTuple):
    """How many of each were removed."""

    spikes: int
    pops: int


def _steep(rate_hz: float) -> float:
    return _STEEP if rate_hz >= _MIN_RATE_HZ else _MARKED


def _factor(rate_hz: float) -> int:
    return max(1, int(rate_hz / _GRID_HZ))


class Suspects(NamedTuple):
    """A flag of each kind for each row."""

    edges: NDArray[np.bool_]
    hiss: NDArray[np.bool_]
    """Noise makes the steps, and would hide an edge that a low-pass filter has spread."""


def suspects(rows: Samples, rate_hz: float) -> Suspects:
    """A quick look at (rows, samples), which spares most rows the full search."""
    factor = _factor(rate_hz)
    steps = np.diff(block_means(rows, factor))
    first, second = steps[:, :-1:_HISS_EVERY], steps[:, 1::_HISS_EVERY]
    one, two = median(np.abs([first, first + second]))
    hiss = (two < _HISS * one) & (rate_hz >= _MIN_RATE_HZ)
    return Suspects(np.asarray(_stands_out(np.abs(steps), rate_hz / factor).any(1)), hiss)


def _smoothed(samples: Samples) -> Samples:
    reach = len(_SMOOTHING) // 2
    padded = np.concatenate([samples[reach:0:-1], samples, samples[-2 : -2 - reach : -1]])
    return np.convolve(padded, _SMOOTHING, "valid")


def _stands_out(steps: Samples, rate_hz: float) -> NDArray[np.bool_]:
    """For each second or so, whether it may hold a steep step. The last one overlaps."""
    size = round(rate_hz)
    seconds = np.concatenate([blocks(steps, size), steps[..., None, -size:]], -2)
    top = seconds.max(-1)
    rest = (seconds @ np.ones(size, np.float32) - 2 * top) / size
    return np.asarray(top > 0.85 * _steep(rate_hz) * rest)


class _Edge(NamedTuple):
    before: int
    after: int
    """The good samples to each side."""
    usual_step: float
    top_step: float

    def span(self, factor: int) -> tuple[int, int]:
        """The same two samples at the source's rate."""
        return self.before * factor + (factor - 1) // 2, self.after * factor + factor // 2

    def widened(self, size: int) -> "_Edge":
        """To take in a spike's foot and its ringing, which hiss hides."""
        return self._replace(
            before=max(0, self.before - _FOOT), after=min(size - 1, self.after + _RINGING)
        )


def _edges(coarse: Samples, rate_hz: float, steep: float) -> list[_Edge]:
    steps = np.abs(np.diff(coarse))
    side, longest = max(20, round(_SIDE_S * rate_hz)), max(2, round(_LONGEST_S * rate_hz))
    usual = float(median(steps[::3])) / _MEDIAN  # the mean, were there no outliers
    gap = max(1, round(_GAP_S * rate_hz))
    large = np.flatnonzero(steps > 0.8 * steep * usual)
    if len(large) > side:  # as in a burst of alpha or muscle, where hardly any stands out
        seconds = median(blocks(steps, 2 * side)) / _MEDIAN
        large = large[steps[large] > 0.5 * steep * seconds.take(large // (2 * side), mode="clip")]
    if not len(large) or usual == 0:
        return []
    # The level of each side, past the ringing. A quartile is blind to another spike there.
    reach = np.arange(longest // 2 + 1, longest // 2 + 1 + side)
    last, around = len(steps) - 1, large[:, None, None] + [-reach, reach]
    mirrored = last - np.abs(last - np.abs(around))
    sides = np.sort(steps[mirrored])[..., 3 * side // 4]
    beside = np.maximum(sides.max(1) / _QUARTILE, 0.8 * usual)
    chosen = steps[large] > steep * beside
    edges: list[_Edge] = []
    for at, level in zip(large[chosen].tolist(), beside[chosen].tolist(), strict=True):
        if edges and at < edges[-1].after:
            continue
        start = max(0, at - longest)
        near = start + np.flatnonzero(steps[start : at + longest + 1] > _DISTURBED * level)
        first, end = _run_around(at, near.tolist(), gap)
        if end - first < longest:
            edges.append(_Edge(first, end + 1, level, float(steps[first : end + 1].max())))
    return edges


def _run_around(at: int, places: list[int], gap: int) -> tuple[int, int]:
    """The first and last of the places that a chain of short gaps joins to this one."""
    first = last = places[0]
    for place in places:
        if place - last > gap:
            if last >= at:
                break
            first = place
        last = place
    return first, last


@lru_cache(maxsize=16)
def _fades(rate_hz: float) -> Samples:
    """The ways in which a step of 1 may die away: by itself, or through a high-pass filter."""
    t = np.arange(round(_FADE_S * rate_hz)) / rate_hz
    plain = [np.exp(-t / tau_s) for tau_s in _FADE_TIMES_S]
    swinging = [
        np.exp(-w * t) * (np.cos(w * t) - dip * np.sin(w * t))
        for w in (1.3, 2.2, 3.2, 4.4, 7.0)
        for dip in (0, 1, 1.6)
    ]
    ending = np.minimum(1, 2 * (1 - t / _FADE_S))
    return np.asarray(np.array(plain + swinging) * ending, np.float32)


def _fade(after: Samples, jump: float, rate_hz: float) -> Samples:
    """The fade that best explains the slopes after a jump."""
    step = max(1, round(rate_hz / _FADE_GRID_HZ))
    fades = jump * _fades(rate_hz)[:, : len(after)]
    if len(after) < 4 * step:
        return np.asarray(fades[_FADE_TIMES_S.index(_USUAL_FADE_S)])
    left = np.diff(block_means(after[: fades.shape[1]] - fades, step))
    return np.asarray(fades[(left**2).sum(1).argmin()])


def _sudden(jump: float, step: float, usual_step: float, rate_hz: float, role: Role) -> bool:
    """Eyes make steps too, but over several samples. So does a pop behind a low-pass filter."""
    at_once, marked = jump < _AT_ONCE * step, step > _MARKED * usual_step
    if rate_hz < _MIN_RATE_HZ:
        return at_once and role != "eog"
    if role == "eog":
        return at_once and marked
    return at_once or (marked and jump < _RISE_S * rate_hz * step)


def _stays(coarse: Samples, edge: _Edge, rate_hz: float) -> bool:
    """Whether the level after a jump stays displaced, by more than the signal moves by itself."""
    size = max(3, round(_LEVEL_S * rate_hz))
    before = coarse[max(0, edge.before - size + 1) : edge.before + 1]
    after = coarse[edge.after : edge.after + size]
    jump, shift = after[0] - before[-1], after.mean() - before.mean()
    usual = median(np.abs(np.diff(block_means(coarse, size))))
    swing = max(np.ptp(before), 0.5 * np.ptp(after))
    return bool(0.55 < shift / jump < 1.4 and abs(jump) > max(_DISPLACED * usual, 1.5 * swing))


def _kind(edge: _Edge, coarse: Samples, rise: Samples, rate_hz: float, role: Role) -> str | None:
    """`rise` is the edge at the source's rate, where averaging has not split its steepest step."""
    factor, part = _factor(rate_hz), coarse[edge.before : edge.after + 1]
    jump = abs(float(part[-1] - part[0]))
    if jump > np.ptp(part) / 2:
        step = float(np.abs(rise[factor:] - rise[:-factor]).max())
        sudden = _sudden(jump, step, edge.usual_step, rate_hz / factor, role)
        return "pop" if sudden and _stays(coarse, edge, rate_hz / factor) else None
    return (
        "spike" if edge.top_step > (_SPIKE if role == "eeg" else _GROSS) * edge.usual_step else None
    )


def remove(
    row: Samples, rate_hz: float, role: Role, only_gross: bool = False, under_hiss: bool = False
) -> Found:
    """Repair one row. `only_gross` leaves alone whatever could be part of a heartbeat."""
    factor = _factor(rate_hz)
    coarse = _smoothed(block_means(row, factor)) if under_hiss else block_means(row, factor)
    edges = _edges(coarse, rate_hz / factor, _GROSS if only_gross else _steep(rate_hz))
    if len(edges) > _MAX_EVENTS_PER_S / (3 if only_gross else 1) * len(row) / rate_hz:
        edges = [e for e in edges if e.after - e.before == 2 and e.top_step > _GROSS * e.usual_step]
    if under_hiss:
        edges = [edge._replace(top_step=edge.top_step / _SMOOTHED_STEP) for edge in edges]
    kinds = []
    for edge in reversed(edges):  # so that a later pop is out of the way of an earlier one's fade
        first, last = edge.span(factor)
        # At the window's ends there is only one good side, and no telling a spike from a pop.
        if edge.before == 0 or edge.after == len(coarse) - 1:
            if edge.top_step > _SPIKE * edge.usual_step:
                outer, good = (
                    (slice(last), last) if edge.before == 0 else (slice(first, None), first)
                )
                row[outer] = row[good]
                kinds.append("spike")
        elif kind := _kind(edge, coarse, row[first : last + 1], rate_hz, role):
            if kind == "spike" and under_hiss:
                edge = edge.widened(len(coarse))
                first, last = edge.span(factor)
            jump = float(coarse[edge.after] - coarse[edge.before])
            chance = edge.usual_step * np.sqrt(edge.after - edge.before + 1)
            if kind == "pop" or abs(jump) > 3 * chance:  # a high-pass filter gives a spike a tail
                fade = _fade(row[last:], jump, rate_hz)
                row[last : last + len(fade)] -= fade
            row[first : last + 1] = np.linspace(row[first], row[last], last + 1 - first)
            kinds.append(kind)
    return Found(kinds.count("spike"), kinds.count("pop"))

"""Finds dropout padding: the zeros, or the last value held, that a sender puts for lost samples.

Left in, a few seconds of them in a minute make any sleep look like wake. As holes, they are bridged
or cost the epoch its stage, and are counted.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamstage.signals.channels import Samples

_SHORTEST_HOLD = 8  # samples
# A run is padding if chance makes it less often than this. The margin is for a signal's quiet
# stretches, which repeat themselves far more than the rest of it.
_CHANCE = 1e-18
_LONGEST_USUAL = 8  # times the median run; any more of a run does not count as the signal's habit
_RESTING = 2.5  # least steps
_LEAST_PACKETS = 3
_JUMP = 3.0  # a signal that rests by chance gets there by steps like any other
_LEAST_PARKED = 8  # samples; fewer are spikes
_LEAP = 8.0  # a signal that runs into its rail takes no such last step
_FLAT = 0.55  # of an epoch; one run that is longer is a dead line, and is judged as that

Mask = NDArray[np.bool_]


class _Runs(NamedTuple):
    """Of equal samples. Most are of one."""

    starts: NDArray[np.intp]
    lengths: NDArray[np.intp]
    values: Samples
    steps: Samples
    """Into each run, and out of the last; NaN beside a hole and at both ends."""
    usual_step: float

    @classmethod
    def of(cls, row: Samples) -> "_Runs":
        starts = np.flatnonzero(np.r_[True, row[1:] != row[:-1]])
        steps = np.abs(np.diff(row[starts], prepend=np.nan, append=np.nan))
        known = steps[~np.isnan(steps)]
        usual_step = float(np.median(known)) if len(known) else math.inf
        return cls(starts, np.diff(starts, append=len(row)), row[starts], steps, usual_step)


def blank_padding(rows: Samples, epoch: int) -> bool:
    """Turn the padding in (rows, samples) into NaN, and say whether any row was suspect.

    The rows end with an epoch of so many samples.
    """
    suspect = False
    ends = zip(np.fmin.reduce(rows, 1), np.fmax.reduce(rows, 1), strict=True)
    for row, (low, high), repeats in zip(rows, ends, _repeats(rows), strict=True):
        crowded = [end for end in (low, high) if np.count_nonzero(row == end) >= _LEAST_PARKED]
        if low < high and (crowded or repeats):
            with np.errstate(all="ignore"):  # a device's garbage may be huge, or infinite
                runs = _Runs.of(row)
                _blank(row, runs, _padding(runs, crowded), epoch)
            suspect = True
    return suspect


def _repeats(rows: Samples) -> Mask:
    """For each row, whether any value stands _SHORTEST_HOLD times running."""
    same, span = rows[:, 1:] == rows[:, :-1], 1
    while span < _SHORTEST_HOLD - 1:
        reach = min(span, _SHORTEST_HOLD - 1 - span)
        same, span = same[:, :-reach] & same[:, reach:], span + reach
    return np.asarray(same.any(1))


def _padding(runs: _Runs, crowded: list[float]) -> Mask:
    """`crowded` has the row's lowest and highest value, if many samples lie there."""
    lengths = runs.lengths[~np.isnan(runs.values)]
    usual = float(np.minimum(lengths, _LONGEST_USUAL * np.median(lengths)).mean())
    long = (runs.lengths >= max(_SHORTEST_HOLD, 2 * usual)) & ~np.isin(runs.values, crowded)
    long &= ~_at_rest(runs)
    # A coarse signal repeats itself by nature, and so does a slower one that was held.
    repeating = max(1 - 1 / usual, _CHANCE)
    padded = long & (runs.lengths > math.log(_CHANCE) / math.log(repeating) + 1)
    # Lost packets may be too short for that, but all hold one value.
    values, counts = np.unique(runs.values[long], return_counts=True)
    if len(counts) and counts.max() >= _LEAST_PACKETS:
        padded |= _if_leapt_to(runs, long & (runs.values == values[counts.argmax()]), _JUMP)
    # Zeros lie beyond a signal that has an offset, and show there however short they are.
    for end in crowded:
        padded |= _if_leapt_to(runs, runs.values == end, _LEAP)
    return np.asarray(padded)


def _at_rest(runs: _Runs) -> Mask:
    """In a signal so faint that it moves by its least steps, the runs between two such steps."""
    small = _RESTING * np.fmin.reduce(runs.steps)
    return np.asarray(
        (np.fmax(runs.steps[:-1], runs.steps[1:]) < small) & (runs.usual_step < small)
    )


def _if_leapt_to(runs: _Runs, there: Mask, least: float) -> Mask:
    """These runs of one value, if most steps to and from them are so many times the next step."""
    places = np.flatnonzero(there)
    value = runs.values[places[0]]
    near, far = (
        runs.values.take(np.r_[places - step, places + step], mode="clip") for step in (1, 2)
    )
    telling = np.isfinite(near) & np.isfinite(far) & (near != value) & (far != value)
    leaps = np.abs(near - value) > least * np.maximum(np.abs(near - far), runs.usual_step)
    return np.asarray(there & (2 * (leaps & telling).sum() > telling.sum()))


def _blank(row: Samples, runs: _Runs, padded: Mask, epoch: int) -> None:
    mask = np.repeat(padded, runs.lengths)
    starts = runs.starts[padded]
    stops = starts + runs.lengths[padded]
    for stop in range(len(row), 0, -epoch):
        start = max(0, stop - epoch)
        within = np.minimum(stops, stop) - np.maximum(starts, start)
        if (within > _FLAT * epoch).any():
            mask[start:stop] = False
    row[mask] = np.nan

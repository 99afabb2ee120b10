"""Finds the seconds in which a lead of the head falls silent, as no brain does.

They are a loss that was interpolated, or filled and then filtered. An amplifier that is blocked
after an overload is silent too; but that follows a movement, and rightly tells of wake.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from streamstage.signals.channels import Role, Samples
from streamstage.signals.cleaning.spectrum import block_means, median
from streamstage.signals.timing.windows import samples_per_epoch

_GRID_HZ = 32  # so that the bends are the brain's, and not those of the amplifier's noise
_BLOCK_S = 0.5  # a silence is two of these or more; shorter ones do no harm
_SILENT = 0.1  # of the bends in the epoch's median block
# Loud hum can beat with the grid, and fall silent over a brain that does not. Means of whole
# cycles of both mains show that brain.
_MAINS_CYCLES_S, _SLOWLY_SILENT = 0.1, 0.25
_RAILED_S = 0.3  # longer than the crest of a slow wave
_BLOCKED_S = 2.0  # an amplifier falls silent so soon after it has left its rail
_NEAR_RAIL = 0.08  # of the window's span; a filter makes a rail ring


def blank_silences(rows: Samples, rate_hz: float, roles: Sequence[Role]) -> None:
    """Turn them into NaN in (rows, samples), which end with an epoch."""
    step, epoch = max(1, round(rate_hz / _GRID_HZ)), samples_per_epoch(rate_hz)
    block = max(4, round(_BLOCK_S * rate_hz / step))
    starts = range(rows.shape[1] % epoch, rows.shape[1], epoch)
    epochs = rows[:, starts.start :].reshape(len(rows), len(starts), epoch)
    with np.errstate(all="ignore"):  # a device's garbage may be huge, or infinite
        bends = block_means(np.abs(np.diff(epochs[..., ::step], 2)), block)
    silent = bends < _SILENT * median(bends)[..., None]
    pairs = silent[..., :-1] & silent[..., 1:]
    for row in np.flatnonzero(pairs.any((1, 2))).tolist():
        if roles[row] in ("eeg", "eog"):
            mask = np.zeros(rows.shape[1], bool)
            for at, first in np.argwhere(pairs[row]).tolist():
                mask[starts[at] + (first * block + 1) * step :][: 2 * block * step] = True
            with np.errstate(all="ignore"):
                _blank_losses(rows[row], mask, rate_hz)


def _slow_bends(samples: Samples, rate_hz: float) -> float:
    means = block_means(samples, max(1, round(_MAINS_CYCLES_S * rate_hz)))
    return float(median(np.abs(np.diff(means, 2))))


def _blank_losses(row: Samples, silent: NDArray[np.bool_], rate_hz: float) -> None:
    low, high = float(np.fmin.reduce(row)), float(np.fmax.reduce(row))
    near, reach = _NEAR_RAIL * (high - low), round(_BLOCKED_S * rate_hz)
    railed = (row <= low + near) | (row >= high - near)
    usual = _slow_bends(row[~np.isnan(row)], rate_hz)
    stretches = np.flatnonzero(np.diff(silent, prepend=False, append=False)).reshape(-1, 2)
    for start, stop in stretches.tolist():
        blocked = railed[max(0, start - reach) : stop].sum() > _RAILED_S * rate_hz
        if not blocked and _slow_bends(row[start:stop], rate_hz) < _SLOWLY_SILENT * usual:
            row[start:stop] = np.nan

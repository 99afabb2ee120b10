"""Finds the seconds in which an electrode on the head falls silent, as no brain does.

They are a loss that was interpolated, or filled and then filtered. An amplifier that is blocked
after an overload is silent too; but that follows a movement, and rightly tells of wake.
"""

from collections.abc import Iterator

import numpy as np

from streamstage.signals.channels import Samples
from streamstage.signals.cleaning.spectrum import block_means, blocks, median
from streamstage.signals.timing.fills import Mask

_GRID_HZ = 32  # so that the bends are the brain's, and not those of the amplifier's noise
_BLOCK_S = 0.5  # a silence is two of these or more; shorter ones do no harm
_SILENT = 0.1  # of the bends in the epoch's median block
# Loud hum can beat with the grid, and fall silent over a brain that does not. Means of whole
# cycles of both mains show that brain.
_MAINS_CYCLES_S, _SLOWLY_SILENT = 0.1, 0.25
_RAILED_S = 0.3  # longer than the crest of a slow wave
_BLOCKED_S = 2.0  # an amplifier falls silent so soon after it has left its rail
_NEAR_RAIL = 0.08  # of the window's span; a filter makes a rail ring
_LINE_S = 5.0  # no head's signal goes one way for so long


def blank_silences(rows: Samples, chosen: list[int], rate_hz: float, epoch: int) -> None:
    """Turn them into NaN in these of the rows, which are whole epochs of so many samples."""
    step = max(1, round(rate_hz / _GRID_HZ))
    block, line = max(4, round(_BLOCK_S * rate_hz / step)), max(8, round(_LINE_S * rate_hz / step))
    with np.errstate(all="ignore"):  # a device's garbage may be huge, or infinite
        slopes = np.diff(rows.reshape(len(rows), rows.shape[1] // epoch, epoch)[chosen, :, ::step])
        bends = block_means(np.abs(np.diff(slopes)), block)
        quiet = bends < _SILENT * median(bends)[..., None]
        pairs, one_way = quiet[..., :-1] & quiet[..., 1:], np.stack([slopes >= 0, slopes <= 0], 1)
        straight = np.asarray(blocks(one_way, line // 2).all(-1))
        suspects = pairs.any((1, 2)) | straight.any((1, 2, 3))
        for at in np.flatnonzero(suspects).tolist():
            row = rows[chosen[at]]
            silent = np.zeros((slopes.shape[1], epoch), bool)
            for which, first in np.argwhere(pairs[at]).tolist():
                silent[which, (first * block + 1) * step :][: 2 * block * step] = True
            for stretch in _without_excuse(row, silent.ravel(), rate_hz):
                row[stretch] = np.nan
            for which, first, stop in _lines(slopes[at], one_way[at], line):
                row[which * epoch + first * step : which * epoch + stop * step] = np.nan


def _lines(slopes: Samples, one_way: Mask, least: int) -> Iterator[tuple[int, int, int]]:
    """A loss that takes most of an epoch has nothing to be quieter than, but it never turns.

    `one_way` is (rising or falling, epochs, slopes). Yields an epoch, and a start and stop in it.
    """
    for way in one_way:
        for which, first, stop in _stretches(way):
            # One that does not move at all is a flat line.
            if (
                stop - first >= least
                and slopes[which, first + least // 4 : stop - least // 4].any()
            ):
                yield which, first, stop


def _stretches(mask: Mask) -> list[tuple[int, int, int]]:
    """The row, start and stop of each run of True in (rows, samples)."""
    rows, places = np.nonzero(np.diff(mask, prepend=False, append=False))
    return list(zip(rows[::2].tolist(), places[::2].tolist(), places[1::2].tolist(), strict=True))


def _slow_bends(samples: Samples, rate_hz: float) -> float:
    means = block_means(samples, max(1, round(_MAINS_CYCLES_S * rate_hz)))
    return float(median(np.abs(np.diff(means, 2))))


def _without_excuse(row: Samples, silent: Mask, rate_hz: float) -> list[slice]:
    """The silent stretches that neither a rail nor beating hum explains."""
    low, high = float(np.fmin.reduce(row)), float(np.fmax.reduce(row))
    near, reach = _NEAR_RAIL * (high - low), round(_BLOCKED_S * rate_hz)
    railed = (row <= low + near) | (row >= high - near)
    usual = _slow_bends(row[~np.isnan(row)], rate_hz)
    return [
        slice(start, stop)
        for _, start, stop in _stretches(silent[None])
        if railed[max(0, start - reach) : stop].sum() <= _RAILED_S * rate_hz
        and _slow_bends(row[start:stop], rate_hz) < _SLOWLY_SILENT * usual
    ]

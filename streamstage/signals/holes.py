"""Stands in for samples that are missing."""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from streamstage.signals.channels import Samples

_LONGEST_STRAIGHT_BRIDGE = 3  # samples


def runs(mask: NDArray[np.bool_]) -> NDArray[np.intp]:
    """(runs, 2): the start and stop of each run of True."""
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)


@lru_cache(maxsize=16)
def _mirror(size: int, before: int) -> NDArray[np.intp]:
    return np.pad(np.arange(size), (before, 0), mode="reflect")


def with_mirror_image(samples: Samples, before: int) -> Samples:
    """Along the last axis, with this many samples of their own reflection in front."""
    return samples.take(_mirror(samples.shape[-1], before), axis=-1)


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

"""Sleep cycles, by the rule of Feinberg and Floyd (1979).

A cycle is at least 15 minutes of NREM sleep and the REM period after it. A REM period holds at
least 5 minutes of REM, except the first, and goes on across less than 15 minutes of NREM sleep.
"""

from typing import NamedTuple

import numpy as np

from streamstage.stages import EPOCH_S, REM, W

_LEAST_NREM, _LEAST_REM = 15 * 60 // EPOCH_S, 5 * 60 // EPOCH_S


class Cycle(NamedTuple):
    """In epochs: where it begins, where its REM period does, and where both end."""

    first: int
    rem_first: int
    stop: int


def sleep_cycles(codes: np.ndarray) -> list[Cycle]:
    """From a stage code for each epoch. NREM sleep that no REM period follows is no cycle."""
    nrem_before = np.cumsum((codes > W) & (codes != REM))
    rem, asleep = np.flatnonzero(codes == REM), np.flatnonzero(codes > W)
    periods = np.split(rem, np.flatnonzero(np.diff(nrem_before[rem]) >= _LEAST_NREM) + 1)
    cycles: list[Cycle] = []
    for period in periods if len(rem) else ():
        first = cycles[-1].stop if cycles else int(asleep[0])
        follows_nrem = nrem_before[period[0]] >= _LEAST_NREM  # unlike REM at sleep onset
        if follows_nrem and (len(period) >= _LEAST_REM or not cycles):
            cycles.append(Cycle(first, int(period[0]), int(period[-1]) + 1))
    return cycles

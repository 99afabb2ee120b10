"""Places stamped samples on the night's grid.

Samples are counted, and stamps only correct the count. The *lag* of a sample is its stamp less
the time that the count gives it. Jitter and bursts make the lag jump and come back; a hole makes
it jump and stay. So samples are held from a jump until it is clear which of the two it was.
Every decision falls at a fixed sample count, never at a chunk's edge, so that chunking cannot
change the result.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from streamstage.signals.channels import Samples

Stamps = NDArray[np.float64]

MAX_GAP_S = 12 * 3600.0
_BLOCK_S = 5.0  # the usual lag and its jitter are re-estimated this often
_CONFIRM_S = 2.0  # a jump that lasts this long is a hole
_MAX_HOLD_S = 60.0
_STEP_BACK_S = 1.0
_DRIFT_TOLERANCE_S = 0.1
_MAX_DRIFT = 1e-3  # a clock can be this wrong; so few repeated samples do not show
_LOSS_S = 0.4  # owing more than this means that samples were lost, too few at a time to see


def samples_in(seconds: float, rate_hz: float) -> int:
    """How many samples lie before this time on the grid."""
    return math.ceil(seconds * rate_hz - 1e-4)


@dataclass(frozen=True)
class Run:
    """Consecutive samples from grid index `position`. `late` lists those stamped out of order."""

    position: int
    samples: Samples
    late: tuple[int, ...] = ()
    wrong_rate: bool = False
    """The source's rate was in doubt."""

    @property
    def end(self) -> int:
        return self.position + int(self.samples.shape[1])

    def shifted(self, count: int) -> "Run":
        """On a grid that starts at index `count` of this one, without what lies before it."""
        late = tuple(index - count for index in self.late if index >= count)
        skipped = max(0, count - self.position)
        return Run(
            self.position + skipped - count, self.samples[:, skipped:], late, self.wrong_rate
        )


class Timeline:
    """`position` is the grid index of the next sample."""

    def __init__(self, rate_hz: float, position: int = 0, max_gap_s: float = MAX_GAP_S) -> None:
        self.rate_hz = rate_hz
        self.position = position
        self.max_gap_s = max_gap_s
        self.origin: float | None = None
        """The stamp that grid index 0 has on the source's present clock."""
        self.holes_s: list[float] = []
        self.jumps_s: list[float] = []
        """Holes and clock jumps since the caller last emptied these lists."""
        self._tolerance_s = max(0.02, 2.5 / rate_hz)
        self._jitter_s = 0.25  # until the first block has measured it
        self._measured = False
        self._drift_s = 0.0
        """How far the count has fallen behind the stamps."""
        self._lags: list[Stamps] = []
        self._block_left = self._block = max(1, round(_BLOCK_S * rate_hz))
        self._newest = -np.inf
        self._held: tuple[Samples, Stamps] | None = None

    @property
    def held(self) -> int:
        """How many samples wait for their place."""
        return 0 if self._held is None else len(self._held[1])

    @property
    def due_s(self) -> float:
        """Where on the grid the next sample belongs, once the drift is paid off."""
        return self.position / self.rate_hz + self._drift_s

    def owe(self, seconds: float) -> None:
        """Add drift that the stamps do not show."""
        self._drift_s += seconds

    def shift(self, count: int) -> None:
        """Call grid index `count` 0 from now on."""
        self.position -= count
        if self.origin is not None:
            self.origin += count / self.rate_hz

    def push(self, samples: Samples, stamps: Stamps) -> list[Run]:
        """Take (channels, n) samples; return those whose place is now certain."""
        if self._held is not None:
            samples = np.concatenate([self._held[0], samples], axis=1)
            stamps = np.concatenate([self._held[1], stamps])
        return self._place(samples, stamps, final=False)

    def flush(self) -> list[Run]:
        """Place whatever is held, on the evidence so far."""
        return [] if self._held is None else self._place(*self._held, final=True)

    def _place(self, samples: Samples, stamps: Stamps, final: bool) -> list[Run]:
        runs: list[Run] = []
        self._held = None
        excused, most_s = 0, np.inf
        while len(stamps):
            if self.origin is None and np.isfinite(stamps[0]):
                self.origin = float(stamps[0]) - self.position / self.rate_hz
            lag = self._lag(stamps[: self._block_left if self.origin is not None else 1])
            jumped = lag > self._tolerance_s + self._jitter_s
            jumped[:excused] = False
            count = int(jumped.argmax()) if jumped.any() else len(lag)
            if count == 0:
                verdict = self._judge(stamps, final)
                if verdict is None:
                    self._held = samples, stamps
                    break
                excused, most_s = verdict
                continue
            runs.append(Run(self.position, samples[:, :count], self._late(stamps[:count])))
            self.position += count
            lag[:excused] = np.minimum(lag[:excused], most_s)
            self._lags.append(lag[:count])
            self._block_left -= count
            if self._block_left == 0:
                runs += self._end_block(samples[:, count - 1 : count])
            samples, stamps, excused = samples[:, count:], stamps[count:], max(0, excused - count)
        return runs

    def _lag(self, stamps: Stamps) -> Stamps:
        counted = np.arange(self.position, self.position + len(stamps)) / self.rate_hz
        lag = stamps - (self.origin or 0.0) - counted
        lag[~np.isfinite(lag)] = 0.0
        return lag

    def _late(self, stamps: Stamps) -> tuple[int, ...]:
        newest = np.fmax.accumulate(np.concatenate([[self._newest], stamps]))
        self._newest = newest[-1]
        late = stamps < newest[:-1] - 0.5 / self.rate_hz
        return tuple((np.flatnonzero(late) + self.position).tolist()) if late.any() else ()

    def _judge(self, stamps: Stamps, final: bool) -> tuple[int, float] | None:
        """Settle a jump at the first stamp, or return None to wait for more.

        Gives how many samples need no second look, and the most lag to remember of them: a
        burst that passed says nothing about the usual lag.
        """
        step = max(2, round(_CONFIRM_S * self.rate_hz))
        for end in range(step, round(_MAX_HOLD_S / _CONFIRM_S) * step + 1, step):
            lag = self._lag(stamps[:end])
            back = lag <= self._tolerance_s + self._jitter_s
            if back.any():
                return int(back.argmax()), self._tolerance_s + self._jitter_s
            if len(lag) < end and not final:
                return None
            half = step // 2
            catching_up = len(lag) == end and (
                lag[-half:].min() < lag[:-half].min() - self._tolerance_s - self._jitter_s / 2
            )
            if not catching_up:
                break
        jump_s = float(lag.min())
        unsteady_s = float((np.maximum.accumulate(lag) - lag).max())
        if jump_s <= self._tolerance_s + min(unsteady_s, 1.0):
            return len(lag), np.inf
        if jump_s > self.max_gap_s:
            self._reanchor(jump_s)
        else:
            self.position += round(jump_s * self.rate_hz)
            self.holes_s.append(jump_s)
        return int(lag.argmin()) + 1 if unsteady_s > self._tolerance_s else 1, 1.0

    def _reanchor(self, jump_s: float) -> None:
        self.origin = (self.origin or 0.0) + jump_s
        self._newest = -np.inf
        self.jumps_s.append(jump_s)

    def _end_block(self, last: Samples) -> list[Run]:
        """Follow the usual lag and its jitter."""
        lags = np.concatenate(self._lags)
        self._lags, self._block_left = [], self._block
        ranks = [len(lags) // 10, len(lags) * 9 // 10]
        low_s, high_s = np.partition(lags, ranks)[ranks].tolist()
        if self.origin is None:
            return []
        if low_s < -_STEP_BACK_S - self._jitter_s:
            if lags[-1] < -_STEP_BACK_S:
                self._reanchor(float(lags[-1]))
                self._jitter_s = max(self._jitter_s, min(high_s - low_s, 1.0))
            return []
        self._newest = min(self._newest, self.origin + self.position / self.rate_hz + high_s + 1)
        self.origin += low_s
        spread_s = min(1.5 * (high_s - low_s), 2.0)
        if not self._measured:
            self._measured, self._jitter_s = True, spread_s
            return []
        self._jitter_s = max(spread_s, 0.7 * self._jitter_s, min(1.5 * abs(low_s), 0.5))
        self._drift_s += low_s
        return self._pay_off(last) if abs(self._drift_s) > _DRIFT_TOLERANCE_S else []

    def _pay_off(self, last: Samples) -> list[Run]:
        """Repeat or drop a few samples for a clock's drift. Lost samples become a hole."""
        slip = max(1, round(self._block * _MAX_DRIFT)) * (1 if self._drift_s > 0 else -1)
        filler = [Run(self.position, np.repeat(last, slip, axis=1))] if slip > 0 else []
        if abs(self._drift_s) > _LOSS_S:
            slip, filler = round(self._drift_s * self.rate_hz), []
            self.holes_s += [self._drift_s] if slip > 0 else []
        self.position += slip
        self.origin = (self.origin or 0.0) - slip / self.rate_hz
        self._drift_s -= slip / self.rate_hz
        return filler

"""Changes of rate: for a reference at another rate than its leads, and for a misdeclared stream."""

import math

import numpy as np

from streamstage.signals.channels import Samples
from streamstage.signals.timing.timeline import Run, samples_in

_LOBES = 12  # of the sinc, on each side


def bridged(row: Samples, present: np.ndarray) -> Samples:
    """The row with straight lines across its holes."""
    index = np.arange(len(row))
    return np.asarray(np.interp(index, index[present], row[present]), np.float32)


def resampled(row: Samples, size: int) -> Samples:
    """The same stretch of time in `size` samples. Holes stay holes."""
    present = np.isfinite(row)
    if not present.any():
        return np.full(size, np.nan, np.float32)
    whole = (row if present.all() else bridged(row, present)).astype(float)
    # Followed by its mirror image, the row has no step where the FFT joins its ends.
    spectrum = np.fft.rfft(np.concatenate([whole, whole[::-1]]))
    result = np.fft.irfft(spectrum[: size + 1], 2 * size)[:size] * size / len(row)
    result[~present[np.arange(size) * len(row) // size]] = np.nan
    return result.astype(np.float32)


class Resampler:
    """From runs on a grid at `from_hz` to runs on one at `to_hz`, by a windowed sinc. Its output
    lags by a few samples, and does not depend on how the runs are cut."""

    def __init__(self, from_hz: float, to_hz: float) -> None:
        self._from_hz, self._to_hz = from_hz, to_hz
        self._cutoff = 0.95 * min(1.0, to_hz / from_hz)
        self._reach = math.ceil(_LOBES / self._cutoff)
        self._tail: Run | None = None
        """The last input samples, which the next outputs still need."""
        self._next = 0

    def push(self, run: Run) -> list[Run]:
        runs = self.flush() if self._tail and self._tail.end != run.position else []
        if self._tail:
            run = Run(self._tail.position, np.concatenate([self._tail.samples, run.samples], 1))
        else:
            self._next = samples_in(run.position / self._from_hz, self._to_hz)
        kept = run.samples[:, -2 * self._reach - 2 :]
        self._tail = Run(run.end - kept.shape[1], kept)
        return runs + self._up_to(run, run.end - self._reach - 1)

    def flush(self) -> list[Run]:
        """The outputs that were waiting for later samples."""
        tail, self._tail = self._tail, None
        return self._up_to(tail, tail.end) if tail else []

    def _up_to(self, run: Run, stop: int) -> list[Run]:
        first, last = self._next, samples_in(stop / self._from_hz, self._to_hz)
        if last <= first:
            return []
        self._next = last
        at = np.arange(first, last) * (self._from_hz / self._to_hz)
        taps = np.floor(at)[:, None] + np.arange(1 - self._reach, 1 + self._reach)
        offsets = taps - at[:, None]
        weights = np.sinc(self._cutoff * offsets) * np.cos(np.pi / 2 * offsets / self._reach) ** 2
        weights = (weights / weights.sum(1, keepdims=True)).astype(np.float32)
        values = run.samples[:, taps.clip(run.position, run.end - 1).astype(int) - run.position]
        nearest = values[..., self._reach - 1]
        with np.errstate(all="ignore"):  # as differences, so that a flat line stays exactly flat
            changes = np.nan_to_num(values - nearest[..., None])
            return [Run(first, nearest + np.einsum("cnt,nt->cn", changes, weights))]

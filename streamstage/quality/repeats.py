"""Exact checks for samples that were sent before: resent packets, and loops.

A living signal never repeats itself sample for sample. A coarse or clipped one does by chance, so
only stretches with enough different values count.
"""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from streamstage.signals.channels import Samples

LOOP_MEMORY_EPOCHS = 20
"""A loop of up to so many epochs is found in its second round."""

_FINGERPRINT_SAMPLES = 24
_LEAST_VALUES = 8  # different ones in a fingerprint
_KEPT_PER_EPOCH = 3  # so that any 30 s of a loop hold two of them
_LEAST_MATCHES = 2
_MULTIPLIERS = np.cumprod(np.full(_FINGERPRINT_SAMPLES, 0x9E3779B97F4A7C15, np.uint64))
_PROBES, _PROBE_SAMPLES = 100, 4
_MAX_RESENT = 0.08  # of the probes
_OVER_CHANCE = 5.0


class Fingerprints:
    """Hashes of the samples around the steepest rise of each second of (rows, samples).

    The signal itself chooses these places, so they come again wherever a loop meets the grid.
    """

    def __init__(self, epochs: Samples, rate_hz: float) -> None:
        second, rows = max(2, int(rate_hz)), np.arange(len(epochs))[:, None, None]
        seconds = epochs.shape[1] // second // _KEPT_PER_EPOCH * _KEPT_PER_EPOCH
        rises = np.diff(epochs[:, : seconds * second].reshape(len(epochs), seconds, second))
        places = rises.argmax(2) + second * np.arange(seconds)
        around = max(1, second // 128) * (np.arange(_FINGERPRINT_SAMPLES) - 8)
        samples = epochs[rows, (places[..., None] + around).clip(0, epochs.shape[1] - 1)]
        hashes = (samples.view(np.uint32) @ _MULTIPLIERS) >> np.uint64(24)
        hashes *= np.count_nonzero(np.diff(np.sort(samples)), axis=2) + 1 >= _LEAST_VALUES
        self._hashes: list[list[int]] = hashes.tolist()
        parts = rises.max(2).reshape(len(epochs), _KEPT_PER_EPOCH, -1)
        self._steepest = (parts.argmax(2) + parts.shape[2] * np.arange(_KEPT_PER_EPOCH)).tolist()

    def kept(self, row: int) -> tuple[int, ...]:
        """The few that later epochs are compared with."""
        return tuple(self._hashes[row][second] for second in self._steepest[row])

    def loops(self, row: int, earlier: Sequence[Sequence[int]]) -> bool:
        """Whether the epoch repeats itself, or epochs of which these were kept."""
        own = [value for value in self._hashes[row] if value]
        new = set(own).difference(*earlier)
        return len(own) - len(new) >= _LEAST_MATCHES


@lru_cache(maxsize=16)
def _probes(size: int, longest: int) -> np.ndarray:
    """Places that are spread evenly, but in step with no packet size."""
    golden = np.arange(_PROBES) * 0.6180339887 % 1
    return np.sort(golden * (size - longest - _PROBE_SAMPLES)).astype(np.intp)


def has_resent_packets(epoch: Samples, rate_hz: float) -> bool:
    """Whether many samples come again after one and the same delay, of up to a second."""
    longest = max(_PROBE_SAMPLES, int(rate_hz))
    probes = _probes(len(epoch), longest)
    following = sliding_window_view(epoch, longest + 1)[probes]
    which, delays = np.divmod(np.flatnonzero(following[:, 1:] == following[:, :1]), longest)
    if len(delays) <= _MAX_RESENT * _PROBES:
        return False
    places = probes[which][:, None] + np.arange(_PROBE_SAMPLES)
    first, again = epoch[places], epoch[places + delays[:, None] + 1]
    exact = (first == again).all(1) & (first[:, 1:] != first[:, :-1]).all(1)
    counts = np.bincount(delays[exact], minlength=longest)
    return bool(counts.max() > _MAX_RESENT * _PROBES + _OVER_CHANCE * counts.mean())

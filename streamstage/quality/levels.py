"""How large the slow waves, the fast waves and the hum are on each channel of an epoch.

Every quarter second is reduced to a few Fourier coefficients. They are linear in the signal, so a
lead's are the difference of its electrodes', and no lead has to be made in order to be measured.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from streamstage.quality.integrity import GARBAGE_UV
from streamstage.signals.channels import Samples
from streamstage.signals.conditioning import MAINS_HZ, alias_hz
from streamstage.signals.montage.derivations import Derivation, Term
from streamstage.signals.timing.resampling import bridged
from streamstage.signals.timing.windows import Inputs, samples_per_epoch
from streamstage.stages import EPOCH_S

_BLOCKS_PER_S = 4  # so a block's mean holds the waves below about 3 Hz
_BLOCKS = EPOCH_S * _BLOCKS_PER_S
_BASELINE_BLOCKS = 17  # what is slower than these 4 s never reaches a model
_FAST_HZ = (8.0, 18.0)
_LOWEST_ALIAS_HZ = 35  # hum that sampling folds lower than this cannot be told from EEG
_ROUNDING = 1e-6  # of a constant's value, what float32 leaves of it in the coefficients
# Sums the squares of one second's coefficients by band: 1 for the slow waves, then 4 and 4.
_BANDS = np.tile(np.repeat(np.eye(3, dtype=np.float32), (1, 4, 4), axis=0), (_BLOCKS_PER_S, 1))


class Level(NamedTuple):
    """Mean squares in the median second, which a movement or a few blinks do not move."""

    slow: float
    fast: float
    hum: float
    size: float
    """The slow and the fast waves together."""


class Reading(NamedTuple):
    """One electrode by itself."""

    level: Level
    missing: float
    """A share of the epoch's samples."""
    offset: float

    @property
    def is_constant(self) -> bool:
        return self.level.size <= (_ROUNDING * self.offset) ** 2


@lru_cache(maxsize=32)
def _basis(rate_hz: float, size: int) -> Samples:
    """(samples of a block, 9): its tapered mean, then a cosine and a sine for each frequency."""
    at = np.arange(size)
    taper = np.sin(np.pi * (at + 0.5) / size) ** 2
    taper /= taper.sum()
    seen_hz = [alias_hz(hz, rate_hz) for hz in MAINS_HZ]
    frequencies = [
        *(hz * (hz < rate_hz / 2) for hz in _FAST_HZ),
        *(hz * (hz > _LOWEST_ALIAS_HZ) for hz in seen_hz),
    ]
    columns = [taper]
    for hz in frequencies:
        for wave in (np.cos(2 * np.pi * hz * at / rate_hz), np.sin(2 * np.pi * hz * at / rate_hz)):
            columns.append(np.sqrt(2) * taper * (wave - wave @ taper))  # blind to an offset
    return np.array(columns, np.float32).T.copy()


@lru_cache(maxsize=1)
def _less_baseline() -> Samples:
    """The matrix that takes a moving average out of the blocks. A steady slope leaves nothing."""
    half = _BASELINE_BLOCKS // 2
    padded = np.pad(np.eye(_BLOCKS), ((0, 0), (half, half)), "reflect", reflect_type="odd")
    average = np.lib.stride_tricks.sliding_window_view(padded, _BASELINE_BLOCKS, axis=1).mean(2)
    return np.asarray(np.eye(_BLOCKS) - average, np.float32)


class _Coefficients:
    """Of the last epoch of one source's terms."""

    def __init__(self, terms: Samples, rate_hz: float) -> None:
        block = samples_per_epoch(rate_hz) // _BLOCKS
        rows, basis = terms[:, -block * _BLOCKS :], _basis(rate_hz, block)
        missing = [0.0] * len(rows)
        with np.errstate(all="ignore"):
            values = rows.reshape(len(rows), _BLOCKS, block) @ basis
        for at in np.flatnonzero(~(np.abs(values[..., 0]).max(1) < GARBAGE_UV / block)):
            present = np.abs(rows[at]) < GARBAGE_UV
            missing[at] = 1 - float(present.mean())
            whole = bridged(rows[at], present) if present.any() else np.zeros_like(rows[at])
            values[at] = whole.reshape(_BLOCKS, block) @ basis
        offsets = np.abs(values[:, _BLOCKS // 2, 0]).tolist()
        values[..., 0] = (values[..., 0] - values[:, :1, 0]) @ _less_baseline()
        self.values = values
        self.readings = list(map(Reading, _levels(values), missing, offsets))


def _levels(values: Samples) -> list[Level]:
    seconds = _BANDS.T @ np.square(values).reshape(len(values) * EPOCH_S, -1).T
    medians = np.sort(seconds.reshape(3, -1, EPOCH_S))[..., EPOCH_S // 2].T / _BLOCKS_PER_S
    return [Level(slow, fast, hum, slow + fast) for slow, fast, hum in medians.tolist()]


class Levels:
    """Measures any electrode or lead that a window's inputs can make."""

    def __init__(self, inputs: Inputs) -> None:
        self._rows = inputs.montage.rows
        self._sources = {
            source: _Coefficients(terms, inputs.montage.sources[source].rate_hz)
            for source, terms in inputs.terms.items()
        }

    def read(self, electrode: Term) -> Reading:
        return self._sources[electrode.source].readings[self._rows[electrode.source][electrode]]

    def _values(self, lead: Derivation) -> Samples:
        values, rows = self._sources[lead.source].values, self._rows[lead.source]
        plus: Samples = values[rows[lead.terms[0]]]
        return plus - values[rows[lead.terms[1]]] if lead.minus else plus

    def of(self, leads: Sequence[Derivation]) -> list[Level]:
        return _levels(np.array([self._values(lead) for lead in leads])) if leads else []

    def likeness(self, one: Derivation, other: Derivation) -> float:
        """The share of one lead's slow waves that the other's explain."""
        a, b = (self._values(lead)[:, 0].astype(float) for lead in (one, other))
        return float((a @ b) ** 2 / max((a @ a) * (b @ b), np.finfo(float).tiny))

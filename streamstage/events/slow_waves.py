"""Slow waves: a trough and the peak after it, large beside the sleeper's faster activity.

The yardstick is 4.5-30 Hz activity, which changes little through the night. Measured against slow
activity itself, deep sleep would have no more slow waves than light sleep.
"""

import math
from itertools import pairwise

import numpy as np

from streamstage.events.bands import TICK_HZ, Bands, Ticks, Usual, filtered, ticks_in
from streamstage.events.guards import has_transient, lost
from streamstage.events.slow_filters import SLOW_WAVE_HZ, SlowSpectrum
from streamstage.signals.event import Event

_DELAY_S = 1.0  # the filter sees this far past each moment, so that it does not bend the wave
_SPAN_S = 4.0
_TIMES_BROAD = 8.0  # peak to peak over the usual RMS: about 60 µV on a central lead
_MIN_TROUGH = 0.4  # of the least peak-to-peak amplitude
_LONGEST_S = 1 / SLOW_WAVE_HZ[0]
_CALM_BEFORE_S = 1.0


class SlowWaves:
    """The detector for one channel."""

    def __init__(self, bands: Bands, channel: str) -> None:
        self._channel = channel
        self._taps = SlowSpectrum(bands).taps(_SPAN_S, -_DELAY_S).real

    def find(self, ticks: Ticks, usual: Usual) -> list[Event]:
        first = ticks.new - ticks_in(_LONGEST_S) - 2
        wave = filtered(ticks, self._taps, first).real
        falls = (np.flatnonzero((wave[:-1] >= 0) & (wave[1:] < 0)) + 1).tolist()
        if not falls or first + falls[-1] < ticks.new:
            return []
        least = _TIMES_BROAD * math.sqrt(usual.broad)
        waves, with_artifacts = [], has_transient(ticks, usual) | lost(ticks, usual)
        for start, stop in pairwise(falls):
            duration_s, cycle = (stop - start) / TICK_HZ, wave[start:stop]
            if (
                first + stop < ticks.new
                or not 1 / SLOW_WAVE_HZ[1] <= duration_s <= _LONGEST_S
                or np.ptp(cycle) < least
                or cycle.min() > -_MIN_TROUGH * least
            ):
                continue
            since = first + start - ticks_in(_DELAY_S + _CALM_BEFORE_S)
            if not with_artifacts[since : first + stop + 1].any():
                onset_s = ticks.end_s(first + start - 0.5) - _DELAY_S
                known_s, size = ticks.end_s(first + stop), float(np.ptp(cycle))
                waves.append(
                    Event(
                        "slow_wave",
                        onset_s,
                        duration_s,
                        self._channel,
                        known_s,
                        1 / duration_s,
                        size,
                    )
                )
        return waves

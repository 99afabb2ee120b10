"""Cues: moments, a little ahead, at which a slow wave is expected to reach the target phase."""

import cmath
import math
from collections import deque
from collections.abc import Callable

import numpy as np

from streamstage.events.bands import TICK_HZ, Bands, Ticks, Usual, filtered
from streamstage.events.slow_filters import SlowSpectrum, Taps
from streamstage.settings.cues import CueSettings
from streamstage.signals.event import Event, Hit

_SPAN_S = 2.0
_HZ = (0.0, 3.0)
_TIMES_BROAD = 3.25  # the least predicted height over the usual 4.5-30 Hz RMS
_OVERSHOOT = math.radians(10)  # a new tick can move the forecast just past the target
_HIT_AFTER_S = 4.0


class PhaseCues:
    """Predicts the slow wave's phase on one channel."""

    def __init__(self, bands: Bands, channel: str, settings: CueSettings) -> None:
        self._channel, self._settings = channel, settings
        self._lead_s = settings.lead_ms / 1000
        sign = -1 if settings.polarity == "inverted" else 1
        self._turn = sign * cmath.rect(1, -math.radians(settings.phase_deg))
        self._bands, self._spectrum = bands, SlowSpectrum(bands)
        self._hindsight = sign * self._spectrum.taps(2 * _HIT_AFTER_S, -_HIT_AFTER_S)
        self._forecast = self._solve()
        self._unmeasured: deque[float] = deque()

    def _solve(self) -> Taps:
        """One forecast for each end of the coming tick, turned so that the target is phase 0."""
        ahead = [self._spectrum.taps(_SPAN_S, self._lead_s + s) for s in (0, 1 / TICK_HZ)]
        return self._turn * np.stack(ahead, axis=1)

    def learn(self) -> None:
        """Adapt the forecast to the epoch that has closed, which was N2 or N3."""
        self._spectrum.learn(self._bands.last_epoch())
        self._forecast = self._solve()

    def find(
        self, ticks: Ticks, usual: Usual, last_s: float, is_calm: Callable[[int], bool]
    ) -> list[Event]:
        """`last_s` is the time of the cue before, and `is_calm` says whether a tick allows one."""
        early, late = filtered(ticks, self._forecast, ticks.new).T
        phase, step = np.angle(early), np.angle(late * early.conj())
        hz = step * TICK_HZ / (2 * np.pi)
        due = (
            (phase < _OVERSHOOT)
            & (phase + step >= 0)
            & (hz > _HZ[0])
            & (hz < _HZ[1])
            & (np.abs(early) >= _TIMES_BROAD * math.sqrt(usual.broad))
        )
        cues = []
        for at in np.flatnonzero(due).tolist():
            tick = ticks.new + at
            now_s = ticks.end_s(tick)
            at_s = round(now_s + self._lead_s + max(0.0, float(-phase[at] / step[at])) / TICK_HZ, 3)
            if at_s - last_s >= self._settings.min_interval_s and is_calm(tick):
                self._unmeasured.append(last_s := at_s)
                size = 2 * float(abs(early[at]))
                cues.append(Event("cue", at_s, 0.0, self._channel, now_s, float(hz[at]), size))
        return cues

    def hits(self, ticks: Ticks) -> list[Hit]:
        """The phases that earlier cues met, once the signal on both sides of them is there."""
        hits = []
        while self._unmeasured:
            place = (self._unmeasured[0] + _HIT_AFTER_S) * TICK_HZ - ticks.first - 1
            if (tick := math.floor(place)) + 1 >= len(ticks):
                break
            at_s, span = self._unmeasured.popleft(), len(self._hindsight)
            if ticks.missing[tick - span : tick].mean() < 0.1:
                before, after = (
                    ticks.slow[t - span + 1 : t + 1] @ self._hindsight for t in (tick, tick + 1)
                )
                value = before + (place - tick) * (after - before)
                hits.append(Hit(at_s, self._channel, round(math.degrees(cmath.phase(value)), 1)))
        return hits

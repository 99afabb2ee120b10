"""Spindles: bursts of 11-16 Hz that stand out from the sleeper's usual, and from other bands."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from streamstage.events.bands import (
    SIGMA_HZ,
    TICK_HZ,
    Bands,
    Mask,
    Ticks,
    Usual,
    Values,
    ticks_in,
    trailing_mean,
)
from streamstage.events.guards import has_transient, lost
from streamstage.signals.event import Event

_WINDOW_S = 0.3
_DELAY_S = 0.25  # half the window, and the band-pass filter's group delay
_TIMES_USUAL = 3.5
_SHARE_OF_BROAD = 0.35
# A strong spindle is over at this share of its peak power, or it would be published late.
_FADE_S, _FADED = 0.75, 0.12
_DURATION_S = (0.45, 3.0)
# A steady tone takes a minute to become the usual; against the seconds before, it never stands out.
_BEFORE_S, _TIMES_BEFORE = 4.0, 2.5
_CALM_BEFORE_S = 0.5  # the filter rings for about this long after a transient
_SEARCH_HZ, _STEP_HZ = (8.0, 20.0), 0.05
_SLACK_HZ = 0.25


def _ended(mask: Mask, new: int) -> list[tuple[int, int]]:
    """(start, stop) of each run of true ticks that is of a spindle's length and has just ended."""
    edges = np.flatnonzero(np.diff(mask, prepend=False)).tolist()
    return [
        (start, stop)
        for start, stop in zip(edges[::2], edges[1::2], strict=False)
        if stop >= new and _DURATION_S[0] <= (stop - start) / TICK_HZ <= _DURATION_S[1]
    ]


def _peak_hz(wave: Values, rate_hz: float) -> float:
    spectrum = np.abs(np.fft.rfft(wave * np.hanning(len(wave)), round(rate_hz / _STEP_HZ)))
    low, high = (round(hz / _STEP_HZ) for hz in _SEARCH_HZ)
    return (low + int(spectrum[low:high].argmax())) * _STEP_HZ


def find_spindles(ticks: Ticks, bands: Bands, usual: Usual, channel: str) -> list[Event]:
    """The spindles that have ended within the new ticks."""
    sigma = trailing_mean(ticks.sigma, _WINDOW_S)
    burst = sigma > _TIMES_USUAL * usual.sigma
    if not burst[ticks.new - 1 :].any():
        return []
    burst &= sigma > _SHARE_OF_BROAD * trailing_mean(ticks.broad, _WINDOW_S)
    span = ticks_in(_FADE_S)
    burst[span - 1 :] &= sigma[span - 1 :] > _FADED * sliding_window_view(sigma, span).max(1)
    if not (bursts := _ended(burst, ticks.new)):
        return []
    spindles, with_artifacts = [], has_transient(ticks, usual) | lost(ticks, usual)
    for start, stop in bursts:
        duration_s = (stop - start) / TICK_HZ
        before = np.median(sigma[start - ticks_in(_BEFORE_S) : start])
        if (
            sigma[start:stop].mean() < _TIMES_BEFORE * before
            or with_artifacts[start - ticks_in(_CALM_BEFORE_S) : stop + 1].any()
        ):
            continue
        onset_s = ticks.end_s(start) - _DELAY_S
        narrow, broad = bands.waves(onset_s, ticks.end_s(stop) - _WINDOW_S / 2)
        peak_hz = _peak_hz(broad, bands.rate_hz)
        if SIGMA_HZ[0] - _SLACK_HZ <= peak_hz <= SIGMA_HZ[1] + _SLACK_HZ:  # else alpha's or beta's
            gain = abs(bands.sigma_filter.response(np.array([peak_hz]))[0])
            amplitude = float(np.ptp(narrow) / gain)
            spindles.append(
                Event(
                    "spindle", onset_s, duration_s, channel, ticks.end_s(stop), peak_hz, amplitude
                )
            )
    return spindles

"""Steady tones above the spindle band, which would drown the powers that the detectors compare."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from streamstage.signals.channels import Samples

MAX_TONES = 3
_SEARCH_HZ = (16.5, 48.0)
_FRAME_S = 4.0
_AROUND_BINS = 6
_TIMES_AROUND = 10.0


def steady_tones(epoch: Samples, rate_hz: float) -> list[float]:
    """The frequencies of the strongest narrow lines that last through most of the epoch."""
    size = round(_FRAME_S * rate_hz)
    frames = sliding_window_view(epoch, size)[:: size // 2].astype(np.float64)
    frames = frames[np.isfinite(frames).all(1)]
    hz = np.fft.rfftfreq(size, 1 / rate_hz)
    bins = np.flatnonzero((hz >= _SEARCH_HZ[0]) & (hz <= min(_SEARCH_HZ[1], 0.49 * rate_hz)))
    if not (len(frames) and len(bins)):
        return []
    spectra = np.fft.rfft((frames - frames.mean(1, keepdims=True)) * np.hanning(size))
    power = np.median(np.abs(spectra[:, : bins[-1] + _AROUND_BINS + 1]) ** 2, axis=0)
    around = sliding_window_view(np.pad(power, _AROUND_BINS, "reflect"), 2 * _AROUND_BINS + 1)[bins]
    is_line = (power[bins] == around.max(1)) & (power[bins] > _TIMES_AROUND * np.median(around, 1))
    lines = sorted(bins[is_line], key=lambda at: power[at])[-MAX_TONES:]
    return [float(np.average(hz[at - 1 : at + 2], weights=power[at - 1 : at + 2])) for at in lines]

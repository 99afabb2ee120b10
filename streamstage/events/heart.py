"""The heart rate of one epoch of ECG."""

import numpy as np

from streamstage.signals.channels import Samples

_QRS_HZ = (8.0, 20.0)
_QRS_S = 0.1
BEATS_PER_MIN = (25, 220)
_LEAST_CONTRAST = 8.0  # of the beats' energy over that between them; noise gives about 5
_LEAST_COVERED = 0.4


def heart_rate_bpm(ecg: Samples, rate_hz: float) -> float | None:
    """From (samples,), with NaN for holes. None if the beats cannot be told."""
    from scipy import signal

    present = np.isfinite(ecg)
    if present.mean() < _LEAST_COVERED or np.ptp(ecg[present]) == 0:
        return None
    index = np.arange(len(ecg))
    bridged = np.interp(index, index[present], ecg[present])
    qrs = signal.sosfiltfilt(signal.butter(2, _QRS_HZ, "band", fs=rate_hz, output="sos"), bridged)
    energy = np.convolve(qrs**2, np.ones(round(_QRS_S * rate_hz)), "same")
    longest, shortest = (round(60 / bpm * rate_hz) for bpm in BEATS_PER_MIN)
    stretches = energy[: len(energy) // longest * longest].reshape(-1, longest)
    usual_beat = np.median(stretches.max(1))
    beats, _ = signal.find_peaks(energy, height=0.3 * usual_beat, distance=shortest)
    steps = np.diff(beats)
    if len(steps) < 2 or np.median(energy[beats]) < _LEAST_CONTRAST * np.quantile(energy, 0.4):
        return None
    steps = steps[steps < min(longest, 1.7 * np.median(steps))]  # the others span a lost beat
    is_covered = steps.sum() >= _LEAST_COVERED * len(ecg)
    return round(float(60 * rate_hz / steps.mean()), 1) if is_covered else None

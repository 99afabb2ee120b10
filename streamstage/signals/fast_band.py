"""Is the top of the band there? A low-pass, or upsampling from a slow source, leaves it empty.

A model reads log power, in which an empty band is further from any brain than any stage is from
another. So one such lead outvotes all the good ones, and mostly for wake.
"""

from typing import NamedTuple

import numpy as np

from streamstage.signals.channels import Role
from streamstage.signals.cleaning.spectrum import TINY, Spectrum

MUFFLED = "cut off under 10 Hz, as by a low-pass filter or by upsampling from a slow source"
NARROW_HZ = 13.0
"""A narrow lead holds nothing above this."""

_THETA_HZ, _ALPHA_HZ, _SPINDLES_HZ, _BETA_HZ = (3, 5), (9, 10), (11, 14), (NARROW_HZ, 16)
_EMPTY_DB = -25.0  # the faintest of 100,000 real windows has -21
_NO_BETA_DB = -32.0
_FAINT_DB = -15.0  # too little alpha in an EEG whose spindle band is empty


class Top(NamedTuple):
    """Densities in decibels over that of theta; infinite beyond what the rate holds."""

    alpha_db: float
    spindles_db: float
    beta_db: float

    @property
    def is_narrow(self) -> bool:
        return self.beta_db < _NO_BETA_DB

    def margin_db(self, role: Role) -> float:
        """Negative in a lead that is cut off. The EEG needs its spindles, or else all its alpha."""
        margin = np.inf if role == "ecg" else self.alpha_db - _EMPTY_DB
        if role != "eeg":
            return margin
        return min(margin, max(self.alpha_db - _FAINT_DB, self.spindles_db - _EMPTY_DB))


def tops(spectrum: Spectrum) -> list[Top]:
    """One for each row."""
    theta = spectrum.mean(*_THETA_HZ) + TINY

    def decibels(low_hz: float, high_hz: float) -> list[float]:
        if spectrum.rate_hz < 2 * high_hz:
            return [np.inf] * len(theta)
        return list((10 * np.log10(spectrum.mean(low_hz, high_hz) / theta + TINY)).tolist())

    return list(map(Top, *(decibels(*hz) for hz in (_ALPHA_HZ, _SPINDLES_HZ, _BETA_HZ))))

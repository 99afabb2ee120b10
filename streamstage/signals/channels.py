"""What a stream or a file says about its signals."""

from dataclasses import dataclass
from typing import Final, Literal

import numpy as np
from numpy.typing import NDArray

from streamstage.notices import Notice

Role = Literal["eeg", "eog", "emg", "ecg"]
ROLES: Final[tuple[Role, ...]] = ("eeg", "eog", "emg", "ecg")
Samples = NDArray[np.float32]


@dataclass(frozen=True)
class Channel:
    """One channel, as its source describes it."""

    label: str
    unit: str = ""
    type: str = ""


@dataclass(frozen=True)
class Source:
    """Channels sampled together: one LSL stream, or the signals of one rate in a file."""

    name: str
    rate_hz: float
    channels: tuple[Channel, ...]
    notices: tuple[Notice, ...] = ()
    """What was assumed about it, such as by a device preset."""

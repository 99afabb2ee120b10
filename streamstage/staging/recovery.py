"""Notices when what a part knows of a channel is not true of it any more.

That happens when a stretch without a brain was taken for the sleeper, or when the lead or its gain
is changed. The running scale would take hours to forget it.
"""

from typing import NamedTuple

import numpy as np

from streamstage.signals.channels import Role, Samples
from streamstage.signals.conditioning import BAND_HZ

_BANDS = slice(round(2 / BAND_HZ), round(18 / BAND_HZ))  # where sleep changes the power least
_MEMORY_EPOCHS = 480
# Mean distances in log power that sleep does not keep up: a factor of 7 in the EEG. The eyes and
# the chin change far more by themselves, but not by 50 and 90.
_STRANGE: dict[Role, float] = {"eeg": 2.0, "eog": 3.9, "emg": 4.5, "ecg": np.inf}
_STRANGE_EPOCHS = 10
_SETTLING_EPOCHS = 120  # until then, the eyes and the chin may have shown only wake


class Habit(NamedTuple):
    """A channel's usual log spectrum, and for how many epochs in a row it has been far from it."""

    usual: Samples
    seen: int = 1
    strange: int = 0

    @property
    def is_new(self) -> bool:
        return self.seen == 1

    @property
    def is_recent(self) -> bool:
        return self.seen <= _STRANGE_EPOCHS


def followed(habit: Habit | None, bands: Samples, role: Role = "eeg") -> Habit:
    """The habit after one more epoch; a new one, if the old has been wrong for too long."""
    spectrum = np.log(bands[_BANDS] + np.float32(1e-30))
    if habit is None or habit.usual.shape != spectrum.shape:
        return Habit(spectrum)
    change = spectrum - habit.usual
    is_known = role == "eeg" or habit.seen >= _SETTLING_EPOCHS
    if is_known and np.abs(change).sum() > _STRANGE[role] * len(change):
        lasting = habit.strange + 1 >= _STRANGE_EPOCHS
        return Habit(spectrum) if lasting else Habit(habit.usual, habit.seen + 1, habit.strange + 1)
    return Habit(habit.usual + change / min(habit.seen + 1, _MEMORY_EPOCHS), habit.seen + 1)

"""Is there valid EEG? This decides where nights end and begin.

Now and then noise passes for EEG, so a lone epoch of it neither prolongs a night nor starts one.
"""

import math
from dataclasses import dataclass, field

from streamstage.stages import EPOCH_S
from streamstage.staging.events import Staged

_RECENT_EPOCHS = 5
_ENOUGH_EPOCHS = 3  # of the recent ones; also the shortest absence, as a turn in bed can cost two
LINGER_EPOCHS = 10
"""After a night is ended by hand, the time that its sleeper has to take the electrodes off."""
_SURELY_A_NIGHT_EPOCHS = 20


def has_eeg(event: Staged) -> bool:
    """EEG that is masked, or at a doubtful rate, gets no stage, but its sleeper is still in bed."""
    masked = (
        q.fault in ("artifact", "wrong_rate") and q.role != "emg" for q in event.quality.values()
    )
    return event.stage is not None or any(masked)


@dataclass
class Presence:
    """Follows which of the recent epochs had EEG."""

    recent: list[bool] = field(default_factory=list)
    seen: int = 0
    absent: int = 0
    """Epochs without EEG since EEG was last there."""

    def observe(self, is_eeg: bool) -> None:
        self.recent = [*self.recent, is_eeg][-_RECENT_EPOCHS:]
        self.seen += 1
        if not is_eeg:
            self.absent += 1
        elif sum(self.recent) >= _ENOUGH_EPOCHS:
            self.absent = 0

    @property
    def is_gone(self) -> bool:
        return self.absent >= _ENOUGH_EPOCHS

    def epochs_left(self, silence_s: float) -> int:
        """How many more epochs without EEG end the night."""
        return max(math.ceil(silence_s / EPOCH_S), _ENOUGH_EPOCHS) - self.absent

    def returned_at(self, never_left: bool = False) -> int | None:
        """Between nights: the epoch with which the next one begins, once that is sure.
        `never_left` says that the EEG has gone on since the last night was ended."""
        if never_left:
            return 0 if self.seen >= LINGER_EPOCHS else None
        if sum(self.recent) < _ENOUGH_EPOCHS or not self.recent[-1]:
            return None
        return self.seen - len(self.recent) + self.recent.index(True)


def had_eeg(staged: list[bool]) -> bool:
    """Was this a night, or only a device left switched on? `staged` has a flag for each epoch."""
    count = sum(staged)
    in_a_row = b"\1" * _ENOUGH_EPOCHS in bytes(staged)
    return in_a_row or count >= _SURELY_A_NIGHT_EPOCHS or 2 * count >= len(staged) > 0

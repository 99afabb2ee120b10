"""What the core reports."""

from dataclasses import dataclass, field
from typing import Literal

from streamstage.formats.night import Epoch
from streamstage.quality.causes import ElectrodeStatus
from streamstage.quality.channel import Quality
from streamstage.quality.summary import is_emg_alone
from streamstage.signals.channels import Samples
from streamstage.signals.event import NO_VITALS, Vitals
from streamstage.stages import EPOCH_S, STAGES, UNSCORED, Stage

Head = Literal["provisional", "final"]


@dataclass(frozen=True)
class Staged:
    """One head's result for one epoch. Without usable signal there is a `reason` and no stage."""

    head: Head
    epoch: int
    probabilities: tuple[float, ...] | None
    """In the order of STAGES."""
    reason: str | None
    context_s: int
    quality: dict[str, Quality]
    provisional: Stage | None = None
    """On a final: what the causal head had said."""
    spectrum: Samples | None = field(default=None, compare=False, repr=False)
    """On a provisional: the first usable channel's power density, in 0.5 Hz steps."""
    electrodes: dict[str, ElectrodeStatus] = field(default_factory=dict, compare=False)
    """On a provisional: what `check` says of each electrode in use or kept as a backup."""
    vitals: Vitals = NO_VITALS
    """On a provisional from the daemon."""

    @property
    def code(self) -> int:
        values = self.probabilities
        return UNSCORED if values is None else values.index(max(values))

    @property
    def stage(self) -> Stage | None:
        return None if self.probabilities is None else STAGES[self.code]

    @property
    def onset_s(self) -> int:
        return self.epoch * EPOCH_S

    def as_final(self, probabilities: tuple[float, ...] | None) -> "Staged":
        said = self.stage if self.head == "provisional" else self.provisional
        return Staged(
            "final", self.epoch, probabilities, self.reason, self.context_s, self.quality, said
        )

    def as_epoch(self, spectrum: bytes | None = None) -> Epoch:
        """A final stage as a night keeps it. `spectrum` is its provisional stage's, packed."""
        told = self.stage, self.provisional, self.probabilities, self.reason
        return Epoch(*told, True, spectrum, self.quality, emg_alone=is_emg_alone(self.quality))


@dataclass(frozen=True)
class Alert:
    """The raising or the clearing of an alert, before it is numbered as a message."""

    rule: str
    state: Literal["raised", "cleared"]
    severity: str
    message: str
    epoch: int | None
    channel: str | None = None

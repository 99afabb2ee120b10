"""What a bed needs of a source of samples, whether an LSL inlet, a socket or a board."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

from streamstage.daemon.sources.session import Session
from streamstage.settings.lsl import ReplayTag
from streamstage.settings.stream_header import StreamHeader
from streamstage.signals.channels import Samples, Source
from streamstage.signals.timing.timeline import Stamps


class Chunk(NamedTuple):
    """(channels, samples), with a stamp in seconds for each."""

    samples: Samples
    stamps: Stamps
    arrivals: Stamps | None = None
    """Where the stamps are only a count: when each sample came, on the same clock."""


class Connection(Protocol):
    """Hand one to `Engine.connect`. The engine's thread calls it, so nothing here may block."""

    lost: bool
    """Set by either side, and final: nothing more is pulled."""
    silent: bool
    """Set by the bed while no samples come."""
    true_hz: float | None
    """Set by the bed once the source has proved to have another rate than it declares."""

    @property
    def session(self) -> Session | None:
        """Where the sender keeps its samples until they are safe."""

    @property
    def started_at(self) -> float | None:
        """The Unix time of stamp 0, where that is known however late the samples come."""

    @property
    def header(self) -> StreamHeader:
        """A connection with the `uid` of an earlier one carries on that one's night."""

    @property
    def source(self) -> Source: ...

    @property
    def preset(self) -> str: ...

    @property
    def preferred_eeg(self) -> Sequence[str]: ...

    @property
    def replay(self) -> ReplayTag | None: ...

    @property
    def played_out(self) -> bool:
        """The last sample of a recording has been pulled, so silence is no fault."""

    @property
    def capacity(self) -> float:
        """How many samples can wait before some are dropped; infinite under back-pressure."""

    def available(self) -> int:
        """How many samples wait. Called often, so it must be cheap."""

    def pull(self) -> Chunk | None:
        """Some or all of what waits."""

    def clock_offset_s(self) -> float | None:
        """What to add to a stamp to get this machine's LSL time, once that is known."""

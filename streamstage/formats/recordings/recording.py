"""What every recording offers, whatever its format."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import datetime
from pathlib import Path

from streamstage.errors import UserError
from streamstage.notices import Notice
from streamstage.signals.channels import Role, Source
from streamstage.signals.montage.choice import choose_montage, complete_montage
from streamstage.signals.montage.derivations import Derivation, Montage, Picks
from streamstage.signals.timing.timeline import Run
from streamstage.signals.timing.windows import Window, Windower
from streamstage.signals.view import View
from streamstage.stages import EPOCH_S

MAX_DURATION_S = 31 * 86400
Columns = Mapping[int, Sequence[int]]


class Recording(ABC):
    """Times are seconds from the first sample. Samples are in each channel's own unit."""

    path: Path
    sources: tuple[Source, ...]
    order: list[tuple[int, int]]
    """(source, column) of each channel, in the file's order."""
    duration_s: float
    gaps: list[tuple[float, float]]
    start: datetime | None
    """The clock time of the first sample, without a time zone."""
    notices: list[Notice]
    offset_s: float = 0.0
    """How long after the file's own time zero the first sample comes."""
    synthetic = False
    preferred_eeg: Sequence[str] = ()
    """Derivations that a device preset recommends."""
    staged: Sequence[Derivation] = ()
    """The leads from which the daemon staged it, if it is the daemon's own."""

    @abstractmethod
    def runs(self, columns: Columns) -> Iterator[tuple[int, Run]]:
        """Read these columns of these sources in pieces, in rough time order."""

    def require_epoch(self) -> None:
        if self.duration_s == 0:
            raise UserError(f"{self.path} has a header but no data")
        if self.duration_s < EPOCH_S - 1e-6:
            raise UserError(
                f"{self.path} holds {self.duration_s:g} s of signal; "
                f"a stage needs at least one whole {EPOCH_S} s epoch"
            )

    def montage(
        self, view: View, limits: Mapping[Role, int], picks: Picks | None = None
    ) -> Montage:
        self.require_epoch()
        try:
            if self.staged and not any((picks or {}).values()):
                return complete_montage(self.sources, view, limits, self.staged)
            return choose_montage(self.sources, view, limits, picks, self.preferred_eeg)
        except UserError as error:
            raise UserError(f"{self.path}: {error}") from error

    def windows(
        self,
        montage: Montage,
        window_epochs: int = 2,
        skip_s: float = 0.0,
        on_run: Callable[[Montage, int, Run], None] | None = None,
    ) -> Iterator[Window]:
        """Drive the streaming core with this file. The grid starts `skip_s` into it.

        `on_run` is shown each source's derivations as they are read.
        """
        windower = Windower(montage, window_epochs)
        for source, run in self.runs(montage.columns):
            skip = round(skip_s * self.sources[source].rate_hz)
            placed = replace(run, position=run.position - skip)
            if on_run and montage.of_source(source):
                derived = montage.derive(source, run.samples)
                on_run(montage, source, replace(placed, samples=derived))
            windower.push(source, placed)
            yield from windower.windows()
        for source in montage.columns:
            windower.give_up_on(source)
        yield from windower.windows()


def check_duration(path: Path, duration_s: float) -> None:
    """Refuse a recording that is past the limit."""
    if duration_s > MAX_DURATION_S:
        raise UserError(
            f"{path} spans {duration_s / 86400:,.0f} days by its own times, and the limit is "
            f"{MAX_DURATION_S // 86400} days"
        )

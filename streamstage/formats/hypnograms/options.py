"""What a user can say about a hypnogram that the file leaves open."""

from typing import Literal, NamedTuple

TimeUnit = Literal["s", "ms", "min", "h", "epochs", "clock", "elapsed"]


class HypnogramOptions(NamedTuple):
    """From the command line, or from a manifest's columns of the same names."""

    coding: str | None = None
    """What its numbers mean."""
    epoch_s: float | None = None
    """How long a row without times lasts."""
    time_column: str | None = None
    """The heading of the onsets, or that column's number, counted from 1."""
    stage_column: str | None = None
    time_unit: TimeUnit | None = None

    def over(self, defaults: "HypnogramOptions") -> "HypnogramOptions":
        """These options, with the `defaults` for those that are not given."""
        return defaults._replace(**{name: own for name, own in self._asdict().items() if own})


NO_OPTIONS = HypnogramOptions()

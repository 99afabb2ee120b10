"""A hypnogram is read in three steps: its rows, then their times, then their stages.

These records pass from one step to the next.
"""

from dataclasses import dataclass, field
from datetime import datetime
from typing import Literal, NamedTuple

from streamstage.formats.hypnograms.codings import Coding, Meanings
from streamstage.notices import Notice

TimeKind = Literal["onset", "end", "duration"]
Unit = Literal["ns", "us", "ms", "s", "min", "h", "epochs", "samples", "clock", "elapsed"]


@dataclass
class TimeColumn:
    """A column of onsets, ends or durations, as it is written."""

    kind: TimeKind
    name: str
    """For messages."""
    cells: list[str]
    unit: Unit | None = None
    """As far as the file says."""


@dataclass
class Rows:
    """Step one: what is written, with nothing interpreted."""

    lines: list[int]
    labels: list[str]
    times: list[TimeColumn] = field(default_factory=list)
    has_events: bool = False
    """The layout lists other events among the stages."""
    events: set[int] = field(default_factory=set)
    """The indices of rows that the layout itself shows to be no stage."""
    doubtful: list[int] = field(default_factory=list)
    """Those with an unknown label, which are events only if they take no stage's place."""
    stage_key: str = ""
    """The heading of the stages, as `header_key` gives it."""
    remarks: dict[int, str] = field(default_factory=dict)
    """Lights off and on from another column, by the row's index."""
    coding: Coding | None = None
    """The one that the layout usually has."""
    meanings: Meanings | None = None
    """Those that the file or its sidecar states."""
    epoch_s: float | None = None
    start: datetime | None = None
    clock_s: float | None = None
    clock_has_seconds: bool = True
    stated: dict[str, str] = field(default_factory=dict)
    """The `lights_off`, `lights_on`, `end` or `duration` that it gives apart from its rows."""
    reader: str = "table"
    notices: list[Notice] = field(default_factory=list)

    @property
    def may_be_totals(self) -> bool:
        """As in a table of each stage's minutes."""
        is_placed = any(column.kind != "duration" for column in self.times)
        return not is_placed and len(set(self.labels)) == len(self.labels) > 2


class Entry(NamedTuple):
    """Step two: a row in time."""

    line: int
    label: str
    onset_s: float
    duration_s: float | None
    """None for a row that marks an instant."""
    is_event: bool


def timed_rows(events: list[tuple[float, float, str]]) -> Rows:
    """From the onset, duration and text of annotations."""
    return Rows(
        list(range(1, len(events) + 1)),
        [text for _, _, text in events],
        [
            TimeColumn("onset", "onset", [f"{onset_s:.6f}" for onset_s, _, _ in events], "s"),
            TimeColumn("duration", "duration", [f"{span_s:.6f}" for _, span_s, _ in events], "s"),
        ],
        has_events=True,
    )

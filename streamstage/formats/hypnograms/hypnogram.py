"""Stages placed in time, and how they land on a grid of epochs."""

from dataclasses import dataclass, field
from datetime import datetime
from itertools import groupby
from math import gcd
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamstage.errors import UserError
from streamstage.formats.lights import Lights, choose_lights
from streamstage.formats.night import MarkEntry
from streamstage.formats.recordings.recording import MAX_DURATION_S
from streamstage.notices import Notice
from streamstage.stages import EPOCH_S, STAGES, UNSCORED, W

Stages = NDArray[np.int64]
ROUNDING_S = 1.0
"""Files round their times, so stages may overlap, or miss the grid, by this much."""


class Span(NamedTuple):
    """A stretch of one stage. `stage` indexes STAGES, or is UNSCORED."""

    onset_s: float
    duration_s: float
    stage: int

    @property
    def end_s(self) -> float:
        return self.onset_s + self.duration_s


@dataclass
class Hypnogram:
    """All times count from onset 0. A file may tie that to the world in several ways."""

    spans: list[Span]
    clock_s: float | None = None
    """The time of day of onset 0, if the file's times can be times of day."""
    start: datetime | None = None
    """The date and time of onset 0, if the file gives both beyond doubt."""
    notices: list[Notice] = field(default_factory=list)
    """Everything that was assumed or left out."""
    elapsed_s: float | None = 0.0
    """How far into its recording onset 0 is, if the file's times can be elapsed times."""
    prefers_elapsed: bool = False
    """The file reads as elapsed time, and as times of day only if that does not fit."""
    epoch_is_assumed: bool = False
    """The file only counts its epochs, and nobody said that they last 30 s."""
    marks: list[MarkEntry] = field(default_factory=list)
    """Every lights-off and lights-on."""
    reader: str = ""
    """The name of the format that it was read as."""

    def __post_init__(self) -> None:
        if not self.spans:
            raise UserError("no sleep stages found in it")
        self.spans = sorted(map(Span._make, self.spans), key=lambda span: span.onset_s)
        for onset_s, duration_s, _ in self.spans:
            if duration_s <= 0 or abs(onset_s) + duration_s > MAX_DURATION_S:
                hint = "; if its epochs are short, give --epoch-s" if self.epoch_is_assumed else ""
                raise UserError(
                    f"a stage at {onset_s:g} s lasting {duration_s:g} s is impossible{hint}"
                )
        end_s, stage = -np.inf, UNSCORED
        for span in self.spans:
            differs = UNSCORED not in (stage, span.stage) and stage != span.stage
            if differs and span.onset_s < end_s - ROUNDING_S:
                raise UserError(f"two different stages cover the time {span.onset_s:g} s")
            if span.stage != UNSCORED and span.end_s > end_s:
                end_s, stage = span.end_s, span.stage

    @property
    def first_s(self) -> float:
        return self.spans[0].onset_s

    @property
    def end_s(self) -> float:
        return max(span.end_s for span in self.spans)

    @property
    def own_clock_s(self) -> float | None:
        """`clock_s`, where there is no `start` and it does not stand for elapsed time."""
        return None if self.start or (self.prefers_elapsed and not self.clock_s) else self.clock_s

    @property
    def lights(self) -> Lights:
        """The marks that bound the time in bed."""
        return choose_lights(self.marks, self.first_s + np.flatnonzero(self.stages() > W) * EPOCH_S)

    def on_grid(self, origin_s: float, epochs: int) -> Stages:
        """The stage that fills most of each epoch from `origin_s`; in a tie, that of its middle."""
        grid = origin_s + EPOCH_S * np.arange(epochs + 1.0)
        edges = np.unique([edge for span in self.spans for edge in (span.onset_s, span.end_s)])
        pieces = np.full(len(edges) + 1, UNSCORED)  # before, between and after the edges
        for span in self.spans:
            if span.stage != UNSCORED:
                first, stop = edges.searchsorted((span.onset_s, span.end_s), "right")
                pieces[first:stop] = span.stage
        seconds = np.empty((len(STAGES) + 1, epochs))  # the last row, -1, is UNSCORED's
        for stage in range(len(STAGES)):
            so_far = np.cumsum(np.diff(edges, prepend=edges[0]) * (pieces[:-1] == stage))
            seconds[stage] = np.diff(np.interp(grid, edges, so_far))
        seconds[UNSCORED] = EPOCH_S - seconds[:UNSCORED].sum(axis=0)
        middles = pieces[edges.searchsorted(grid[:-1] + EPOCH_S / 2, "right")]
        seconds[middles, np.arange(epochs)] += 1e-3
        longest = seconds.argmax(axis=0)
        return np.where(longest == len(STAGES), UNSCORED, longest)

    def stages(self) -> Stages:
        """Every epoch from the first one in the file to the last."""
        return self.on_grid(self.first_s, max(1, round((self.end_s - self.first_s) / EPOCH_S)))

    def grid_offset_s(self) -> float:
        """Where the scorer's epochs start, from 0 to 30 s: where most stages begin."""
        onsets = np.array([span.onset_s for span in self.spans])
        apart_s = (onsets - self.first_s + EPOCH_S / 2) % EPOCH_S - EPOCH_S / 2
        phases, counts = np.unique(apart_s.round(), return_counts=True)
        # A first stage that was cut short is off the grid; epochs of 20 s have no usual phase.
        usual_s = phases[counts.argmax()] if counts.max() > 0.6 * len(onsets) else 0.0
        offset_s = round(float(onsets[apart_s.round() == usual_s][0]), 3) % EPOCH_S
        return offset_s if ROUNDING_S / 2 < offset_s < EPOCH_S - ROUNDING_S / 2 else 0.0

    def inner_bouts(self) -> list[int]:
        """The epochs in each bout of one stage, without the first and last, which may be cut."""
        bouts = groupby(self.spans, lambda span: span.stage)
        return [round(sum(span.duration_s for span in bout) / EPOCH_S) for _, bout in bouts][1:-1]

    def repeats(self) -> int:
        """The number of epochs that every inner bout is a multiple of, if there are several.

        Above 1, it shows a file that repeats each stage, as one value a second does.
        """
        lengths = set(self.inner_bouts())
        return gcd(*lengths) if len(lengths) > 2 else 1

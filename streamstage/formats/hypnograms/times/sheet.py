"""The rows being placed, and what has been learnt of them so far."""

from dataclasses import replace
from itertools import pairwise

from streamstage.formats.clock import moment
from streamstage.formats.hypnograms.codings import label_key
from streamstage.formats.hypnograms.rows import Rows, TimeColumn, TimeKind
from streamstage.formats.hypnograms.times.cells import NO_VALUE, Times, read_times
from streamstage.notices import Notice


class Sheet:
    """`epoch_s` is the length of an epoch, if the user has given it."""

    def __init__(self, rows: Rows, is_event: list[bool], epoch_s: float | None) -> None:
        self.rows, self.is_event = rows, is_event
        self.staged = [(n, label_key(rows.labels[n])) for n, no in enumerate(is_event) if not no]
        self.epoch_s = epoch_s or rows.epoch_s
        """As the user, the title or a column of durations gives it."""
        self.counts_epochs = False
        """The times rest on nothing but the length of an epoch."""
        self.unit_s = 1.0
        """What 1 stands for among the onsets."""
        self.notices: list[Notice] = []

    def columns(self, kind: TimeKind) -> list[TimeColumn]:
        return [column for column in self.rows.times if column.kind == kind]

    def read(self, column: TimeColumn) -> Times:
        """A mark without a time takes the next row's, and a missing duration is 0."""
        given = [cell.lower() not in NO_VALUE for cell in column.cells]
        if column.kind != "duration":
            given = [has or not event for has, event in zip(given, self.is_event, strict=True)]
        nothing = "0:00:00" if any(map(moment, column.cells[:50])) else "0"
        cells = list(column.cells)
        for row in (row for row, has in enumerate(given) if not has):
            following = (cells[n] for n in range(row, len(cells)) if given[n])
            cells[row] = nothing if column.kind == "duration" else next(following, cells[row - 1])
        return read_times(replace(column, cells=cells), self.rows.lines)

    def of_stages(self, values: list[float]) -> list[float]:
        return [values[row] for row, _ in self.staged]

    def steps(self, values: list[float]) -> list[float]:
        """From each stage to the next."""
        return [after - before for before, after in pairwise(self.of_stages(values))]

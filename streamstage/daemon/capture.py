"""Takes a short stretch of a bed's live streams, found just as the daemon would find them."""

import atexit
import logging
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

from streamstage.daemon.config import BedConfig, Config
from streamstage.daemon.sources import search
from streamstage.daemon.sources.board import BoardSource
from streamstage.daemon.sources.connection import Connection
from streamstage.daemon.sources.resolver import Resolver
from streamstage.errors import UserError
from streamstage.formats.recordings.recording import Columns, Recording
from streamstage.notices import Notice
from streamstage.signals.timing.intake import Intake
from streamstage.signals.timing.timeline import Run
from streamstage.stages import EPOCH_S
from streamstage.staging.ensemble import Model

_POLL_S = 0.05
_SILENCE_S = 5.0


class Capture(Recording):
    """Each stream's time counts from its own first sample."""

    def __init__(self, inlets: Sequence[Connection]) -> None:
        self._inlets = inlets
        self._intakes = [Intake(inlet.source.rate_hz) for inlet in inlets]
        self._runs: list[tuple[int, Run]] = []
        self.path = Path(inlets[0].header.name)
        self.sources = tuple(inlet.source for inlet in inlets)
        self.order = [(s, c) for s, it in enumerate(self.sources) for c in range(len(it.channels))]
        self.preferred_eeg = [name for inlet in inlets for name in inlet.preferred_eeg]
        self.duration_s, self.gaps, self.start, self.notices = 0.0, [], None, []

    def listen(self, seconds: float, on_progress: Callable[[float], None]) -> None:
        """Until every stream has sent this much, or has fallen silent."""
        heard_at = dict.fromkeys(range(len(self._inlets)), time.monotonic())
        while heard_at:
            for source in list(heard_at):
                inlet, intake = self._inlets[source], self._intakes[source]
                if chunk := inlet.pull():
                    heard_at[source] = time.monotonic()
                    self._keep(source, intake.push(*chunk))
                reached_s = intake.reached_s
                silent = inlet.lost or time.monotonic() - heard_at[source] > _SILENCE_S
                if silent or reached_s >= seconds:
                    self._keep(source, intake.flush())
                    del heard_at[source]
                if silent and reached_s < seconds:
                    self.notices.append(
                        Notice("fell_silent", stream=inlet.header.name, after_s=reached_s)
                    )
            on_progress(min(1.0, self.duration_s / seconds))
            time.sleep(_POLL_S)
        if self.duration_s < EPOCH_S:
            raise UserError(f"{'; '.join(map(str, self.notices))}, and a check needs {EPOCH_S} s")
        for inlet, intake in zip(self._inlets, self._intakes, strict=True):
            self.notices += [notice.about(inlet.header.name) for notice in intake.notices]
        if lost_s := sum(sum(intake.take_breaks()[0]) for intake in self._intakes):
            self.notices.append(Notice("samples_lost", lost_s=lost_s))

    def _keep(self, source: int, runs: list[Run]) -> None:
        self._runs += [(source, run) for run in runs]
        self.duration_s = max(self.duration_s, self._intakes[source].reached_s)

    def runs(self, columns: Columns) -> Iterator[tuple[int, Run]]:
        for source, run in self._runs:
            if source in columns:
                yield source, replace(run, samples=run.samples[list(columns[source])])


def connect(bed: BedConfig, config: Config, model: Model, hint: str, wait_s: float) -> Capture:
    """Wait up to `wait_s` for all the bed's streams. `hint` is advice for when none is found."""
    logging.getLogger(search.__name__).setLevel(logging.ERROR)  # the error below says the same
    searches = [search.Search(bed, slot, config, model, hint) for slot in range(len(bed.streams))]
    found: dict[int, Sequence[Connection]] = {}
    resolver, stopping = Resolver(), threading.Event()
    board = bed.board and BoardSource(bed, partial(found.__setitem__, len(bed.streams)))
    if board:
        threading.Thread(target=board.run, args=(threading.Event(),), daemon=True).start()
        atexit.register(board.reader.release)
    threading.Thread(target=resolver.run, args=(stopping,), daemon=True).start()
    deadline = time.monotonic() + wait_s
    try:
        resolver.ready.wait(wait_s)
        while True:
            for one in searches:
                if one.slot not in found and (inlets := one.look(resolver.outlets())):
                    found[one.slot] = inlets
            if len(found) == len(searches) + bool(board):
                return Capture([inlet for slot in sorted(found) for inlet in found[slot]])
            if time.monotonic() > deadline:
                unfound = (one.problem for one in searches if one.slot not in found)
                problem = next(unfound, board.problem if board else "")
                raise UserError(f"gave up after {wait_s:g} s. {problem}")
            time.sleep(4 * _POLL_S)
    finally:
        stopping.set()

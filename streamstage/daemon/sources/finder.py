"""Finds each bed's streams and connects to them, again and again, on a thread of its own."""

import logging
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from functools import partial

from streamstage.daemon.config import Config
from streamstage.daemon.sources.board import BoardSource
from streamstage.daemon.sources.connection import Connection
from streamstage.daemon.sources.resolver import Resolver
from streamstage.daemon.sources.search import Search
from streamstage.staging.ensemble import Model

log = logging.getLogger(__name__)
_INTERVAL_S = 0.25
_RELEASE_S = 3.0
_IDLE_INTERVAL_S = 2.0  # while every stream flows, there are only strangers to note


class Finder:
    """Calls `on_found` with a bed's name, the stream's slot and its inlets."""

    def __init__(
        self,
        config: Config,
        models: Mapping[str, Model],
        hint: str,
        on_found: Callable[[str, int, Sequence[Connection]], object],
    ) -> None:
        self._searches = [
            Search(bed, slot, config, models[bed.name], hint)
            for bed in config.beds
            for slot in range(len(bed.streams))
        ]
        self._on_found = on_found
        self._stopping = threading.Event()
        self._resolver = Resolver()
        self._threads = [
            threading.Thread(target=work, args=(self._stopping,), name=name, daemon=True)
            for name, work in (("resolver", self._resolver.run), ("finder", self._run))
            if self._searches
        ]
        self._boards = {
            bed.name: BoardSource(bed, partial(on_found, bed.name, len(bed.streams)))
            for bed in config.beds
            if bed.board
        }
        self._threads += [
            threading.Thread(target=board.run, args=(self._stopping,), name="board", daemon=True)
            for board in self._boards.values()
        ]
        self._problems: dict[str, str] = {}

    def problem(self, bed: str) -> str | None:
        """Why one of its streams, or its board, is not connected."""
        return self._problems.get(bed) or (
            self._boards[bed].problem if bed in self._boards else None
        )

    def start(self) -> None:
        for thread in self._threads:
            thread.start()

    @property
    def died(self) -> bool:
        return any(thread.ident and not thread.is_alive() for thread in self._threads)

    def stop(self) -> None:
        self._stopping.set()
        for thread in self._threads:
            if thread.name == "board":
                thread.join(_RELEASE_S)

    def _run(self, stopping: threading.Event) -> None:
        self._resolver.ready.wait()
        looked_at = 0.0
        while not stopping.wait(_INTERVAL_S):
            self._resolver.wanted = not all(search.healthy for search in self._searches)
            settled = not (self._resolver.wanted or self._problems)
            if settled and time.monotonic() - looked_at < _IDLE_INTERVAL_S:
                continue
            looked_at, outlets = time.monotonic(), self._resolver.outlets()
            for search in self._searches:
                try:
                    if inlets := search.look(outlets):
                        self._on_found(search.bed.name, search.slot, inlets)
                except Exception:
                    log.exception("looking for a stream failed", extra={"bed": search.bed.name})
            self._problems = {s.bed.name: s.problem for s in self._searches if s.problem}

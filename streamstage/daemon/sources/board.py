"""A BrainFlow board that a bed reads itself, with no LSL outlet in between."""

import logging
import math
import threading
from collections import deque
from collections.abc import Callable, Sequence

import numpy as np

from streamstage.daemon.config import BedConfig
from streamstage.daemon.sources.connection import Chunk, Connection
from streamstage.offline.board_reader import BoardReader
from streamstage.settings.presets import detect_preset, load_preset, preferred_eeg, to_source

_RETRY_S = 5.0


class BoardInlet:
    """A `Connection`. The board's thread puts chunks in."""

    replay = session = started_at = None
    capacity = math.inf

    def __init__(self, reader: BoardReader) -> None:
        self.header, self.preset = reader.header, detect_preset(reader.header)
        preset = load_preset(self.preset)
        self.source = to_source(self.header, preset)
        self.preferred_eeg = preferred_eeg(preset, self.source)
        self.lost = self.silent = self.ended = False
        self.true_hz: float | None = None
        self.chunks: deque[Chunk] = deque()

    @property
    def played_out(self) -> bool:
        return self.ended and self.lost

    def available(self) -> int:
        return sum(len(chunk.stamps) for chunk in self.chunks.copy())

    def pull(self) -> Chunk | None:
        ended = self.ended  # first, or a last chunk could slip in unseen
        chunks = [self.chunks.popleft() for _ in range(len(self.chunks))]
        if not chunks:
            self.lost |= ended
            return None
        samples, stamps, _ = zip(*chunks, strict=True)
        return Chunk(np.concatenate(samples, axis=1), np.concatenate(stamps))

    def clock_offset_s(self) -> float:
        return 0.0


class BoardSource:
    """Keeps one bed's board open. Its `problem` says why that is not so yet."""

    def __init__(self, bed: BedConfig, on_found: Callable[[Sequence[Connection]], object]) -> None:
        """Mistakes in the settings are raised here; a board that is switched off is waited for."""
        assert bed.board
        self.reader, self._on_found, self.problem = BoardReader(bed.board), on_found, ""
        self._log = logging.LoggerAdapter(logging.getLogger(__name__), {"bed": bed.name})
        if self.reader.layout.assumed:
            self._log.warning("the labels are BrainFlow's defaults; give the board's 'labels'")

    def run(self, stopping: threading.Event) -> None:
        inlet = None
        try:
            while problem := self.reader.open():
                if self.problem != (told := f"Waiting for the board: {problem}."):
                    self._log.warning("%s", told)
                self.problem = told
                if stopping.wait(_RETRY_S):
                    return
            self.problem = ""
            for samples, stamps in self.reader.read(stopping, self._log.warning):
                if inlet is None or inlet.lost:  # a bed drops its streams after a suspend
                    self._on_found([inlet := BoardInlet(self.reader)])
                inlet.chunks.append(Chunk(samples, stamps))
            if inlet and not stopping.is_set():  # a file has been played
                inlet.ended = True
        finally:
            self.reader.release()
        stopping.wait()

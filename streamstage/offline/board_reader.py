"""Reads a BrainFlow board, and opens it again whenever it is lost."""

import re
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from threading import Event

import numpy as np

from streamstage.errors import UserError
from streamstage.formats.recordings.edf_header import SYNTHETIC
from streamstage.offline.boards import Layout, board_ids, board_layout, brainflow, find_board
from streamstage.settings.board import ADDRESSES, BoardSettings
from streamstage.settings.liblsl import pylsl
from streamstage.settings.stream_header import StreamHeader
from streamstage.signals.channels import Samples
from streamstage.signals.timing.timeline import Stamps

_POLL_S = 0.01
_SILENCE_S = 5.0
_RETRY_S = (0.5, 10.0)  # the first wait and the longest
_PLAYBACK = "playback-file"
_BELIEVED_WITHIN_S = 60.0
_PACE_LINES = 5000


def _survey(path: Path, layout: Layout) -> tuple[int, bool]:
    """How many samples a file has, and whether their stamps are in seconds. BrainFlow skips lines
    of another width, and does not say when a file has ended."""
    count, stamps = 0, []
    try:
        with path.open("rb") as file:
            for cells in (re.split(rb"[\t,]", line.strip()) for line in file):
                count += len(cells) == layout.row_count
                if len(cells) == layout.row_count and count <= _PACE_LINES:
                    with suppress(ValueError):
                        stamps.append(float(cells[layout.stamp_row]))
    except OSError as error:
        raise UserError(f"cannot read {path}: {error.strerror}") from error
    if not count:
        raise UserError(
            f"{path} has no lines of {layout.row_count} values, as BrainFlow writes them for "
            f"{layout.board}; check --master-board"
        )
    took = np.ptp(stamps) if stamps else 0
    return count, bool(0.1 < took * layout.rate_hz / max(1, len(stamps)) < 20)


class BoardReader:
    """`header` describes its samples as an LSL stream's would. `name` is that stream's."""

    def __init__(self, settings: BoardSettings, name: str | None = None) -> None:
        board, api, master = find_board(settings.name), brainflow(), settings.master_board
        if (board in (_PLAYBACK, "streaming")) != bool(master):
            raise UserError("playback and streaming boards need --master-board, and no others do")
        if name is not None and not name.strip():
            raise UserError("--name must not be empty")
        self.layout = layout = board_layout(find_board(master or board), settings.labels)
        given = api.BrainFlowInputParams()
        for key, value in settings.model_dump(include={*ADDRESSES, "other_info"}).items():
            if value is not None:
                setattr(given, key, value)
        if master:
            given.master_board = board_ids()[layout.board]
        self._commands = list(settings.commands)
        self._left: int | None = None
        """Of a file, the samples that are still to come."""
        self._has_seconds = False
        if board == _PLAYBACK:
            if not given.file:
                raise UserError("the playback board needs --file")
            self._left, self._has_seconds = _survey(Path(given.file), layout)
            self._commands.append("old_timestamps")  # they keep the recording's own gaps
        self._file_offset_s: float | None = None
        self._counted = 0
        self.board = api.BoardShim(board_ids()[board], given)
        name, channels = name or layout.board, layout.channels
        address = [str(value) for key in ADDRESSES if (value := getattr(settings, key))]
        source_id = ":".join(["brainflow", layout.board, name, *address])
        self.header = StreamHeader(
            name,
            "EEG" if any(channel.type == "EEG" for channel in channels) else channels[0].type,
            layout.rate_hz,
            "float32",
            channels,
            source_id=source_id,
            uid=source_id,
            manufacturer=SYNTHETIC if board == "synthetic" else "BrainFlow",
        )

    def open(self) -> str | None:
        """Returns why it cannot be opened."""
        try:
            self.board.prepare_session()
            for command in self._commands:
                self.board.config_board(command)
        except brainflow().BrainFlowError as error:
            self.release()
            return (
                f"cannot open {self.layout.board} ({error}); check that it is on, and its port or "
                "address"
            )
        return None

    def release(self) -> None:
        """A board that is not released keeps sending, and may refuse the next connection."""
        with suppress(brainflow().BrainFlowError):
            self.board.release_session()

    def read(
        self, stopping: Event, tell: Callable[[str], None]
    ) -> Iterator[tuple[Samples, Stamps]]:
        """Of an open board: (channels, samples) with stamps on LSL's clock, until `stopping` is
        set or a file has been played."""
        while True:
            try:
                self.board.start_stream()
                yield from self._chunks(stopping)
                return
            except (brainflow().BrainFlowError, TimeoutError) as error:
                tell(f"{error}; reconnecting")
            self.release()
            wait_s, longest_s = _RETRY_S
            while not stopping.wait(wait_s) and self.open():
                wait_s = min(2 * wait_s, longest_s)
            if stopping.is_set():
                return
            tell("connected again")

    def _chunks(self, stopping: Event) -> Iterator[tuple[Samples, Stamps]]:
        heard_at, layout = time.monotonic(), self.layout
        while not stopping.wait(_POLL_S) and (self._left is None or self._left > 0):
            if (data := self.board.get_board_data()).shape[1]:
                heard_at = time.monotonic()
                samples = (data[list(layout.rows)] * layout.gain).astype(np.float32)
                yield samples, self._stamps(data[layout.stamp_row])
                self._left = None if self._left is None else self._left - data.shape[1]
            elif self._left is None and time.monotonic() - heard_at > _SILENCE_S:
                # Most boards report no error when their radio link is gone.
                raise TimeoutError(f"no samples came for {_SILENCE_S:g} s")

    def _stamps(self, own: Stamps) -> Stamps:
        """Some boards stamp by a clock of their own, or in another unit. Then a live board's
        samples are dated by their arrival, and a file's are counted."""
        now, counted_s = float(pylsl.local_clock()), np.arange(len(own)) / self.layout.rate_hz
        if self._left is None:
            is_unix = (np.abs(own - time.time()) < _BELIEVED_WITHIN_S).all()
            return own + (now - time.time()) if is_unix else now + counted_s - counted_s[-1]
        seconds = own if self._has_seconds else self._counted / self.layout.rate_hz + counted_s
        self._counted += len(own)
        if self._file_offset_s is None:
            self._file_offset_s = now - float(seconds[-1])
        return seconds + self._file_offset_s

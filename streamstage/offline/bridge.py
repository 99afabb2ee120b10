"""Offers a BrainFlow board as an LSL stream, which stays up while the board is reconnected."""

import re
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from threading import Event

import numpy as np

from streamstage.errors import UserError
from streamstage.formats.recordings.edf_header import SYNTHETIC
from streamstage.offline.boards import Layout, board_ids, board_layout, brainflow, find_board
from streamstage.settings.liblsl import SafeOutlet, pylsl
from streamstage.signals.timing.timeline import Stamps

_POLL_S = 0.01
_SILENCE_S = 5.0
_RETRY_S = (0.5, 10.0)  # the first wait and the longest
_LINGER_S = 1.5  # a consumer loses what it has not pulled when the outlet closes
_PLAYBACK = "playback-file"
_ADDRESSES = ("serial_port", "mac_address", "serial_number", "ip_address", "ip_port", "file")


def _samples_in(path: Path, layout: Layout) -> int:
    """BrainFlow skips lines of another width, and does not say when a file has ended."""
    try:
        with path.open("rb") as file:
            count = sum(len(re.split(rb"[\t,]", line.strip())) == layout.row_count for line in file)
    except OSError as error:
        raise UserError(f"cannot read {path}: {error.strerror}") from error
    if not count:
        raise UserError(
            f"{path} has no lines of {layout.row_count} values, as BrainFlow writes them for "
            f"{layout.board}; check --master-board"
        )
    return count


class Bridge:
    """One board, and the outlet for its samples."""

    def __init__(
        self,
        board: str,
        parameters: Mapping[str, str | int | None],
        master_board: str | None = None,
        labels: Sequence[str] = (),
        name: str | None = None,
        commands: Sequence[str] = (),
    ) -> None:
        """`parameters` are fields of BrainFlow's `BrainFlowInputParams`."""
        board, api = find_board(board), brainflow()
        if (board in (_PLAYBACK, "streaming")) != bool(master_board):
            raise UserError("playback and streaming boards need --master-board, and no others do")
        if name is not None and not name.strip():
            raise UserError("--name must not be empty")
        self.layout = board_layout(find_board(master_board) if master_board else board, labels)
        self.name = name or self.layout.board
        given = api.BrainFlowInputParams()
        for key, value in parameters.items():
            if value is not None:
                setattr(given, key, value)
        if master_board:
            given.master_board = board_ids()[self.layout.board]
        self._commands = list(commands)
        self._left: int | None = None
        """Of a file, the samples that are still to come."""
        if board == _PLAYBACK:
            if not given.file:
                raise UserError("the playback board needs --file")
            self._left = _samples_in(Path(given.file), self.layout)
            self._commands.append("old_timestamps")  # they keep the recording's own gaps
        self._file_offset_s: float | None = None
        self.board = api.BoardShim(board_ids()[board], given)
        address = [str(value) for key in _ADDRESSES if (value := parameters.get(key))]
        self._source_id = ":".join(["brainflow", self.layout.board, self.name, *address])
        self._manufacturer = SYNTHETIC if board == "synthetic" else "BrainFlow"

    def _outlet(self) -> SafeOutlet:
        channels = self.layout.channels
        kind = "EEG" if any(channel.type == "EEG" for channel in channels) else channels[0].type
        info = pylsl.StreamInfo(
            self.name, kind, len(channels), self.layout.rate_hz, "float32", self._source_id
        )
        info.desc().append_child_value("manufacturer", self._manufacturer)
        described = info.desc().append_child("channels")
        for channel in channels:
            entry = described.append_child("channel")
            for key, value in vars(channel).items():
                entry.append_child_value(key, value)
        return SafeOutlet(info)

    def run(self, stopping: Event, tell: Callable[[str], None], wait: bool = False) -> None:
        """Until `stopping` is set, or a file has been played. A board that cannot be opened at
        the start is an error; one that is lost later is tried again for as long as it takes."""
        failure = brainflow().BrainFlowError
        try:
            self._prepare()
            outlet = self._outlet()
            labels = ", ".join(channel.label for channel in self.layout.channels)
            tell(f"offering {labels} at {self.layout.rate_hz:g} Hz as {self.name!r}")
            while wait and not (outlet.wait_for_consumers(0.2) or stopping.is_set()):
                pass
            self.board.start_stream()
            while problem := self._relay(outlet, stopping):
                tell(f"{problem}; reconnecting")
                if self._reconnect(stopping):
                    tell("connected again")
            if outlet.have_consumers():
                stopping.wait(_LINGER_S)
        except failure as error:
            raise UserError(
                f"cannot open {self.layout.board} ({error}); check that it is on, and its port or "
                "address (see streamstage bridge --help)"
            ) from error
        finally:
            self._release()

    def _prepare(self) -> None:
        self.board.prepare_session()
        for command in self._commands:
            self.board.config_board(command)

    def _release(self) -> None:
        with suppress(brainflow().BrainFlowError):
            self.board.release_session()

    def _reconnect(self, stopping: Event) -> bool:
        wait_s, longest_s = _RETRY_S
        while True:
            self._release()
            if stopping.wait(wait_s):
                return False
            with suppress(brainflow().BrainFlowError):
                self._prepare()
                self.board.start_stream()
                return True
            wait_s = min(2 * wait_s, longest_s)

    def _relay(self, outlet: SafeOutlet, stopping: Event) -> str | None:
        """Pass samples on until it is time to stop, or until the problem that is returned."""
        heard_at = time.monotonic()
        while not stopping.wait(_POLL_S) and (self._left is None or self._left > 0):
            try:
                data = self.board.get_board_data()
            except brainflow().BrainFlowError as error:
                return str(error)
            if data.shape[1]:
                heard_at = time.monotonic()
                samples = np.ascontiguousarray(data[list(self.layout.rows)].T, np.float32)
                outlet.push_chunk(samples, self._stamps(data[self.layout.stamp_row]).tolist())
                self._left = None if self._left is None else self._left - data.shape[1]
            elif self._left is None and time.monotonic() - heard_at > _SILENCE_S:
                # Most boards report no error when their radio link is gone.
                return f"no samples came for {_SILENCE_S:g} s"
        return None

    def _stamps(self, unix_s: Stamps) -> Stamps:
        now: float = pylsl.local_clock()
        if self._left is None:
            return unix_s + (now - time.time())
        if self._file_offset_s is None:
            self._file_offset_s = now - float(unix_s[-1])
        return unix_s + self._file_offset_s

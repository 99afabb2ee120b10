"""What BrainFlow knows of a board: its name, its rate, and which of its rows are which channel."""

import difflib
import platform
import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from importlib.resources import files
from types import ModuleType

from streamstage.errors import UserError, needs_extra
from streamstage.signals.channels import ROLES, Channel
from streamstage.signals.montage.labels import parse_lead

_ALIASES = {"playback": "playback-file"}
# BrainFlow gives microvolts for all but these.
_RAW_COUNTS, _VOLTS = ("gforce",), ("ant-neuro",)


@cache
def brainflow() -> ModuleType:
    """BrainFlow's `board_shim` module, or a UserError that names the extra."""
    try:
        from brainflow import board_shim
    except ImportError as error:
        raise needs_extra("a BrainFlow board", "boards") from error
    # It looks for its library beside a module, which Python 3.11 can only do for a package.
    board_shim.files = lambda module: files("brainflow")
    try:
        board_shim.BoardShim.set_log_level(board_shim.LogLevels.LEVEL_ERROR.value)
    except OSError as error:
        raise UserError(
            f"BrainFlow's library does not load on this {platform.machine()} machine. Its wheel "
            "has none for Linux on Arm, as on a Raspberry Pi: build BrainFlow from its source "
            f"there, or use your device's own LSL program ({error})"
        ) from error
    shim: ModuleType = board_shim
    return shim


def _plain(name: str) -> str:
    return "-".join(word for word in re.split(r"[\s_+-]+", name.lower()) if word != "board")


def board_ids() -> dict[str, int]:
    """BrainFlow's number for each board, by its plain name."""
    return {_plain(b.name): b.value for b in brainflow().BoardIds if b.name != "NO_BOARD"}


def find_board(written: str) -> str:
    """The name for `cyton`, `CYTON_BOARD`, `Muse 2`, `muse2`, or one of BrainFlow's numbers."""
    ids, wanted = board_ids(), _plain(written)
    wanted = _ALIASES.get(wanted, wanted)
    for name, number in ids.items():
        if name.replace("-", "") == wanted.replace("-", "") or written.strip() == str(number):
            return name
    close = [name for name in ids if wanted and name.startswith(wanted)]
    close = close or difflib.get_close_matches(wanted, ids, 4) or sorted(ids)
    raise UserError(f"no board {written!r}; choose one of {', '.join(close)}")


@dataclass(frozen=True)
class Layout:
    """The rows of a board's data that hold EEG, EOG, EMG or ECG."""

    board: str
    rate_hz: float
    rows: tuple[int, ...]
    channels: tuple[Channel, ...]
    stamp_row: int
    row_count: int
    assumed: bool
    """The inputs can be wired to any electrodes, so the labels are only BrainFlow's defaults."""

    @property
    def gain(self) -> float:
        """From the board's values to the channels' unit."""
        return 1e6 if self.board.startswith(_VOLTS) else 1.0


def board_layout(board: str, labels: Sequence[str] = ()) -> Layout:
    """With `labels`, the first channels get them and the others are left out, as is a `-`."""
    about = brainflow().BoardShim.get_board_descr(board_ids()[board])
    by_role = {role: about.get(f"{role}_channels", []) for role in ROLES}
    names = dict(zip(by_role["eeg"], about.get("eeg_names", "").split(","), strict=False))
    unit = "" if board.startswith(_RAW_COUNTS) else "microvolts"
    channels: dict[int, Channel] = {}
    for role, rows in by_role.items():  # a row that can have several roles takes the first
        for number, row in enumerate((row for row in rows if row not in channels), 1):
            label = names.get(row) or (
                f"ch{number}" if role == "eeg" else f"{role.upper()}{number}"
            )
            channels[row] = Channel(label, unit, role.upper())
    if not channels:
        raise UserError(f"{board} has no EEG, EOG, EMG or ECG channels of its own")
    if len(labels) > len(channels):
        raise UserError(f"{len(labels)} labels are given, but {board} has {len(channels)} channels")
    channels = dict(sorted(channels.items()))
    if labels:
        channels = {
            row: _relabelled(channel, label)
            for (row, channel), label in zip(channels.items(), labels, strict=False)
            if label not in ("", "-")
        }
        if not channels:
            raise UserError("the labels leave every channel out")
    return Layout(
        board,
        about["sampling_rate"],
        tuple(channels),
        tuple(channels.values()),
        about["timestamp_channel"],
        about["num_rows"],
        assumed=not labels and bool(set(by_role["eeg"]) & set(by_role["emg"])),
    )


def _relabelled(channel: Channel, label: str) -> Channel:
    role = parse_lead(Channel(label)).role
    return Channel(label, channel.unit, role.upper() if role else channel.type)

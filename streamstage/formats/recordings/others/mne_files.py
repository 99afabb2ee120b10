"""BrainVision, EEGLAB and FIF recordings, through MNE, a piece at a time."""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import timedelta
from importlib.util import find_spec
from pathlib import Path
from typing import Any, Literal

import numpy as np

from streamstage.errors import UserError, needs_extra
from streamstage.formats.recordings.edf import Annotation
from streamstage.formats.recordings.others.mat_samples import has_plain_samples, read_pieces
from streamstage.formats.recordings.recording import (
    Columns,
    Recording,
    check_duration,
)
from streamstage.notices import Notice
from streamstage.signals.channels import ROLES, Channel, Samples, Source
from streamstage.signals.montage.sensors import sensor_of
from streamstage.signals.timing.timeline import Run

Kind = Literal["BrainVision", "EEGLAB", "FIF", "Raw"]
_READERS = {
    "BrainVision": "read_raw_brainvision",
    "EEGLAB": "read_raw_eeglab",
    "FIF": "read_raw_fif",
}
_FIF_START = bytes.fromhex("000000640000001f00000014")
"""The tag of the file's id, with which every FIF file begins."""
_FIF_VOLT = 107
_PIECE_VALUES = 1 << 19
_PAUSES = re.compile(r"(?i)new segment|boundary$")


def mne_kind(path: Path, start: bytes) -> Kind | None:
    """The format, by the file's first bytes and its suffix; None if it is none of these."""
    if re.match(rb"(\xef\xbb\xbf)?Brain ?Vision.{,40}Header", start):
        return "BrainVision"
    if start.startswith(b"MATLAB") and path.suffix.lower() == ".set":
        return "EEGLAB"
    return "FIF" if start.startswith(_FIF_START) else None


class MneRecording(Recording):
    """Voltages are given in µV. A `raw` that is open already is used in place of the file."""

    def __init__(self, path: Path, kind: Kind, raw: Any = None) -> None:
        if find_spec("mne") is None:
            raise needs_extra(f"{path} is {kind}, and reading that", "formats")
        import mne

        self.path, self.notices, self._kind = path, [], kind
        with self._reading():
            if raw is None:
                raw = getattr(mne.io, _READERS[kind])(path, preload=False, verbose="error")
            self._raw = raw
            is_embedded = kind == "EEGLAB" and Path(raw.filenames[0]).samefile(path)
            self._streams_itself = is_embedded and has_plain_samples(path)
        if is_embedded and not self._streams_itself:
            self.notices.append(Notice("held_in_memory"))
        rate_hz = float(raw.info["sfreq"])
        channels = tuple(map(self._channel, raw.info["chs"], raw.get_channel_types()))
        self.sources = (Source(path.stem, rate_hz, channels),)
        self.order = [(0, column) for column in range(len(channels))]
        self.duration_s = float(raw.n_times / rate_hz)
        check_duration(path, self.duration_s)
        self.start = None
        if measured := raw.info["meas_date"]:
            self.start = measured.replace(tzinfo=None) + timedelta(seconds=float(raw.first_time))
        events = self.annotations()
        self.gaps = [(at, at + span) for at, span, text in events if text == "BAD_ACQ_SKIP"]
        if pauses := {round(at) for at, _, text in events if _PAUSES.search(text) and at > 1}:
            self.notices.append(Notice("pauses_closed_up", count=len(pauses), first_s=min(pauses)))

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            with warnings.catch_warnings(action="ignore"):
                yield
        except FileNotFoundError as error:
            raise UserError(
                f"{self.path}: a file that belongs to it is missing or was renamed: "
                f"{error.filename or error}"
            ) from error
        except (UserError, MemoryError):
            raise
        except Exception as error:  # MNE raises every kind for a damaged file
            raise UserError(f"{self.path} is not readable as {self._kind}: {error}") from error

    def _channel(self, about: dict[str, Any], kind: str) -> Channel:
        label, unit = about["ch_name"], "uV" if about["unit"] == _FIF_VOLT else ""
        if label in self._raw.info["bads"]:
            self.notices.append(Notice("marked_bad", channel=label))
            return Channel(label, unit, "other")
        if self._kind == "Raw" and sensor_of(Channel(label)) in ("spo2", "pulse"):
            return Channel(label)  # MNE's EDF reader calls it EEG, but leaves its values alone
        if kind == "eeg" and self._kind != "FIF":  # what MNE calls a channel of no stated type
            return Channel(label, unit)
        return Channel(
            label,
            unit,
            kind.upper() if kind in ROLES else "" if unit and kind == "misc" else "other",
        )

    def annotations(self) -> list[Annotation]:
        found, first_s = self._raw.annotations, float(self._raw.first_time)
        return [
            (float(onset_s) - first_s, float(duration_s), str(text))
            for onset_s, duration_s, text in zip(
                found.onset, found.duration, found.description, strict=True
            )
        ]

    def _pieces(self, wanted: list[int], size: int) -> Iterator[Samples]:
        channels, total = self.sources[0].channels, int(self._raw.n_times)
        if self._streams_itself:
            yield from (p[wanted] for p in read_pieces(self.path, len(channels), total, size))
            return
        gains = np.array([[1e6 if channels[column].unit else 1.0] for column in wanted])
        for first in range(0, total, size):
            values = self._raw.get_data(wanted, first, min(first + size, total), verbose="error")
            yield (values * gains).astype(np.float32)

    def runs(self, columns: Columns) -> Iterator[tuple[int, Run]]:
        if not columns.get(0):
            return
        source, position = self.sources[0], 0
        pieces = self._pieces(list(columns[0]), max(1, _PIECE_VALUES // len(source.channels)))
        while True:
            with self._reading():
                samples = next(pieces, None)
            if samples is None:
                return
            for gap in self.gaps:  # FIF fills these with zeros
                first, stop = (max(0, round(s * source.rate_hz) - position) for s in gap)
                samples[:, first:stop] = np.nan
            yield 0, Run(position, samples)
            position += samples.shape[1]


def from_raw(raw: Any) -> MneRecording:
    """An `mne.io.Raw`. Its segments that are annotated as bad count as missing."""
    if not hasattr(raw, "first_samp"):
        raise UserError(f"give a path or an mne.io.Raw, not a {type(raw).__name__}")
    recording = MneRecording(Path(raw.filenames[0] or "Raw"), "Raw", raw)
    bad = [
        (at, at + span) for at, span, text in recording.annotations() if text[:3].lower() == "bad"
    ]
    if seconds := round(sum(stop - start for start, stop in bad), 1):
        recording.gaps = sorted(bad)
        recording.notices.append(Notice("bad_segments", seconds=seconds))
    return recording

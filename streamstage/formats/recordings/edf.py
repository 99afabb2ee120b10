"""EDF, EDF+ and BDF recordings, read a few records at a time.

edfio is not used for this: it joins the pieces of an EDF+D file, and keeps what it has read in
memory, which would grow with the length of the recording.
"""

import math
import re
from collections.abc import Iterator
from datetime import timedelta
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from streamstage.errors import UserError
from streamstage.files.packed import open_unpacked
from streamstage.files.text import NARROW_ENCODINGS, decode
from streamstage.formats.recordings.edf_header import Header, Signal, read_header
from streamstage.formats.recordings.recording import (
    MAX_DURATION_S,
    Columns,
    Recording,
    check_duration,
)
from streamstage.notices import Notice
from streamstage.signals.channels import Channel, Samples, Source
from streamstage.signals.timing.timeline import Run

Annotation = tuple[float, float, str]
"""Onset (s), duration (s) and text."""
_PIECE_BYTES = 1 << 20
_PIECE_S = 600
_TIMING = re.compile(rb"([+-]\d+(?:\.\d*)?)(?:\x15(\d+(?:\.\d*)?))?\x14")


def _annotation_bytes(path: Path, header: Header, signal: Signal) -> Iterator[bytes]:
    with open_unpacked(path) as file:
        for record in range(header.records):
            file.seek(header.size + record * header.record_bytes + signal.first_byte)
            yield file.read(signal.samples * header.width)


def read_annotations(path: Path, header: Header) -> tuple[list[Annotation], int]:
    """The annotations, and how many were too malformed to read."""
    found, malformed = [], 0
    for signal in header.signals:
        for raw in _annotation_bytes(path, header, signal) if signal.is_annotations else ():
            for entry in filter(None, raw.rstrip(b"\x00 ").split(b"\x00")):
                if timing := _TIMING.match(entry):
                    onset_s, duration_s = float(timing[1]), float(timing[2] or 0)
                    texts = filter(None, entry[timing.end() :].split(b"\x14"))
                    found += [
                        (onset_s, duration_s, decode(text, NARROW_ENCODINGS)) for text in texts
                    ]
                else:
                    malformed += 1
    return found, malformed


class EdfRecording(Recording):
    """Its signals of one rate make one source."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._header = header = read_header(path)
        self.notices, self.synthetic = list(header.notices), header.synthetic
        signals = [s for s in header.signals if not s.is_annotations and s.samples]
        if not signals:
            raise UserError(f"{path} holds annotations but no signals; is it the hypnogram?")
        if header.record_s < 1e-6:
            raise UserError(f"{path}: damaged header: the record duration is 0")
        sizes = list(dict.fromkeys(signal.samples for signal in signals))
        self._groups = [[s for s in signals if s.samples == size] for size in sizes]
        self.sources = tuple(
            Source(path.stem, size / header.record_s, tuple(map(self._channel, group)))
            for size, group in zip(sizes, self._groups, strict=True)
        )
        self.order = [
            (group := sizes.index(s.samples), self._groups[group].index(s)) for s in signals
        ]
        self._pieces = self._find_pieces()
        ends = [onset_s + count * header.record_s for _, count, onset_s in self._pieces]
        self.duration_s = round(ends[-1], 9) if ends else 0.0
        check_duration(path, self.duration_s)
        self.gaps = [(end, piece[2]) for end, piece in zip(ends, self._pieces[1:], strict=False)]
        self.start = header.start and header.start + timedelta(seconds=self.offset_s)

    def annotations(self) -> list[Annotation]:
        return read_annotations(self.path, self._header)[0]

    def _channel(self, signal: Signal) -> Channel:
        if signal.gain is None:
            self.notices.append(Notice("no_scale", channel=signal.label))
        return Channel(signal.label, signal.unit, "unscaled" if signal.gain is None else "")

    def _find_pieces(self) -> list[tuple[int, int, float]]:
        """(first record, record count, onset) of each unbroken stretch."""
        header = self._header
        clock = next((signal for signal in header.signals if signal.is_annotations), None)
        if header.discontinuous and clock is None:
            self.notices.append(Notice("no_record_times"))
        if not header.discontinuous or clock is None:
            return [(0, header.records, 0.0)] if header.records else []
        pieces: list[tuple[int, int, float]] = []
        slack_s = max(1e-3, 0.5 / max(source.rate_hz for source in self.sources))
        untimed = 0
        for record, raw in enumerate(_annotation_bytes(self.path, header, clock)):
            first, count, onset_s = pieces[-1] if pieces else (0, 0, 0.0)
            due_s = onset_s + count * header.record_s
            timing = _TIMING.match(raw)
            untimed += timing is None
            if timing and not pieces and abs(float(timing[1])) < MAX_DURATION_S:
                self.offset_s = float(timing[1])
            at_s = float(timing[1]) - self.offset_s if timing else due_s
            if at_s < due_s - max(slack_s, header.record_s / 2):
                raise UserError(
                    f"{self.path}: record {record} starts before the one before it ends"
                )
            if pieces and at_s <= due_s + slack_s:
                pieces[-1] = (first, count + 1, onset_s)
            else:
                pieces.append((record, 1, at_s))
        if untimed:
            self.notices.append(Notice("untimed_records", count=untimed))
        return pieces

    def runs(
        self, columns: Columns, start_s: float = 0.0, stop_s: float = MAX_DURATION_S
    ) -> Iterator[tuple[int, Run]]:
        """Only the records that overlap `start_s` to `stop_s` are read, so runs may overhang."""
        header = self._header
        step = max(1, min(_PIECE_BYTES // header.record_bytes, int(_PIECE_S / header.record_s)))
        with open_unpacked(self.path) as file:
            for first, count, onset_s in self._pieces:
                skipped = int(max(0.0, start_s - onset_s) / header.record_s)
                stop = math.ceil(min(count, (stop_s - onset_s) / header.record_s))
                for done in range(skipped, stop, step):
                    file.seek(header.size + (first + done) * header.record_bytes)
                    size = min(step, stop - done) * header.record_bytes
                    raw = np.frombuffer(file.read(size), np.uint8)
                    if len(raw) < size:
                        raise UserError(f"{self.path} became shorter while it was being read")
                    records = raw.reshape(-1, header.record_bytes)
                    for source, wanted in columns.items():
                        group = self._groups[source]
                        origin = round(onset_s * self.sources[source].rate_hz)
                        samples = self._decode(records, [group[column] for column in wanted])
                        yield source, Run(origin + done * group[0].samples, samples)

    def _decode(self, records: NDArray[np.uint8], signals: list[Signal]) -> Samples:
        width, count = self._header.width, signals[0].samples
        samples = np.empty((len(signals), len(records), count), np.float32)
        for row, signal in zip(samples, signals, strict=True):
            raw = records[:, signal.first_byte : signal.first_byte + count * width]
            if width == 2:
                digital = raw.view("<i2")
            else:
                wide = np.zeros((len(records), count, 4), np.uint8)
                wide[..., 1:] = raw.reshape(len(records), count, 3)
                digital = wide.view("<i4")[..., 0] >> 8
            with np.errstate(over="ignore"):
                row[:] = np.nan if signal.gain is None else digital * signal.gain + signal.offset
        return samples.reshape(len(signals), -1)

"""The chunks of an XDF file, and the way back to them after damage."""

import re
import struct
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, NamedTuple

import numpy as np

from streamstage.errors import UserError
from streamstage.files.packed import open_unpacked, unpacked_size
from streamstage.files.text import decode
from streamstage.notices import Notice
from streamstage.settings.stream_header import StreamHeader, parse_stream_header, parse_xml
from streamstage.signals.channels import ROLES
from streamstage.signals.view import MAX_RATE_HZ

FILE_HEADER, STREAM_HEADER, SAMPLES, CLOCK_OFFSET, BOUNDARY, STREAM_FOOTER = range(1, 7)
DTYPES = {
    "float32": "<f4",
    "double64": "<f8",
    "int8": "i1",
    "int16": "<i2",
    "int32": "<i4",
    "int64": "<i8",
}
STAMP_BYTES = 8
_MAGIC_BYTES = 4
_HEAD_BYTES = 32
"""Enough for a chunk's length, tag, stream and sample count."""
_MAX_CHUNK_BYTES = 256 << 20
_SEARCH_BYTES = 1 << 16
_LIKE_A_HEAD = re.compile(rb"(?=(?:\x01.|\x04.{4}|\x08.{8})[\x02-\x06]\x00)", re.S)


class Chunk(NamedTuple):
    """`at` is its byte offset in the file."""

    at: int
    tag: int
    stream: int
    body: bytes
    """What follows the stream's number."""


class ClockOffset(NamedTuple):
    """One measurement of a stream's clock against the recorder's."""

    at: int
    time_s: float
    """On the stream's clock."""
    offset_s: float
    """Added to the stream's clock, it gives the recorder's."""


@dataclass
class Contents:
    """What one pass over a file finds, without decoding samples."""

    path: Path
    size: int
    """As it was then; the recorder may still be writing."""
    written: str = ""
    """The date and time in the file's header."""
    signals: dict[int, StreamHeader] = field(default_factory=dict)
    others: set[int] = field(default_factory=set)
    """Streams that are not read."""
    offsets: dict[int, list[ClockOffset]] = field(default_factory=dict)
    skipped: dict[int, int] = field(default_factory=dict)
    """From the first byte of each damaged stretch to the next good chunk."""
    notices: list[Notice] = field(default_factory=list)

    def sample_bytes(self, stream: int) -> int:
        header = self.signals[stream]
        return np.dtype(DTYPES[header.format]).itemsize * len(header.channels)

    def chunks(self) -> Iterator[Chunk]:
        """The undamaged ones."""
        with open_unpacked(self.path) as file:
            at = file.seek(_MAGIC_BYTES)
            while (resume := self.skipped.get(at, at)) < self.size:
                at = file.seek(resume) if resume > at else at
                width = file.read(1) or b"\0"
                size = int.from_bytes(file.read(width[0]), "little")
                content = file.read(min(size, _MAX_CHUNK_BYTES))
                if len(content) < max(size, 2):
                    raise UserError(f"{self.path} changed while it was being read")
                yield Chunk(at, content[0], int.from_bytes(content[2:6], "little"), content[6:])
                at += 1 + width[0] + size


class _Scan:
    def __init__(self, contents: Contents, file: IO[bytes]) -> None:
        self.contents, self.file, self.size = contents, file, contents.size

    def read(self, at: int, size: int) -> bytes:
        self.file.seek(at)
        return self.file.read(size)

    def extent(self, at: int, head: bytes, look_ahead: bool = True) -> tuple[int, int] | None:
        """Where a chunk's tag and its end are, if its length suits what it claims to be."""
        if len(head) < 8 or head[0] not in (1, 4, 8):
            return None
        size, rest = int.from_bytes(head[1 : 1 + head[0]], "little"), head[1 + head[0] :]
        tag, stream = int.from_bytes(rest[:2], "little"), int.from_bytes(rest[2:6], "little")
        first = at + 1 + head[0]
        if not 6 <= size <= _MAX_CHUNK_BYTES or first + size > self.size or len(rest) < 6:
            return None
        known = stream in self.contents.signals or stream in self.contents.others
        if tag == SAMPLES and stream in self.contents.signals:
            width = rest[6] if len(rest) > 6 else 0
            count = int.from_bytes(rest[7 : 7 + width], "little")
            stamp_bytes = size - 7 - width - count * (1 + self.contents.sample_bytes(stream))
            fits = width in (1, 4, 8) and stamp_bytes in range(
                0, STAMP_BYTES * count + 1, STAMP_BYTES
            )
        elif tag in (CLOCK_OFFSET, BOUNDARY):
            fits = size == 18 if tag == BOUNDARY else size == 22 and known
        else:
            text = rest[2:] if tag == FILE_HEADER else rest[6:]
            is_xml = (
                tag in (FILE_HEADER, STREAM_HEADER, STREAM_FOOTER) and text.lstrip()[:1] == b"<"
            )
            fits = is_xml or (tag == SAMPLES and known)
            if fits and look_ahead and first + size < self.size:  # nothing else vouches for it
                ends_well = is_xml and self.read(first + size - 8, 8).rstrip(b"\0 \r\n\t").endswith(
                    b">"
                )
                fits = ends_well or bool(
                    self.extent(first + size, self.read(first + size, _HEAD_BYTES), False)
                )
        return (first, first + size) if fits else None

    def next_good(self, at: int) -> int:
        while block := self.read(at, _SEARCH_BYTES + _HEAD_BYTES):
            for found in _LIKE_A_HEAD.finditer(block):
                start = found.start()
                if start < _SEARCH_BYTES and self.extent(
                    at + start, block[start : start + _HEAD_BYTES]
                ):
                    return at + start
            at += _SEARCH_BYTES
        return self.size

    def take(self, at: int, tag: int, content: bytes) -> None:
        contents, stream = self.contents, int.from_bytes(content[:4], "little")
        if tag == CLOCK_OFFSET:
            offset = ClockOffset(at, *struct.unpack_from("<dd", content, 4))
            contents.offsets.setdefault(stream, []).append(offset)
            return
        try:
            if tag == FILE_HEADER:
                contents.written = parse_xml(decode(content)).findtext("datetime") or ""
                return
            contents.others.add(stream)
            header = parse_stream_header(decode(content[4:]))
        except UserError as error:
            what = "the file's header" if tag == FILE_HEADER else "a stream"
            contents.notices.append(Notice("stream_unreadable", stream=what, error=str(error)))
            return
        if header.format in DTYPES and 1e-3 < header.rate_hz <= 10 * MAX_RATE_HZ:
            contents.signals.setdefault(stream, header)
        elif header.format in DTYPES and header.type.lower() in ROLES:
            contents.notices.append(Notice("no_rate", stream=header.name))
        else:
            contents.notices.append(Notice("marker_stream", stream=header.name))

    def run(self) -> None:
        at, head = _MAGIC_BYTES, self.read(_MAGIC_BYTES, _HEAD_BYTES)
        while at < self.size:
            if (extent := self.extent(at, head)) is None:
                at = self.contents.skipped.setdefault(at, self.next_good(at + 1))
                head = self.read(at, _HEAD_BYTES)
                continue
            first, end = extent
            tag, wanted = head[first - at], end - at + _HEAD_BYTES
            # Only ever forward where possible, as a compressed file cannot seek back cheaply.
            data = head + self.read(at + len(head), wanted - len(head))
            if tag in (FILE_HEADER, STREAM_HEADER, CLOCK_OFFSET):
                self.take(at, tag, data[first - at + 2 : end - at])
            at, head = end, data[end - at :]


def read_contents(path: Path) -> Contents:
    """Scan the file once for its streams, their clock offsets and any damage."""
    contents = Contents(path, unpacked_size(path))
    with open_unpacked(path) as file:
        _Scan(contents, file).run()
    if lost := contents.skipped:
        contents.notices.append(
            Notice(
                "bytes_skipped",
                places=len(lost),
                first_byte=min(lost),
                bytes=sum((end - at for at, end in lost.items())),
            )
        )
    return contents

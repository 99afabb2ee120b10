"""Reads the samples inside an EEGLAB .set piece by piece; MNE would hold them all.

The file is a level 5 MAT-file: a list of variables, each perhaps compressed. MATLAB stores a
(channels, samples) array column by column, so the samples are already in time order.
"""

import struct
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO

import numpy as np

from streamstage.errors import UserError
from streamstage.signals.channels import Samples

_HEADER_BYTES = 128
_MATRIX, _COMPRESSED = 14, 15
_DTYPES = {1: "i1", 2: "u1", 3: "<i2", 4: "<u2", 5: "<i4", 6: "<u4", 7: "<f4", 9: "<f8"}
_NUMERIC_CLASSES = range(6, 16)
Read = Callable[[int], bytes]


def _inflating(file: IO[bytes]) -> Read:
    inflater = zlib.decompressobj()

    def read(size: int) -> bytes:
        data = bytearray()
        while len(data) < size and not inflater.eof:
            packed = inflater.unconsumed_tail or file.read(1 << 16)
            data += (part := inflater.decompress(packed, size - len(data)))
            if not packed and not part:
                break
        return bytes(data)

    return read


def _element(read: Read) -> bytes:
    """One of the short fields that describe an array. Up to four bytes fit in the tag itself."""
    tag = read(8)
    kind, size = struct.unpack("<II", tag)
    return tag[4 : 4 + (kind >> 16)] if kind >> 16 else read(-(-min(size, 256) // 8) * 8)[:size]


def _find_data(file: IO[bytes]) -> tuple[Read, np.dtype] | None:
    """Leaves the file at the first value of the numeric variable `data`."""
    header = file.read(_HEADER_BYTES)
    while header[-4:] == b"\x00\x01IM" and len(tag := file.read(8)) == 8:
        kind, size = struct.unpack("<II", tag)
        following, read = file.tell() + size, _inflating(file) if kind == _COMPRESSED else file.read
        if kind == _COMPRESSED:
            kind = struct.unpack("<II", read(8))[0]
        if kind == _MATRIX and _element(read)[0] in _NUMERIC_CLASSES:
            _, name = _element(read), _element(read)
            if name == b"data" and (stored := struct.unpack("<II", read(8))[0]) in _DTYPES:
                return read, np.dtype(_DTYPES[stored])
        file.seek(following)
    return None


def has_plain_samples(path: Path) -> bool:
    """Whether the samples lie in the file in a form that can be read in pieces."""
    with path.open("rb") as file:
        return _find_data(file) is not None


def read_pieces(path: Path, channels: int, total: int, piece: int) -> Iterator[Samples]:
    """(channels, samples) in µV, `piece` samples at a time."""
    with path.open("rb") as file:
        found = _find_data(file)
        for done in range(0, total, piece):
            count = min(piece, total - done) * channels
            data = found[0](count * found[1].itemsize) if found else b""
            if not found or len(data) < count * found[1].itemsize:
                raise UserError(f"{path} ends before its last sample")
            yield np.frombuffer(data, found[1]).reshape(-1, channels).T.astype(np.float32)

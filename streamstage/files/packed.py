"""Files that may be compressed: gzip, or a zip of one file. They are unpacked as they are read."""

import gzip
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import lru_cache
from pathlib import Path
from typing import IO, cast

from streamstage.errors import UserError

_GZIP, _ZIP = b"\x1f\x8b", b"PK\x03\x04"
_BLOCK_BYTES = 1 << 16
_MAX_UNPACKED_BYTES = 64 << 30
Stamp = tuple[Path, int, int]


def file_stamp(path: Path) -> Stamp:
    """A key under which what was found in a file may be kept until the file changes."""
    status = path.stat()
    return path.absolute(), status.st_size, status.st_mtime_ns


def _only_member(file: IO[bytes], stack: ExitStack) -> IO[bytes] | None:
    with suppress(zipfile.BadZipFile, NotImplementedError, RuntimeError, ValueError):
        archive = stack.enter_context(zipfile.ZipFile(file))
        names = [n for n in archive.namelist() if not n.endswith("/") and "__MACOSX" not in n]
        if len(names) == 1:
            return stack.enter_context(archive.open(names[0]))
    file.seek(0)
    return None


@contextmanager
def open_unpacked(path: Path) -> Iterator[IO[bytes]]:
    """Seeking forward is as slow as reading, if the file is compressed."""
    try:
        with ExitStack() as stack:
            file = stack.enter_context(path.open("rb"))
            start = file.peek(4)[:4]
            if start.startswith(_GZIP):
                yield cast(IO[bytes], stack.enter_context(gzip.GzipFile(fileobj=file)))
            else:
                yield (_only_member(file, stack) if start == _ZIP else None) or file
    except (gzip.BadGzipFile, zipfile.BadZipFile, zlib.error, EOFError) as error:
        raise UserError(f"{path} is compressed, and is cut or damaged: {error}") from error
    except OSError as error:
        raise UserError(f"cannot read {path}: {error.strerror}") from error


def is_packed(path: Path) -> bool:
    """Whether the file starts as gzip or zip does."""
    with path.open("rb") as file:
        return file.read(4).startswith((_GZIP, _ZIP))


@lru_cache(maxsize=8)
def _counted_size(stamp: Stamp) -> int:
    size = 0
    with open_unpacked(stamp[0]) as file, suppress(EOFError):  # a cut file has what it has
        while block := cast(gzip.GzipFile, file).read1(_BLOCK_BYTES):
            size += len(block)
            if size > _MAX_UNPACKED_BYTES:
                raise UserError(f"{stamp[0]} unpacks to over 64 GB; unpack it first")
    return size


def unpacked_size(path: Path) -> int:
    """Reads a compressed file to its end, which also checks its checksum."""
    return _counted_size(file_stamp(path)) if is_packed(path) else path.stat().st_size

"""Output files that appear whole or not at all, also after a power cut."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from streamstage.errors import UserError


def sync(descriptor: int) -> None:
    """Return once the file is on the disk itself. On macOS, `fsync` stops at the disk's cache."""
    if sys.platform == "darwin":
        import fcntl

        with suppress(OSError):  # as on a network drive
            fcntl.fcntl(descriptor, fcntl.F_FULLFSYNC)
            return
    os.fsync(descriptor)


def sync_folder(folder: Path) -> None:
    """Make a new name last. Windows and some network drives can neither do so nor need to."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            sync(descriptor)
        finally:
            os.close(descriptor)


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a private temporary file that takes the place of `path` if the block succeeds."""
    if path.is_dir():
        raise UserError(f"cannot write {path}: it is a folder; name a file")
    if path.exists() and not path.is_file():  # a pipe or a device such as /dev/stdout
        yield path
        return
    temporary = path.with_name(f".{path.name[:100]}.{os.urandom(4).hex()}.part")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        temporary.touch(0o600)
        yield temporary
        with temporary.open("rb+") as file:
            sync(file.fileno())
        temporary.replace(path)
        sync_folder(path.parent)
    except OSError as error:
        raise UserError(f"cannot write {path}: {error.strerror}") from error
    finally:
        with suppress(OSError):
            temporary.unlink()


def write_text(path: Path, text: str) -> None:
    """Write UTF-8, with the line ends as they are."""
    with replacing(path) as temporary:
        temporary.write_text(text, encoding="utf-8", newline="")


def refuse_overwriting(output: Path, *inputs: Path) -> None:
    """Raise UserError if the output is one of the inputs."""
    for source in inputs:
        if output.exists() and source.exists() and output.samefile(source):
            raise UserError(f"{output} is also an input; choose another name")

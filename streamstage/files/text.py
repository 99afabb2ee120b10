"""Text files as people save them: in any usual encoding, and with any line end."""

import math
import re
import unicodedata
from collections.abc import Sequence
from pathlib import Path

from charset_normalizer import from_bytes

from streamstage.errors import UserError
from streamstage.files.packed import open_unpacked

MAX_TEXT_BYTES = 32 << 20
NARROW_ENCODINGS = ("utf_8", "cp1252", "latin_1")
"""For a label inside a binary file, which is never UTF-16 and is too short to rule that out."""
_ENCODINGS = (*NARROW_ENCODINGS, "utf_16", "utf_16_le", "utf_16_be", "utf_32")


def read_start(path: Path, size: int) -> bytes:
    """Unpacked, if the file is compressed."""
    with open_unpacked(path) as file:
        return file.read(size)


def read_bytes(path: Path, limit: int = MAX_TEXT_BYTES) -> bytes:
    """The whole file, unpacked. One of over `limit` bytes is refused."""
    data = read_start(path, limit + 1)
    if len(data) > limit:
        raise UserError(f"{path} is over {limit >> 20} MB, too large for this kind of file")
    return data


def encoding_of(data: bytes, among: Sequence[str] = _ENCODINGS) -> str:
    """The name of the likeliest codec, which drops any byte-order mark."""
    among = among if b"\0" in data else NARROW_ENCODINGS  # or `?` and a line end pass for Chinese
    ranked = [m.encoding for m in from_bytes(data, cp_isolation=list(among), threshold=math.inf)]
    # Valid UTF-8 is UTF-8, though with a few symbols it can rank under its own mojibake.
    return "utf_8_sig" if "utf_8" in ranked and ranked[0] in NARROW_ENCODINGS else ranked[0]


def decode(data: bytes, among: Sequence[str] = _ENCODINGS) -> str:
    """By the likeliest of these encodings."""
    return data.decode(encoding_of(data, among), "replace")


def read_text(path: Path, limit: int = MAX_TEXT_BYTES) -> str:
    """With plain line ends and spaces, and without invisible marks."""
    text = re.sub(r"\r+\n|\r", "\n", decode(read_bytes(path, limit))).rstrip("\x1a\x00")
    if "\x00" in text:
        raise UserError(f"{path} is not a text file")
    return re.sub("[\ufeff\u200b]", "", re.sub("[\xa0\u202f]", " ", text))


def number(cell: str) -> float | None:
    """A finite number with a decimal point or comma, else None."""
    if not cell.isascii():  # full-width digits, and the typographic minus
        cell = unicodedata.normalize("NFKC", cell).replace("\u2212", "-")
    try:
        value = float(cell.strip().lstrip("'").replace(",", "."))
    except ValueError:
        return None
    return value if math.isfinite(value) else None

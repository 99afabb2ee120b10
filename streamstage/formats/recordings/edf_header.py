"""The header of an EDF or BDF file, read leniently where the samples are still certain."""

import re
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

from streamstage.errors import UserError
from streamstage.files.packed import unpacked_size
from streamstage.files.text import NARROW_ENCODINGS, decode, number, read_start
from streamstage.notices import Notice

SYNTHETIC = "SYNTHETIC"
"""Marks the simulator's signal, in a file's equipment field and a stream's manufacturer."""
MAX_SIGNALS = 2048
MAX_RECORD_BYTES = 256 << 20
SIGNAL_FIELDS = (16, 80, 8, 8, 8, 8, 8, 80, 8, 32)


def is_edf(start: bytes) -> bool:
    """By a file's first bytes. BDF counts too."""
    marked = start[:8].strip(b" \x00") == b"0" or start[:8] == b"\xffBIOSEMI"
    return marked and b"\n" not in start[:256]


@dataclass(frozen=True)
class Signal:
    """What the header says of one signal."""

    label: str
    unit: str
    gain: float | None
    """Units per digital step; None where the header's limits define no scale."""
    offset: float
    samples: int
    first_byte: int
    transducer: str

    @property
    def is_annotations(self) -> bool:
        return self.label.lower() in ("edf annotations", "bdf annotations")


@dataclass(frozen=True)
class Header:
    """`width` is the bytes of a sample, and `size` those of the header."""

    signals: tuple[Signal, ...]
    width: int
    size: int
    record_bytes: int
    record_s: float
    records: int
    discontinuous: bool
    start: datetime | None
    notices: tuple[Notice, ...]
    synthetic: bool
    patient: str
    recording: str
    """The two fields of free text."""


def _text(field: bytes) -> str:
    return decode(field, NARROW_ENCODINGS).strip(" \x00")


def _start(raw: bytes) -> datetime | None:
    parts = [int(part) for part in re.findall(rb"\d+", raw[168:176] + b" " + raw[176:184])]
    try:
        day, month, year, hour, minute, second = parts
        full = re.match(rb"Startdate \d\d-\w{3}-(\d{4})", raw[88:168])
        year = int(full[1]) if full else year + (1900 if year >= 85 else 2000)
        return datetime(year, month, day, hour, minute, second)
    except (ValueError, OverflowError):
        return None


def read_header(path: Path) -> Header:
    """Raises UserError if the samples could not be placed or scaled by it."""
    raw = read_start(path, 256)

    def field(text: bytes, what: str, low: float, high: float) -> float:
        value = number(_text(text))
        if value is None or not low <= value <= high:
            raise UserError(f"{path}: damaged header: {what} is {_text(text)!r}")
        return value

    count = int(field(raw[252:256], "the number of signals", 1, 9999))
    size = 256 * (count + 1)
    if len(raw := read_start(path, size)) < size:
        raise UserError(f"{path}: damaged header: the file ends inside its list of {count} signals")
    if count > MAX_SIGNALS:
        raise UserError(f"{path} has {count:,} signals, and the limit is {MAX_SIGNALS:,}")
    width = 3 if raw[0] == 0xFF else 2
    columns, at = [], 256
    for length in SIGNAL_FIELDS:
        columns.append([raw[at + i * length : at + (i + 1) * length] for i in range(count)])
        at += length * count
    signals, record_bytes = [], 0
    for label, transducer, unit, *limits, _, per_record, _ in zip(*columns, strict=True):
        samples = int(field(per_record, f"samples per record of {_text(label)!r}", 0, 1e8))
        low, high, bottom, top = (number(_text(limit)) for limit in limits)
        gain, offset = None, 0.0
        if low is not None and high is not None and bottom is not None and top is not None:
            if low != high and bottom != top and max(abs(low), abs(high)) < 1e20:
                gain = (high - low) / (top - bottom)
                offset = low - gain * bottom
        signals.append(
            Signal(
                _text(label), _text(unit), gain, offset, samples, record_bytes, _text(transducer)
            )
        )
        record_bytes += samples * width
    if MAX_RECORD_BYTES < record_bytes <= unpacked_size(path):
        raise UserError(
            f"{path} has records of {record_bytes >> 20} MB, and the limit is "
            f"{MAX_RECORD_BYTES >> 20} MB; export it with shorter records"
        )
    if not 0 < record_bytes <= MAX_RECORD_BYTES:
        raise UserError(f"{path}: damaged header: it claims {record_bytes:,} bytes per record")
    stated_size = number(_text(raw[184:192]))
    if stated_size is not None and stated_size > size:
        raise UserError(
            f"{path}: damaged header: it claims {stated_size:.0f} bytes, "
            f"but {count} signals need {size}"
        )
    notices = []
    records = (unpacked_size(path) - size) // record_bytes
    promised = int(field(raw[236:244].strip() or b"-1", "the number of records", -1, 1e8))
    if promised > 1000 * (records + 1000):
        raise UserError(
            f"{path}: damaged header: it claims {promised:,} records, the file holds {records:,}"
        )
    if promised != records:
        claim = "no record count" if promised < 0 else f"{promised} records"
        notices.append(Notice("record_count", claim=claim, records=records))
    start = _start(raw)
    if start is None:
        notices.append(Notice("start_ignored", date=_text(raw[168:176]), time=_text(raw[176:184])))
    record_s = field(raw[244:252], "the record duration", 0, 7 * 86400)
    discontinuous = raw[192:197] in (b"EDF+D", b"BDF+D")
    return Header(
        tuple(signals),
        width,
        size,
        record_bytes,
        record_s,
        records,
        discontinuous,
        start,
        tuple(notices),
        SYNTHETIC.encode() in raw[88:168],
        _text(raw[8:88]),
        _text(raw[88:168]),
    )

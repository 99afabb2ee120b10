"""Writes EDF+ or BDF+ record by record, so that the file is whole after every write."""

import os
import unicodedata
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

import numpy as np

from streamstage.files.atomic import sync
from streamstage.formats.recordings.edf_header import SIGNAL_FIELDS
from streamstage.signals.channels import Samples

EQUIPMENT = "streamstage"
GAP = "BAD_gap"
_ANNOTATION_BYTES = 66
_MONTHS = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")


@dataclass(frozen=True)
class Scaled:
    """A signal to write, with its physical range in its own unit."""

    label: str
    unit: str
    low: float
    high: float
    transducer: str = ""


@dataclass(frozen=True)
class Identity:
    """EDF+'s subfields of these names. X stands for one that is not given."""

    equipment: str = EQUIPMENT
    patient_code: str = "X"
    investigation: str = "X"


def header_text(text: str) -> str:
    """Printable ASCII, which is all that a header may hold."""
    letters = unicodedata.normalize("NFKD", text).encode("ascii", "ignore").decode()
    return "".join(c if c.isprintable() else " " for c in letters)


def _field(value: object, width: int) -> bytes:
    return header_text(str(value))[:width].ljust(width).encode()


def _fitted(value: float) -> str:
    """The most exact spelling in a header's eight characters."""
    return next(text for digits in range(8, 0, -1) if len(text := f"{value:.{digits}g}") <= 8)


def record_samples(rate_hz: float) -> int:
    """Samples in the shortest record, of 1 to 10 s, that holds a whole number of them."""
    whole = (s for s in range(1, 11) if abs(s * rate_hz - round(s * rate_hz)) < 1e-6)
    return round(next(whole, 1) * rate_hz)


class EdfWriter:
    """All its signals have one rate."""

    def __init__(
        self,
        path: Path,
        signals: Sequence[Scaled],
        rate_hz: float,
        start: datetime,
        bdf: bool,
        identity: Identity,
    ) -> None:
        self.samples = record_samples(rate_hz)
        self._record_s = float(_fitted(self.samples / rate_hz))
        self._width, self._top = (3, 2**23) if bdf else (2, 2**15)
        self._path, self._records, self._has_records = path, 0, False
        self._start_s = start.microsecond / 1e6
        limits = np.array([[float(_fitted(s.low)), float(_fitted(s.high))] for s in signals])
        self._low, self._span = limits[:, :1], np.diff(limits)
        name, digital = ("BDF" if bdf else "EDF"), (-self._top, self._top - 1)
        rows = [
            *(
                (
                    s.label,
                    s.transducer,
                    s.unit,
                    _fitted(s.low),
                    _fitted(s.high),
                    *digital,
                    "",
                    self.samples,
                    "",
                )
                for s in signals
            ),
            (
                f"{name} Annotations",
                "",
                "",
                -1,
                1,
                *digital,
                "",
                _ANNOTATION_BYTES // self._width,
                "",
            ),
        ]
        date = f"{start:%d}-{_MONTHS[start.month - 1]}-{start:%Y}"
        fixed = [
            (f"{identity.patient_code} X X X", 80),
            (f"Startdate {date} {identity.investigation} X {identity.equipment}", 80),
            (f"{start:%d.%m.%y%H.%M.%S}", 16),
            (256 * (len(rows) + 1), 8),
            (f"{name}+C", 44),
            (0, 8),
            (_fitted(self._record_s), 8),
            (len(rows), 4),
        ]
        header = (b"\xffBIOSEMI" if bdf else _field(0, 8)) + b"".join(_field(*f) for f in fixed)
        header += b"".join(_field(row[i], w) for i, w in enumerate(SIGNAL_FIELDS) for row in rows)
        self._file = open(path, "wb", opener=lambda p, flags: os.open(p, flags, 0o600))  # noqa: SIM115
        try:
            self._file.write(header)
        except OSError:
            self.close()
            raise

    def write(self, records: Samples, gaps: Sequence[bool] = ()) -> None:
        """Append (signals, whole records of samples). Records flagged in `gaps` are marked BAD."""
        scaled = (records - self._low) / self._span * (2 * self._top - 1) - self._top
        digital = np.clip(np.round(scaled), -self._top, self._top - 1).astype("<i4")
        for at, record in enumerate(np.split(digital, records.shape[1] // self.samples, axis=1)):
            onset = f"+{self._start_s + self._records * self._record_s:.6f}"
            marked = at < len(gaps) and gaps[at]
            mark = f"{onset}\x15{self._record_s:g}\x14{GAP}\x14\x00" if marked else ""
            values = np.ascontiguousarray(record).view(np.uint8).reshape(-1, 4)[:, : self._width]
            notes = f"{onset}\x14\x14\x00{mark}".encode().ljust(_ANNOTATION_BYTES, b"\x00")
            self._file.write(values.tobytes() + notes)
            self._records += 1
        self._file.seek(236)
        self._file.write(_field(self._records, 8))
        self._file.seek(0, os.SEEK_END)
        self._file.flush()
        self._has_records = True

    def holds(self, records: Samples) -> np.ndarray:
        """For each signal, whether these samples of it lie within its range."""
        return np.asarray(((records >= self._low) & (records <= self._low + self._span)).all(1))

    def sync(self) -> None:
        sync(self._file.fileno())

    def close(self) -> None:
        """A file that never got a record, as on a full disk, is removed."""
        try:
            self._file.close()
        finally:
            if not self._has_records:
                with suppress(OSError):
                    self._path.unlink()

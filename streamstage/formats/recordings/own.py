"""The daemon's own recordings: a file for each stream and unbroken stretch, read as one night."""

import glob
import heapq
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import timedelta
from functools import cached_property
from pathlib import Path

import numpy as np

from streamstage.errors import UserError
from streamstage.formats.recordings.edf import EdfRecording
from streamstage.formats.recordings.edf_header import read_header
from streamstage.formats.recordings.edf_writer import EQUIPMENT, GAP
from streamstage.formats.recordings.own_header import (
    VERSION,
    Origin,
    StagedLead,
    read_stamp,
    read_transducer,
)
from streamstage.formats.recordings.recording import MAX_DURATION_S, Columns, Recording
from streamstage.notices import Notice
from streamstage.signals.channels import ROLES, Source
from streamstage.signals.montage.candidates import Candidates, Place
from streamstage.signals.montage.derivations import Derivation
from streamstage.signals.montage.picks import AVERAGE, against_average
from streamstage.signals.timing.timeline import Run
from streamstage.stages import EPOCH_S

_NAME = re.compile(r".*-(?P<stream>\d+\.\d+)-(?P<onset_ms>\d{9,})\.[be]df")
_BED_CHARACTERS = 40


def file_name(origin: Origin, onset_s: float, bdf: bool) -> str:
    """For a stretch that begins `onset_s` into the night."""
    bed = re.sub(r"[^\w-]+", "_", origin.bed)[:_BED_CHARACTERS]
    onset_ms = max(0, round(onset_s * 1000))
    return f"{origin.night}-{bed}-{origin.stream}-{onset_ms:09d}.{'bdf' if bdf else 'edf'}"


def night_files(folder: Path, night: str) -> list[Path]:
    """Every file that was recorded of a night. Version 1 names lack the bed."""
    return sorted(p for p in folder.glob(f"{glob.escape(night)}-*") if _NAME.fullmatch(p.name))


def night_of(path: Path) -> str | None:
    """The night whose `night_files` are read together with this file, if it is one of them."""
    if not _NAME.fullmatch(path.name):
        return None
    try:
        stamp = read_stamp(read_header(path))
    except (UserError, OSError):
        return None
    return stamp.night if stamp and path.name.startswith(f"{stamp.night}-") else None


class _Piece:
    """One file."""

    def __init__(self, path: Path) -> None:
        self.file, header = EdfRecording(path), read_header(path)
        self.stamp, named = read_stamp(header), _NAME.fullmatch(path.name)
        if self.stamp and self.stamp.version > VERSION:
            raise UserError(f"{path} was recorded by a newer streamstage; upgrade to read it")
        source, self._record_s = self.file.sources[0], header.record_s
        if self.stamp:
            self.stream, self.first = self.stamp.stream, self.stamp.first_sample
        else:
            self.stream = named["stream"] if named else "0.0"
            self.first = round(int(named["onset_ms"]) / 1000 * source.rate_hz) if named else 0
        fields = [read_transducer(s.transducer) for s in header.signals if not s.is_annotations]
        self.leads: list[list[StagedLead]] = [leads for _, leads in fields]
        channels = tuple(
            # Version 1 kept no types, but only recorded an unlabelled channel if it had a role.
            replace(c, type=c.type or kind or "EEG" * bool(re.fullmatch(r"ch\d+", c.label)))
            for c, (kind, _) in zip(source.channels, fields, strict=False)
        )
        self.source = Source(f"stream {self.stream.partition('.')[0]}", source.rate_hz, channels)
        self.onset_s = self.first / source.rate_hz
        self.end_s = self.onset_s + self.file.duration_s

    @cached_property
    def _holed_records(self) -> list[int]:
        """Onsets count from the whole second before the file's start."""
        gaps = (onset_s for onset_s, _, text in self.file.annotations() if text == GAP)
        return [int(onset_s / self._record_s + 1e-9) for onset_s in gaps]

    def runs(self, columns: Sequence[int], start_s: float, stop_s: float) -> Iterator[Run]:
        """On the night's grid. In a record marked as a gap, a held value is a missing sample."""
        rate_hz, span = self.source.rate_hz, (start_s - self.onset_s, stop_s - self.onset_s)
        size, total = round(self._record_s * rate_hz), round(self.file.duration_s * rate_hz)
        before = np.full((len(columns), 1), np.nan, np.float32)
        for _, run in self.file.runs({0: columns}, *span):
            samples, count = run.samples, run.samples.shape[1]
            held = (np.diff(samples, prepend=before) == 0).all(0)
            before = samples[:, -1:].copy()
            held &= np.isin((run.position + np.arange(count)) // size, self._holed_records)
            samples[:, held] = np.nan
            if run.position + count == total and not held.all():  # the last record was padded
                samples = samples[:, : np.flatnonzero(~held)[-1] + 1]
            yield Run(self.first + run.position, samples)


class NightRecording(Recording):
    """Time zero is `zero_s` on the night's grid."""

    def __init__(
        self, path: Path, pieces: Sequence[_Piece], zero_s: float, notices: list[Notice]
    ) -> None:
        self.path, self.zero_s = path, zero_s
        in_time = sorted(pieces, key=lambda piece: piece.onset_s)
        alike = defaultdict(list)
        for piece in in_time:
            alike[piece.stream, piece.source].append(piece)
        self._groups = [alike[key] for key in sorted(alike, key=lambda key: key[0])]
        self.sources = tuple(group[0].source for group in self._groups)
        self.order = [(s, c) for s, it in enumerate(self.sources) for c in range(len(it.channels))]
        self.gaps, reached_s = [], zero_s
        for piece in in_time:
            if piece.onset_s > reached_s:
                self.gaps.append((reached_s - zero_s, piece.onset_s - zero_s))
            reached_s = max(reached_s, piece.end_s)
        self.duration_s = round(reached_s - zero_s, 9)
        if self.duration_s > MAX_DURATION_S:
            raise UserError(f"{path}: damaged header: it lies {reached_s:.0f} s into its night")
        first = in_time[0]
        self.start = first.file.start and first.file.start - timedelta(
            seconds=first.onset_s - zero_s
        )
        self.synthetic = any(piece.file.synthetic for piece in pieces)
        self.notices = [*notices, *(note for piece in pieces for note in piece.file.notices)]
        self.staged = self._staged()

    def _staged(self) -> list[Derivation]:
        """The leads of each stream's longest stretch."""
        known = Candidates(self.sources, range(len(self.sources)))
        stretches = [(s, piece) for s, group in enumerate(self._groups) for piece in group]
        stretches.sort(key=lambda stretch: stretch[1].file.duration_s)
        ranked = []
        for source, piece in {piece.stream: (s, piece) for s, piece in stretches}.values():
            for column, leads in enumerate(piece.leads):
                for lead in leads:
                    derivation = self._derivation(known, Place(source, column), lead)
                    ranked.append((ROLES.index(lead.role), lead.rank, derivation))
        return [derivation for *_, derivation in sorted(ranked, key=lambda entry: entry[:2])]

    def _derivation(self, known: Candidates, plus: Place, lead: StagedLead) -> Derivation:
        if lead.reference == AVERAGE:
            name = f"{known.label(plus)}-{AVERAGE}"
            return replace(against_average(self.sources, lead.role, name, plus), named=lead.named)
        references = (
            place
            for place in known.leads
            if lead.reference
            == (f"#{place.column + 1}" if place.source == plus.source else known.label(place))
        )
        minus = next(references, None) if lead.reference else None
        if lead.reference and minus is None:
            self.notices.append(
                Notice("reference_missing", channel=known.label(plus), reference=lead.reference)
            )
        return replace(known.derivation(lead.role, plus, minus), named=lead.named)

    def runs(
        self, columns: Columns, start_s: float = 0.0, stop_s: float = MAX_DURATION_S
    ) -> Iterator[tuple[int, Run]]:
        """Only the records that overlap `start_s` to `stop_s` are read, so runs may overhang."""

        def of_source(source: int) -> Iterator[tuple[float, int, Run]]:
            rate_hz = self.sources[source].rate_hz
            span = (start_s + self.zero_s, stop_s + self.zero_s)
            for piece in self._groups[source]:
                for run in piece.runs(columns[source], *span):
                    position = run.position - round(self.zero_s * rate_hz)
                    yield position / rate_hz, source, Run(position, run.samples)

        for _, source, run in heapq.merge(*map(of_source, columns), key=lambda item: item[0]):
            yield source, run


def _readable(paths: Sequence[Path], notices: list[Notice]) -> list[_Piece]:
    """A crash or a full disk can leave a file without a header, which must not cost the others."""
    pieces = []
    for path in paths:
        try:
            pieces.append(_Piece(path))
        except (UserError, OSError) as error:
            notices.append(Notice("piece_unreadable", file=path.name, error=str(error)))
    return [piece for piece in pieces if piece.file.duration_s]


def open_night(folder: Path, night: str) -> NightRecording | None:
    """All that was recorded of a night. Time zero is the night's first sample."""
    notices: list[Notice] = []
    pieces = _readable(night_files(folder, night), notices)
    return NightRecording(pieces[0].file.path, pieces, 0.0, notices) if pieces else None


def own_or_plain(path: Path) -> Recording:
    """A file of the daemon's comes with the rest of its night, if that lies beside it."""
    header = read_header(path)
    stamp = read_stamp(header)
    rewritten = header.discontinuous or len({s.samples for s in header.signals[:-1]}) != 1
    if rewritten or not (stamp or header.recording.endswith(f" X X {EQUIPMENT}")):
        return EdfRecording(path)
    piece = _Piece(path)
    if stamp is None:
        return NightRecording(path, [piece], piece.onset_s, [])
    notices: list[Notice] = []
    others = [other for other in night_files(path.parent, stamp.night) if other.name != path.name]
    pieces = [piece, *(p for p in _readable(others, notices) if p.stamp and p.stamp != stamp)]
    zero_s = min(piece.onset_s for piece in pieces) // EPOCH_S * EPOCH_S
    whole = f", read together with {len(pieces) - 1} more of its files" * (len(pieces) > 1)
    late = f", from its epoch {zero_s / EPOCH_S:.0f} on" * (zero_s > 0)
    notices.insert(0, Notice("own_night", night=stamp.night, bed=stamp.bed, extent=whole + late))
    return NightRecording(path, pieces, zero_s, notices)

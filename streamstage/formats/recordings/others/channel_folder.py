"""A folder with one EDF file for each channel, as the ZMax headband's program writes."""

import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from streamstage.errors import UserError
from streamstage.files.text import read_start
from streamstage.formats.recordings.edf import EdfRecording
from streamstage.formats.recordings.edf_header import is_edf, read_header
from streamstage.formats.recordings.recording import MAX_DURATION_S, Columns, Recording
from streamstage.notices import Notice
from streamstage.signals.channels import Source
from streamstage.signals.timing.timeline import Run

_ZMAX_EEG = re.compile(r"(?i)EEG[ _]?[LR]\.edf")
_PIECE_S = 300


def _are_one_recording(files: list[Path]) -> bool:
    """Each holds one signal, which it is named after, and all start together."""
    starts = set()
    for file in files:
        if not is_edf(read_start(file, 256)):
            return False
        header = read_header(file)
        labels = [s.label for s in header.signals if not s.is_annotations]
        names = [re.sub(r"[\W_]", "", name).lower() for name in (file.stem, *labels)]
        starts.add(header.start)
        if len(labels) != 1 or names[0] != names[1] or len(starts) > 1:
            return False
    return len(files) > 1


def channel_files(folder: Path) -> list[Path]:
    """The files, if the folder is one recording; else none."""
    files = sorted(
        path
        for path in folder.iterdir()
        if path.suffix.lower() == ".edf" and path.is_file() and not path.name.startswith(".")
    )
    try:
        is_zmax = any(_ZMAX_EEG.fullmatch(file.name) for file in files)
        return files if is_zmax or _are_one_recording(files) else []
    except UserError:
        return []


class ChannelFolder(Recording):
    """The files of one folder as one recording."""

    def __init__(self, path: Path, files: list[Path]) -> None:
        self.path, self.notices, self.gaps = path, [], []
        parts = list(self._channels(files))
        if not parts:
            raise UserError(f"{path}: none of its EDF files holds one readable signal")
        main = next((part for part in parts if _ZMAX_EEG.fullmatch(part.path.name)), parts[0])
        self.start, self.duration_s, self.gaps = main.start, main.duration_s, main.gaps
        for part in [part for part in parts if part.start != main.start]:
            self.notices.append(Notice("file_starts_elsewhere", file=part.path.name))
            parts.remove(part)
        rates_hz = list(dict.fromkeys(part.sources[0].rate_hz for part in parts))
        self._groups = [[p for p in parts if p.sources[0].rate_hz == hz] for hz in rates_hz]
        self.sources = tuple(
            Source(
                path.name,
                rate_hz,
                tuple(replace(p.sources[0].channels[0], label=p.path.stem) for p in group),
            )
            for rate_hz, group in zip(rates_hz, self._groups, strict=True)
        )
        self.order = [(s, c) for s, group in enumerate(self._groups) for c in range(len(group))]
        for part in parts:
            self.notices += [note.about(part.path.name) for note in part.notices]
            if abs(part.duration_s - main.duration_s) > 1:
                self.notices.append(
                    Notice(
                        "file_lengths_differ",
                        file=part.path.name,
                        duration_s=part.duration_s,
                        main=main.path.name,
                        main_s=main.duration_s,
                    )
                )
        self.duration_s = max(part.duration_s for part in parts)

    def _channels(self, files: list[Path]) -> Iterator[EdfRecording]:
        for file in files:
            try:
                part = EdfRecording(file)
            except UserError as error:
                self.notices.append(Notice("file_unreadable", error=str(error)))
                continue
            if len(part.order) == 1:
                yield part
            else:
                self.notices.append(Notice("file_has_several_signals", file=file.name))

    def runs(
        self, columns: Columns, start_s: float = 0.0, stop_s: float = MAX_DURATION_S
    ) -> Iterator[tuple[int, Run]]:
        stop_s = min(stop_s, self.duration_s)
        for from_s in np.arange(max(0.0, start_s), stop_s, _PIECE_S).tolist():
            to_s = min(from_s + _PIECE_S, stop_s)
            for source, wanted in columns.items():
                first, stop = (round(s * self.sources[source].rate_hz) for s in (from_s, to_s))
                samples = np.full((len(wanted), stop - first), np.nan, np.float32)
                for row, column in zip(samples, wanted, strict=True):
                    for _, run in self._groups[source][column].runs({0: [0]}, from_s, to_s):
                        part = run.shifted(first)
                        row[part.position : part.end] = part.samples[
                            0, : max(0, len(row) - part.position)
                        ]
                yield source, Run(first, samples)

"""Stages that a recording carries itself: as annotations, or as a signal."""

import re
from dataclasses import replace
from datetime import timedelta
from pathlib import Path
from typing import Protocol, runtime_checkable

import numpy as np

from streamstage.errors import UserError
from streamstage.files.text import number
from streamstage.formats.clock import LAST_ANONYMOUS_YEAR, seconds_of_day
from streamstage.formats.hypnograms.lights import light_marks
from streamstage.formats.hypnograms.rows import Rows, timed_rows
from streamstage.formats.hypnograms.stage_labels import stage_of_word
from streamstage.formats.hypnograms.table.headings import is_automatic
from streamstage.formats.night import MarkEntry
from streamstage.formats.recordings.edf import Annotation, read_annotations
from streamstage.formats.recordings.edf_header import read_header
from streamstage.formats.recordings.recording import Recording
from streamstage.notices import Notice
from streamstage.stages import UNSCORED

_STAGE_SIGNAL = re.compile(
    r"(?i)hypno|sleep[ _-]*stag|^stag(es?|ing)\b|sleep[ _]*profile|schlafprofil"
)
_MAX_BOUTS = 20_000
"""More changes than any scoring has: the signal is something else."""


@runtime_checkable
class Annotated(Protocol):
    """A recording whose format has annotations."""

    def annotations(self) -> list[Annotation]:
        """With onsets from the file's own time zero."""


def stage_signals(recording: Recording) -> dict[str, tuple[int, int]]:
    """The source and column of each signal that is named as a hypnogram, a person's first."""
    labels = {recording.sources[s].channels[c].label: (s, c) for s, c in recording.order}
    named = [label for label in labels if _STAGE_SIGNAL.search(label)]
    return {label: labels[label] for label in sorted(named, key=is_automatic)}


def _annotations(recording: Recording) -> list[Annotation]:
    return recording.annotations() if isinstance(recording, Annotated) else []


def _name_stages(annotations: list[Annotation]) -> bool:
    """An `R` or a `W` alone may be any marker; a scoring names two stages, or says `stage`."""
    texts = {text for _, _, text in annotations if stage_of_word(text) not in (None, UNSCORED)}
    return len(set(map(stage_of_word, texts))) > 1 or any(len(text) > 1 for text in texts)


def has_stage_annotations(recording: Recording) -> bool:
    """Whether its annotations make a hypnogram."""
    return _name_stages(_annotations(recording))


def own_lights(recording: Recording) -> list[MarkEntry]:
    """The lights among its annotations, timed from its first sample."""
    found = _annotations(recording)
    return light_marks([(at_s - recording.offset_s, for_s, text) for at_s, for_s, text in found])


def _annotation_rows(annotations: list[Annotation], with_numbers: bool) -> Rows:
    """Bare numbers are triggers, unless the user gives a coding."""
    kept = [found for found in annotations if with_numbers or number(found[2]) is None]
    if annotations and not kept:
        raise UserError("its annotations are bare numbers; if they are stages, give --coding")
    return replace(timed_rows(kept), reader="annotations")


def from_annotation_file(path: Path, with_numbers: bool) -> Rows:
    """The rows of an EDF+ file's annotations."""
    header = read_header(path)
    annotations, malformed = read_annotations(path, header)
    rows = _annotation_rows(annotations, with_numbers)
    rows.start = start = header.start
    if start and start.year <= LAST_ANONYMOUS_YEAR:  # the time of day may have been kept
        rows.clock_s = seconds_of_day(start) or None
    rows.notices += [Notice("annotations_skipped", count=malformed)] if malformed else []
    return rows


def _signal_rows(recording: Recording, label: str, source: int, column: int) -> Rows:
    rate_hz, bouts = recording.sources[source].rate_hz, list[Annotation]()
    for _, run in recording.runs({source: [column]}):
        values = np.nan_to_num(run.samples[0], nan=UNSCORED).round(1)
        firsts = np.flatnonzero(np.diff(values, prepend=np.inf)).tolist()
        for first, stop in zip(firsts, [*firsts[1:], len(values)], strict=False):
            onset_s = recording.offset_s + (run.position + first) / rate_hz
            bouts.append((onset_s, (stop - first) / rate_hz, f"{values[first] + 0.0:g}"))
        if len(bouts) > _MAX_BOUTS:
            raise UserError(f"its signal {label!r} changes too often to be a hypnogram")
    rows = timed_rows(bouts)
    rows.has_events, rows.notices = False, [Notice("stages_from_signal", label=label)]
    return replace(rows, reader="signal of stages")


def from_recording(recording: Recording, with_numbers: bool) -> Rows:
    """The rows of a recording's annotations, or else of its signal of stages."""
    annotations, signals = _annotations(recording), stage_signals(recording)
    if signals and not _name_stages(annotations):
        label, (source, column) = next(iter(signals.items()))
        rows = _signal_rows(recording, label, source, column)
    elif annotations:
        rows = _annotation_rows(annotations, with_numbers)
        rows.stated["end"] = f"{recording.offset_s + recording.duration_s:f}"
    else:
        raise UserError("no sleep stages found in it: it is a recording, and carries no hypnogram")
    rows.start = recording.start and recording.start - timedelta(seconds=recording.offset_s)
    return rows

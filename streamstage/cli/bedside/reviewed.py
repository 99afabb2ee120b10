"""Gathers reviewed nights, from the journal and from files, into a cohort to train on."""

import csv
import io
import logging
import os
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from streamstage.daemon.store.archive import read_outline
from streamstage.daemon.store.listing import find_row
from streamstage.daemon.store.reader import JournalReader
from streamstage.errors import UserError
from streamstage.files.atomic import refuse_overwriting, write_text
from streamstage.files.text import read_text
from streamstage.formats.delimited import find_table, spreadsheet_safe
from streamstage.formats.hypnograms.files import read_hypnogram
from streamstage.formats.night import Epoch, Night
from streamstage.formats.recordings.detect import open_recording
from streamstage.formats.recordings.own import NightRecording, night_files
from streamstage.offline.review.corrections import SUFFIX, corrections_path, read_corrections
from streamstage.stages import EPOCH_S, STAGES, UNSCORED

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Reviewed:
    """A corrected night with the recording that it was staged from."""

    name: str
    recording: Path
    epochs: Sequence[Epoch]
    first_s: float = 0.0
    """Where in the recording the first of the epochs begins."""


def from_journal(journal: JournalReader, names: Sequence[str]) -> Iterator[Reviewed]:
    """A night that is named counts as reviewed even without a correction; of a bed, only those."""
    rows = [row for row in journal.nights() if row.listed]
    beds = {row.bed for row in rows}
    named = {find_row(journal, name).id for name in names if name not in beds}
    for row in rows:
        asked = not names or row.bed in names
        if not (row.id in named or (asked and journal.corrections(row.id))):
            continue
        files = night_files(journal.recordings, row.id)
        if row.about["synthetic"] or not files:
            why = "is synthetic" if files else "was not recorded; set 'record' for the next ones"
            log.warning("night %s is left out: its signal %s", row.id, why)
            continue
        epochs, taken = read_outline(journal, row).epochs, set()
        for path in files:
            try:
                recording = open_recording(path)
            except UserError as error:
                log.warning("left out: %s", error)
                continue
            # Any one file opens its whole night, unless it is from the first release.
            if isinstance(recording, NightRecording) and recording.zero_s not in taken:
                taken.add(recording.zero_s)
                first = -int(-recording.zero_s // EPOCH_S)
                stop = int((recording.zero_s + recording.duration_s) // EPOCH_S)
                first_s = first * EPOCH_S - recording.zero_s
                yield Reviewed(row.id, path, epochs[first:stop], first_s)


def from_files(path: Path) -> Iterator[Reviewed]:
    """A recording that `review` has been used on, or all such in a folder."""
    reviews = [corrections_path(path)]
    if path.is_dir() and not reviews[0].exists():
        reviews = sorted(path.rglob(f"*{SUFFIX}"))
    if not (reviews and reviews[0].exists()):
        raise UserError(f"{path} has not been reviewed; use streamstage review")
    for review in reviews:
        recording = review.with_name(review.name.removesuffix(SUFFIX))
        if not recording.exists():
            log.warning("%s is left out: its recording is gone", review)
            continue
        codes = read_hypnogram(review).stages().tolist()
        night = Night("", [Epoch(None if c == UNSCORED else STAGES[c]) for c in codes])
        epochs = night.with_corrections(read_corrections(recording, len(codes))).epochs
        if any(epoch.corrected for epoch in epochs):
            yield Reviewed(recording.stem, recording, epochs)
        else:
            log.warning("%s is left out: none of its epochs is corrected or confirmed", recording)


def _table(rows: Iterable[Sequence[object]]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(rows)
    return text.getvalue()


def _typed_in(path: Path) -> tuple[list[str], dict[str, list[str]]]:
    """Of an earlier manifest: the headings from `subject` on, and those cells by recording."""
    text = read_text(path) if path.is_file() else ""
    table = find_table(text, lambda keys: {"recording", "subject"} <= set(keys))
    if not table:
        return ["subject"], {}
    (_, keys), *rows = table
    kept = [
        "subject",
        *(key for key in keys if key not in ("recording", "hypnogram", "subject", "")),
    ]
    cells = [dict(zip(keys, row, strict=False)) for _, row in rows]
    return kept, {
        os.path.abspath(path.parent / row["recording"]): [row.get(key, "") for key in kept]
        for row in cells
    }


def write_manifest(
    path: Path, nights: Sequence[Reviewed], subject: str | None, only_corrected: bool
) -> int:
    """The hypnograms go in a folder beside it; recordings stay where they are. Counts the rows.

    What someone has typed into an earlier manifest of this name is kept, but for a new `subject`.
    """
    refuse_overwriting(path, *(night.recording for night in nights))
    folder = path.with_name(f"{path.stem}-hypnograms")
    rows: dict[str, list[str]] = {}
    headings, typed = _typed_in(path)
    for night in nights:
        stages = [e.stage if e.corrected or not only_corrected else None for e in night.epochs]
        recording = os.path.abspath(night.recording)
        if not any(stages) or recording in rows:
            continue
        hypnogram = folder / f"{len(rows) + 1}-{night.recording.stem}.csv"
        spans = (
            (round(night.first_s + at * EPOCH_S, 3), EPOCH_S, stage or "?")
            for at, stage in enumerate(stages)
        )
        write_text(hypnogram, _table([("onset", "duration", "stage"), *spans]))
        named, *rest = typed.get(recording, [""] * len(headings))
        named = spreadsheet_safe(subject or named or night.name)
        rows[recording] = [f"./{folder.name}/{hypnogram.name}", named, *rest]
    if not rows:
        raise UserError(
            "no reviewed night with a recording was found; correct an epoch, or name a night"
        )
    lines = [(recording, *rest) for recording, rest in rows.items()]
    write_text(path, _table([("recording", "hypnogram", *headings), *lines]))
    return len(rows)

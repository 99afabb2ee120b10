"""A night from a file: a recording is staged, a hypnogram is taken as it is."""

from dataclasses import replace
from pathlib import Path

from streamstage.files.text import read_start
from streamstage.formats.hypnograms.alignment import Extent, align
from streamstage.formats.hypnograms.export import read_score_details
from streamstage.formats.hypnograms.files import read_hypnogram
from streamstage.formats.hypnograms.options import NO_OPTIONS, HypnogramOptions
from streamstage.formats.night import Epoch, Night
from streamstage.formats.recordings.detect import is_recording, open_recording
from streamstage.formats.recordings.edf_header import is_edf
from streamstage.formats.workbook import is_workbook
from streamstage.offline.breathing import add_breathing
from streamstage.offline.review.corrections import (
    Staging,
    as_reviewed,
    read_review,
    with_reviewed_stages,
)
from streamstage.offline.staging import ONLY_VITALS, RecordingStager, Search
from streamstage.signals.montage.derivations import Picks
from streamstage.stages import STAGES, UNSCORED


def scored_night(path: Path, reading: HypnogramOptions) -> Night:
    """From a hypnogram file."""
    hypnogram = read_hypnogram(path, *reading)
    is_text = not is_edf(read_start(path, 256)) and not is_workbook(path)
    details = read_score_details(path) if is_text else {}
    first = min(details, default=0)
    # The stage is always the hypnogram's: somebody may have edited that column, in any spelling.
    epochs = [
        replace(details.get(first + at, Epoch(None)), stage=None if n == UNSCORED else STAGES[n])
        for at, n in enumerate(hypnogram.stages().tolist())
    ]
    return Night(
        path.name,
        epochs,
        hypnogram.start,
        first_s=hypnogram.first_s,
        clock_s=hypnogram.own_clock_s,
        marks=hypnogram.marks,
        source_notices=hypnogram.notices,
    )


def staged_as_reviewed(
    path: Path, asked: Staging, device: str, search: Search = ONLY_VITALS
) -> tuple[Night, Staging]:
    """A recording's night without its corrections, and the options that it was staged with. Unless
    others are `asked` for, those are the options of its review, if it has had one."""
    from streamstage.offline.score import shared_model
    from streamstage.staging.model import resolved

    reviewed = read_review(path).staging
    model = resolved(asked.model, Path.cwd()) if asked.model else reviewed.model
    how = Staging(model, asked.picks if any(asked.picks.values()) else reviewed.picks)
    stager = RecordingStager(open_recording(path), shared_model(model, device), how.picks, search)
    return with_reviewed_stages(stager.night(path.name), path, keeps=not asked.is_given), how


def night_from_file(
    path: Path,
    model: str | None,
    device: str,
    picks: Picks,
    reading: HypnogramOptions = NO_OPTIONS,
    search: Search = ONLY_VITALS,
) -> Night:
    """A recording comes with its corrections, and with what `search` asks for."""
    if is_recording(path):
        staged, _ = staged_as_reviewed(path, Staging(model, picks), device, search)
        night = as_reviewed(staged, path)
        if search.events:
            add_breathing(night, open_recording(path), search.spo2)
        return night
    return scored_night(path, reading)


def with_scorers_stages(night: Night, path: Path, reading: HypnogramOptions) -> Night:
    """The night with a hypnogram's stages in place of its own, and with any lights of that."""
    placed = align(read_hypnogram(path, *reading), Extent.of_night(night))
    codes = placed.on_grid(0, len(night.epochs)).tolist()
    epochs = [
        Epoch(None, reason="not scored", vitals=e.vitals)
        if code == UNSCORED
        else Epoch(STAGES[code], spectrum=e.spectrum, quality=e.quality, vitals=e.vitals)
        for e, code in zip(night.epochs, codes, strict=True)
    ]
    marks = [replace(mark, onset_s=night.first_s + mark.onset_s) for mark in placed.marks]
    notices = night.source_notices + placed.notices
    return replace(
        night, epochs=epochs, marks=marks or night.marks, model="", source_notices=notices
    )

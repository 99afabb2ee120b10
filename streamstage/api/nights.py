"""Whole nights from Python: staged from a recording, or read as they are."""

import logging
from collections.abc import Sequence
from os import PathLike
from pathlib import Path
from typing import Any

from streamstage.api.arrays import loaded_model, named_channels
from streamstage.api.night import Night
from streamstage.errors import UserError
from streamstage.formats import night as record
from streamstage.formats.hypnograms.options import HypnogramOptions
from streamstage.formats.recordings.detect import open_recording
from streamstage.formats.recordings.others.mne_files import from_raw
from streamstage.notices import warnings_in
from streamstage.offline.breathing import add_breathing
from streamstage.offline.night_files import scored_night
from streamstage.offline.staging import RecordingStager, Search
from streamstage.staging.ensemble import Model

log = logging.getLogger("streamstage.api")


def _told(found: record.Night) -> Night:
    night = Night(**{**vars(found), "events": found.staged_events()})
    for notice in warnings_in(night.notices):
        log.warning("%s: %s", night.title, notice)
    return night


def score(
    source: Any,
    *,
    model: Model | Path | str | None = None,
    device: str = "auto",
    eeg: Sequence[str] = (),
    eog: Sequence[str] = (),
    emg: Sequence[str] = (),
    spo2: str | None = None,
    events: bool = True,
    every_channel: bool = False,
) -> Night:
    """Stage a recording, given as a path or as an `mne.io.Raw`."""
    is_path = isinstance(source, str | PathLike)
    recording = open_recording(Path(source)) if is_path else from_raw(source)
    search = Search(events, False, every_channel, spo2)
    loaded, picks = loaded_model(model, device), named_channels(eeg, eog, emg)
    night = RecordingStager(recording, loaded, picks, search).night(recording.path.name)
    if events:
        add_breathing(night, recording, spo2)
    return _told(night)


def read_night(source: Path | str, *, data_dir: Path | str | None = None, **options: Any) -> Night:
    """A hypnogram file, with the `options` of `HypnogramOptions`; or a night of the daemon's,
    by its id, its bed's name or `latest`."""
    if unknown := options.keys() - set(HypnogramOptions._fields):
        raise UserError(f"read_night has no option {', '.join(sorted(unknown))}")
    if data_dir is None and Path(source).exists():
        return _told(scored_night(Path(source), HypnogramOptions(**options)))
    # Staging from Python should not have to load the daemon's configuration and journal.
    from streamstage.daemon.config import default_data_dir
    from streamstage.daemon.store.listing import find_night

    return _told(find_night(Path(data_dir or default_data_dir()), str(source)))

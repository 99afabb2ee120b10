"""Writes a night into a BIDS data set, through mne-bids: its recording and its events."""

import re
import warnings
from datetime import UTC
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
from filelock import FileLock

from streamstage.errors import needs_extra
from streamstage.files.atomic import write_text
from streamstage.formats.hypnograms.export import bids_sidecar, export
from streamstage.formats.night import Night
from streamstage.formats.recordings.edf import EdfRecording
from streamstage.formats.recordings.recording import Recording
from streamstage.signals.montage.labels import parse_leads
from streamstage.signals.montage.units import microvolts_per_unit


def bids_label(name: str) -> str:
    """BIDS allows only letters and digits."""
    return re.sub(r"[^A-Za-z0-9]", "", name.removeprefix("sub-")) or "x"


def events_path(root: Path, subject: str, session: str) -> Path:
    """Of a night in the data set. It is written last."""
    name = f"sub-{subject}_ses-{session}_task-sleep_events.tsv"
    return root / f"sub-{subject}" / f"ses-{session}" / "eeg" / name


def _in_memory(recording: Recording) -> Any:
    """Every channel at the fastest rate, in volts where it is a voltage; a gap holds zeros."""
    import mne

    rate_hz = max(source.rate_hz for source in recording.sources)
    channels = [recording.sources[source].channels[column] for source, column in recording.order]
    data = np.zeros((len(channels), round(recording.duration_s * rate_hz)))
    columns = {s: range(len(source.channels)) for s, source in enumerate(recording.sources)}
    for source, run in recording.runs(columns):
        ratio = rate_hz / recording.sources[source].rate_hz
        index = np.arange(
            max(0, round(run.position * ratio)), min(data.shape[1], round(run.end * ratio))
        )
        for column, samples in enumerate(np.nan_to_num(run.samples, posinf=0, neginf=0)):
            row = recording.order.index((source, column))
            volts = (microvolts_per_unit(channels[row].unit) or 1e6) / 1e6
            data[row, index] = volts * np.interp(
                index / ratio, range(run.position, run.end), samples
            )
    info = mne.create_info([channel.label for channel in channels], rate_hz, "misc")
    raw = mne.io.RawArray(data, info)
    return raw.set_meas_date(recording.start and recording.start.replace(tzinfo=UTC))


def write_bids(night: Night, recording: Recording, root: Path, subject: str, session: str) -> None:
    """A continuous EDF or BDF is copied as it is. Any other recording becomes BrainVision."""
    if find_spec("mne_bids") is None:
        raise needs_extra("a BIDS data set", "analysis")
    import mne
    import mne_bids

    roles = [[lead.role for lead in parse_leads(source.channels)] for source in recording.sources]
    suffix = recording.path.suffix.lower()
    is_plain = (
        isinstance(recording, EdfRecording) and not recording.gaps and suffix in (".edf", ".bdf")
    )
    root.mkdir(parents=True, exist_ok=True)
    with warnings.catch_warnings(action="ignore"), mne.use_log_level("error"):
        raw = mne.io.read_raw(recording.path, encoding="latin1") if is_plain else None
        is_plain = raw is not None and len(raw.ch_names) == len(recording.order)
        raw = raw if raw is not None and is_plain else _in_memory(recording)
        named = zip(raw.ch_names, recording.order, strict=True)
        raw.set_channel_types({name: roles[s][c] or "misc" for name, (s, c) in named})
        raw.set_annotations(None)
        place = mne_bids.BIDSPath(subject, session, "sleep", datatype="eeg", root=root)
        with FileLock(root / ".streamstage.lock"):  # the list of participants is shared
            mne_bids.write_raw_bids(
                raw,
                place,
                format="auto" if is_plain else "BrainVision",
                allow_preload=not is_plain,
                overwrite=True,
            )
    events = events_path(root, subject, session)
    write_text(events.with_suffix(".json"), bids_sidecar(night))
    write_text(events, export(night, "bids").decode())

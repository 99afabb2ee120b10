"""The recordings in a folder."""

import re
from contextlib import suppress
from pathlib import Path

from streamstage.errors import UserError
from streamstage.files.text import read_start
from streamstage.formats.recordings.detect import is_recording
from streamstage.formats.recordings.edf_header import is_edf
from streamstage.formats.recordings.others.channel_folder import channel_files
from streamstage.formats.recordings.own import night_files, night_of

_SIGNAL_SUFFIXES = (".edf", ".bdf", ".rec", ".xdf", ".xdfz", ".vhdr", ".set", ".fif")
_TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".zip")
_HYPNOGRAM_SUFFIXES = (
    *(".csv", ".tsv", ".txt", ".xlsx", ".edf", ".bdf", ".json"),
    *(".xml", ".rml", ".annot", ".eannot", ".vis"),
)
_COMPANION_SUFFIXES = (".eeg", ".dat", ".vmrk", ".fdt")  # of BrainVision's and EEGLAB's headers
_NO_RECORDING = re.compile(r"(?i)hypnogram|sleepscoring| Base\.edf|[-_](epo|ave|ica|cov|eve)\.fif")


def _unpacked_name(path: Path) -> Path:
    return path.with_suffix("") if path.suffix.lower() == ".gz" else path


def stem_of(path: Path) -> str:
    """`night` for `night.edf.gz`; a folder's whole name."""
    return path.name if path.is_dir() else _unpacked_name(path).stem


def _is_listed(path: Path) -> bool:
    """A damaged file with a recording's suffix is listed, so that its damage is reported."""
    suffix = _unpacked_name(path).suffix.lower()
    if suffix not in (*_SIGNAL_SUFFIXES, *_TABLE_SUFFIXES) or _NO_RECORDING.search(path.name):
        return False
    # MNE splits a large recording into x.fif, x-1.fif and so on, and reads them from the first.
    if (part := re.fullmatch(r"(.*)-\d+\.fif", path.name)) and path.with_name(
        f"{part[1]}.fif"
    ).exists():
        return not re.search(r"(raw|eeg|meg)$", part[1])
    with suppress(UserError):
        if suffix in _TABLE_SUFFIXES or is_edf(read_start(path, 256)):
            return is_recording(path)
    return suffix in _SIGNAL_SUFFIXES


def last_changed(recording: Path) -> float:
    """When any of a recording's files was last written or put there.

    A copy can keep an old modification time, but not an old `st_ctime`.
    """
    if recording.is_dir():
        others = list(recording.iterdir())
    elif night := night_of(recording):
        others = night_files(recording.parent, night)
    else:
        others = [recording.with_suffix(suffix) for suffix in _COMPANION_SUFFIXES]
    stats = [path.stat() for path in (recording, *others) if path.exists()]
    return max(max(stat.st_mtime, stat.st_ctime) for stat in stats)


def recordings_in(folder: Path) -> list[Path]:
    """At any depth. A folder with a file for each channel is one recording, and so are the files
    of one night of the daemon's, for which the first stands."""
    if channel_files(folder):
        return [folder]
    found, nights = [], set()
    for path in sorted(folder.iterdir()):
        if path.name.startswith("."):
            continue
        if path.is_dir() and not path.is_symlink():
            with suppress(PermissionError):  # such as lost+found
                found += recordings_in(path)
        elif path.is_file() and _is_listed(path):
            night = night_of(path)
            if night is None or night not in nights:
                found.append(path)
            nights.add(night)
    return found


def hypnograms_in(folder: Path) -> list[Path]:
    """The files that may be hypnograms, by their suffixes, at any depth."""
    files = (path for path in folder.rglob("[!.]*") if path.is_file())
    found = [f for f in files if _unpacked_name(f).suffix.lower() in _HYPNOGRAM_SUFFIXES]
    sidecars = {file.with_suffix(".json") for file in found if file.suffix == ".tsv"}
    return sorted(f for f in found if f not in sidecars and not f.name.endswith(".events.csv"))

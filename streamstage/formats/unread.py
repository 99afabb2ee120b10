"""Names the files that are not read, with the way to one that is."""

import re
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path

from streamstage.errors import UserError
from streamstage.files.text import decode, number, read_start
from streamstage.formats.delimited import header_key

_EXPORT = "export it as EDF from the program that recorded it"
_AS_CSV = "save the stages as CSV, with the columns onset, duration and stage"


def _file_headings(words: str) -> tuple[str, ...]:
    return tuple(word + end for word in words.split() for end in ("", "file", "path", "filename"))


MANIFEST_HEADINGS = {
    "recording": (*_file_headings("recording psg edf"), "eegfile", "file", "filename", "path"),
    "hypnogram": _file_headings("hypnogram hypno annotations annotation scoring stages labels"),
    "subject": tuple(
        word + end
        for word in ("subject", "participant", "patient", "subj")
        for end in ("", "id", "no", "number", "code")
    ),
    "sex": ("sex", "gender"),
    "epoch_s": ("epochs", "epochsec", "epochseconds", "epochlength", "epochlengths", "epoch"),
    "time_column": ("timecolumn",),
    "stage_column": ("stagecolumn",),
    "time_unit": ("timeunit",),
}
"""The spellings of a manifest's columns, the likeliest first."""
_HEADER_CHARACTERS = 2000
_HYPNOGRAM_KEYS = {"stage", "onset", "time"}
_RECORDING_NAME = re.compile(r"(?i)[^,;\t]{,200}\.(?:edf|bdf|rec|xdf|vhdr|set|fif)\b")


def _by_mne(reader: str) -> str:
    return (
        f"{_EXPORT}, or convert it with MNE: mne.io.read_raw_{reader}(path).save('night_raw.fif')"
    )


_BY_CONTENT = (
    (rb"(\xef\xbb\xbf)?Brain ?Vision.{,30}Marker", "a BrainVision marker file", "give its .vhdr"),
    (rb"GDF \d", "a GDF recording", _by_mne("gdf")),
    (rb"EEG-\d{4}|QI-403A|DAE-2100", "a Nihon Kohden recording", _by_mne("nihon")),
    (rb"\* MICROMED", "a Micromed recording", _EXPORT),
    (rb"Embla data file", "an Embla signal file", "export the study as EDF from RemLogic"),
    (rb"\[FileInfo\]", "a Persyst layout file", _by_mne("persyst")),
    (rb"Version 3\.0\x00", "a Neuroscan recording", _by_mne("cnt")),
    (rb"(RIFF|RF64).{4,8}CNT ", "an ANT Neuro recording", _by_mne("ant")),
    (rb"RIFF.{4}WAVE", "a sound file", _EXPORT),
    (rb"MATLAB \d", "a MATLAB file", f"export signals as EDF or as an EEGLAB .set; {_AS_CSV}"),
    (rb"\x89HDF", "an HDF5 file, such as Dreem's or NWB", f"write its signals as EDF; {_AS_CSV}"),
    (rb"\x93NUMPY", "a NumPy array", "write signals as EDF with edfio, or stages with savetxt"),
    (rb"\x80[\x02-\x05]", "a Python pickle", f"write signals as EDF with edfio; {_AS_CSV}"),
    (rb"PAR1", "a Parquet table", "save it as CSV"),
    (rb"SQLite format 3", "an SQLite database", "for a journal, give its folder as --data-dir"),
    (rb"\xd0\xcf\x11\xe0", "an old Excel or Word file", "save it as xlsx or CSV"),
    (rb"\{\\rtf", "a rich-text document", "save it as plain text"),
    (rb"%PDF", "a PDF document", _AS_CSV),
    (rb"\x89PNG|\xff\xd8\xff|GIF8", "a picture", _AS_CSV),
    (rb"(?i)\s*<(!doctype html|html)", "a web page", "if it is a failed download, fetch it again"),
    (rb".{128}DICM", "a DICOM file", _EXPORT),
    (rb"version https://git-lfs", "a Git LFS pointer", "fetch the file with git lfs pull"),
    (rb"(\.\./|\.git)*/annex/objects/", "a git-annex pointer", "fetch the file with datalad get"),
    (rb"PK\x03\x04.*opendocument", "an OpenDocument file", "save it as xlsx or CSV"),
    (rb"PK\x03\x04|7z\xbc\xaf|Rar!|.{257}ustar", "a compressed archive", "unpack it first"),
    (rb"BZh\d|\xfd7zXZ|\x28\xb5\x2f\xfd", "compressed, but not by gzip", "unpack it first"),
)
_BY_SUFFIX = {
    ".fdt": ("the samples of an EEGLAB data set", "give its .set"),
    ".eeg": ("the samples of a BrainVision or other vendor's recording", "give its .vhdr, if any"),
    ".dat": ("the samples of a WFDB or other recording", "convert it with WFDB's mit2edf"),
    ".hea": ("a WFDB header", "convert the record with WFDB's mit2edf"),
    ".st": ("a WFDB annotation file", "give the .txt beside it, or list it with WFDB's rdann"),
    ".mff": ("an EGI recording", _by_mne("egi")),
    ".cnt": ("a Neuroscan or ANT Neuro recording", _by_mne("cnt")),
    ".cdt": ("a Curry recording", _by_mne("curry")),
    ".e": ("a Nicolet recording", _EXPORT),
    ".erd": ("a Natus recording", _EXPORT),
    ".ndf": ("a Nox signal file", "export the study as EDF from Noxturnal"),
    ".slp": ("a Compumedics study", "export it as EDF and XML from Profusion"),
    ".hyp": ("a ZMax card file", "convert it to EDF with HDRecorder"),
    ".muse": ("a Muse file", "convert it to CSV with Mind Monitor"),
    ".npz": ("an archive of NumPy arrays", "write signals as EDF with edfio, or stages as text"),
    ".docx": ("a Word document", _AS_CSV),
    ".yaml": ("a settings file", "give a recording or a hypnogram"),
}
_TEXT_SUFFIXES = (".hea", ".yaml")
_START_BYTES = 1 << 14
_TITLE_LINES = 30
_MOST_CODES = 10


def _is_binary(start: bytes) -> bool:
    text = decode(start[: len(start) // 4 * 4]).rstrip("\x00\x1a")
    return bool(re.search(r"[\x00-\x08\x0e-\x19]", text))


def heads_a_manifest(line: str) -> bool:
    """Whether this line is a manifest's header."""
    line = line[:_HEADER_CHARACTERS]
    keys = set(map(header_key, re.split(r"[,;\t|]", line)))
    keys = keys if len(keys) > 1 else set(map(header_key, line.split()[:9]))
    names_files = keys & set(MANIFEST_HEADINGS["recording"])
    names_more = keys & {*MANIFEST_HEADINGS["subject"], *_file_headings("hypnogram")}
    is_prose = len(line.split()) > 2 and not re.search(r"[,;\t|]", line) and "hypnogram" not in keys
    return bool(names_files and names_more) and not is_prose and not keys & _HYPNOGRAM_KEYS


def _is_signal(column: Sequence[float | None]) -> bool:
    """It goes up and down, in fractions, and is no probability."""
    values = [value for value in column if value is not None]
    falls = sum(after < before for before, after in pairwise(values))
    fractions = sum(not value.is_integer() for value in values)
    return min(falls, fractions) > len(column) / 5 and not 0 <= min(values) <= max(values) <= 1


def _named_text(text: str) -> tuple[str, str] | None:
    lines = text.splitlines()
    if re.match(r"\W*TIMESTAMP\W+BVP\b", text):
        return "DREAMT's wristband file, which has no EEG", "give the PSG file from data_100Hz"
    if any(map(heads_a_manifest, lines[:_TITLE_LINES])):
        return "a manifest of nights", "give it to train or evaluate"
    listed = [_RECORDING_NAME.search(line[:400]) for line in lines[1:] or lines if line.strip()]
    if listed and len({name[0] for name in listed if name}) == len(listed):
        return "a list of recordings", "as a manifest, head its columns recording,hypnogram,subject"
    rows = [[number(cell) for cell in re.split(r"[,;\s]+", line.strip())] for line in lines[3:-1]]
    columns = list(zip(*rows, strict=False)) if len(rows) > 5 else []
    has_stages = any(None in c or 1 < len(set(c)) <= _MOST_CODES for c in columns[:4])
    if any(map(_is_signal, columns)) and not has_stages:
        return (
            "a table of bare numbers: samples or events, but no stages",
            "for samples, head the columns by electrode, as in C4-M1, and give a column "
            "'time (s)' or 'time (ms)', or else a first line such as 'Sample rate: 256'",
        )
    return None


def refuse_if_known(path: Path) -> None:
    """Raise UserError for a file that is known to be neither a recording nor a hypnogram."""
    suffix = path.suffix.lower()
    start = b"" if path.is_dir() else read_start(path, _START_BYTES)
    is_binary = path.is_dir() or _is_binary(start)
    found = next(
        ((what, how) for mark, what, how in _BY_CONTENT if re.match(mark, start, re.S)), None
    )
    if suffix in _BY_SUFFIX and (is_binary or suffix in _TEXT_SUFFIXES):
        found = _BY_SUFFIX[suffix] if found is None or start[:2] == b"PK" else found
    if found is None and not is_binary:
        found = _named_text(decode(start))
    if found:
        raise UserError(f"{path} is {found[0]}, and cannot be read here; {found[1]}")
    if is_binary and start:
        raise UserError(
            f"{path} is not a text file, nor a kind of recording that is read; {_EXPORT}"
        )

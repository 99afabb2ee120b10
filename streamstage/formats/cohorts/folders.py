"""Cohorts that are folders: a public data set's, or one whose files pair up by name."""

import logging
import re
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from streamstage.errors import UserError
from streamstage.files.text import read_start
from streamstage.formats.cohorts.data_sets import LAYOUTS, Tree
from streamstage.formats.cohorts.listing import recordings_in, stem_of
from streamstage.formats.cohorts.manifest import ScoredNight, read_manifest
from streamstage.formats.hypnograms.options import NO_OPTIONS, HypnogramOptions
from streamstage.formats.hypnograms.readers.recorded import has_stage_annotations
from streamstage.formats.recordings.detect import KINDS, open_recording

log = logging.getLogger(__name__)
_SUFFIXES = (".xml", ".rml", ".txt", ".csv", ".tsv", ".annot", ".eannot", ".json", ".xlsx")
_WORDS = ("sleepscoring", "hypnogram", "hypno", "stages", "stage", "stg", "scoring", "annotations")
_HYPNOGRAM_FOLDER = re.compile(r"(?i)annot|hypno|scoring|label")
_NOT_THE_COHORT = re.compile(r"(^|/)(derivatives|sourcedata)/sub-|_lifecard\.edf$")
"""BIDS' copies of its recordings, and UCD's separate ECG."""
_OCCASION = r"(?:night|session|ses|visit|day|run)[-_ ]?\d+"
_NAMES_NOBODY = re.compile(rf"(?i)psg|eeg|raw|recording|night|data|zmax|{_OCCASION}")
_SCORE_HEADER = b"epoch,onset,duration,stage,provisional,"


def _candidates(path: Path, tree: Tree) -> list[Path]:
    """Files that share the recording's name, beside it or in a folder of hypnograms."""
    stem = stem_of(path)
    stems = dict.fromkeys((stem, re.sub(r"(?i)[-_ ](raw|eeg|psg)$", "", stem)))
    telling = [
        name
        for base in stems
        for word in _WORDS
        for suffix in (*_SUFFIXES, ".edf")
        for name in (*(f"{base}{mark}{word}{suffix}" for mark in "_-. "), f"{word}_{base}{suffix}")
    ]
    plain = [f"{path.name}.xml", *(base + suffix for base in stems for suffix in _SUFFIXES)]
    found = [file for name in (*telling, *plain) for file in tree.named(name) if file != path]
    if beside := [file for file in found if file.parent == path.parent]:
        return list(dict.fromkeys(beside))
    # Elsewhere, only a name that no other recording has is safe to go by.
    if len(tree.named(path.name)) > 1 or _NAMES_NOBODY.fullmatch(stem):
        found = []
    return [f for f in found if _HYPNOGRAM_FOLDER.search(str(f.relative_to(tree.root)))]


def _only_hypnogram(path: Path, recordings: list[Path]) -> list[Path]:
    """`hypnogram.txt`, in a folder that holds one recording."""
    folder = path if path.is_dir() else path.parent
    if not path.is_dir() and sum(other.parent == folder for other in recordings) > 1:
        return []
    names = {word + suffix for word in _WORDS for suffix in (*_SUFFIXES, ".edf")}
    return [file for file in sorted(folder.iterdir()) if file.name.lower() in names]


def _carried(path: Path) -> list[Path]:
    with suppress(UserError):  # which training reports, if it opens the recording
        return [path] if has_stage_annotations(open_recording(path)) else []
    return []


def _subject(path: Path, root: Path) -> str:
    """`s01` for `s01.edf`, `s01_night2.edf` and `s01/night2.edf`."""
    names = [*path.parent.relative_to(root).parts, stem_of(path)] if path != root else [root.name]
    name = next((n for n in reversed(names) if not _NAMES_NOBODY.fullmatch(n)), names[-1])
    subject = re.sub(rf"(?i)(?<=.)[-_ ]{_OCCASION}", "", name)
    if subject != names[-1]:
        log.info("%s is taken for a night of %s; a manifest can say otherwise", path, subject)
    return subject


def is_written_by_score(hypnogram: Path) -> bool:
    """Whether its stages are a model's, from the `score` command."""
    return hypnogram.suffix == ".csv" and read_start(hypnogram, 64).startswith(_SCORE_HEADER)


def _by_name(path: Path, tree: Tree, recordings: list[Path]) -> ScoredNight:
    found = _candidates(path, tree) or _only_hypnogram(path, recordings) or _carried(path)
    if len({file.stem for file in found}) > 1 or (
        len(found) > 1 and found[0].stem == stem_of(path)
    ):
        others = ", ".join(file.name for file in found[1:])
        log.warning("%s: its hypnogram is taken to be %s, not %s", path.name, found[0].name, others)
    if found and is_written_by_score(found[0]):
        log.warning("%s was written by score: unless corrected, its stages are a model's", found[0])
    return ScoredNight(path, next(iter(found), None), _subject(path, tree.root))


def _read_folder(folder: Path) -> list[ScoredNight]:
    tree = Tree(folder)
    recordings = [
        path
        for path in recordings_in(folder)
        if not _NOT_THE_COHORT.search(path.relative_to(folder).as_posix())
    ]
    if not recordings:
        raise UserError(f"{folder} holds no recordings: no {KINDS}")
    return [
        next(filter(None, (layout(path, tree) for layout in LAYOUTS)), None)
        or _by_name(path, tree, recordings)
        for path in recordings
    ]


def read_cohort(path: Path, reading: HypnogramOptions = NO_OPTIONS) -> list[ScoredNight]:
    """A manifest or a folder. A night's own options come before those of `reading`."""
    nights = _read_folder(path) if path.is_dir() else read_manifest(path)
    return [replace(night, reading=night.reading.over(reading)) for night in nights]

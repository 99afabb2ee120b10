"""Cohorts: a manifest of recordings, their hypnograms and their subjects."""

import logging
import re
import unicodedata
from collections.abc import Callable
from dataclasses import dataclass
from os.path import expanduser
from pathlib import Path
from typing import cast, get_args

from streamstage.errors import UserError, first_few
from streamstage.files.text import decode, number, read_start, read_text
from streamstage.formats.delimited import Row, find_table, rows_from_header
from streamstage.formats.hypnograms.codings import parse_coding
from streamstage.formats.hypnograms.options import NO_OPTIONS, HypnogramOptions, TimeUnit
from streamstage.formats.recordings.detect import is_recording
from streamstage.formats.recordings.others.text_layout import text_layout
from streamstage.formats.unread import MANIFEST_HEADINGS, heads_a_manifest, refuse_if_known
from streamstage.formats.workbook import is_workbook, read_sheets

log = logging.getLogger(__name__)
_COLUMNS = (*MANIFEST_HEADINGS, "age", "ahi", "odi", "coding")
_TITLE_LINES = 30
_NAMED_FAULTS = 5
_UNKNOWN = ("", "na", "n/a", "#n/a", "nan", "null", "none", "-", "?", "unknown")


@dataclass(frozen=True)
class ScoredNight:
    """One row of a manifest. `age` is in years, and `ahi` in events an hour."""

    recording: Path
    hypnogram: Path | None
    subject: str
    age: float | None = None
    sex: str = ""
    ahi: float | None = None
    odi: float | None = None
    """The oxygen desaturation index, for apnea screening."""
    reading: HypnogramOptions = NO_OPTIONS


def _is_header(keys: list[str]) -> bool:
    return any(key in MANIFEST_HEADINGS["recording"] for key in keys) and len(keys) > 1


def _table(path: Path) -> list[Row] | None:
    if is_workbook(path):
        return next(
            filter(None, (rows_from_header(s, _is_header) for s in read_sheets(path).values())),
            None,
        )
    return find_table(read_text(path), _is_header)


def is_manifest(path: Path) -> bool:
    """By its header alone."""
    if is_workbook(path):
        rows = [cells for sheet in read_sheets(path).values() for _, cells in sheet[:_TITLE_LINES]]
        return any(heads_a_manifest(",".join(cells)) for cells in rows)
    return any(map(heads_a_manifest, decode(read_start(path, 1 << 14)).splitlines()[:_TITLE_LINES]))


def _locate(folder: Path, written: str) -> Path:
    """Find a file despite backslashes, or the other Unicode form."""
    text = written.replace("\\", "/")
    spellings = [written, text, *(unicodedata.normalize(form, text) for form in ("NFC", "NFD"))]
    for spelling in spellings:
        try:
            if (found := folder / expanduser(spelling)).is_file() or (
                found.is_dir() and is_recording(found)
            ):
                return found
        except (OSError, ValueError):
            continue
    hint = "" if written.isascii() else "; if the name looks wrong, save the manifest as UTF-8"
    raise UserError(f"no file {written!r} (paths count from the manifest's folder{hint})")


def _night(folder: Path, cells: dict[str, str]) -> ScoredNight:
    def given(key: str) -> str | None:
        return None if cells.get(key, "").lower() in _UNKNOWN else cells[key]

    def quantity(key: str) -> float | None:
        text = re.sub(r"(?<=\d) ?(s|sec|y|years|/h)$", "", cells.get(key, ""))
        value = None if text.lower() in _UNKNOWN else number(text)
        if text.lower() not in _UNKNOWN and (value is None or not 0 <= value <= 300):
            raise UserError(f"{key} is {text!r}, not a number from 0 to 300")
        return value

    for key in ("recording", "subject"):
        if not cells[key]:
            raise UserError(f"the {key} is empty")
    coding, unit = (given(key) and cells[key].lower() for key in ("coding", "time_unit"))
    if coding:
        parse_coding(coding)
    if unit and unit not in get_args(TimeUnit):
        raise UserError(f"time_unit is {unit!r}, not one of {', '.join(get_args(TimeUnit))}")
    if quantity("epoch_s") == 0:
        raise UserError("epoch_s is 0, but an epoch must have a length")
    recording, hypnogram = _locate(folder, cells["recording"]), None
    if given("hypnogram"):
        hypnogram = _locate(folder, cells["hypnogram"])
    elif recording.suffix.lower() == ".csv" and (layout := text_layout(recording)):
        hypnogram = None if layout.stage_column is None else recording  # as in DREAMT
    return ScoredNight(
        recording=recording,
        hypnogram=hypnogram,
        subject=unicodedata.normalize("NFC", " ".join(cells["subject"].split())),
        age=quantity("age"),
        sex=cells.get("sex", "").upper()[:1],
        ahi=quantity("ahi"),
        odi=quantity("odi"),
        reading=HypnogramOptions(
            coding,
            quantity("epoch_s"),
            given("time_column"),
            given("stage_column"),
            cast("TimeUnit | None", unit),
        ),
    )


def read_manifest(path: Path, on_fault: Callable[[str], None] | None = None) -> list[ScoredNight]:
    """From a text table or a workbook. Paths count from its folder. With `on_fault`, a bad row is
    reported to that and left out, and subjects need not be given."""
    if not is_workbook(path) and not is_manifest(path):
        if is_recording(path):
            raise UserError(
                f"{path} is one recording; give its folder, or a manifest that lists it"
            )
        refuse_if_known(path)
    table = _table(path)
    if table is None:
        raise UserError(f"{path} has no header with the columns recording, hypnogram and subject")
    keys = table[0][1]
    for name, synonyms in MANIFEST_HEADINGS.items():
        if found := next((key for key in synonyms if key in keys), None):
            keys[keys.index(found)] = name
    if "subject" not in keys and not on_fault:
        raise UserError(f"{path} has no 'subject' column, which keeps a person's nights together")
    if unused := [key for key in keys if key and key not in _COLUMNS]:
        log.warning("%s: these columns are not known, and not used: %s", path, ", ".join(unused))
    nights: dict[Path, ScoredNight] = {}
    spellings: dict[str, str] = {}
    faults = []
    for line, row in table[1:]:
        try:
            if any(row[len(keys) :]):
                raise UserError("it has more cells than the header")
            cells = dict(zip(keys, row, strict=False))
            cells.setdefault("subject", Path(cells["recording"]).stem)
            # "s01" and "S01" are one person; telling them apart would leak across folds.
            cells["subject"] = spellings.setdefault(cells["subject"].casefold(), cells["subject"])
            night = _night(path.parent, cells)
            if nights.setdefault(night.recording.resolve(), night) is not night:
                raise UserError(f"{night.recording.name} is listed twice")
        except UserError as error:
            faults.append(f"line {line}: {error}")
    if on_fault:
        for fault in faults:
            on_fault(f"{path}, {fault}")
    elif faults:
        raise UserError(f"{path}, {first_few(faults, _NAMED_FAULTS, between='; ', then='; ')}")
    if not nights:
        raise UserError(f"{path} lists no recordings")
    firsts: dict[Path, ScoredNight] = {}
    for night in nights.values():
        if night.hypnogram and firsts.setdefault(night.hypnogram, night).subject != night.subject:
            log.warning("%s: %s is given for more than one subject", path, night.hypnogram.name)
    return list(nights.values())

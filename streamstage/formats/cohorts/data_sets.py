"""The layouts of the public data sets: each recording's hypnogram, and whose night it is."""

import re
from collections import defaultdict
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from pathlib import Path

from streamstage.errors import UserError
from streamstage.files.text import number, read_text
from streamstage.formats.cohorts.listing import stem_of
from streamstage.formats.cohorts.manifest import ScoredNight
from streamstage.formats.delimited import find_table
from streamstage.formats.hypnograms.codings import DREAMS_AASM, DREAMS_EPOCH_S
from streamstage.formats.hypnograms.options import HypnogramOptions
from streamstage.formats.recordings.edf_header import read_header


class Tree:
    """The files under a cohort's folder, by name."""

    def __init__(self, root: Path) -> None:
        self.root = root
        self._tables: dict[Path, dict[str, dict[str, str]]] = {}

    @cached_property
    def by_name(self) -> dict[str, list[Path]]:
        found = defaultdict(list)
        for path in sorted(self.root.rglob("*")):
            if not any(part.startswith(".") for part in path.relative_to(self.root).parts):
                found[path.name.casefold().removesuffix(".gz")].append(path)
        return dict(found)

    def named(self, name: str) -> list[Path]:
        """In any letter case, compressed or not."""
        return [path for path in self.by_name.get(name.casefold(), ()) if path.is_file()]

    def nearest(self, recording: Path, *names: str) -> Path | None:
        """The first of these names, in the folder that shares most with the recording's."""
        for name in names:
            if found := self.named(name):
                return max(
                    found,
                    key=lambda p: (
                        p.parent == recording.parent,
                        len({*p.parts} & {*recording.parts}),
                    ),
                )
        return None

    def participant(self, recording: Path, table: str, column: str, name: str) -> dict[str, str]:
        """A row of the table of participants that lies in or above the recording's folder."""
        path = next(
            (p / table for p in recording.absolute().parents if (p / table).is_file()), None
        )
        if path and path not in self._tables:
            header, *rows = find_table(read_text(path), lambda keys: column in keys) or [(0, [])]
            records = (dict(zip(header[1], row, strict=False)) for _, row in rows)
            self._tables[path] = {record[column]: record for record in records}
        return self._tables[path].get(name, {}) if path else {}


def _described(night: ScoredNight, about: dict[str, str]) -> ScoredNight:
    sex = (about.get("sex") or about.get("gender") or "").upper()[:1]
    age, ahi = number(about.get("age", "")), number(about.get("ahi", ""))
    return replace(night, age=age, ahi=ahi, sex=sex if sex in ("F", "M") else "")


def sleep_edf(path: Path, tree: Tree) -> ScoredNight | None:
    """SC4ssNEx-PSG.edf: `ss` is the subject, `N` the night; the hypnogram's last letter varies."""
    if not (name := re.fullmatch(r"((S[CT]\d{3})\d\w)\w-PSG", stem_of(path))):
        return None
    pattern = re.compile(rf"{name[1]}\w-Hypnogram\.edf", re.I)
    night = ScoredNight(path, tree.nearest(path, *filter(pattern.fullmatch, tree.by_name)), name[2])
    with suppress(UserError):  # the patient field reads `X F X Female_33yr`
        if person := re.search(r"(Female|Male)_(\d+)yr", read_header(path).patient):
            return _described(night, {"sex": person[1], "age": person[2]})
    return night


def _entities(path: Path) -> dict[str, str]:
    return dict(re.findall(r"([a-z]+)-([A-Za-z0-9+]+)", path.name))


def bids(path: Path, tree: Tree) -> ScoredNight | None:
    """The night of a recording that is named as BIDS asks, or else None."""
    if not (name := re.fullmatch(r"((sub-[A-Za-z0-9]+)_.*?)_?eeg", stem_of(path))):
        return None
    ours = _entities(path)

    def scores_it(events: Path) -> bool:
        theirs = _entities(events)
        is_scoring = re.search(
            r"(?i)scor|stag|hypno", theirs.pop("acq", "") + theirs.pop("desc", "")
        )
        return bool(is_scoring) and theirs.items() <= ours.items()

    candidates = [
        *filter(scores_it, sorted(path.parent.glob(f"{name[2]}_*_events.tsv"))),
        # In BOAS, people scored the PSG; the headband's own events are a program's.
        path.with_name(f"{name[1].replace('acq-headband', 'acq-psg')}_events.tsv"),
        path.with_name(f"{name[1]}_events.tsv"),
    ]
    about = tree.participant(path, "participants.tsv", "participantid", name[2])
    # BOAS gives each night its own `sub-`, and names the person in `pid`.
    subject = name[2] if about.get("pid", "") in ("", "n/a") else f"pid-{about['pid']}"
    return _described(
        ScoredNight(path, next(filter(Path.is_file, candidates), None), subject), about
    )


def isruc(path: Path, tree: Tree) -> ScoredNight | None:
    """N/N.rec with N_1.txt from the first scorer; subgroup II has N/1/1.rec and N/2/2.rec."""
    stem = stem_of(path)
    hypnogram = path.with_name(f"{stem}_1.txt")
    if not (stem.isdigit() and hypnogram.is_file()):
        return None
    parts = path.parent.relative_to(tree.root).parts
    beside = {folder.name for folder in path.parent.parent.iterdir() if folder.is_dir()}
    if len(parts) > 1 and parts[-2].isdigit() and beside <= {"1", "2"}:
        parts = parts[:-1]
    elif parts[-1:] != (stem,):
        parts = (*parts, stem)
    return ScoredNight(path, hypnogram, "/".join(parts), reading=HypnogramOptions("rk"))


def nsrr(path: Path, tree: Tree) -> ScoredNight | None:
    """edfs/shhs1/shhs1-200001.edf beside annotations-events-nsrr/shhs1/shhs1-200001-nsrr.xml.

    The number is the person's, at every visit.
    """
    stem, parts = stem_of(path).removesuffix("-nsrr"), path.absolute().parent.parts
    hypnogram = None
    for kind in ("nsrr", "profusion"):
        folders = (f"annotations-events-{kind}" if part == "edfs" else part for part in parts)
        mirrored = Path(*folders, f"{stem}-{kind}.xml")  # also where only edfs/ was given
        hypnogram = hypnogram or tree.nearest(path, mirrored.name)
        hypnogram = hypnogram or (mirrored if mirrored.is_file() else None)
    if hypnogram is None:
        return None
    name = re.fullmatch(r"([a-z]+)\d?-(?:.+-)?([a-z]{0,2}\d{4,})", stem)
    return ScoredNight(path, hypnogram, f"{name[1]}-{name[2]}" if name else stem)


def dreamt(path: Path, tree: Tree) -> ScoredNight | None:
    """data_100Hz/S002_PSG_df.csv holds its own stages."""
    if not (name := re.fullmatch(r"(S\d+)_PSG_df\w*", stem_of(path))):
        return None
    about = tree.participant(path, "participant_info.csv", "sid", name[1])
    return _described(ScoredNight(path, path, name[1]), about)


def ucd(path: Path, tree: Tree) -> ScoredNight | None:
    """The night of a recording of the UCD database, or else None."""
    stem = stem_of(path)
    hypnogram = tree.nearest(path, f"{stem}_stage.txt") if stem.startswith("ucddb") else None
    return (
        ScoredNight(path, hypnogram, stem, reading=HypnogramOptions("ucd", 30))
        if hypnogram
        else None
    )


def mass(path: Path, tree: Tree) -> ScoredNight | None:
    """The night of a recording of the MASS archive, or else None."""
    if not (name := re.fullmatch(r"(\d\d-\d\d-\d{4}) PSG", stem_of(path))):
        return None
    return ScoredNight(path, tree.nearest(path, f"{name[1]} Base.edf"), name[1])


def dreams(path: Path, tree: Tree) -> ScoredNight | None:
    """The night of a recording of the DREAMS databases, or else None."""
    stem = stem_of(path)
    if re.fullmatch(r"(subject|patient|excerpt)\d+", stem):
        for rules, coding in (("AASM", DREAMS_AASM), ("R&K", "dreams")):
            if hypnogram := tree.nearest(path, f"Hypnogram{rules}_{stem}.txt"):
                return ScoredNight(
                    path, hypnogram, stem, reading=HypnogramOptions(coding, DREAMS_EPOCH_S)
                )
    return None


LAYOUTS = (sleep_edf, bids, isruc, nsrr, dreamt, ucd, mass, dreams)

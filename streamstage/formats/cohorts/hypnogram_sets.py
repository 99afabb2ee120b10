"""Two sets of hypnograms of the same nights, paired and set against each other in time."""

import re
from collections import Counter
from collections.abc import Callable
from pathlib import Path

from streamstage.errors import UserError, first_few
from streamstage.formats.cohorts.listing import hypnograms_in, stem_of
from streamstage.formats.cohorts.manifest import is_manifest, read_manifest
from streamstage.formats.hypnograms.alignment import Extent, align
from streamstage.formats.hypnograms.files import read_hypnogram
from streamstage.formats.hypnograms.hypnogram import Hypnogram, Stages
from streamstage.formats.hypnograms.options import HypnogramOptions
from streamstage.stages import EPOCH_S

Named = dict[str, tuple[Path, HypnogramOptions]]
_SPELLINGS: tuple[Callable[[str], object], ...] = (
    str.casefold,
    lambda name: tuple(map(int, re.findall(r"\d+", name))),
)
_WEARABLES_WORDS = {4: "light=N2,core=N2", 3: "light=N2,core=N2,nrem=N2"}
_WEARABLES_WORDS[2] = f"{_WEARABLES_WORDS[3]},sleep=N2,asleep=N2"


def hypnogram_set(path: Path, reading: HypnogramOptions) -> Named:
    """By name: the files of a folder, the hypnograms of a manifest, or one file."""
    if path.is_dir():
        return {
            str(f.relative_to(path).with_name(stem_of(f))): (f, reading)
            for f in hypnograms_in(path)
        }
    if is_manifest(path):
        nights = [night for night in read_manifest(path) if night.hypnogram]
        names = Counter(stem_of(night.recording) for night in nights)
        if twice := [name for name, count in names.items() if count > 1]:
            raise UserError(f"{path} has several recordings named {first_few(twice, 5)}")
        return {
            stem_of(n.recording): (n.hypnogram or path, n.reading.over(reading)) for n in nights
        }
    return {stem_of(path): (path, reading)}


def paired_names(ours: Named, theirs: Named) -> dict[str, str]:
    """By equal names, or else by the numbers in them, where only one on each side has those."""
    if len(ours) == len(theirs) == 1:
        return {next(iter(ours)): next(iter(theirs))}
    pairs: dict[str, str] = {}
    for spell in _SPELLINGS:
        counts = Counter(map(spell, (*ours, *theirs)))
        others = {spell(name): name for name in theirs if name not in pairs.values()}
        for name in ours.keys() - pairs.keys():
            if (key := spell(name)) and counts[key] == 2 and key in others:
                pairs[name] = others[key]
    return dict(sorted(pairs.items()))


def read_in_classes(path: Path, reading: HypnogramOptions, classes: int) -> Hypnogram:
    """With fewer than five classes, words such as `Light` name a class."""
    try:
        return read_hypnogram(path, *reading)
    except UserError:
        if reading.coding or classes not in _WEARABLES_WORDS:
            raise
        return read_hypnogram(path, *reading._replace(coding=_WEARABLES_WORDS[classes]))


def on_one_grid(reference: Hypnogram, other: Hypnogram) -> tuple[Stages, Hypnogram]:
    """The reference's epochs, and the other hypnogram timed from the first of them."""
    stages = reference.stages()
    return stages, align(other, Extent.of_hypnogram(reference, len(stages) * EPOCH_S))

"""`evaluate --against`: two sets of hypnograms, with no model."""

from pathlib import Path
from typing import Any

from streamstage.cli.output import note
from streamstage.errors import UserError, first_few
from streamstage.formats.hypnograms.options import HypnogramOptions


def compare_sets(
    reference: Path, other: Path, reading: HypnogramOptions, coding: str | None, classes: int
) -> dict[str, Any]:
    """`coding` is that of the `other` set, where it differs."""
    from streamstage.formats.cohorts import hypnogram_sets as sets
    from streamstage.nights.agreement import confusion, is_near_chance
    from streamstage.nights.comparison import Pair, compare, in_classes

    ours = sets.hypnogram_set(reference, reading)
    theirs = sets.hypnogram_set(other, HypnogramOptions(coding).over(reading))
    names, pairs, warnings = sets.paired_names(ours, theirs), [], []
    if alone := sorted((ours.keys() - names.keys()) | (theirs.keys() - set(names.values()))):
        warnings.append(f"these have no partner of the same name: {first_few(alone, 10)}")
    for name, partner in names.items():
        try:
            first, second = (
                sets.read_in_classes(*one, classes) for one in (ours[name], theirs[partner])
            )
            stages, placed = sets.on_one_grid(first, second)
        except UserError as error:
            warnings.append(f"{name} is left out: {error}")
            continue
        pairs.append(pair := Pair(name, stages, placed.on_grid(0, len(stages))))
        for whose, notices in ((name, first.notices), (f"{other.name}: {partner}", placed.notices)):
            for notice in notices:
                note(f"{whose}: {notice}")
        if is_near_chance(confusion(*pair[1:])) and classes == 5:
            warnings.append(f"{name} and {partner} agree little more than chance")
    if not pairs:
        raise UserError(f"no night can be compared: {'; '.join(warnings) or 'there are no files'}")
    return {
        "model": other.name,
        "warnings": warnings,
        "nights": len(pairs),
        "final": in_classes(pairs, classes),
        "by_night": {pair.name: {"final": in_classes([pair], classes)} for pair in pairs},
        **compare(pairs, classes),
    }

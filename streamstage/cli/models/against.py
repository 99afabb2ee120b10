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
    import numpy as np

    from streamstage.formats.cohorts import hypnogram_sets as sets
    from streamstage.nights.agreement import confusion, is_near_chance
    from streamstage.nights.comparison import Pair, compare, in_classes
    from streamstage.stages import EPOCH_S, UNSCORED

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
        others = placed.on_grid(0, len(stages))
        has_begun, goes_on = (np.cumsum(side != UNSCORED) > 0 for side in (others, others[::-1]))
        if (beyond := ~(has_begun & goes_on[::-1]) & (stages != UNSCORED)).any():
            warnings.append(
                f"{name} is compared only where both have stages, which leaves out "
                f"{beyond.sum() * EPOCH_S / 60:g} min of the reference at its ends"
            )
        pairs.append(pair := Pair(name, np.where(beyond, UNSCORED, stages), others))
        for whose, notices in ((name, first.notices), (f"{other.name}: {partner}", placed.notices)):
            for notice in notices:
                note(f"{whose}: {notice}")
        if is_near_chance(confusion(*pair[1:])) and classes == 5:
            warnings.append(f"{name} and {partner} agree little more than chance")
    if not pairs:
        why = first_few(warnings, 2, between="; ", then="; ") if warnings else "there are no files"
        hint = "For a wearable's Light and Deep, give --classes 4. " * (
            classes == 5 and "'light'" in why.lower()
        )
        raise UserError(f"no night can be compared. {hint}{why}")
    return {
        "model": other.name,
        "warnings": warnings,
        "nights": len(pairs),
        "final": in_classes(pairs, classes),
        "by_night": {pair.name: {"final": in_classes([pair], classes)} for pair in pairs},
        **compare(pairs, classes),
    }

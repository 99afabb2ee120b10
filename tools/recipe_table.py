"""Cross-validates the published methods in five folds by subject, within a two-core budget.

Prints the rows of the table in docs/methods.md: adapted on the 20 Hz Sleep-EDF nights, and as
published on the full-band UCD fragments, if one EEG lead can feed the recipe.
"""

import argparse
import logging
from pathlib import Path
from typing import Any

from streamstage.settings.process import tune_process

NARROW = ["model.network.widths=[16,16,32,32]", "model.network.patch=4"]
IMAGE = [*NARROW, "fitting.class_weighting=0.3"]
SIZES = {
    "classical": ["fitting.max_epochs=6000", "fitting.search_epochs=1500"],
    "eegsnet": [*IMAGE, "model.network.hidden=32"],
    "eegsnet_cnn": IMAGE,
    "pcbsleepnet": ["model.network.width=24", "model.network.hidden=32", "fitting.max_epochs=3000"],
}
# Whole nights train until validation stops improving. A running mean of the weights steadies it.
FITTING = {
    "sleep-edf": ["passes=40", "patience=6", "averaging=0.99", "sequence=20", "stride=20"],
    "ucd-fragments": ["passes=8", "patience=3", "decay=true"],
}
COHORTS = tuple(FITTING)


def kappas(figures: dict[str, Any]) -> str:
    """Provisional / final, or one figure where they agree."""
    return " / ".join(dict.fromkeys(f"{figures[h]['kappa']:.2f}" for h in ("causal", "delayed")))


def main() -> None:
    tune_process(keep_bytes=1 << 30)
    from streamstage.formats.cohorts.folders import read_cohort
    from streamstage.training.recipe import load_recipe, recipe_names
    from streamstage.training.setting import Setting, default_cache_dir
    from streamstage.training.validation.evaluation import GROUPINGS, by_group, pooled
    from streamstage.training.validation.folds import CrossValidation

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("nights", type=Path, help="the folder of the cohorts' manifests")
    parser.add_argument("recipes", nargs="*", default=recipe_names())
    parser.add_argument("--only", choices=COHORTS)
    parser.add_argument("--set", action="append", default=[], dest="settings")
    parser.add_argument("--cache-dir", type=Path, default=default_cache_dir())
    options = parser.parse_args()
    logging.disable(logging.WARNING)  # each night's notes, again for each recipe

    def cells(name: str, cohort: str) -> str:
        spec, adapted = load_recipe(name).model, cohort == "sleep-edf"
        has = {"eeg", "eog", "emg"} if adapted else {"eeg"}
        if options.only not in (None, cohort) or not spec.limits.keys() <= has:
            return " | "
        fitting = [f"fitting.{each}" for each in ("learning_rate=0.003", *FITTING[cohort])]
        settings = [*SIZES[spec.network["kind"]], *fitting, *options.settings]
        recipe = load_recipe(name, adapted, settings)
        nights = read_cohort(options.nights / f"{cohort}.csv")
        found = CrossValidation(nights, 5, Setting({}, "cpu", options.cache_dir)).run(recipe)
        whole = pooled([(p.stages, p.probabilities) for p in found])
        if adapted:
            return f"{kappas(whole)} | {whole['delayed']['accuracy']:.0%}"
        groups = by_group(found, GROUPINGS["ahi"]).values()
        return f"{kappas(whole)} | " + ", ".join(f"{g['delayed']['kappa']:.2f}" for g in groups)

    for name in options.recipes:
        if load_recipe(name).model.network["kind"] in SIZES:
            print(f"| `{name}` | {' | '.join(cells(name, c) for c in COHORTS)} |", flush=True)


if __name__ == "__main__":
    main()

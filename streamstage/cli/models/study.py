from typing import Annotated, Any, Literal

import typer
from typer import Option

from streamstage.cli import options
from streamstage.cli.models import cohorts
from streamstage.cli.models.tables import print_groups
from streamstage.cli.output import print_json, print_table, progress_bar
from streamstage.errors import UserError, require_torch
from streamstage.formats.hypnograms.options import NO_OPTIONS, HypnogramOptions

app = typer.Typer(rich_markup_mode=None)
Folds = Annotated[int, Option(help="Folds, split by subject.")]
Repeats = Annotated[int, Option(min=1, help="Times to repeat the folds, reshuffled.")]


@app.callback()
def study() -> None:
    """Compare recipes, ablate them, or cross age and AHI groups."""


def _print_tests(title: str, tests: dict[str, Any]) -> None:
    if tests["pairs"]:
        anova = "undefined" if tests["anova_p"] is None else f"{tests['anova_p']:.3g}"
        rows = [
            (pair["first"], pair["second"], pair["difference"], pair["p"])
            for pair in tests["pairs"]
        ]
        heading = f"{title}: final kappa of {tests['subjects']} subjects, ANOVA p = {anova}"
        print_table(heading, ("first", "second", "mean difference", "p, Bonferroni"), rows)


@app.command()
@options.reads_hypnograms
def compare(
    cohort: cohorts.Cohort,
    recipe: Annotated[list[str], Option(help="A recipe's name or YAML file. Repeatable.")],
    vary: Annotated[
        str | None, Option(help="An ablation: 'model.view.window_s=30|60|90'.", metavar="KEY=A|B")
    ] = None,
    folds: Folds = 5,
    repeats: Repeats = 1,
    only_folds: options.OnlyFolds = None,
    as_json: options.Json = False,
    adapted: options.Adapted = False,
    changes: options.Set = None,
    reading: HypnogramOptions = NO_OPTIONS,
    device: options.Device = "auto",
    eeg: options.Eeg = None,
    eog: options.Eog = None,
    emg: options.Emg = None,
    jobs: options.Jobs = 1,
    scheduler: options.Scheduler = None,
    cache_dir: options.CacheDir = None,
) -> None:
    """Cross-validate recipes, or variants of one, on the same folds, and test the differences."""
    require_torch("study")
    from streamstage.offline.parallel import Workers
    from streamstage.training.recipe import load_recipe
    from streamstage.training.validation import studies
    from streamstage.training.validation.folds import CrossValidation

    key, _, values = (vary or "").partition("=")
    variants = [[f"{key}={value}"] for value in values.split("|")] if vary else [[]]
    recipes = {}
    for name in recipe:
        for variant in variants:
            loaded = load_recipe(name, adapted, [*(changes or ()), *variant])
            recipes[" ".join([loaded.name, *variant])] = loaded
    if len(recipes) < len(recipe) * len(variants):
        raise UserError("two of the recipes have the same name")
    setting = cohorts.setting(options.picks(eeg, eog, emg), device, cache_dir)
    validation = CrossValidation(
        cohorts.scored_nights([cohort], reading),
        folds,
        setting,
        Workers(jobs, scheduler),
        only_folds or (),
    )
    with progress_bar() as update:
        results = studies.compare(validation, recipes, repeats, update)
    if as_json:
        print_json(results)
    else:
        print_groups("Recipes", results["recipes"])
        _print_tests("Differences", results["significance"])


@app.command()
@options.reads_hypnograms
def groups(
    cohort: cohorts.Cohort,
    by: Annotated[Literal["age", "ahi"], Option(help="The manifest's column.")],
    recipe: Annotated[str, Option(help="A recipe's name or YAML file.")] = "default",
    folds: Folds = 5,
    repeats: Repeats = 1,
    only_folds: options.OnlyFolds = None,
    as_json: options.Json = False,
    adapted: options.Adapted = False,
    changes: options.Set = None,
    reading: HypnogramOptions = NO_OPTIONS,
    device: options.Device = "auto",
    eeg: options.Eeg = None,
    eog: options.Eog = None,
    emg: options.Emg = None,
    jobs: options.Jobs = 1,
    scheduler: options.Scheduler = None,
    cache_dir: options.CacheDir = None,
) -> None:
    """Train on each age or AHI group and on everyone, and test on each group."""
    require_torch("study")
    from streamstage.offline.parallel import Workers
    from streamstage.training.recipe import load_recipe
    from streamstage.training.validation import studies
    from streamstage.training.validation.folds import CrossValidation

    loaded, nights = (
        load_recipe(recipe, adapted, changes or ()),
        cohorts.scored_nights([cohort], reading),
    )
    setting = cohorts.setting(options.picks(eeg, eog, emg), device, cache_dir)
    validation = CrossValidation(nights, folds, setting, Workers(jobs, scheduler), only_folds or ())
    with progress_bar() as update:
        results = studies.cross_groups(validation, loaded, by, repeats, update)
    if as_json:
        print_json(results)
        return
    for trained, tested in results["trained_on"].items():
        print_groups(f"Trained on {trained}, tested on", tested)
    for group, tests in results["significance"].items():
        _print_tests(f"Tested on {group}", tests)

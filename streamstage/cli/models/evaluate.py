from collections.abc import Callable, Sequence
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from typer import Exit, Option

from streamstage.cli import options
from streamstage.cli.models import cohorts
from streamstage.cli.models.against import compare_sets
from streamstage.cli.models.tables import print_measures, print_summary
from streamstage.cli.output import note, print_json, progress_bar
from streamstage.errors import UserError, require_torch
from streamstage.formats.hypnograms.options import NO_OPTIONS, HypnogramOptions

if TYPE_CHECKING:
    from streamstage.formats.cohorts.manifest import ScoredNight
    from streamstage.signals.montage.derivations import Picks
    from streamstage.staging.ensemble import Model
    from streamstage.training.recipe import Recipe
    from streamstage.training.setting import Setting
    from streamstage.training.validation.folds import CrossValidation
    from streamstage.training.validation.prediction import Trials

_FOLDS = 5
Update = Callable[[float, str], None]


def _measure(
    model: "Model",
    nights: Sequence["ScoredNight"],
    picks: "Picks",
    trials: "Trials",
    update: Update,
    classes: int,
) -> dict[str, Any]:
    from streamstage.training.validation.evaluation import near_chance, summarise
    from streamstage.training.validation.prediction import predict

    predictions, failed = [], []
    for done, night in enumerate(nights):
        update(done / len(nights), night.recording.name)
        try:
            predictions.append(predict(model, night, picks, trials))
        except UserError as error:
            failed.append(str(error))
    if not predictions:
        raise UserError(failed[0])
    return {
        "model": model.name,
        "failed": failed,
        "warnings": [
            *(f"a night is left out: {error}" for error in failed),
            *cohorts.overlap(model, nights),
            *near_chance(predictions),
        ],
        **summarise(predictions, classes),
    }


def _cross_validate(
    validation: "CrossValidation", recipe: "Recipe", trials: "Trials", update: Update, classes: int
) -> dict[str, Any]:
    from streamstage.staging.model import load_model
    from streamstage.training.validation import fine_tuning, folds
    from streamstage.training.validation.evaluation import near_chance, summarise
    from streamstage.training.validation.prediction import Trials, predict

    warnings, setting = [], validation.setting
    if validation.unit is folds.by_night:
        warnings.append("the folds are by night, so the figures hold only for these sleepers")
    after = validation.run(recipe, trials, on_progress=update)
    measured = [each.night for each in after]
    warnings += near_chance(after)
    if recipe.keeps:
        warnings += cohorts.overlap(load_model(recipe.keeps, "cpu"), measured)
    summary = {"model": recipe.name, "warnings": warnings, **summarise(after, classes)}
    if validation.start_from:
        parent = load_model(validation.start_from, setting.device)
        before = [predict(parent, night, setting.picks, Trials()) for night in measured]
        comparison = fine_tuning.BeforeAndAfter.of(before, after)
        note(comparison.describe())
        warnings += [*cohorts.overlap(parent, measured), *filter(None, [comparison.warning()])]
        summary |= {"started_from": parent.name, "before": comparison.before}
    return summary


def _to_judge_on(
    nights: Sequence["ScoredNight"], setting: "Setting", update: Update
) -> tuple[list["ScoredNight"], list["ScoredNight"], list[str]]:
    """With a teacher: the nights to judge on, those only to train on, and a warning.

    Model-labelled nights are judged on only where there are no others, so the two never mix.
    """
    from streamstage.staging.model import load_model
    from streamstage.training.teaching.labelling import labelled

    if scored := [night for night in nights if night.hypnogram]:
        return scored, [night for night in nights if not night.hypnogram], []
    teacher = load_model(setting.teacher, setting.device)
    warning = (
        f"the hypnograms are model-labelled, so these figures are agreement with {teacher.name}, "
        "and not accuracy"
    )
    taught = labelled(
        nights, teacher, setting.teacher_picks, setting.cache_dir, update, setting.picks
    )
    return taught, [], [warning]


def _tell(summary: dict[str, Any], as_json: bool, page: Path | None) -> None:
    from streamstage.files.atomic import write_text
    from streamstage.offline.report.agreement import render_agreement

    for warning in summary["warnings"]:
        note(f"warning: {warning}")
    (print_json if as_json else print_summary if "causal" in summary else print_measures)(summary)
    if page:
        write_text(page, render_agreement(summary))
        note(f"wrote {page}")


@options.reads_hypnograms
def evaluate(
    cohort: cohorts.Cohort,
    model: options.Model = None,
    output: Annotated[
        Path | None, Option("-o", "--output", help="Also write the results as an HTML page.")
    ] = None,
    classes: Annotated[
        int, Option(min=2, max=5, help="Merge N1 and N2 (4), all NREM (3) or all sleep (2).")
    ] = 5,
    against: Annotated[
        Path | None,
        Option(help="Other hypnograms of the same nights, to measure in place of a model."),
    ] = None,
    against_coding: Annotated[
        str | None, Option(help="As --coding, for the --against set.", metavar="CODING")
    ] = None,
    recipe: Annotated[str | None, Option(help="Cross-validate this recipe instead.")] = None,
    start_from: cohorts.StartFrom = None,
    teacher: cohorts.Teacher = None,
    teacher_eeg: cohorts.TeacherLeads = None,
    teacher_eog: cohorts.TeacherLeads = None,
    teacher_emg: cohorts.TeacherLeads = None,
    headband: cohorts.Headband = None,
    folds: Annotated[int | None, Option(help="Folds, split by subject. Default: up to 5.")] = None,
    by_night: Annotated[
        bool, Option("--by-night", help="Split by night, as is done for a single subject.")
    ] = False,
    only_folds: options.OnlyFolds = None,
    also: Annotated[
        list[Path] | None, Option("--train-also", help="A cohort for training only.")
    ] = None,
    subsets: Annotated[
        Literal["none", "single", "every"], Option(help="Channel subsets to try.")
    ] = "single",
    pieces: Annotated[
        float | None,
        Option(
            min=0.5,
            max=1e6,
            help="Also stage pieces this long from an empty state.",
            metavar="MINUTES",
        ),
    ] = None,
    stress: Annotated[
        bool, Option("--stress", help="Also stage under bedroom artifacts, and with no EEG.")
    ] = False,
    as_json: options.Json = False,
    plots: Annotated[Path | None, Option(help="Write PNG plots to this folder.")] = None,
    adapted: options.Adapted = False,
    changes: options.Set = None,
    reading: HypnogramOptions = NO_OPTIONS,
    device: options.Device = "auto",
    eeg: options.Eeg = None,
    eog: options.Eog = None,
    emg: options.Emg = None,
    ecg: options.Ecg = None,
    jobs: options.Jobs = 1,
    scheduler: options.Scheduler = None,
    cache_dir: options.CacheDir = None,
) -> None:
    """Measure a model, or cross-validate a recipe or a fine-tuning, through the streaming core."""
    from streamstage.offline.overwriting import protect
    from streamstage.offline.parallel import Workers
    from streamstage.staging.model import load_model
    from streamstage.training.validation.prediction import Trials

    training = (recipe, start_from, by_night, only_folds, also, adapted, changes)
    crossing = any(training) or folds is not None or bool(teacher and not model)
    if output:
        protect(output, cohort)
    if against and (crossing or model or stress or plots):
        raise UserError("--against compares hypnograms, so it takes no option about a model")
    if against:
        _tell(compare_sets(cohort, against, reading, against_coding, classes), as_json, output)
        return
    if classes < 5 and (stress or plots or start_from):
        raise UserError("--stress, --plots and --from need all five classes")
    if crossing and model:
        raise UserError(
            "give --model to measure a model, or --recipe, --from and --folds to cross-validate; "
            "not both"
        )
    if crossing and stress:
        raise UserError("--stress measures one model, so it cannot go with cross-validation")
    if plots and not find_spec("matplotlib"):
        raise UserError("--plots needs matplotlib: run pip install matplotlib")
    picks, trials = options.picks(eeg, eog, emg, ecg), Trials(subsets, pieces)
    teacher_picks = options.picks(teacher_eeg, teacher_eog, teacher_emg)
    set_up = partial(cohorts.setting, picks, device, cache_dir, teacher, teacher_picks, headband)
    with progress_bar() as update:
        if teacher:
            setting, every = set_up(), cohorts.all_nights([cohort], reading)
            nights, unscored, warnings = _to_judge_on(every, setting, update)
            warnings += [] if recipe else cohorts.idle_teacher(every)
        else:
            nights, unscored, warnings = cohorts.scored_nights([cohort], reading), [], []
        for night in unscored:
            fate = "is model-labelled, for training only" if crossing else "is left out"
            note(f"{night.recording.name} has no hypnogram and {fate}")
        if crossing:
            require_torch("cross-validation")
            from streamstage.training.recipe import load_recipe
            from streamstage.training.validation import folds as cross

            alone = len({night.subject for night in nights}) == 1
            unit = cross.by_night if by_night or alone else cross.by_subject
            extra = cohorts.training_nights(also or (), reading, teacher)
            validation = cross.CrossValidation(
                nights,
                min(_FOLDS, len(set(map(unit, nights)))) if folds is None else folds,
                setting if teacher else set_up(),
                Workers(jobs, scheduler),
                only_folds or (),
                [*unscored, *extra],
                unit,
                start_from,
            )
            warnings += cohorts.leaks(nights, extra, unit)
            if start_from:
                cohorts.check_tuning(changes)
            name = recipe or ("fine-tune" if start_from else "default")
            loaded = load_recipe(name, adapted, changes or ())
            summary = _cross_validate(validation, loaded, trials, update, classes)
        else:
            given = load_model(model, device)
            summary = _measure(given, nights, picks, trials, update, classes)
            if stress:
                from streamstage.training.validation import stress as battery

                summary["stress"] = battery.stress(given, nights, picks, update)
    summary["warnings"] += [*warnings, *cohorts.by_a_model(nights)]
    _tell(summary, as_json, output)
    if plots:
        from streamstage.training.validation.plots import save_plots

        save_plots(summary, plots)
    if summary.get("failed"):
        raise Exit(2)

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from streamstage.cli import options
from streamstage.cli.models import cohorts
from streamstage.cli.output import note, progress_bar
from streamstage.errors import UserError, first_few, require_torch
from streamstage.formats.hypnograms.options import NO_OPTIONS, HypnogramOptions

if TYPE_CHECKING:
    from streamstage.formats.cohorts.manifest import ScoredNight
    from streamstage.staging.ensemble import Model
    from streamstage.training.setting import Setting


def _write(model: "Model", folder: Path) -> None:
    """The model that was there is kept, as the new one may prove worse."""
    from streamstage.staging.bundle import bundle_in, keep_copy
    from streamstage.staging.torch_bundles import save_model

    if earlier := bundle_in(folder):
        note(f"the model that was in {folder} is kept as {keep_copy(earlier)}")
    save_model(model, folder)


def _show_change(
    before: "Model", after: "Model", held: list["ScoredNight"], setting: "Setting"
) -> list[str | None]:
    """Print the kappas on what was left out. Returns the warnings."""
    from streamstage.training.teaching.labelling import Unlabelled
    from streamstage.training.validation import fine_tuning

    if not held:
        return ["with one night, none could be left out to show whether fine-tuning helped"]
    try:
        comparison = fine_tuning.compare(before, after, held, setting)
    except Unlabelled as error:
        return [f"{fine_tuning.UNJUDGED}: {error}"]
    print(comparison.describe())
    return [*cohorts.overlap(before, held), *cohorts.by_a_model(held), comparison.warning()]


@options.reads_hypnograms
def train(
    cohort: Annotated[list[Path], Argument(help="Manifests, or data sets' folders.")],
    output: Annotated[Path, Option("-o", "--output", help="The model's folder.")],
    recipe: Annotated[
        str | None, Option(help="A recipe's name or YAML file; default, or with --from, fine-tune.")
    ] = None,
    start_from: cohorts.StartFrom = None,
    teacher: cohorts.Teacher = None,
    teacher_eeg: cohorts.TeacherLeads = None,
    teacher_eog: cohorts.TeacherLeads = None,
    teacher_emg: cohorts.TeacherLeads = None,
    headband: cohorts.Headband = None,
    seed: Annotated[int | None, Option(help="Overrides the recipe's.")] = None,
    adapted: options.Adapted = False,
    changes: options.Set = None,
    reading: HypnogramOptions = NO_OPTIONS,
    device: options.Device = "auto",
    eeg: options.Eeg = None,
    eog: options.Eog = None,
    emg: options.Emg = None,
    ecg: options.Ecg = None,
    cache_dir: options.CacheDir = None,
) -> None:
    """Train a model. Interrupted, the same command resumes from the last pass."""
    require_torch("train")
    from streamstage.staging.model import as_argument, load_for_torch
    from streamstage.training.recipe import load_recipe
    from streamstage.training.train import train as fit
    from streamstage.training.validation import fine_tuning

    if output.exists() and not output.is_dir():
        raise UserError(f"{output} is a file, but a model is a folder; choose another name with -o")
    seeded = [*(changes or ()), *([] if seed is None else [f"fitting.seed={seed}"])]
    loaded = load_recipe(recipe or ("fine-tune" if start_from else "default"), adapted, seeded)
    parent = load_for_torch(start_from) if start_from else None
    nights = cohorts.training_nights(cohort, reading, teacher)
    teacher_picks = options.picks(teacher_eeg, teacher_eog, teacher_emg)
    picks = options.picks(eeg, eog, emg, ecg)
    setting = cohorts.setting(picks, device, cache_dir, teacher, teacher_picks, headband)
    if teacher and not (loaded.made_up or loaded.parts):
        for warning in cohorts.idle_teacher(nights):
            note(f"warning: {warning}")
    held = fine_tuning.left_out(nights, loaded.fitting.seed) if parent else []
    if held:
        names = first_few([night.recording.name for night in held], 10)
        note(f"left out, to show whether fine-tuning helps: {names}")
    output.mkdir(parents=True, exist_ok=True)  # fail now, not after an hour
    with progress_bar() as update:
        if parent:
            cohorts.check_tuning(changes)
            fine_tuning.check_leads(parent, held, setting)
            for warning in fine_tuning.warnings_before(parent, nights, setting, update):
                note(f"warning: {warning}")
        training = [night for night in nights if night not in held]
        model = fit(loaded, training, setting, parent, update, partial(_write, folder=output))
    note(f"wrote {output}; use it with --model {as_argument(output)}")
    if parent:
        warnings = [fine_tuning.personal(nights), *_show_change(parent, model, held, setting)]
    else:
        warnings = [] if loaded.keeps else [*cohorts.too_few(nights)]
    for warning in filter(None, warnings):
        note(f"warning: {warning}")

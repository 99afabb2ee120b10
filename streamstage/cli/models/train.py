import shutil
from itertools import count
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from streamstage.cli import options
from streamstage.cli.models import cohorts
from streamstage.cli.output import note, progress_bar
from streamstage.errors import UserError, require_torch


def _keep_copy(folder: Path) -> None:
    """Of a model that is tuned in place, as the tuned one may prove worse."""
    from streamstage.staging.bundle import DESCRIPTION, read_bundle

    names = (folder / f"before-{number}" for number in count(1))
    copy = next(name for name in names if not name.exists())
    copy.mkdir()
    for name in (DESCRIPTION, *read_bundle(folder).files):
        shutil.copy2(folder / name, copy)
    note(f"the model that it started from is kept as {copy}")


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
    seed: Annotated[int | None, Option(help="Overrides the recipe's.")] = None,
    adapted: options.Adapted = False,
    changes: options.Set = None,
    coding: options.Coding = None,
    epoch_s: options.EpochS = None,
    device: options.Device = "auto",
    eeg: options.Eeg = None,
    eog: options.Eog = None,
    emg: options.Emg = None,
    ecg: options.Ecg = None,
    cache_dir: options.CacheDir = None,
) -> None:
    """Train a model. Interrupted, the same command resumes from the last pass."""
    require_torch("train")
    from streamstage.staging.model import load_for_torch, model_folder
    from streamstage.staging.torch_bundles import save_model
    from streamstage.training.recipe import load_recipe
    from streamstage.training.train import train as fit
    from streamstage.training.validation import fine_tuning

    if output.exists() and not output.is_dir():
        raise UserError(f"{output} is a file, but a model is a folder; choose another name with -o")
    seeded = [*(changes or ()), *([] if seed is None else [f"fitting.seed={seed}"])]
    loaded = load_recipe(recipe or ("fine-tune" if start_from else "default"), adapted, seeded)
    parent = load_for_torch(start_from) if start_from else None
    nights = cohorts.training_nights(cohort, coding, epoch_s, teacher)
    teacher_picks = options.picks(teacher_eeg, teacher_eog, teacher_emg)
    picks = options.picks(eeg, eog, emg, ecg)
    setting = cohorts.setting(picks, device, cache_dir, teacher, teacher_picks)
    held = fine_tuning.left_out(nights, loaded.fitting.seed) if parent else []
    output.mkdir(parents=True, exist_ok=True)  # fail now, not after an hour
    with progress_bar() as update:
        model = fit(loaded, [n for n in nights if n not in held], setting, parent, update)
    if start_from and model_folder(start_from).samefile(output):
        _keep_copy(output)
    save_model(model, output)
    note(f"wrote {output}; use it with --model {output}")
    if parent and not held:
        note("warning: with one night, none could be left out to show whether fine-tuning helped")
    elif parent:
        comparison = fine_tuning.compare(parent, model, held, setting)
        print(comparison.describe())
        for warning in filter(None, [*cohorts.overlap(parent, held), comparison.warning()]):
            note(f"warning: {warning}")

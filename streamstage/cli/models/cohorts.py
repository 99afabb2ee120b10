"""What the training commands share: reading cohorts, and where the work is done."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from streamstage.cli import options
from streamstage.cli.output import counted, note
from streamstage.errors import UserError, first_few, require_torch
from streamstage.formats.hypnograms.options import NO_OPTIONS, HypnogramOptions
from streamstage.settings.process import tune_process

if TYPE_CHECKING:
    from streamstage.formats.cohorts.manifest import ScoredNight
    from streamstage.signals.montage.derivations import Picks
    from streamstage.staging.ensemble import Model
    from streamstage.training.setting import Setting
    from streamstage.training.validation.folds import Unit

Cohort = Annotated[Path, Argument(help="A CSV or xlsx manifest, or a data set's folder.")]
StartFrom = Annotated[str | None, Option("--from", help="Fine-tune this model.", metavar="MODEL")]
Teacher = Annotated[
    str | None, Option(help="A model that labels the nights that nobody scored.", metavar="MODEL")
]
TeacherLeads = Annotated[
    list[str] | None, Option(help="As --eeg, for the teacher alone.", metavar="LABEL")
]
Headband = Annotated[
    Path | None,
    Option(
        help="Real signal without sleep to learn from too: people awake, and open inputs.",
        metavar="FOLDER",
        exists=True,
        file_okay=False,
    ),
]

_ENOUGH_SUBJECTS = 10
_OF_THE_MODEL = ("model.", "trust.", "made_up.", "keeps.", "parts.", "fitting.temperature.")


def all_nights(
    paths: Sequence[Path], reading: HypnogramOptions = NO_OPTIONS
) -> list["ScoredNight"]:
    """Every recording of these cohorts; `hypnogram` is None for those that nobody scored."""
    from streamstage.formats.cohorts.copies import copies, copy_warning
    from streamstage.formats.cohorts.folders import read_cohort

    nights = [night for path in paths for night in read_cohort(path.absolute(), reading)]
    for pair in copies(nights):
        note(f"warning: {copy_warning(*pair)}")
    return nights


def scored_nights(paths: Sequence[Path], reading: HypnogramOptions) -> list["ScoredNight"]:
    """The nights of these cohorts that have a hypnogram."""
    nights = all_nights(paths, reading)
    scored = [night for night in nights if night.hypnogram]
    if paths and not scored:
        raise UserError(
            f"no recording in {paths[0]} has a hypnogram; list them in a manifest's "
            "'hypnogram' column, or have a model label them with train --teacher"
        )
    for night in nights:
        if not night.hypnogram:
            note(f"{night.recording.name} has no hypnogram and is left out")
    return scored


def training_nights(
    paths: Sequence[Path], reading: HypnogramOptions, teacher: str | None
) -> list["ScoredNight"]:
    """With a teacher, the recordings that nobody scored are kept too."""
    if teacher is None:
        return scored_nights(paths, reading)
    nights = all_nights(paths, reading)
    if unscored := sum(not night.hypnogram for night in nights):
        note(f"{unscored} of {len(nights)} nights will be model-labelled, by {teacher}")
    return nights


def overlap(model: "Model", nights: Sequence["ScoredNight"]) -> list[str]:
    """A warning, if the model has learned from anyone whom it is about to be judged on."""
    from streamstage.formats.cohorts.copies import digest

    known = model.recordings
    by_signal = {night.subject for night in nights if known and digest(night) in known}
    if not (seen := sorted(by_signal | model.subjects.intersection(n.subject for n in nights))):
        return []
    who = "1 subject was" if len(seen) == 1 else f"{len(seen)} subjects were"
    return [f"{who} in the model's training set, so these figures flatter it: {', '.join(seen)}"]


def by_a_model(nights: Sequence["ScoredNight"]) -> list[str]:
    """A warning, if a model is about to be judged against another's stages, or its own."""
    from streamstage.formats.cohorts.folders import is_written_by_score

    files = [n.hypnogram.name for n in nights if n.hypnogram and is_written_by_score(n.hypnogram)]
    warning = (
        f"score wrote {first_few(files, 10)}; unless corrected since, figures against them are "
        "agreement with a model, and not accuracy"
    )
    return [warning] if files else []


def idle_teacher(nights: Sequence["ScoredNight"]) -> list[str]:
    """A warning if the teacher has no night to label."""
    if not all(night.hypnogram for night in nights):
        return []
    return [
        "the teacher labels no night, as each has a hypnogram; take away those it should replace"
    ]


def too_few(nights: Sequence["ScoredNight"]) -> list[str]:
    """A warning for a model that learns from scratch, and is judged on nothing."""
    if (count := len({night.subject for night in nights})) >= _ENOUGH_SUBJECTS:
        return []
    return [
        f"a model that learns from scratch on {counted(count, 'subject')} is likely to be "
        "poor, and nothing has measured it; try --from default, or evaluate it on other nights"
    ]


def leaks(
    tested: Sequence["ScoredNight"], also: Sequence["ScoredNight"], unit: "Unit"
) -> list[str]:
    """Warnings of nights for training only that are tested on under another name."""
    from streamstage.formats.cohorts.copies import copies, copy_warning

    pairs = copies([*tested, *also]) if also else ()
    return [
        copy_warning(a, b) for a, b in pairs if a in also and b in tested and unit(a) != unit(b)
    ]


def check_tuning(changes: options.Set) -> None:
    """Say which of the user's settings the model that is fine-tuned overrules."""
    keys = [change.partition("=")[0].strip() for change in changes or ()]
    if idle := [key for key in keys if f"{key}.".startswith(_OF_THE_MODEL)]:
        note(f"warning: with --from, --set {', '.join(idle)} has no effect: the model has its own")


def setting(
    picks: "Picks",
    device: str,
    cache_dir: Path | None,
    teacher: str | None = None,
    teacher_picks: "Picks | None" = None,
    headband: Path | None = None,
) -> "Setting":
    """The training setting that the command's options describe."""
    from streamstage.training.setting import Setting, default_cache_dir

    require_torch("training")
    if teacher is None and teacher_picks and any(teacher_picks.values()):
        raise UserError("--teacher-eeg, --teacher-eog and --teacher-emg need --teacher")
    if teacher_picks and any(teacher_picks.values()) and not any(picks.values()):
        note("warning: the student may read the teacher's leads too; name its own, as with --eeg")
    tune_process(keep_bytes=1 << 30)
    folder = (cache_dir or default_cache_dir()).absolute()
    return Setting(picks, device, folder, teacher, teacher_picks, headband and headband.absolute())

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from streamstage.cli import options
from streamstage.cli.files.batch import Batch, is_cohort
from streamstage.cli.output import counted, note
from streamstage.errors import UserError

if TYPE_CHECKING:
    from streamstage.offline.score import Outcome


def _tell(outcome: "Outcome") -> None:
    from streamstage.stages import STAGES

    counts = ", ".join(f"{stage} {outcome.counts[stage]}" for stage in (*STAGES, "?"))
    task, found = outcome.task, outcome.event_counts
    where = f" in {task.output}" if task.output else ""
    lines = [
        outcome.montage,
        *outcome.notices,
        f"{outcome.counts.total()} epochs ({counts}){where}",
    ]
    if task.events:
        kinds = ("spindle", "slow_wave", "arousal", "desaturation", "apnea", "hypopnea")
        told = [counted(found[k], k.replace("_", " ")) for k in kinds if found[k] or k in kinds[:2]]
        cues = counted(found["cue"], "simulated cue")
        lines.append(f"{', '.join(told)} and {cues} in {task.events}")
    for line in lines:
        note(f"{task.recording.name}: {line}")


def score(
    files: Annotated[list[Path], Argument(help="Recordings, or folders or manifests of them.")],
    output: Annotated[
        Path | None, Option("-o", "--output", help="A CSV for one file; a folder for several.")
    ] = None,
    events: Annotated[
        Path | None,
        Option(help="The same for events, such as spindles and arousals."),
    ] = None,
    model: options.Model = None,
    device: options.Device = "auto",
    eeg: options.Eeg = None,
    eog: options.Eog = None,
    emg: options.Emg = None,
    ecg: options.Ecg = None,
    spo2: options.Spo2 = None,
    every_channel: options.EveryChannel = False,
    jobs: options.Jobs = 1,
    scheduler: options.Scheduler = None,
    force: options.Force = False,
) -> None:
    """Stage recordings. Of several, bad ones are reported and finished ones are skipped."""
    from streamstage.offline import score as scoring
    from streamstage.offline.staging import Search
    from streamstage.staging.model import resolved

    picks, search = options.picks(eeg, eog, emg, ecg), Search(True, True, every_channel, spo2)
    if not (targets := [path for path in (output, events) if path]):
        raise UserError("name an output: -o for the stages, --events for the events, or both")
    one_file = len(files) == 1 and not is_cohort(files[0])
    single = one_file and not any(path.is_dir() for path in targets)
    if single and scheduler is None:
        _tell(
            scoring.score(
                scoring.Task(files[0], output, model, device, picks, events, force, search)
            )
        )
        return
    # A bad model is one error, and not one a file.
    scoring.shared_model(model, "cpu" if scheduler else device)
    model = model and resolved(model, Path.cwd())  # a worker has another working folder
    batch = Batch(jobs, scheduler)
    origins = {night.recording: path for path in files for night in batch.nights(path)}

    def plan(target: Path | None, flag: str, suffix: str) -> dict[Path, Path]:
        if target and one_file and not target.is_dir():
            return dict.fromkeys(origins, target.absolute())
        return scoring.plan_outputs(origins, target, suffix, flag) if target else {}

    stages, found = plan(output, "-o", ".csv"), plan(events, "--events", ".events.csv")
    tasks = [
        scoring.Task(file, stages.get(file), model, device, picks, found.get(file), force, search)
        for file in origins
    ]
    for _, outcome in batch.run(
        scoring.score, tasks, lambda t: not (force or single) and t.is_finished
    ):
        _tell(outcome)
    batch.finish("scored")

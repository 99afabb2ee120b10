from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Exit, Option

from streamstage.cli import options
from streamstage.cli.output import note
from streamstage.errors import UserError

if TYPE_CHECKING:
    from streamstage.offline.score import Outcome


def _tell(outcome: "Outcome") -> None:
    from streamstage.stages import STAGES

    if outcome.error:
        note(f"error: {outcome.error}")
        return
    counts = ", ".join(f"{stage} {outcome.counts[stage]}" for stage in (*STAGES, "?"))
    task, found = outcome.task, outcome.event_counts
    where = f" in {task.output}" if task.output else ""
    lines = [
        outcome.montage,
        *outcome.notices,
        f"{outcome.counts.total()} epochs ({counts}){where}",
    ]
    if task.events:
        lines.append(
            f"{found['spindle']} spindles, {found['slow_wave']} slow waves and "
            f"{found['cue']} simulated cues in {task.events}"
        )
    for line in lines:
        note(f"{task.recording.name}: {line}")


def score(
    files: Annotated[list[Path], Argument(help="Recordings, or folders of them.")],
    output: Annotated[
        Path | None, Option("-o", "--output", help="A CSV for one file; a folder for several.")
    ] = None,
    events: Annotated[
        Path | None,
        Option(help="The same for spindles, slow waves and simulated cues."),
    ] = None,
    model: options.Model = None,
    device: options.Device = "auto",
    eeg: options.Eeg = None,
    eog: options.Eog = None,
    emg: options.Emg = None,
    ecg: options.Ecg = None,
    jobs: options.Jobs = 1,
    scheduler: options.Scheduler = None,
    force: Annotated[
        bool, Option("--force", help="Redo finished files; replace hypnograms.")
    ] = False,
) -> None:
    """Stage recordings. Of several, bad ones are reported and finished ones are skipped."""
    from streamstage.formats.recordings.detect import is_recording
    from streamstage.offline import score as scoring
    from streamstage.offline.parallel import Workers
    from streamstage.staging.model import resolved

    picks = options.picks(eeg, eog, emg, ecg)
    if not (targets := [path for path in (output, events) if path]):
        raise UserError("name an output: -o for the stages, --events for the events, or both")
    one_file = len(files) == 1 and (not files[0].is_dir() or is_recording(files[0]))
    single = one_file and not any(path.is_dir() for path in targets)
    if single and scheduler is None:
        _tell(scoring.score(scoring.Task(files[0], output, model, device, picks, events, force)))
        return
    scoring.shared_model(
        model, "cpu" if scheduler else device
    )  # a bad model is one error, not one a file
    model = model and resolved(model, Path.cwd())  # a worker has another working folder

    def plan(target: Path | None, flag: str, suffix: str) -> dict[Path, Path]:
        if target is None:
            return {}
        if one_file and not target.is_dir():
            return {files[0]: target.absolute()}
        planned = scoring.plan_outputs(files, target, flag)
        return {file: csv.with_suffix(suffix).absolute() for file, csv in planned.items()}

    stages, found = plan(output, "-o", ".csv"), plan(events, "--events", ".events.csv")
    tasks = [
        scoring.Task(
            file.absolute(), stages.get(file), model, device, picks, found.get(file), force
        )
        for file in stages or found
    ]
    todo, failed = [task for task in tasks if force or single or not task.is_finished], 0
    for outcome in Workers(jobs, scheduler).map(scoring.score_or_report, todo):
        _tell(outcome)
        failed += outcome.error is not None
    note(
        f"{len(todo) - failed} scored, {len(tasks) - len(todo)} skipped as finished "
        f"(--force redoes them), {failed} failed"
    )
    raise Exit(2 if failed else 0)

"""What the commands share that work through many nights."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Generic, NamedTuple, TypeVar

from streamstage.cli.output import note, progress_bar
from streamstage.errors import UserError

if TYPE_CHECKING:
    from streamstage.formats.cohorts.manifest import ScoredNight

Task = TypeVar("Task")
Result = TypeVar("Result")


def is_cohort(path: Path) -> bool:
    """Whether it is a manifest, or a folder that is not itself one recording."""
    from streamstage.formats.cohorts.manifest import is_manifest
    from streamstage.formats.recordings.detect import is_recording

    if not path.exists() or is_recording(path):
        return False
    return path.is_dir() or is_manifest(path)


class _Attempt(NamedTuple, Generic[Task, Result]):
    task: Task
    result: Result | None
    error: str | None


def _attempt(work: Callable[[Task], Result], task: Task) -> _Attempt[Task, Result]:
    try:
        return _Attempt(task, work(task), None)
    except UserError as error:
        return _Attempt(task, None, str(error))
    except Exception as error:
        return _Attempt(task, None, f"{task}: {type(error).__name__}: {error}")


class Batch:
    """One bad night is reported, and does not cost the others."""

    def __init__(self, jobs: int, scheduler: str | None) -> None:
        self._jobs, self._scheduler = jobs, scheduler
        self.done = self.skipped = self.failed = 0

    def fail(self, error: str) -> None:
        note(f"error: {error}")
        self.failed += 1

    def nights(self, path: Path, hypnograms: bool = False) -> list["ScoredNight"]:
        """Of a folder, a manifest or one file. With `hypnograms`, a folder without recordings
        gives those in their place."""
        from streamstage.formats.cohorts.listing import hypnograms_in, recordings_in, stem_of
        from streamstage.formats.cohorts.manifest import ScoredNight, read_manifest
        from streamstage.formats.recordings.detect import KINDS

        if is_cohort(path) and not path.is_dir():
            return read_manifest(path.absolute(), self.fail)
        files = recordings_in(path) if is_cohort(path) else [path]
        if not (files := files or (hypnograms_in(path) if hypnograms else [])):
            raise UserError(f"{path} holds no recordings: no {KINDS}")
        return [ScoredNight(file.absolute(), None, stem_of(file.absolute())) for file in files]

    def run(
        self, work: Callable[[Task], Result], tasks: Sequence[Task], is_done: Callable[[Task], bool]
    ) -> Iterator[tuple[Task, Result]]:
        """As they finish. `work` and the tasks must pickle."""
        from streamstage.offline.parallel import Workers

        todo = [task for task in tasks if not is_done(task)]
        self.skipped += len(tasks) - len(todo)
        attempts = Workers(self._jobs, self._scheduler).map(partial(_attempt, work), todo)
        with progress_bar(lines=len(todo) >= 20) as update:
            for count, (task, result, error) in enumerate(attempts, 1):
                update(count / len(todo), f"{count} of {len(todo)} nights")
                if result is None:
                    self.fail(error or "")
                else:
                    self.done += 1
                    yield task, result

    def finish(self, verb: str) -> None:
        """Exits with 2 if any night failed."""
        from typer import Exit

        note(
            f"{self.done} {verb}, {self.skipped} skipped as finished (--force redoes them), "
            f"{self.failed} failed"
        )
        raise Exit(2 if self.failed else 0)

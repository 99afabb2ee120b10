"""Runs independent tasks here, in local processes, or on a Dask cluster."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from dataclasses import dataclass
from multiprocessing import get_context
from typing import TypeVar

from streamstage.errors import UserError, needs_extra
from streamstage.settings.process import tune_process

Task = TypeVar("Task")
Result = TypeVar("Result")


@dataclass(frozen=True)
class Workers:
    """`scheduler` is a Dask cluster's address."""

    jobs: int = 1
    scheduler: str | None = None

    @property
    def here(self) -> bool:
        return self.jobs == 1 and self.scheduler is None

    def map(self, function: Callable[[Task], Result], tasks: Sequence[Task]) -> Iterator[Result]:
        """Results come as they finish, not in order."""
        if self.scheduler is not None:
            yield from self._on_cluster(function, tasks)
        elif self.jobs == 1 or len(tasks) < 2:
            yield from map(function, tasks)
        else:
            pool = ProcessPoolExecutor(self.jobs, get_context("spawn"), initializer=tune_process)
            try:
                yield from (
                    done.result() for done in as_completed(pool.submit(function, t) for t in tasks)
                )
            except BrokenProcessPool as error:
                raise UserError(
                    "a worker died, perhaps for lack of memory; rerun with fewer --jobs"
                ) from error
            finally:
                pool.shutdown(cancel_futures=True)

    def _on_cluster(
        self, function: Callable[[Task], Result], tasks: Sequence[Task]
    ) -> Iterator[Result]:
        try:
            import distributed
        except ImportError as error:
            raise needs_extra("--scheduler", "cluster") from error
        try:
            client = distributed.Client(self.scheduler, timeout=10)
        except (OSError, ValueError) as error:
            raise UserError(f"no Dask scheduler answers at {self.scheduler}: {error}") from error
        with client:
            for future in distributed.as_completed(client.map(function, list(tasks), pure=False)):
                yield future.result()

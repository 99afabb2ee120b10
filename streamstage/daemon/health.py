"""Runs the daemon's long-lived tasks, so that none can die unnoticed."""

import asyncio
import logging
from collections.abc import Callable, Coroutine
from concurrent.futures import ThreadPoolExecutor
from typing import Any

log = logging.getLogger(__name__)


class Health:
    """Starts tasks and threads, and lists the problems that `/healthz` reports."""

    def __init__(self) -> None:
        self._checks: dict[str, Callable[[], bool]] = {}
        self._deaths: list[str] = []
        self._tasks: list[asyncio.Task[None]] = []

    def check(self, problem: str, failing: Callable[[], bool]) -> None:
        self._checks[problem] = failing

    def task(self, name: str, work: Coroutine[Any, Any, None]) -> asyncio.Task[None]:
        """Run on the event loop until the daemon stops."""
        self._tasks.append(task := asyncio.create_task(work, name=name))
        task.add_done_callback(lambda _: self._ended(name, task))
        return task

    def thread(self, name: str, work: Callable[[], None]) -> asyncio.Future[None]:
        """Run on a thread of its own. The caller makes it return, and awaits it."""
        pool = ThreadPoolExecutor(1, name)
        future = asyncio.wrap_future(pool.submit(work))
        pool.shutdown(wait=False)
        future.add_done_callback(lambda _: self._ended(name, future))
        return future

    def _ended(self, name: str, work: asyncio.Future[None]) -> None:
        if not work.cancelled() and (error := work.exception()):
            log.error("%s has died", name, exc_info=error)
            self._deaths.append(f"{name} has died")

    async def cancel_tasks(self) -> None:
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)

    @property
    def problems(self) -> list[str]:
        """Empty while all is well."""
        return [*self._deaths, *(problem for problem, failing in self._checks.items() if failing())]

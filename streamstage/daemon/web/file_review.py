"""The review page on one recording, without a daemon: the same routes, over a file."""

import asyncio
import secrets
import threading
from collections.abc import Awaitable, Callable
from datetime import UTC, datetime, timedelta
from pathlib import Path

from aiohttp import web

from streamstage.daemon.config import Config
from streamstage.daemon.web.night_routes import NightRoutes, Summary
from streamstage.daemon.web.server import listening, page_app
from streamstage.formats.night import Epoch, Night
from streamstage.formats.recordings.recording import Recording
from streamstage.offline.report import render_report
from streamstage.offline.review.corrections import (
    Staging,
    as_reviewed,
    corrections_path,
    read_corrections,
    write_corrections,
)
from streamstage.offline.review.epoch_viewer import EpochViewer
from streamstage.offline.review.leads import staged_leads

_NIGHT = "file"
_NO_DATE = datetime(2000, 1, 1)
"""For a recording without a start, whose clock then shows the elapsed time."""


class _FileStore:
    """A `NightStore` of one night. Its corrections are read from disk each time, so that an edit
    there is not overwritten."""

    def __init__(self, path: Path, recording: Recording, staged: Night, how: Staging) -> None:
        self._how = how
        self._path, self._staged, self._writing = path, staged, threading.Lock()
        self._viewer = EpochViewer(recording, staged_leads(staged))

    def summaries(self, bed: str | None, limit: int | None, before: str | None) -> list[Summary]:
        return [] if before else [self._summary()]

    def _summary(self) -> Summary:
        night = self._staged
        start = night.start or _NO_DATE + timedelta(seconds=night.clock_s or 0)
        return {
            "night": _NIGHT,
            "bed": night.title,
            "started": start.replace(tzinfo=UTC).isoformat(),
            "utc_offsets": [(0, 0)],  # a file's clock is in no time zone
            "ended": True,
            "epochs": len(night.epochs),
            "recorded": True,
            **{key: getattr(night, key) for key in ("model", "montage", "synthetic")},
        }

    def summary(self, night: str) -> Summary | None:
        return self._summary() if night == _NIGHT else None

    def read(self, night: str) -> Night:
        return as_reviewed(self._staged, self._path)

    def viewer(self, night: str) -> EpochViewer:
        return self._viewer

    def stage(self, night: str, epoch: int) -> str | None:
        return self.read(night).epochs[epoch].stage

    def correct(self, night: str, epoch: int, stage: str | None) -> Epoch:
        with self._writing:
            corrections = read_corrections(self._path, len(self._staged.epochs))
            if stage is None:
                corrections.pop(epoch, None)
            else:
                corrections[epoch] = None if stage == "?" else stage
            write_corrections(self._path, self._staged, corrections, self._how)
        return self._staged.with_corrections(corrections).epochs[epoch]

    def report(self, night: str) -> bytes:
        return render_report(self.read(night)).encode()

    def file_stem(self, night: str) -> str:
        return self._path.stem


async def serve_file(
    path: Path,
    recording: Recording,
    staged: Night,
    how: Staging,
    config: Config,
    announce: Callable[[str], None],
) -> None:
    """Serve until cancelled. `staged` is the model's night; `announce` is given the address."""

    identity, saved = secrets.token_hex(8), corrections_path(path)

    async def beds(request: web.Request) -> web.Response:
        file = {"night": _NIGHT, "corrections": saved.name, "identity": identity}
        shown = {"file": file, "revision": saved.stat().st_mtime if saved.exists() else 0}
        return web.json_response({"beds": [], "notify": [], "can_write": True, **shown})

    @web.middleware
    async def same_review(
        request: web.Request, handler: Callable[[web.Request], Awaitable[web.StreamResponse]]
    ) -> web.StreamResponse:
        """A page that was left open may still show the file of an earlier `review`."""
        if request.headers.get("X-Review", identity) != identity:
            raise web.HTTPConflict(text="review was started again, perhaps on another file")
        return await handler(request)

    app = page_app(config)
    app.middlewares.append(same_review)
    app.router.add_get("/api/beds", beds)
    app.add_routes(NightRoutes(_FileStore(path, recording, staged, how)).routes())
    async with listening(app, config) as address:
        announce(address)
        await asyncio.Event().wait()

"""The routes that read and correct staged nights, whether those are in a journal or in a file."""

import asyncio
import math
from collections.abc import Callable
from typing import Any, Protocol
from urllib.parse import quote

from aiohttp import web

from streamstage.daemon.web.access import asked_bed
from streamstage.daemon.web.bodies import Correction, read_body
from streamstage.daemon.web.views import night_json
from streamstage.errors import UserError
from streamstage.formats.hypnograms.export import export
from streamstage.formats.night import Epoch, Night
from streamstage.offline.review.epoch_viewer import EpochViewer
from streamstage.stages import EPOCH_S

_REPORT_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
DOWNLOADS: dict[str, tuple[Callable[[Night], bytes], str]] = {
    "stages.csv": (lambda night: export(night, "csv"), "text/csv"),
    "events.tsv": (lambda night: export(night, "bids"), "text/tab-separated-values"),
    "hypnogram.edf": (lambda night: export(night, "edf"), "application/octet-stream"),
    "events.csv": (lambda night: export(night, "events"), "text/csv"),
}
Summary = dict[str, Any]
"""A night's JSON without its epochs. Its ID is under `night`, and their number under `epochs`."""


class NightStore(Protocol):
    """Its methods may block, and are called from other threads. `night` is an ID that `summary`
    knows. A UserError says why a request cannot be met now."""

    def summaries(self, bed: str | None, limit: int | None, before: str | None) -> list[Summary]:
        """Newest first: at most `limit`, of those that are older than the night `before`."""

    def summary(self, night: str) -> Summary | None: ...

    def read(self, night: str) -> Night:
        """With its corrections."""

    def viewer(self, night: str) -> EpochViewer | None:
        """None if its signal was not recorded."""

    def stage(self, night: str, epoch: int) -> str | None:
        """The one in force."""

    def correct(self, night: str, epoch: int, stage: str | None) -> Epoch:
        """`?` says that the epoch cannot be scored, and None takes a correction back."""

    def report(self, night: str) -> bytes: ...

    def file_stem(self, night: str) -> str:
        """What the names of its downloads start with."""


def _whole_number(text: str) -> int | None:
    return int(text) if text.isdecimal() and len(text) < 10 else None


def limit_of(request: web.Request) -> int | None:
    """How many nights a list is asked for."""
    limit = _whole_number(request.query.get("limit", ""))
    if "limit" in request.query and not limit:
        raise web.HTTPBadRequest(text="'limit' is a whole number from 1")
    return limit


def _signal_json(viewer: EpochViewer, epoch: int) -> dict[str, Any]:
    leads = [
        {
            "name": trace.name,
            "role": trace.kind,
            "rate_hz": trace.rate_hz,
            "calibrated": trace.calibrated,
            "amplitude": trace.amplitude,
            "band_hz": trace.band_hz,
            "values": [
                float(f"{v:.4g}") if math.isfinite(v) else None for v in trace.values.tolist()
            ],
        }
        for trace in viewer.page(epoch * EPOCH_S)
    ]
    return {"epoch": epoch, "onset": epoch * EPOCH_S, "leads": leads}


class NightRoutes:
    """Reports are drawn one at a time."""

    def __init__(self, store: NightStore) -> None:
        self._store, self._rendering = store, asyncio.Lock()
        self._correcting = asyncio.Lock()

    def routes(self) -> list[web.RouteDef]:
        return [
            web.get("/api/nights", self._nights),
            web.get("/api/nights/{night}", self._night),
            web.get("/api/nights/{night}/epochs/{epoch}/signal", self._signal),
            web.put("/api/nights/{night}/epochs/{epoch}", self._correct),
            web.delete("/api/nights/{night}/epochs/{epoch}", self._correct),
            web.get("/api/nights/{night}/report.html", self._report),
            web.get("/api/nights/{night}/{file}", self._download),
        ]

    async def _summary(self, request: web.Request) -> Summary:
        if summary := await asyncio.to_thread(self._store.summary, request.match_info["night"]):
            return summary
        raise web.HTTPNotFound(text="no such night")

    async def _epoch(self, request: web.Request) -> tuple[str, int]:
        summary, epoch = await self._summary(request), _whole_number(request.match_info["epoch"])
        if epoch is None or epoch >= summary["epochs"]:
            raise web.HTTPNotFound(
                text=f"no such epoch; this night has {summary['epochs']}, counted from 0"
            )
        return summary["night"], epoch

    async def _nights(self, request: web.Request) -> web.Response:
        bed, limit, before = (
            asked_bed(request),
            limit_of(request),
            request.query.get("before"),
        )
        nights = await asyncio.to_thread(self._store.summaries, bed, limit and limit + 1, before)
        return web.json_response({"nights": nights[:limit], "more": nights != nights[:limit]})

    async def _night(self, request: web.Request) -> web.Response:
        summary, first = await self._summary(request), _whole_number(request.query.get("from", "0"))
        if first is None:
            raise web.HTTPBadRequest(text="'from' is an epoch number")

        def reply() -> web.Response:
            return web.json_response(
                summary | night_json(self._store.read(summary["night"]), first)
            )

        return await asyncio.to_thread(reply)

    async def _signal(self, request: web.Request) -> web.Response:
        night, epoch = await self._epoch(request)

        def reply() -> web.Response:
            try:
                if viewer := self._store.viewer(night):
                    return web.json_response(_signal_json(viewer, epoch))
            except (UserError, OSError) as error:
                raise web.HTTPConflict(text=f"the recording cannot be read: {error}") from error
            raise web.HTTPNotFound(
                text="this night's signal was not recorded. To review later nights, "
                "set 'record: edf' in the configuration"
            )

        return await asyncio.to_thread(reply)

    async def _correct(self, request: web.Request) -> web.Response:
        night, number = await self._epoch(request)
        is_put = request.method == "PUT"
        asked = await read_body(request, Correction) if is_put else Correction(stage=None)
        async with self._correcting:
            if asked.replaces:
                now = await asyncio.to_thread(self._store.stage, night, number) or "?"
                if now != asked.replaces:
                    raise UserError(f"it has just been changed to {now} elsewhere; look again")
            epoch = await asyncio.to_thread(self._store.correct, night, number, asked.stage)
        told = {"stage": epoch.stage, "model_stage": epoch.by_model, "corrected": epoch.corrected}
        return web.json_response({"epoch": number, **told})

    async def _report(self, request: web.Request) -> web.Response:
        night = (await self._summary(request))["night"]
        async with self._rendering:
            page = await asyncio.to_thread(self._store.report, night)
        named = await self._disposition("inline", night, "report.html")
        headers = {"Content-Security-Policy": _REPORT_POLICY, **named}
        return web.Response(body=page, content_type="text/html", headers=headers)

    async def _disposition(self, how: str, night: str, name: str) -> dict[str, str]:
        stem = await asyncio.to_thread(self._store.file_stem, night)
        saved_as = quote(f"{stem}_{name}", safe="", errors="replace")
        return {
            "Content-Disposition": f"{how}; filename=\"{saved_as}\"; filename*=UTF-8''{saved_as}"
        }

    async def _download(self, request: web.Request) -> web.Response:
        summary, name = await self._summary(request), request.match_info["file"]
        if name not in DOWNLOADS or not summary["epochs"]:
            raise web.HTTPNotFound(
                text=f"a night with epochs offers {', '.join(DOWNLOADS)} and report.html"
            )
        night, (write, content_type) = summary["night"], DOWNLOADS[name]
        body = await asyncio.to_thread(lambda: write(self._store.read(night)))
        named = await self._disposition("attachment", night, name)
        return web.Response(body=body, content_type=content_type, headers=named)

"""The HTTP server: the dashboard's files, the API, metrics and health checks."""

import re
from collections.abc import AsyncIterator
from contextlib import AbstractAsyncContextManager, asynccontextmanager
from pathlib import Path

from aiohttp import web
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest

from streamstage.daemon.config import Config
from streamstage.daemon.engine import Engine
from streamstage.daemon.notify.notifier import Notifier
from streamstage.daemon.outputs.metrics import Metrics
from streamstage.daemon.outputs.sockets import MAX_REQUEST_BYTES, is_loopback
from streamstage.daemon.roster import Roster
from streamstage.daemon.store.journal import Journal
from streamstage.daemon.web.access import Access, Owners
from streamstage.daemon.web.api import Api
from streamstage.daemon.web.bed_routes import BedRoutes
from streamstage.daemon.web.board import Board
from streamstage.daemon.web.journal_store import JournalStore
from streamstage.daemon.web.night_routes import NightRoutes
from streamstage.daemon.web.samples import Samples
from streamstage.daemon.web.writes import Writes
from streamstage.errors import UserError

_STATIC = Path(__file__).parent / "static"


def _address(config: Config) -> tuple[str, int]:
    parts = re.fullmatch(r"(?:http://)?(.+):(\d{1,5})/?", config.http)
    if not parts or int(parts[2]) > 65535:
        raise UserError(f"http: {config.http!r} is not HOST:PORT, such as 127.0.0.1:8765, or off")
    if not (is_loopback(parts[1]) or config.security.http_token or config.security.allow_insecure):
        raise UserError(
            f"http: {config.http} is open to the network, which needs a token: set "
            "security.http_token or STREAMSTAGE_HTTP_TOKEN, or pass --allow-insecure"
        )
    return parts[1], int(parts[2])


def page_app(config: Config, owners: Owners | None = None) -> web.Application:
    """The dashboard's files, behind the access rules that every further route gets too."""

    async def index(request: web.Request) -> web.FileResponse:
        return web.FileResponse(_STATIC / "index.html")

    access = Access(config.security, _address(config)[0], owners)
    app = web.Application(middlewares=[access.middleware()], client_max_size=MAX_REQUEST_BYTES)
    app.on_response_prepare.append(access.add_headers)
    app.add_routes([web.get("/", index), web.static("/static", _STATIC)])
    return app


def make_app(
    config: Config,
    engine: Engine,
    roster: Roster,
    journal: Journal,
    board: Board,
    metrics: Metrics,
    notifier: Notifier,
) -> web.Application:
    """All the daemon's routes."""

    async def scrape(request: web.Request) -> web.Response:
        return web.Response(
            body=generate_latest(metrics.registry), headers={"Content-Type": CONTENT_TYPE_LATEST}
        )

    async def healthy(request: web.Request) -> web.Response:
        problems = engine.health.problems
        return web.Response(
            status=503 if problems else 200, text="\n".join(problems or ["ok"]) + "\n"
        )

    async def ready(request: web.Request) -> web.Response:
        if journal.error:
            return web.Response(status=503, text="the journal cannot be written\n")
        if not board.any_streaming:
            return web.Response(status=503, text="no bed is streaming\n")
        return await healthy(request)

    def bed_of_night(night: str) -> str | None:
        return next((row.bed for row in journal.nights(None, night)), None)

    app = page_app(config, Owners(roster.bed_of, bed_of_night))
    pages = {"/metrics": scrape, "/healthz": healthy, "/readyz": ready}
    app.add_routes([web.get(path, handler) for path, handler in pages.items()])
    samples = Samples(config, engine, journal, board)
    app.add_routes(samples.routes())
    app.on_shutdown.append(samples.close)
    app.add_routes(Writes(engine, journal, notifier).routes())
    app.add_routes(NightRoutes(JournalStore(journal)).routes())
    app.add_routes(Api(engine, journal, board, notifier, roster).routes())
    app.add_routes(BedRoutes(engine, roster, board, samples.dismiss).routes())
    return app


def serve_http(
    config: Config,
    engine: Engine,
    roster: Roster,
    journal: Journal,
    board: Board,
    metrics: Metrics,
    notifier: Notifier,
) -> AbstractAsyncContextManager[str]:
    """A context that serves the daemon's routes, and gives their address."""
    return listening(make_app(config, engine, roster, journal, board, metrics, notifier), config)


@asynccontextmanager
async def listening(app: web.Application, config: Config) -> AsyncIterator[str]:
    """Yields the address at which the app is served."""
    host, port = _address(config)
    runner = web.AppRunner(app, access_log=None, shutdown_timeout=0.2, handler_cancellation=True)
    await runner.setup()
    try:
        try:
            await web.TCPSite(runner, host.strip("[]"), port).start()
        except OSError as error:
            reason = str(error.strerror).rpartition(": ")[2]
            raise UserError(
                f"cannot bind {config.http}: {reason}; choose another with --http"
            ) from error
        yield f"http://{host}:{runner.addresses[0][1]}/"
    finally:
        await runner.cleanup()

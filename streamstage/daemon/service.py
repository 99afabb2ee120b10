"""Starts the daemon's parts, and stops them in order."""

import asyncio
import gc
import logging
import signal
import sys
from contextlib import AsyncExitStack, closing

from streamstage.daemon.background import start_background_tasks
from streamstage.daemon.config import OFF, Config
from streamstage.daemon.engine import Engine
from streamstage.daemon.message_log import Outgoing
from streamstage.daemon.outputs.metrics import Metrics
from streamstage.daemon.outputs.sockets import Sockets
from streamstage.daemon.roster import Roster
from streamstage.daemon.stopping import stop_signals
from streamstage.daemon.store.journal import Journal
from streamstage.daemon.web.board import Board
from streamstage.daemon.web.server import serve_http
from streamstage.errors import UserError
from streamstage.nights.screening import Screener, load_screener
from streamstage.settings import lsl
from streamstage.settings.presets import load_preset
from streamstage.settings.process import release_memory

log = logging.getLogger(__name__)
_OPEN_FILES = 10_240  # the most that macOS grants


def _allow_open_files() -> None:
    """Each inlet takes about ten descriptors, and a process may start with as few as 256."""
    if sys.platform != "win32":
        import resource

        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        if 0 <= soft < _OPEN_FILES:
            allowed = _OPEN_FILES if hard < 0 else min(hard, _OPEN_FILES)
            resource.setrlimit(resource.RLIMIT_NOFILE, (allowed, hard))


def _screener(config: Config) -> Screener | None:
    screener = load_screener(config.screening_model) if config.screening_model else None
    if screener and {"odi", "arousal_index"} & set(screener.parts):
        raise UserError(
            "screening_model needs an SpO2 or arousal index, which only a finished night has; "
            "train it without --with-odi and --with-arousals"
        )
    return screener


async def serve(config: Config, stopping: asyncio.Event | None = None) -> None:
    """Run until SIGINT, SIGTERM or SIGHUP, or until `stopping` is set."""
    loop = asyncio.get_running_loop()
    if stopping is None:
        stopping = stop = asyncio.Event()
        for number in stop_signals():
            signal.signal(number, lambda *_: loop.call_soon_threadsafe(stop.set))
    _allow_open_files()
    hint = lsl.configure(config.lsl.scope, config.lsl.peers, config.lsl.port_range)
    for preset in {stream.preset for bed in config.beds for stream in bed.streams if stream.preset}:
        load_preset(preset)
    screener = _screener(config)
    async with AsyncExitStack() as stack:
        journal = stack.enter_context(closing(Journal(config.data_dir, config.fsync)))
        roster = Roster(config)
        stager, names = roster.stager(), [bed.name for bed in roster.beds]
        sockets = stack.enter_context(closing(Sockets(config)))
        metrics, board = Metrics(names), Board(journal, names)

        def deliver(outgoing: Outgoing) -> None:
            for message, body in outgoing:
                board.post(message, body)

        def publish(outgoing: Outgoing) -> None:
            for message, body in outgoing:
                sockets.publish(message, body)
            loop.call_soon_threadsafe(deliver, outgoing)

        with journal.reading():
            engine = Engine(config, roster, screener, journal, metrics, hint, publish)
        notifier = start_background_tasks(config, engine, journal, board, metrics)
        if config.http != OFF:
            address = await stack.enter_async_context(
                serve_http(config, engine, roster, journal, board, metrics, notifier)
            )
            log.info("dashboard: %s", address)
        log.info("publishing on %s", ", history on ".join(sockets.endpoints))
        log.info(
            "model %s on %s; data in %s", stager.model.name, stager.model.device, config.data_dir
        )
        gc.collect()
        gc.freeze()  # or each full collection would walk every library, and delay a stage
        release_memory()
        health = engine.health
        servers = [
            health.thread("the history service", lambda: sockets.serve_history(journal)),
            health.thread("the check of clients' keys", sockets.admit_clients),
        ]
        working = health.thread("the engine", engine.run)
        working.add_done_callback(lambda _: stopping.set())
        try:
            await stopping.wait()
        finally:
            engine.stop()
            await asyncio.wait([working])
            sockets.stop()
            await asyncio.sleep(0.05)  # lets the dashboard's streams send the last messages
            await asyncio.wait(servers)
            await health.cancel_tasks()
            journal.write()  # which alerts were delivered at the last moment
            board.close()
        working.result()
        if loss := journal.loss():
            raise UserError(loss)
    log.info("stopped")

"""What the daemon does beside staging: it notifies people, and deletes old nights."""

from functools import partial
from typing import Any

from streamstage.daemon.config import Config
from streamstage.daemon.engine import Engine
from streamstage.daemon.notify.notifier import Notifier
from streamstage.daemon.outputs.metrics import Metrics
from streamstage.daemon.store.edits import Editor
from streamstage.daemon.store.journal import Journal
from streamstage.daemon.store.retention import keep_tidy
from streamstage.daemon.web.board import Board
from streamstage.wire import Message, Unsequenced


def start_background_tasks(
    config: Config, engine: Engine, journal: Journal, board: Board, metrics: Metrics
) -> Notifier:
    """Call before the engine runs. The tasks end with those of the engine's `health`."""
    notifier = Notifier(config, journal, metrics.registry)

    def follow(message: Message, body: str) -> None:
        notifier.post(message)
        if (
            notifier.shows_beds
            and message.bed in engine.beds
            and not isinstance(message, Unsequenced)
        ):
            notifier.show(bed_json(engine, board, message.bed))

    board.taps.append(follow)
    notifier.start(engine.health.task)
    engine.health.task(
        "the upkeep of the journal",
        keep_tidy(
            Editor(config.data_dir),
            config.keep_days,
            lambda: {bed.messages.night_id for bed in engine.beds.values()},
            partial(setattr, journal, "damage"),
        ),
    )
    return notifier


def bed_json(engine: Engine, board: Board, name: str) -> dict[str, Any]:
    """All that there is to say of a bed now. It never waits for the engine."""
    bed = engine.beds[name]
    running = bed.state.has_night
    shown = {**board.tile(name), **bed.alerts.view, **bed.last_signal}
    return shown | {
        "model": bed.stager.model.name,
        "push": bed.settings.push,
        "running": running,
        "epochs": bed.night.epochs if running else 0,
    }

"""The `streamstage` command."""

import logging
import os
import sys
from importlib import import_module
from typing import Annotated

import typer

from streamstage import __version__
from streamstage.cli.output import one_line
from streamstage.errors import UserError
from streamstage.settings.process import tune_process

# Each is the function or the group of its name, in this module under `cli`.
COMMANDS = {
    "run": "live.run",
    "streams": "live.streams",
    "check": "live.check",
    "watch": "live.watch",
    "play": "live.play",
    "nights": "bedside.nights",
    "beds": "bedside.beds",
    "alerts": "bedside.alerts",
    "replay": "live.replay",
    "bridge": "live.bridge",
    "demo": "live.demo",
    "score": "files.score",
    "inspect": "files.inspect",
    "review": "files.review",
    "report": "files.report",
    "export": "files.export",
    "stats": "files.stats",
    "train": "models.train",
    "evaluate": "models.evaluate",
    "screen": "models.screen",
    "study": "models.study",
    "fetch": "models.fetch",
    "gpu": "models.gpu",
    "keygen": "live.keygen",
}


def root(
    context: typer.Context,
    version: Annotated[bool, typer.Option("--version", help="Print the version.")] = False,
) -> None:
    """Live sleep staging: Lab Streaming Layer in, ZeroMQ out. Not a medical device."""
    if version or context.invoked_subcommand is None:
        print(__version__ if version else context.get_help())
        raise typer.Exit


def make_app(wanted: str | None = None) -> typer.Typer:
    """With just the `wanted` command if there is one: the rest would cost start-up time."""
    app = typer.Typer(
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    app.callback(invoke_without_command=True)(root)
    for name in [wanted] if wanted in COMMANDS else COMMANDS:
        module = import_module(f"streamstage.cli.{COMMANDS[name]}")
        if hasattr(module, "app"):
            app.add_typer(module.app, name=name)
        else:
            app.command()(getattr(module, name))
    return app


class _Once(logging.Filter):
    """Folds and passes read the same nights again; say each thing once."""

    def __init__(self) -> None:
        super().__init__()
        self._said: set[str] = set()

    def filter(self, record: logging.LogRecord) -> bool:
        new = record.getMessage() not in self._said
        self._said.add(record.getMessage())
        return new


class _Notes(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        print(one_line(record.getMessage()), file=sys.stderr)


def _fail(message: str) -> None:
    print(f"error: {one_line(message)}", file=sys.stderr)
    sys.exit(2)


def main() -> None:
    """Run the command in `sys.argv`. A user's mistake exits with 2 and one line."""
    tune_process()
    notes = _Notes()
    notes.addFilter(_Once())
    logging.getLogger().addHandler(notes)
    logging.getLogger("streamstage").setLevel(logging.INFO)
    try:
        app = make_app(sys.argv[1] if sys.argv[1:] else None)
        sys.exit(app(prog_name="streamstage", standalone_mode=False))
    except UserError as error:
        _fail(str(error))
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except OSError as error:
        _fail(f"{error.filename}: {error.strerror}" if error.filename else str(error))
    except (KeyboardInterrupt, typer.Abort):
        sys.exit(130)
    except Exception as error:
        if not hasattr(error, "format_message"):  # typer does not export its usage errors' class
            raise
        _fail(f"{error.format_message()} See --help.")

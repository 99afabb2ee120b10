"""`streamstage beds`: make and remove a running daemon's push beds, and choose their models."""

from pathlib import Path
from typing import Annotated
from urllib.parse import quote

import typer
from typer import Argument

from streamstage.cli import options
from streamstage.cli.bedside import remote
from streamstage.cli.bedside.remote import DEFAULT_HTTP, Http
from streamstage.cli.output import note, print_json, print_table

app = typer.Typer(help="Make and remove push beds, replace their tokens, and change their models.")
Name = Annotated[str, Argument(help="The bed's name.")]


def _path(name: str) -> str:
    return f"/api/beds/{quote(name, safe='')}"


def _for_daemon(model: str | None) -> str | None:
    """The daemon has another working folder."""
    from streamstage.staging.model import resolved

    return model and resolved(model, Path.cwd())


@app.command("list")
def list_beds(as_json: options.Json = False, http: Http = DEFAULT_HTTP) -> None:
    """Show every bed."""
    beds, keys = remote.call(http, "GET", "/api/beds")["beds"], ("bed", "state", "stage", "model")
    if as_json:
        print_json(beds)
    else:
        print_table("Beds", keys, [[bed[key] for key in keys] for bed in beds])


@app.command()
def add(name: Name, model: options.Model = None, http: Http = DEFAULT_HTTP) -> None:
    """Make a lasting push bed, and print its token, which is shown only this once."""
    body = {"name": name, "model": _for_daemon(model)}
    print(remote.call(http, "POST", "/api/beds", body)["token"])


@app.command()
def remove(name: Name, http: Http = DEFAULT_HTTP) -> None:
    """Remove a bed that was made at run time. Its nights are kept."""
    remote.call(http, "DELETE", _path(name))
    note(f"removed {name}; 'nights delete' deletes its nights")


@app.command()
def token(name: Name, http: Http = DEFAULT_HTTP) -> None:
    """Print a new token for a bed. The old one stops working at once."""
    print(remote.call(http, "POST", f"{_path(name)}/token")["token"])


@app.command()
def model(
    name: Name,
    model: Annotated[str | None, Argument(help="Without one, the configuration's.")] = None,
    http: Http = DEFAULT_HTTP,
) -> None:
    """Change a bed's model. A running night keeps the one that it has."""
    reply = remote.call(http, "PUT", f"{_path(name)}/model", {"model": _for_daemon(model)})
    note(f"{name} uses {reply['model']}{' from its next night' * reply['pending']}")

"""Calls the HTTP API of a running daemon."""

import json
import os
from typing import Annotated, Any
from urllib.parse import quote

from typer import Option

from streamstage.errors import UserError

DEFAULT_HTTP = "127.0.0.1:8765"
Http = Annotated[
    str, Option(help="The daemon's dashboard. Its token, if any, is STREAMSTAGE_HTTP_TOKEN.")
]
BedName = Annotated[str | None, Option("--bed", help="Needed where the daemon has several.")]
_TIMEOUT_S = 30


def call(http: str, method: str, path: str, body: dict[str, Any] | None = None) -> Any:
    """The JSON reply to one request. `http` is the daemon's HOST:PORT."""
    from http.client import HTTPException
    from urllib import error, request

    headers = {"Content-Type": "application/json"}
    if token := os.environ.get("STREAMSTAGE_HTTP_TOKEN") or os.environ.get(
        "STREAMSTAGE_READ_TOKEN"
    ):
        headers["Authorization"] = f"Bearer {token}"
    base = http.rstrip("/") if http.startswith(("http://", "https://")) else f"http://{http}"
    given = {key: value for key, value in (body or {}).items() if value is not None}
    data = None if body is None else json.dumps(given).encode()
    try:
        asked = request.Request(base.rstrip("/") + path, data, headers, method=method)
        with request.build_opener(request.ProxyHandler({})).open(asked, None, _TIMEOUT_S) as reply:
            return json.load(reply)
    except error.HTTPError as refusal:
        with refusal:
            text = refusal.read(500).decode(errors="replace")
        hint = "the daemon needs its token: set STREAMSTAGE_HTTP_TOKEN"
        hint = "the daemon does not know the token in STREAMSTAGE_HTTP_TOKEN" if token else hint
        raise UserError(hint if refusal.code == 401 else text) from refusal
    except (OSError, ValueError, HTTPException) as problem:
        raise UserError(
            f"no daemon answers at {http}; start 'streamstage run', or give its address with --http"
        ) from problem


def beds(http: str, name: str | None) -> list[dict[str, Any]]:
    """The JSON of the named bed, or of every bed."""
    everything = call(http, "GET", "/api/beds")["beds"]
    if found := [bed for bed in everything if name in (None, bed["bed"])]:
        return found
    raise UserError(f"no bed {name!r}; there are {', '.join(bed['bed'] for bed in everything)}")


def one_bed(http: str, name: str | None) -> dict[str, Any]:
    """The JSON of the named bed, or of the only one."""
    found = beds(http, name)
    if len(found) > 1:
        raise UserError(f"say which with --bed: {', '.join(bed['bed'] for bed in found)}")
    return found[0]


def call_bed(
    http: str, name: str | None, method: str, action: str, body: dict[str, Any] | None = None
) -> Any:
    """Call one of a bed's routes, such as `marks`."""
    bed = quote(one_bed(http, name)["bed"], safe="")
    return call(http, method, f"/api/beds/{bed}/{action}", body)

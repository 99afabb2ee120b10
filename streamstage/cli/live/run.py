import os
import signal
import sys
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any, Literal

from typer import Argument, Option

from streamstage.cli import options
from streamstage.daemon.stopping import stop_signals
from streamstage.errors import UserError


def _given(**values: object) -> dict[str, Any]:
    return {key: value for key, value in values.items() if value is not None and value is not False}


def run(
    config: Annotated[Path | None, Argument(help="A YAML file; options override it.")] = None,
    stream: Annotated[
        list[str] | None, Option(help="The LSL stream's name. Repeat it to join streams.")
    ] = None,
    preset: Annotated[
        str | None, Option(help="A device preset, if the stream does not identify itself.")
    ] = None,
    board: Annotated[
        str | None, Option(help="Read this BrainFlow board, such as muse-2, in place of a stream.")
    ] = None,
    bed: Annotated[str | None, Option(help="The bed's name in topics and messages.")] = None,
    publish: Annotated[str | None, Option(help="Default: tcp://127.0.0.1:5556.")] = None,
    history: Annotated[str | None, Option(help="Default: tcp://127.0.0.1:5557; or off.")] = None,
    http: Annotated[str | None, Option(help="Default: 127.0.0.1:8765; or off.")] = None,
    data_dir: options.DataDir = None,
    model: options.Model = None,
    device: Annotated[
        Literal["auto", "cpu", "cuda", "mps"] | None, Option(help="Where the model runs.")
    ] = None,
    eeg: options.Eeg = None,
    eog: options.Eog = None,
    emg: options.Emg = None,
    ecg: options.Ecg = None,
    interim: Annotated[
        int | None, Option(help="Also stage the trailing 30 s this often.", metavar="SECONDS")
    ] = None,
    record: Annotated[
        Literal["off", "edf", "bdf"] | None, Option(help="Record the raw signal.")
    ] = None,
    markers: Annotated[
        bool, Option("--markers", help="Offer the stages as an LSL marker stream.")
    ] = False,
    events: Annotated[
        bool,
        Option("--events", help="Also publish spindles, slow waves, arousals and desaturations."),
    ] = False,
    keep_days: Annotated[
        float | None, Option(help="Delete nights and recordings older than this.")
    ] = None,
    log_format: Annotated[Literal["plain", "json"] | None, Option(help="Default: plain.")] = None,
    lsl_scope: options.Scope = None,
    lsl_peer: options.Peers = None,
    allow_insecure: Annotated[
        bool, Option("--allow-insecure", help="Bind beyond loopback without keys or a token.")
    ] = False,
) -> None:
    """Stage live streams and publish the stages."""
    for number in stop_signals():  # until the daemon takes over, nothing needs saving
        signal.signal(number, lambda *_: os._exit(0))
    import asyncio

    from streamstage.daemon.config import Config, load_config
    from streamstage.daemon.logs import set_up_logging
    from streamstage.settings.yaml_files import validate

    data = load_config(config).model_dump()
    picks = options.picks(eeg, eog, emg, ecg)
    if len(data["beds"]) != 1 and (
        stream or preset or board or bed is not None or any(picks.values())
    ):
        raise UserError(
            "--stream, --preset, --board, --bed and channel options are for one bed; set them in "
            "the config"
        )
    only = data["beds"][0] if data["beds"] else {"streams": []}
    only |= _given(name=bed) | (dict(picks) if any(picks.values()) else {})
    if board:
        only |= {"board": (only["board"] or {}) | {"name": board}, "streams": []}
    if stream:
        kept = only["streams"][0] if len(stream) == len(only["streams"]) == 1 else {}
        only["streams"] = [kept | {"name": name} for name in stream]
    only["streams"] = [entry | _given(preset=preset) for entry in only["streams"]]
    data |= _given(
        publish=publish, history=history, http=http, data_dir=data_dir, model=model, device=device
    )
    data |= _given(interim_s=interim, record=record, markers=markers, log_format=log_format)
    data |= _given(events=events, keep_days=keep_days)
    data["lsl"] |= _given(scope=lsl_scope, peers=lsl_peer)
    data["security"] |= _given(
        allow_insecure=allow_insecure,
        http_token=os.environ.get("STREAMSTAGE_HTTP_TOKEN") or None,
        read_token=os.environ.get("STREAMSTAGE_READ_TOKEN") or None,
    )
    settings = validate(Config, data, "options")
    set_up_logging(settings.log_format)

    from streamstage.daemon.service import serve

    asyncio.run(serve(settings))
    # Everything is closed and flushed. Unloading the libraries would only add time.
    with suppress(OSError):  # after a hang-up there is no terminal
        sys.stderr.flush()
    os._exit(0)

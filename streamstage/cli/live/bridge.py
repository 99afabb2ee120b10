import signal
from pathlib import Path
from threading import Event
from typing import Annotated

from typer import Argument, Option

from streamstage.cli import options
from streamstage.cli.output import note
from streamstage.daemon.stopping import stop_signals


def bridge(
    board: Annotated[
        str, Argument(help="BrainFlow's name: cyton, ganglion, muse-2, synthetic, playback, ...")
    ],
    serial_port: Annotated[str | None, Option(help="A dongle's port: /dev/ttyUSB0, COM3.")] = None,
    mac_address: Annotated[str | None, Option(help="Picks one of several boards.")] = None,
    serial_number: Annotated[str | None, Option(help="Picks one of several boards.")] = None,
    ip_address: Annotated[str | None, Option(help="For a board on the network.")] = None,
    ip_port: Annotated[int | None, Option(help="For a board on the network.")] = None,
    other_info: Annotated[str | None, Option(help="BrainFlow's field of that name.")] = None,
    file: Annotated[Path | None, Option(help="For playback: a file that BrainFlow wrote.")] = None,
    master_board: Annotated[
        str | None, Option(help="For playback and streaming: the board that the data are from.")
    ] = None,
    labels: Annotated[
        str | None,
        Option(help="Where the inputs are, in order: C3,C4,-,EOG. '-' and the rest are left out."),
    ] = None,
    name: Annotated[str | None, Option(help="The stream's name; by default the board's.")] = None,
    command: Annotated[
        list[str] | None, Option(help="Sent to the board at each connection. May be repeated.")
    ] = None,
    wait: Annotated[
        bool, Option("--wait", help="Hold the start until a consumer connects.")
    ] = False,
    lsl_scope: options.Scope = None,
    lsl_peer: options.Peers = None,
) -> None:
    """Offer a BrainFlow board (OpenBCI, Muse and others) as an LSL stream."""
    from streamstage.offline import bridge as relay
    from streamstage.offline.board_reader import BoardReader
    from streamstage.settings import lsl
    from streamstage.settings.board import BoardSettings

    settings = BoardSettings(
        name=board,
        serial_port=serial_port,
        mac_address=mac_address,
        serial_number=serial_number,
        ip_address=ip_address,
        ip_port=ip_port,
        other_info=other_info,
        file=str(file) if file else None,
        master_board=master_board,
        labels=tuple(labels.split(",")) if labels else (),
        commands=tuple(command or ()),
    )
    reader = BoardReader(settings, name)
    if reader.layout.assumed:
        note("the labels are BrainFlow's defaults; say where your electrodes are with --labels")
    lsl.configure(lsl_scope, lsl_peer or ())
    stopping = Event()
    for number in stop_signals():
        signal.signal(number, lambda *_: stopping.set())
    relay.bridge(reader, stopping, note, wait)

import signal
import socket
import subprocess
import sys
import tempfile
import threading
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from streamstage.cli import options
from streamstage.cli.live.watch import describe
from streamstage.errors import UserError

if TYPE_CHECKING:
    from streamstage.client import Subscriber

_PLAY_S = 110
_BED = "demo"


def _free_ports(*preferred: int) -> list[int]:
    """The usual ports if they are free, so that the examples connect; otherwise any."""
    probes = []
    for port in preferred:
        try:
            probes.append(socket.create_server(("127.0.0.1", port)))
        except OSError:
            probes.append(socket.create_server(("127.0.0.1", 0)))
    ports = [probe.getsockname()[1] for probe in probes]
    for probe in probes:
        probe.close()
    return ports


def _follow(
    messages: "Subscriber",
    daemon: subprocess.Popen[bytes],
    player: threading.Thread,
    log: Path,
    epochs: int,
) -> None:
    from streamstage.wire import Provisional, Status

    last_stage, started = "", False
    while True:
        try:
            message = messages.receive(0.5)
        except TimeoutError:
            if daemon.poll() is not None:
                raise UserError(
                    f"the daemon stopped: {log.read_text().strip().splitlines()[-1:]}"
                ) from None
            continue
        if not started:
            player.start()
            started = True
        if isinstance(message, Provisional) and (
            message.stage != last_stage or message.epoch % 20 == 0
        ):
            last_stage = message.stage or "?"
            print(f"{(message.epoch + 1) / epochs:4.0%}  {describe(message)}", flush=True)
        if isinstance(message, Status) and not player.is_alive():
            return


def demo(
    file: Annotated[
        Path | None, Argument(help="A recording; by default a simulated night.")
    ] = None,
    speed: Annotated[
        float | None, Option(help="Times real time; by default the night takes two minutes.")
    ] = None,
    hours: Annotated[float, Option(min=0.01, max=24, help="The simulated night's length.")] = 7.5,
    output: Annotated[
        Path | None, Option("-o", "--output", help="The report; by default in a temporary folder.")
    ] = None,
    model: options.Model = None,
    stay: Annotated[
        bool, Option("--stay", help="Leave the dashboard up afterwards, until Ctrl-C.")
    ] = False,
) -> None:
    """Play a night over real LSL into the real daemon, and write its report."""
    from streamstage.cli.files.report import report
    from streamstage.client import Subscriber
    from streamstage.formats.recordings.detect import open_recording
    from streamstage.offline import simulator
    from streamstage.offline.overwriting import protect
    from streamstage.offline.replay import Replay
    from streamstage.settings import liblsl, lsl  # noqa: F401 - a missing liblsl is said first
    from streamstage.signals.montage.overview import DEFAULT_LIMITS, DEFAULT_VIEW
    from streamstage.stages import EPOCH_S

    for stop in (signal.SIGINT, signal.SIGTERM):  # a shell's background job starts deaf to SIGINT
        signal.signal(stop, signal.default_int_handler)
    lsl.configure()
    if output:
        protect(output, *filter(None, [file]))
    if file and not model:
        open_recording(file).montage(DEFAULT_VIEW, DEFAULT_LIMITS)
    folder = Path(tempfile.mkdtemp(prefix="streamstage-demo-"))
    name, log = f"{'replay' if file else 'synthetic'}-{folder.name[-8:]}", folder / "daemon.log"
    publish, history, http = (f"127.0.0.1:{port}" for port in _free_ports(5556, 5557, 8765))
    flags = {
        "--stream": name,
        "--bed": _BED,
        "--data-dir": str(folder),
        "--publish": f"tcp://{publish}",
        "--history": f"tcp://{history}",
        "--http": http,
        "--model": model or "default",
    }
    command = [sys.executable, "-P", "-m", "streamstage", "run", *chain(*flags.items())]
    with log.open("wb") as errors:
        daemon = subprocess.Popen(command, stderr=errors)
    night, played = file or folder / "synthetic.edf", False
    try:
        print(f"Dashboard: http://{http}/\nStages:    tcp://{publish}", flush=True)
        if file is None:
            print(
                "Simulating a night. The signal is synthetic, and says nothing about accuracy.",
                flush=True,
            )
            simulator.write_night(night, simulator.hypnogram(round(hours * 120)))
        recording = open_recording(night)
        replay = Replay(recording, name, speed or max(10, recording.duration_s / _PLAY_S))

        epochs = max(1, int(recording.duration_s / EPOCH_S))

        def play() -> None:
            replay.wait_for_consumer()
            replay.play()

        with Subscriber(f"tcp://{publish}", f"tcp://{history}") as messages:
            _follow(messages, daemon, threading.Thread(target=play, daemon=True), log, epochs)
        if stay:
            print(f"The night is over. http://{http}/ stays up until Ctrl-C.", flush=True)
            played = True
            daemon.wait()
    except KeyboardInterrupt:
        print("Stopping." if played else "Stopping early.")
    finally:
        daemon.terminate()
        daemon.wait()
        if file is None:
            night.unlink(missing_ok=True)
    output = output or folder / "report.html"
    report(_BED, output, data_dir=folder)
    print(f"Report: {output}")

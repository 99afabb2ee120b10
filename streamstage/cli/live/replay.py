from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from streamstage.cli import options
from streamstage.cli.output import note, progress_bar


def replay(
    file: Annotated[Path, Argument(help="A recording, of any kind that `score` reads.")],
    speed: Annotated[float, Option(help="Times real time.")] = 1.0,
    name: Annotated[str | None, Option(help="The stream's name; by default the file's.")] = None,
    wait: Annotated[
        bool, Option("--wait", help="Hold the start until a consumer connects.")
    ] = False,
    lsl_scope: options.Scope = None,
    lsl_peer: options.Peers = None,
) -> None:
    """Play a recording as LSL, with one outlet for each sampling rate."""
    from streamstage.formats.recordings.detect import open_recording
    from streamstage.offline.replay import Replay
    from streamstage.settings import lsl

    recording = open_recording(file)
    lsl.configure(lsl_scope, lsl_peer or ())
    player = Replay(recording, file.stem if name is None else name, speed)
    for line in (
        *map(str, recording.notices),
        f"playing {recording.duration_s:g} s at {speed:g}x as {', '.join(player.names)}",
    ):
        note(line)
    if wait:
        note("waiting for a consumer")
        player.wait_for_consumer()
    with progress_bar() as update:
        player.play(lambda at_s: update(at_s / recording.duration_s, f"{at_s / 60:.0f} min"))

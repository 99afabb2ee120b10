import queue
import signal
import threading
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated
from urllib.parse import quote

from typer import Argument, Option

from streamstage.cli.bedside.remote import BedName, call
from streamstage.cli.output import note
from streamstage.errors import UserError

if TYPE_CHECKING:
    from streamstage.offline.player import Played

_LATEST_S = {"phase": 0.005, "interval": 0.25}  # a late click would fall on the wrong phase
_FURTHEST_S = 2.0  # a cue that is further off is on another machine's clock, or from a fast replay


def _log(http: str, bed: str, played: "Played", delay_s: float) -> None:
    """Each is printed too, so that it is known even if the daemon is away."""
    label = played.label or "click"
    if played.at is None:
        note(f"{label} came too late, and was not played; raise lead_ms if this goes on")
        return
    body = {"label": label, "lsl_time": played.at + delay_s, "sham": played.sham}
    print(f"{'sham' if played.sham else 'played'}\t{body['lsl_time']:.4f}\t{label}", flush=True)
    try:
        call(http, "POST", f"/api/beds/{quote(bed, safe='')}/stimuli", body)
    except UserError as error:
        note(f"that one is not in the night's log: {error}")


def play(
    config_file: Annotated[
        Path | None, Argument(metavar="CONFIG", help="The daemon's configuration, for its sounds.")
    ] = None,
    bed: BedName = None,
    volume: Annotated[float, Option(min=0, max=1, help="Of full scale. Start low.")] = 0.1,
    delay_ms: Annotated[
        float, Option(min=0, max=1000, help="The measured delay from the output to the ear.")
    ] = 0,
    device: Annotated[str | None, Option(help="Part of a sound output's name.")] = None,
    to_file: Annotated[Path | None, Option(help="Rehearse into a new WAV file.")] = None,
    key: Annotated[
        Path | None, Option(help="A client's .key_secret, if the daemon has keys.")
    ] = None,
) -> None:
    """Play a bed's cues on the daemon's machine, and log each sound that was really played."""
    from streamstage.cli.bedside.remote import one_bed
    from streamstage.client import Subscriber
    from streamstage.daemon.config import load_config
    from streamstage.offline import player
    from streamstage.settings.cues import CueSettings
    from streamstage.settings.liblsl import pylsl
    from streamstage.wire import Cue

    config, delay_s = load_config(config_file), delay_ms / 1000
    http, publish = (
        to.replace("0.0.0.0", "127.0.0.1").replace("*", "127.0.0.1")
        for to in (config.http, config.publish)
    )
    name = one_bed(http, bed)["bed"]
    own = next((one for one in config.beds if one.name == name), None)
    settings = (config.cues_for(own) if own else config.cues) or CueSettings()
    sounds = player.load_sounds(settings.sounds)
    mixer, clock = player.Mixer(sounds, volume, _LATEST_S[settings.mode]), pylsl.local_clock
    server = config.security.server_key
    messages = Subscriber(
        publish,
        history=None,
        kinds=["cue"],
        client_key=key,
        server_key=server and server.with_suffix(".key"),
    )

    def listen() -> None:
        for cue in messages:
            if not (isinstance(cue, Cue) and cue.bed == name):
                continue
            if cue.sound not in sounds:
                note(f"{cue.sound} is not played; give play the daemon's configuration file")
            elif cue.lsl_time is None or abs(cue.lsl_time - clock()) > _FURTHEST_S:
                note(f"the cue at {cue.at:.3f} s is not played: it is not timed for now")
            else:
                mixer.schedule(cue.lsl_time - delay_s, cue.sound, cue.sham)

    signal.signal(signal.SIGTERM, signal.default_int_handler)
    output = (
        player.sound_file(mixer, to_file, clock)
        if to_file
        else player.speaker(mixer, device, clock)
    )
    with suppress(KeyboardInterrupt), output as is_playing:
        (listener := threading.Thread(target=listen, daemon=True)).start()
        note(f"waiting for the cues of {name}; stop with Ctrl-C")
        while is_playing() and listener.is_alive():
            with suppress(queue.Empty):
                _log(http, name, mixer.played.get(timeout=0.5), delay_s)
        raise UserError("the sound output or the connection has failed, so nothing more is played")
    while not mixer.played.empty():
        _log(http, name, mixer.played.get(), delay_s)

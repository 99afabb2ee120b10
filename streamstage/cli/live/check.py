import math
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Exit, Option

from streamstage.cli import options
from streamstage.cli.output import note, one_line, print_json, print_table, progress_bar
from streamstage.errors import UserError
from streamstage.stages import EPOCH_S

if TYPE_CHECKING:
    from streamstage.daemon.config import BedConfig, Config
    from streamstage.offline.checkup import Checkup, Finding

_CONFIG_SUFFIXES = (".yaml", ".yml")


def check(
    file: Annotated[
        Path | None, Argument(help="A recording, or the daemon's YAML file. Default: live.")
    ] = None,
    stream: Annotated[
        list[str] | None, Option(help="The LSL stream's name. Repeat it to join streams.")
    ] = None,
    board: Annotated[str | None, Option(help="Read this BrainFlow board, such as muse-2.")] = None,
    preset: Annotated[
        str | None, Option(help="A device preset, if the stream does not identify itself.")
    ] = None,
    bed: Annotated[str | None, Option(help="Which bed of the YAML file.")] = None,
    seconds: Annotated[float, Option(min=EPOCH_S, max=3600, help="How long to look.")] = 60,
    start: Annotated[float, Option(min=0, help="Seconds into the recording.")] = 0,
    wait: Annotated[float, Option(min=2, max=3600, help="Seconds to wait for the stream.")] = 8,
    model: options.Model = None,
    eeg: options.Eeg = None,
    eog: options.Eog = None,
    emg: options.Emg = None,
    ecg: options.Ecg = None,
    strict: Annotated[bool, Option("--strict", help="Exit with 1 unless it is ready.")] = False,
    as_json: options.Json = False,
    lsl_scope: options.Scope = None,
    lsl_peer: options.Peers = None,
) -> None:
    """Say of each electrode whether it is good, what is wrong, and what to try."""
    from streamstage.formats.recordings.detect import open_recording
    from streamstage.offline.checkup import check_up
    from streamstage.staging.model import load_model

    if not math.isfinite(seconds + start + wait):
        raise UserError("--seconds, --start and --wait must be numbers")
    picks, epochs = options.picks(eeg, eog, emg, ecg), math.ceil(seconds / EPOCH_S)
    if file and file.suffix.lower() not in _CONFIG_SUFFIXES:
        if stream or preset or bed:
            raise UserError(
                "--stream, --preset and --bed are for live streams, not for a recording"
            )
        recording, loaded = open_recording(file), load_model(model, "cpu")
    else:
        from streamstage.daemon.config import load_config
        from streamstage.settings import lsl

        if start:
            raise UserError("--start is for a recording, not for live streams")
        config = load_config(file)
        chosen = _bed(config, bed, stream, board, preset, dict(picks))
        picks, loaded = chosen.picks, load_model(model or config.model, "cpu")
        scope, peers = lsl_scope or config.lsl.scope, lsl_peer or config.lsl.peers
        hint = lsl.configure(scope, peers, config.lsl.port_range)
        from streamstage.daemon.capture import connect

        recording = capture = connect(chosen, config, loaded, hint, wait)
        note(f"Listening to {capture.sources[0].name!r} for {epochs * EPOCH_S} s; lie still.")
        with progress_bar() as progress:
            capture.listen(epochs * EPOCH_S, lambda done: progress(done, "listening"))
    found = check_up(recording, loaded, picks, start, epochs)
    if as_json:
        print_json({"ready": found.is_ready, **asdict(found)})
    else:
        _print(found, f"{recording.path.name}, {start:g} to {start + found.epochs * EPOCH_S:g} s")
    if strict and not found.is_ready:
        raise Exit(1)


def _bed(
    config: "Config",
    name: str | None,
    streams: list[str] | None,
    board: str | None,
    preset: str | None,
    picks: dict[Any, Any],
) -> "BedConfig":
    """The config's bed, with the options in place of its own settings."""
    from streamstage.daemon.config import BedConfig
    from streamstage.settings.yaml_files import validate

    fitting = [bed for bed in config.beds if name in (None, bed.name)]
    if len(fitting) != 1:
        raise UserError(f"choose a bed with --bed: {', '.join(bed.name for bed in config.beds)}")
    data = fitting[0].model_dump() | (picks if any(picks.values()) else {})
    if board:
        data |= {"board": (data["board"] or {}) | {"name": board}, "streams": []}
    if streams:
        kept = data["streams"][0] if len(streams) == len(data["streams"]) == 1 else {}
        data["streams"] = [kept | {"name": stream} for stream in streams]
    if not (data["streams"] or data["board"]):
        raise UserError(f"{fitting[0].name} has no LSL stream; its dashboard page shows the same")
    if preset:
        data["streams"] = [entry | {"preset": preset} for entry in data["streams"]]
    return validate(BedConfig, data, "options")


def _row(electrode: "Finding", epochs: int) -> tuple[str, ...]:
    size = "-"
    if electrode.amplitude is not None:
        value = f"{float(f'{electrode.amplitude:.3g}'):,g}"
        size = f"{value} µV" if electrode.calibrated else f"{value} (no unit)"
    if electrode.state == "ok":
        said = "good" + (f"; removed: {', '.join(electrode.cleaned)}" if electrode.cleaned else "")
    else:
        at_times = f", in {electrode.bad_epochs} of {epochs} epochs"
        said = f"BAD: {electrode.reason}{at_times * (electrode.bad_epochs < epochs)}"
    return electrode.name, electrode.role, electrode.use, size, said


def _print(found: "Checkup", title: str) -> None:
    rows = [_row(electrode, found.epochs) for electrode in found.electrodes]
    print_table(title, ("electrode", "role", "use", "size", "verdict"), rows)
    for advice in dict.fromkeys(e.advice for e in found.electrodes if e.advice):
        names = ", ".join(e.name for e in found.electrodes if e.advice == advice)
        print(one_line(f"Try for {names}: {advice}"))
    staged = f"Staging would use {', '.join(found.leads)}."
    ready = "Ready." if found.is_ready else "Not ready."
    print(one_line(f"{ready} {staged if found.leads else 'Nothing could be staged.'}"))
    for line in found.notes:
        note(line)

import os
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from streamstage.cli import options
from streamstage.cli.output import note
from streamstage.errors import UserError


def review(
    file: Annotated[Path, Argument(help="A recording.")],
    http: Annotated[
        str,
        Option(
            help="Where to serve the page; port 0 is any free one. Beyond this machine it needs "
            "STREAMSTAGE_HTTP_TOKEN.",
            metavar="HOST:PORT",
        ),
    ] = "127.0.0.1:0",
    open_browser: Annotated[bool, Option("--open", help="Open the page in the browser.")] = False,
    model: options.Model = None,
    device: options.Device = "auto",
    eeg: options.Eeg = None,
    eog: options.Eog = None,
    emg: options.Emg = None,
    ecg: options.Ecg = None,
    spo2: options.Spo2 = None,
    events: options.Events = True,
) -> None:
    """Look at a recording's epochs in the browser, and correct their stages."""
    import asyncio
    import signal
    import webbrowser
    from contextlib import suppress

    from streamstage.daemon.config import Config
    from streamstage.daemon.web.file_review import serve_file
    from streamstage.formats.recordings.detect import is_recording, open_recording
    from streamstage.nights.summary import night_notices
    from streamstage.offline.night_files import staged_as_reviewed
    from streamstage.offline.review.corrections import Staging, corrections_path, read_corrections
    from streamstage.offline.staging import Search
    from streamstage.settings.yaml_files import validate

    if not (file.exists() and is_recording(file)):
        raise UserError(
            f"{file} is not a recording, and review needs the signal. "
            "For a night of the daemon, click its hypnogram on the dashboard"
        )
    security = {"http_token": os.environ.get("STREAMSTAGE_HTTP_TOKEN") or None}
    config = validate(Config, {"http": http, "security": security}, "review")
    asked = Staging(model, options.picks(eeg, eog, emg, ecg))
    staged, how = staged_as_reviewed(file, asked, device, Search(events, spo2=spo2))
    saved = corrections_path(file)
    for line in night_notices(staged):
        note(line)
    note(f"{len(read_corrections(file, len(staged.epochs)))} corrections so far, kept in {saved}")
    if not os.access(saved.parent, os.W_OK):
        note(f"{saved.parent} cannot be written, so no correction can be saved; copy the file")

    def announce(address: str) -> None:
        print(f"Review: {address}", flush=True)
        note("every change is saved at once; stop with Ctrl-C")
        if open_browser:
            webbrowser.open(address)

    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with suppress(KeyboardInterrupt):
        asyncio.run(serve_file(file, open_recording(file), staged, how, config, announce))

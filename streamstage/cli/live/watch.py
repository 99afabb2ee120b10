from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from streamstage.cli import options
from streamstage.cli.output import note, one_line

if TYPE_CHECKING:
    from streamstage.wire import Message

_QUIET_S = 6


def describe(message: "Message") -> str:
    """One line for a terminal."""
    from streamstage import wire

    if isinstance(message, wire.Status):
        text = f"{message.state}{' (synthetic)' if message.synthetic else ''}: {message.detail}"
    elif isinstance(message, wire.AlertMessage):
        text = f"ALERT {message.rule} {message.state}: {message.message}"
    elif isinstance(message, wire.Unsequenced):
        fields = message.model_dump(mode="json", exclude=set(wire.Unsequenced.model_fields))
        told = (f"{key}={value}" for key, value in fields.items() if value not in (None, ""))
        text = f"{message.kind}  {' '.join(told)}"
    else:
        at_s = int(message.end if isinstance(message, wire.Interim) else message.onset)
        sure = max(message.probabilities.values()) if message.probabilities else None
        verdict = (
            f"?    {getattr(message, 'reason', '')}"
            if sure is None
            else f"{message.stage:4} {sure:.0%}"
        )
        text = (
            f"{at_s // 3600}:{at_s // 60 % 60:02}:{at_s % 60:02}  "
            f"{message.kind.removeprefix('stage.'):11}  {verdict}"
        )
        text += "  revised" if isinstance(message, wire.Final) and message.revised else ""
    return one_line(f"{message.bed}  {text}")


def watch(
    endpoint: Annotated[
        str, Argument(help="The daemon's publish endpoint.")
    ] = "tcp://127.0.0.1:5556",
    as_json: options.Json = False,
    bed: Annotated[str | None, Option(help="Follow one bed only.")] = None,
    history: Annotated[
        str | None, Option(help="The history endpoint: show the night from its start.")
    ] = None,
    server_key: Annotated[Path | None, Option(help="For CURVE: the daemon's .key file.")] = None,
    client_key: Annotated[Path | None, Option(help="For CURVE: your .key_secret file.")] = None,
) -> None:
    """Follow a daemon in the terminal."""
    from streamstage.client import Subscriber
    from streamstage.wire import ASIDE_KINDS, KINDS, Status

    shown: dict[str, str] = {}
    told = False
    with (
        Subscriber(
            endpoint,
            history,
            bed=bed,
            server_key=server_key,
            client_key=client_key,
            kinds=(*KINDS, *ASIDE_KINDS),
        ) as messages,
        suppress(KeyboardInterrupt),
    ):
        while True:
            try:
                message, told = messages.receive(_QUIET_S), False
            except TimeoutError:
                if not told:
                    keys = "with these keys" if server_key else "and does it need CURVE keys"
                    note(f"nothing from {endpoint}; is 'streamstage run' running, {keys}?")
                told, shown = True, {}
                continue
            line = message.model_dump_json() if as_json else describe(message)
            if isinstance(message, Status):
                if shown.get(message.bed) == line:
                    continue
                shown[message.bed] = line
            print(line, flush=True)

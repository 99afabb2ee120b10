"""Options that several commands share."""

import inspect
from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from typer import Option

from streamstage.formats.hypnograms.options import HypnogramOptions, TimeUnit

if TYPE_CHECKING:
    from streamstage.signals.montage.derivations import Picks


def _checked_coding(coding: str | None) -> str | None:
    """Refuse a mistyped coding at once, not after a night has been staged."""
    if coding is not None:
        from streamstage.formats.hypnograms.codings import parse_coding

        parse_coding(coding)
    return coding


_PICK = (
    "A label, or A-B for a derivation. Repeatable; naming any channel turns automatic choice off."
)
Eeg = Annotated[list[str] | None, Option("--eeg", help=_PICK, metavar="LABEL")]
Eog = Annotated[list[str] | None, Option("--eog", help="As --eeg.", metavar="LABEL")]
Emg = Annotated[list[str] | None, Option("--emg", help="As --eeg.", metavar="LABEL")]
Ecg = Annotated[
    list[str] | None, Option("--ecg", help="As --eeg, for models that use it.", metavar="LABEL")
]
Spo2 = Annotated[
    str | None, Option("--spo2", help="The oximeter, if it is not found.", metavar="LABEL")
]
Events = Annotated[
    bool,
    Option(help="In a recording, find spindles, slow waves, arousals, desaturations and apneas."),
]
Cues = Annotated[bool, Option("--cues", help="In a recording, simulate cues.")]
EveryChannel = Annotated[
    bool, Option("--every-channel", help="Find spindles and slow waves on each staged EEG channel.")
]
Force = Annotated[bool, Option("--force", help="Redo finished nights; replace hypnograms.")]
Model = Annotated[
    str | None,
    Option(
        "--model",
        help="default, default-1, gssc, robustsleepnet, a folder from train, or an ensemble of "
        "them: A+B.",
    ),
]
Device = Annotated[Literal["auto", "cpu", "cuda", "mps"], Option(help="Where the model runs.")]
Output = Annotated[Path, Option("-o", "--output", help="Where to write.")]
Json = Annotated[bool, Option("--json", help="Print JSON.")]
Coding = Annotated[
    str | None,
    Option(
        "--coding",
        help="What a hypnogram's numbers mean: aasm (4 is REM), rk (4 is deep sleep, 5 REM), "
        "ucd, dreams, or a map such as 0=W,1=REM,2=N1,3=N2,4=N3,5=N3.",
        metavar="CODING",
        callback=_checked_coding,
    ),
]
EpochS = Annotated[
    float | None,
    Option(
        "--epoch-s",
        min=1e-4,
        max=300,
        help="Seconds that each row of a hypnogram lasts, where it does not say; by default 30.",
        metavar="SECONDS",
    ),
]
_COLUMN = "The heading of a hypnogram's column of {}, or its number, counted from 1."
_READING = {
    "coding": Coding,
    "epoch_s": EpochS,
    "time_column": Annotated[str | None, Option(help=_COLUMN.format("onsets"), metavar="NAME")],
    "stage_column": Annotated[str | None, Option(help=_COLUMN.format("stages"), metavar="NAME")],
    "time_unit": Annotated[TimeUnit | None, Option(help="The unit of a hypnogram's onsets.")],
}
DataDir = Annotated[
    Path | None, Option(help="The journal's folder; by default the user's data folder.")
]
Scope = Annotated[
    Literal["machine", "link", "site", "organization", "global"] | None,
    Option("--lsl-scope", help="How far LSL looks; by default only on this machine."),
]
Peers = Annotated[
    list[str] | None,
    Option("--lsl-peer", help="Also look on this host. Repeatable.", metavar="HOST"),
]
Jobs = Annotated[int, Option(min=1, max=256, help="Processes to work in.")]
Scheduler = Annotated[
    str | None, Option(help="A Dask scheduler whose workers see the same paths.", metavar="ADDRESS")
]
Adapted = Annotated[bool, Option("--adapted", help="Use the recipe's overrides for 20 Hz signals.")]
Set = Annotated[
    list[str] | None,
    Option("--set", help="Change the recipe: fitting.passes=5. Repeatable.", metavar="KEY=VALUE"),
]
CacheDir = Annotated[
    Path | None,
    Option(help="For features, checkpoints and fold models; by default the user's cache folder."),
]
OnlyFolds = Annotated[
    list[int] | None, Option("--fold", help="Run only this fold, from 1. Repeatable.")
]


def picks(
    eeg: list[str] | None,
    eog: list[str] | None,
    emg: list[str] | None,
    ecg: list[str] | None = None,
) -> "Picks":
    """The channels named on the command line, by role."""
    return {"eeg": eeg or [], "eog": eog or [], "emg": emg or [], "ecg": ecg or []}


def reads_hypnograms(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the options for reading hypnograms, which reach it as its `reading`."""

    @wraps(command)
    def wrapped(*arguments: Any, **given: Any) -> None:
        reading = HypnogramOptions(*(given.pop(name, None) for name in _READING))
        command(*arguments, **given, reading=reading)

    own = [p for p in inspect.signature(command).parameters.values() if p.name != "reading"]
    added = [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=option)
        for name, option in _READING.items()
    ]
    wrapped.__signature__ = inspect.Signature(own + added)  # type: ignore[attr-defined]
    wrapped.__annotations__ = {parameter.name: parameter.annotation for parameter in own + added}
    return wrapped

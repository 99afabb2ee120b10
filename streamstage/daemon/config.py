"""The daemon's configuration. Every key is described in docs/configuration.md."""

from collections import Counter
from contextlib import suppress
from os.path import expanduser
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from platformdirs import user_data_path
from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    TypeAdapter,
    ValidationError,
    model_validator,
)

from streamstage.nights.rules import Rule
from streamstage.settings.board import BoardSettings
from streamstage.settings.cues import Cues, CueSettings
from streamstage.settings.lsl import Scope
from streamstage.settings.notify import Targets
from streamstage.settings.yaml_files import AsList, Lower, Settings, read_yaml, validate
from streamstage.signals.event import EventKind
from streamstage.signals.montage.derivations import Picks
from streamstage.staging.model import resolved
from streamstage.wire import DEFAULT_HISTORY, DEFAULT_PUBLISH

MAX_BEDS = 4096
MAX_DEVICE_BEDS = 256
"""Of those, the ones with LSL streams or a board."""
OFF = "off"
Names = Annotated[tuple[str, ...], AsList]


def default_data_dir() -> Path:
    """The user's data folder, which holds the journal and the recordings."""
    return user_data_path("streamstage", appauthor=False)


def _bed_name(name: str) -> str:
    if not 0 < len(name) <= 80 or "/" in name or not name.isprintable() or name in (".", ".."):
        raise ValueError(
            "a bed's name is 1 to 80 printable characters, without '/', and not '.' or '..'"
        )
    return name


BedName = Annotated[str, AfterValidator(_bed_name)]


def _unique(what: str, names: list[str]) -> None:
    for name, count in Counter(names).items():
        if count > 1:
            raise ValueError(f"{count} {what} are named {name!r}; give each its own 'name'")


class StreamConfig(Settings):
    """Which LSL stream to take, and how to read its channels."""

    name: str | None = None
    type: str | None = None
    source_id: str | None = None
    preset: str | None = None
    labels: Names = ()
    unit: str = ""


_OrOff = BeforeValidator(lambda value: None if str(value).strip().lower() == OFF else value)
_Named = BeforeValidator(lambda value: {"name": value} if isinstance(value, str) else value)


def _own_cues(written: Any) -> Any:
    """Keeps a bed's `cues: false` apart from its saying nothing."""
    return None if written is None else TypeAdapter(Cues).validate_python(written) or False


class BedConfig(Settings):
    """One bed's streams and channels, and the settings in which it differs from the daemon."""

    name: BedName = "bed-1"
    streams: Annotated[tuple[Annotated[StreamConfig, _Named], ...], AsList] = Field(
        (StreamConfig(),), max_length=8
    )
    eeg: Names = ()
    eog: Names = ()
    emg: Names = ()
    ecg: Names = ()
    spo2: str | None = None
    model: str | None = None
    alerts: tuple[Rule, ...] = ()
    board: BoardSettings | None = None
    push: bool = False
    events: bool | None = None
    cues: Annotated[CueSettings | Literal[False] | None, BeforeValidator(_own_cues)] = None
    """For `events` and `cues`, None leaves the choice to the top level."""

    @model_validator(mode="before")
    @classmethod
    def _other_sources_need_no_stream(cls, data: Any) -> Any:
        if isinstance(data, dict) and (data := cls.tidy_keys(data)).get("board") is not None:
            return {"streams": (), **data}
        if isinstance(data, dict) and "push" in data:
            with suppress(ValidationError):  # the field's own check words the error
                if TypeAdapter(bool).validate_python(data["push"]):
                    return {"streams": (), **data}
        return data

    @model_validator(mode="after")
    def _has_a_source(self) -> Self:
        if not self.slots:
            raise ValueError("a bed needs at least one of 'streams', a 'board', or 'push: true'")
        return self

    @property
    def slots(self) -> int:
        """How many sources it has. They are numbered in the order streams, board, pushed."""
        return len(self.streams) + bool(self.board) + self.push

    @property
    def picks(self) -> Picks:
        return {"eeg": self.eeg, "eog": self.eog, "emg": self.emg, "ecg": self.ecg}


class LslConfig(Settings):
    """Where LSL looks for streams."""

    scope: Annotated[Scope, Lower] | None = None
    peers: Names = ()
    port_range: int | None = Field(None, ge=2, le=4096)


class Security(Settings):
    """The keys for ZeroMQ and the tokens for HTTP."""

    server_key: Path | None = None
    client_keys: Annotated[tuple[Path, ...], AsList] = ()
    http_token: str | None = Field(None, min_length=16, repr=False)
    read_token: str | None = Field(None, min_length=16, repr=False)
    allowed_hosts: Names = ()
    allowed_origins: Names = ()
    allow_insecure: bool = False

    @model_validator(mode="after")
    def _keys_come_together(self) -> Self:
        if bool(self.server_key) != bool(self.client_keys):
            raise ValueError("CURVE needs both server_key and client_keys; make them with keygen")
        return self


class Config(Settings):
    """A whole configuration file."""

    version: Literal[1, "1"] = 1
    beds: tuple[BedConfig, ...] = Field((BedConfig(),), max_length=MAX_BEDS)
    model: str = "default"
    device: Annotated[Literal["auto", "cpu", "cuda", "mps"], Lower] = "auto"
    screening_model: Path | None = None
    publish: str = DEFAULT_PUBLISH
    history: str = DEFAULT_HISTORY
    http: str = "127.0.0.1:8765"
    data_dir: Path = Field(default_factory=default_data_dir)
    alerts: tuple[Rule, ...] = ()
    notify: Targets = ()
    events: bool = False
    cues: Cues = None
    interim_s: int | None = Field(None, ge=1, le=15)
    markers: bool = False
    record: Annotated[Literal["off", "edf", "bdf"], Lower] = "off"
    stall_s: float = Field(3, ge=0.5, le=600)
    night_silence_s: float = Field(1800, ge=1, le=12 * 3600)
    keep_days: Annotated[Annotated[float, Field(gt=0, le=36500)] | None, _OrOff] = None
    fsync: bool = True
    log_format: Annotated[Literal["plain", "json"], Lower] = "plain"
    lsl: LslConfig = LslConfig()
    security: Security = Security()

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (count := sum(bed.slots > bed.push for bed in self.beds)) > MAX_DEVICE_BEDS:
            raise ValueError(
                f"beds: {count:,} have streams or a board, and the limit is {MAX_DEVICE_BEDS}"
            )
        _unique("beds", [bed.name for bed in self.beds])
        for bed in self.beds:
            _unique("alerts", [rule.name for rule in self.rules_for(bed)])
            vague = any(not (s.name or s.type or s.source_id) for s in bed.streams)
            if vague and (len(self.beds) > 1 or len(bed.streams) > 1):
                raise ValueError(f"beds: {bed.name!r} must name its streams, as there are several")
            if not self.screening_model and any(
                r.kind == "apnea_risk" for r in self.rules_for(bed)
            ):
                raise ValueError("alerts: an apnea_risk rule needs a screening_model")
            if bed.push and self.http == OFF:
                raise ValueError(f"beds: {bed.name!r} has 'push', which needs http")
        _unique("notify entries", [t.label(n) for n, t in enumerate(self.notify, 1)])
        return self

    def rules_for(self, bed: BedConfig) -> tuple[Rule, ...]:
        return (*self.alerts, *bed.alerts)

    def events_for(self, bed: BedConfig) -> bool:
        return self.events if bed.events is None else bed.events

    def searched_for(self, bed: BedConfig) -> list[EventKind]:
        """Arousals and desaturations are also searched for where a rule or the cues need them."""
        needed = {rule.kind for rule in self.rules_for(bed) if rule.enabled}
        needed |= {"arousal"} if self.cues_for(bed) else set()
        kinds: tuple[EventKind, ...] = ("arousal", "desaturation")
        return [kind for kind in kinds if self.events_for(bed) or kind in needed]

    def cues_for(self, bed: BedConfig) -> CueSettings | None:
        return self.cues if bed.cues is None else bed.cues or None


def load_config(path: Path | None) -> Config:
    """Paths in the file count from the file's folder."""
    if path is None:
        return Config()
    config = validate(Config, read_yaml(path), str(path))

    def near(written: Path | None) -> Path | None:
        return written and path.parent / expanduser(written)

    def named(name: str | None) -> str | None:
        is_file = name and (beside := path.parent.absolute() / name).is_file()
        return str(beside) if is_file else name

    def program(name: str) -> str:
        """A bare name is left for PATH to find."""
        return name if Path(name).name == name else str(path.parent.absolute() / expanduser(name))

    def with_sounds(cues: Any) -> Any:
        return cues and cues.model_copy(update={"sounds": tuple(map(near, cues.sounds))})

    keys = {
        "server_key": near(config.security.server_key),
        "client_keys": tuple(near(key) for key in config.security.client_keys),
    }
    beds = [
        bed.model_copy(
            update={
                "streams": tuple(
                    s.model_copy(update={"preset": named(s.preset)}) for s in bed.streams
                ),
                "board": bed.board.model_copy(update={"file": str(near(Path(bed.board.file)))})
                if bed.board and bed.board.file
                else bed.board,
                "cues": with_sounds(bed.cues),
                "model": bed.model and resolved(bed.model, path.parent),
            }
        )
        for bed in config.beds
    ]
    changes: dict[str, Any] = {
        "beds": tuple(beds),
        "cues": with_sounds(config.cues),
        "data_dir": near(config.data_dir),
        "screening_model": near(config.screening_model),
        "model": resolved(config.model, path.parent),
        "notify": tuple(
            t.model_copy(update={"command": (program(t.command[0]), *t.command[1:])})
            if t.command
            else t
            for t in config.notify
        ),
        "security": config.security.model_copy(update=keys),
    }
    return config.model_copy(update=changes)

"""A bed's `board`, and the options of `bridge`. They are described in docs/boards.md."""

from typing import Annotated, Any

from pydantic import BeforeValidator, model_validator

from streamstage.settings.yaml_files import Settings

_Listed = BeforeValidator(lambda value: value if isinstance(value, list | tuple) else [value])
_Split = BeforeValidator(lambda value: value.split(",") if isinstance(value, str) else value)
ADDRESSES = ("serial_port", "mac_address", "serial_number", "ip_address", "ip_port", "file")


class BoardSettings(Settings):
    """Which BrainFlow board, how to reach it, and where its inputs are."""

    name: str
    serial_port: str | None = None
    mac_address: str | None = None
    serial_number: str | None = None
    ip_address: str | None = None
    ip_port: int | None = None
    other_info: str | None = None
    file: str | None = None
    master_board: str | None = None
    labels: Annotated[tuple[str, ...], _Split] = ()
    commands: Annotated[tuple[str, ...], _Listed] = ()

    @model_validator(mode="wrap")
    @classmethod
    def _only_a_name(cls, data: Any, handler: Any) -> Any:
        return handler({"name": data} if isinstance(data, str | int) else data)

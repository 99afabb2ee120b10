"""The `cues` section of the configuration. Its keys are described in docs/events.md."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, TypeAdapter, ValidationError, model_validator

from streamstage.settings.yaml_files import Settings

_Lower = BeforeValidator(lambda value: value.strip().lower() if isinstance(value, str) else value)


class CueSettings(Settings):
    """When cues are given, and on which channel."""

    # Slow waves are irregular: further ahead than 300 ms, their phase is mostly a guess.
    lead_ms: float = Field(100, ge=20, le=300)
    phase_deg: float = Field(0, ge=-180, le=360)
    polarity: Annotated[Literal["normal", "inverted"], _Lower] = "normal"
    min_interval_s: float = Field(2.5, ge=0.5, le=3600)
    on_s: float | None = Field(None, ge=1)
    off_s: float | None = Field(None, ge=1)
    sham: bool = False
    channel: str | None = None

    @model_validator(mode="after")
    def _blocks_come_together(self) -> Self:
        if (self.on_s is None) != (self.off_s is None):
            raise ValueError("blocks need both on_s and off_s")
        return self


def _switch(written: Any) -> Any:
    if not isinstance(written, str | bool):
        return written
    try:
        return {} if TypeAdapter(bool).validate_python(written) else None
    except ValidationError:
        raise ValueError("expected true, false, or options such as 'lead_ms: 100'") from None


Cues = Annotated[CueSettings | None, BeforeValidator(_switch)]
"""`true` or `{}` asks for cues with the defaults, and `false` for none."""

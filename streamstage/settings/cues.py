"""The `cues` section of the configuration. Its keys are described in docs/cues.md."""

from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, TypeAdapter, ValidationError, model_validator

from streamstage.settings.yaml_files import AsList, Lower, Settings, StageName


class CueSettings(Settings):
    """When cues are given, and on which channel."""

    mode: Annotated[Literal["phase", "interval"], Lower] = "phase"
    stages: Annotated[tuple[StageName, ...], AsList] = Field(("N2", "N3"), min_length=1)
    sounds: Annotated[tuple[Path, ...], AsList] = ()
    order: Annotated[Literal["listed", "shuffled"], Lower] = "listed"
    seed: int = 0
    interval_s: float = Field(5, ge=0.5, le=3600)
    pause_after_arousal_s: float | None = Field(None, ge=0, le=3600)
    # Slow waves are irregular: further ahead than 300 ms, their phase is mostly a guess.
    lead_ms: float = Field(100, ge=20, le=300)
    phase_deg: float = Field(0, ge=-180, le=360)
    polarity: Annotated[Literal["normal", "inverted"], Lower] = "normal"
    min_interval_s: float = Field(2.5, ge=0.5, le=3600)
    on_s: float | None = Field(None, ge=1)
    off_s: float | None = Field(None, ge=1)
    sham: bool = False
    channel: str | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (self.on_s is None) != (self.off_s is None):
            raise ValueError("blocks need both on_s and off_s")
        if self.mode == "phase" and not set(self.stages) <= {"N2", "N3"}:
            raise ValueError("only N2 and N3 have slow waves to aim at; set 'mode: interval'")
        if len(set(self.sound_names)) < len(set(self.sounds)):
            raise ValueError("two sounds have one file name, so the log could not tell them apart")
        return self

    @property
    def sound_names(self) -> tuple[str, ...]:
        """As cues and the log give them."""
        return tuple(sound.name for sound in self.sounds)

    @property
    def pause_s(self) -> float:
        usual_s = 8.0 if self.mode == "phase" else 30.0
        return usual_s if self.pause_after_arousal_s is None else self.pause_after_arousal_s

    def is_sham(self, at_s: float) -> bool:
        on_s, off_s = self.on_s, self.off_s
        return self.sham or bool(on_s and off_s and at_s % (on_s + off_s) >= on_s)


def _switch(written: Any) -> Any:
    if not isinstance(written, str | bool):
        return written
    try:
        return {} if TypeAdapter(bool).validate_python(written) else None
    except ValidationError:
        raise ValueError("expected true, false, or options such as 'lead_ms: 100'") from None


Cues = Annotated[CueSettings | None, BeforeValidator(_switch)]
"""`true` or `{}` asks for cues with the defaults, and `false` for none."""

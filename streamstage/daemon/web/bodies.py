"""The JSON that write routes take."""

import json
from typing import Annotated, Literal, Self

from aiohttp import web
from pydantic import BeforeValidator, Field, model_validator

from streamstage.daemon.config import BedName
from streamstage.errors import UserError
from streamstage.settings.yaml_files import Model, Settings, stage_spelling, validate
from streamstage.stages import Stage


class Correction(Settings):
    """A person's stage for one epoch."""

    stage: Annotated[Literal[Stage, "?"], BeforeValidator(stage_spelling)] | None
    """`?` cannot be scored, and null takes the correction back."""
    replaces: Annotated[Literal[Stage, "?"], BeforeValidator(stage_spelling)] | None = None
    """The stage that the person saw. If it is another by now, nothing is changed."""

    @classmethod
    def tidy_keys(cls, data: dict[object, object]) -> dict[str, object]:
        tidy = super().tidy_keys(data)
        is_null = any(str(key).strip().lower() == "stage" for key in data)  # and not left out
        return {"stage": None} | tidy if is_null else tidy


class Acknowledgement(Settings):
    """Without a channel, it answers every open alert of the rule."""

    rule: str = Field(max_length=80)
    channel: str | None = Field(None, max_length=200)


class Snooze(Settings):
    """Without a rule, it snoozes every alarm that rings."""

    rule: str | None = Field(None, max_length=80)
    minutes: float = Field(9, gt=0, le=120)


class Stimulus(Settings):
    """A sound that a player has played, or has withheld as a sham."""

    label: str = Field("", max_length=200, pattern=r"^[^\x00-\x1f\x7f]*$")
    onset: float | None = Field(None, allow_inf_nan=False)
    lsl_time: float | None = Field(None, allow_inf_nan=False)
    sham: bool = False

    @model_validator(mode="after")
    def _has_one_time(self) -> Self:
        if self.onset is not None and self.lsl_time is not None:
            raise ValueError("give 'onset' or 'lsl_time', not both")
        return self


class NewBed(Settings):
    """A push bed to make. Without a `model`, it has the daemon's."""

    name: BedName
    model: str | None = Field(None, max_length=1000)


class ModelChoice(Settings):
    """Without a `model`, the bed goes back to that of the configuration."""

    model: str | None = Field(None, max_length=1000)


async def read_body(request: web.Request, model: type[Model]) -> Model:
    """A form cannot send this content type, and a script on another site must ask first."""
    body = await request.read()
    if body and request.content_type != "application/json":
        raise web.HTTPUnsupportedMediaType(text="send the body as Content-Type: application/json")
    try:
        data = json.loads(body or "{}")
        json.dumps(data, ensure_ascii=False).encode()  # half a surrogate pair is no text
    except (ValueError, RecursionError) as error:
        raise web.HTTPBadRequest(text="the body is not valid JSON") from error
    if not isinstance(data, dict):
        raise web.HTTPBadRequest(text="the body must be a JSON object")
    try:
        return validate(model, data, "")
    except UserError as error:
        raise web.HTTPBadRequest(text=str(error)) from error

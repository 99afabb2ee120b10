"""The frames in which a sender pushes its samples. They are described in docs/push.md."""

import hashlib
import json
import math
import time
from dataclasses import dataclass
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from streamstage.errors import UserError
from streamstage.settings.presets import shipped_presets
from streamstage.settings.yaml_files import Settings, validate
from streamstage.signals.channels import Samples

MAX_FRAME_BYTES = 4 << 20
_EARLIEST = 1e9
_MAX_STAMP_S = 1e11  # Unix time in milliseconds is beyond this, and in seconds far short of it


class Greeting(Settings):
    """The first frame."""

    labels: tuple[Annotated[str, Field(max_length=80)], ...] = Field(min_length=1, max_length=256)
    rate_hz: float = Field(ge=1, le=16384)
    unit: str = Field("", max_length=40)
    preset: str = "none"
    synthetic: bool = False
    session: str | None = Field(None, min_length=1, max_length=200)
    started: float | None = None
    """The Unix time of the session's first sample."""

    @model_validator(mode="after")
    def _dated(self) -> Self:
        if self.started is not None and self.session is None:
            raise ValueError("'started' needs a 'session'")
        if self.started is not None and not _EARLIEST < self.started < time.time() + 86400:
            raise ValueError("'started' must be a past Unix time, in seconds and not milliseconds")
        return self

    @property
    def uid(self) -> str:
        """The same for each socket of one stream."""
        fields = self.model_dump_json(exclude={"started"}, exclude_none=True)
        return f"push:{hashlib.sha256(fields.encode()).hexdigest()[:16]}"

    @field_validator("preset")
    @classmethod
    def _shipped(cls, name: str) -> str:
        """A sender may not name a file on this machine, as a configuration may."""
        if name.lower() not in (known := (*shipped_presets(), "none")):
            raise ValueError(f"choose one of {', '.join(known)}")
        return name.lower()


@dataclass(frozen=True)
class Frame:
    """One message of samples from a sender."""

    samples: Samples
    """(channels, samples)"""
    stamp_s: float | None = None
    """The time of the first sample, on the sender's clock."""
    end: bool = False


def _object(text: str) -> dict[str, Any]:
    try:
        fields = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise UserError(f"a text frame must be JSON: {error}") from error
    if not isinstance(fields, dict):
        raise UserError("a text frame must be a JSON object")
    return fields


def parse_greeting(data: str | bytes) -> Greeting:
    """Check a sender's first frame."""
    if not isinstance(data, str) or "samples" in (fields := _object(data)):
        raise UserError(
            'the first frame must be text, such as {"labels": ["C4-M1"], "rate_hz": 256, '
            '"unit": "uV"}'
        )
    return validate(Greeting, fields, "the first frame")


def parse_frame(data: str | bytes, channels: int) -> Frame:
    """From a binary frame of float32 values, or a text frame of JSON."""
    if not isinstance(data, str):
        if len(data) % (4 * channels):
            raise UserError(
                f"a binary frame of {len(data)} bytes is not whole samples of "
                f"{channels} float32 values"
            )
        return Frame(np.frombuffer(data, "<f4").reshape(-1, channels).T)
    fields = _object(data)
    if not fields or fields.keys() - {"samples", "stamp", "end"}:
        raise UserError("after the first frame, a text frame has 'samples' and 'stamp', or 'end'")
    samples = _samples(fields.get("samples", []), channels)
    return Frame(samples, _stamp(fields.get("stamp")), fields.get("end") is True)


def _samples(rows: Any, channels: int) -> Samples:
    """JSON has no NaN, so `null` stands for a value that was lost."""
    try:
        with np.errstate(over="ignore"):
            samples = np.array(rows, np.float32)
        if rows == [] or samples.shape[1:] == (channels,):
            return samples.reshape(-1, channels).T
    except (TypeError, ValueError, OverflowError):
        pass
    raise UserError(f"'samples' must be a list of samples, each a list of {channels} numbers")


def _stamp(stamp: Any) -> float | None:
    if stamp is None:
        return None
    if type(stamp) not in (int, float) or not abs(stamp) < math.inf:
        raise UserError("'stamp' must be a number of seconds")
    if abs(stamp) > _MAX_STAMP_S:
        raise UserError("'stamp' is too large: it must be in seconds, not milliseconds")
    return float(stamp)

"""Marks as people ask for them: now, at an onset, or at a time of day."""

import secrets
from datetime import UTC, datetime, timedelta
from typing import Annotated, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from streamstage import wire
from streamstage.errors import UserError
from streamstage.nights.rules import Clock
from streamstage.settings.yaml_files import Settings

MAX_TEXT = 500
MAX_MARKS = 1000
_SLACK_S = 6 * 3600  # lights can go off before the signal starts, and on after it has died


def _kind(written: object) -> object:
    return (
        "_".join(written.lower().replace("-", " ").split()) if isinstance(written, str) else written
    )


def _plain(text: str) -> str:
    """One line without control codes, which would be commands to a terminal or to EDF+."""
    return "".join(" " if ord(c) < 32 or 127 <= ord(c) < 160 else c for c in text)


class MarkRequest(Settings):
    """The body of a request for a mark."""

    mark: Annotated[wire.MarkKind, BeforeValidator(_kind)]
    text: Annotated[str, Field(max_length=MAX_TEXT), AfterValidator(_plain)] = ""
    onset: float | None = None
    time: Clock | None = None

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if self.mark == "note" and not self.text:
            raise ValueError("a note needs its 'text'")
        if self.onset is not None and self.time is not None:
            raise ValueError("give 'onset' or 'time', not both")
        return self

    @property
    def placed(self) -> bool:
        return self.onset is not None or self.time is not None

    def onset_s(self, started: float, length_s: float) -> float:
        """Where it lies in a night that began at this Unix time; unless it says, at the end."""
        onset_s = length_s if self.onset is None else self.onset
        if self.time is not None:
            middle = datetime.fromtimestamp(started + length_s / 2)
            days = (middle.date() + timedelta(days) for days in (-1, 0, 1))
            onsets = (datetime.combine(day, self.time).timestamp() - started for day in days)
            onset_s = min(onsets, key=lambda at_s: abs(at_s - length_s / 2))
        if not -_SLACK_S <= onset_s <= length_s + _SLACK_S:
            first, last = (datetime.fromtimestamp(started + at_s) for at_s in (0, length_s))
            raise UserError(
                f"that is far outside the night, which runs from {first:%H:%M} to {last:%H:%M} "
                f"(onsets 0 to {length_s:.0f} s)"
            )
        return round(onset_s, 1)

    def message(self, bed: str, night: str, started: float, length_s: float) -> wire.Mark:
        return wire.Mark(
            bed=bed,
            night=night,
            time=datetime.now(UTC),
            id=secrets.token_hex(4),
            mark=self.mark,
            text=self.text,
            onset=self.onset_s(started, length_s),
        )

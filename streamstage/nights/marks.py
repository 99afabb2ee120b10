"""Marks as people ask for them: now, at an onset, or at a time of day."""

import secrets
from datetime import UTC, datetime, timedelta
from typing import Annotated, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from streamstage import wire
from streamstage.errors import UserError
from streamstage.formats.night import Night
from streamstage.nights.rules import Clock
from streamstage.settings.yaml_files import Settings
from streamstage.stages import EPOCH_S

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
    coming: bool = False
    """Between nights: it is for the coming night, however lately the last one ended."""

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

    def onset_s(self, started: float, length_s: float, night: Night | None = None) -> float:
        """Where it lies in a night that began at this Unix time; unless it says, at the end. A time
        of day is by the clocks of the stored `night`, or else by this machine's."""

        def clock(at_s: float) -> datetime:
            there = night.clock(at_s) if night else None
            return there or datetime.fromtimestamp(started + at_s).astimezone()

        onset_s = length_s if self.onset is None else self.onset
        if self.time is not None:
            ends = clock(0), clock(length_s)
            times = (
                datetime.combine(end.date() + timedelta(days), self.time, end.tzinfo)
                for end in ends
                for days in (-1, 0, 1)
            )
            onsets = {moment: moment.timestamp() - started for moment in times}
            real = [s for moment, s in onsets.items() if clock(s).utcoffset() == moment.utcoffset()]
            onset_s = min(real or onsets.values(), key=lambda at_s: abs(at_s - length_s / 2))
        span = f"runs from {clock(0):%H:%M} to {clock(length_s):%H:%M}"
        if not -_SLACK_S <= onset_s <= length_s + _SLACK_S:
            raise UserError(f"that is far outside the night, which {span}")
        if self.placed and self.mark == "lights_off" and onset_s > length_s - EPOCH_S / 2 > 0:
            raise UserError(f"the lights cannot go off after the night, which {span}")
        if self.placed and self.mark == "lights_on" and onset_s <= 0:
            raise UserError(f"the lights cannot go on before the night, which {span}")
        return round(onset_s, 3)

    def message(
        self, bed: str, night: str, started: float, length_s: float, stored: Night | None = None
    ) -> wire.Mark:
        return wire.Mark(
            bed=bed,
            night=night,
            time=datetime.now(UTC),
            id=secrets.token_hex(4),
            mark=self.mark,
            text=self.text,
            onset=self.onset_s(started, length_s, stored),
        )

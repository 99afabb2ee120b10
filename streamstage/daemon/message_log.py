"""A bed's messages: their night ID, their numbers, and those that have yet to be sent."""

import secrets
from dataclasses import asdict
from datetime import UTC, datetime
from typing import Any, TypeVar

from streamstage import wire
from streamstage.daemon.store.reader import Entry, NightRow
from streamstage.formats.night import pack_spectrum
from streamstage.stages import STAGES, Stage
from streamstage.staging.events import Alert, Staged

AnyUnsequenced = TypeVar("AnyUnsequenced", bound=wire.Unsequenced)
Outgoing = list[tuple[wire.Message, str]]
"""Messages, each with its JSON."""


def _probabilities(event: Staged) -> dict[Stage, float] | None:
    values = event.probabilities
    return None if values is None else {s: round(p, 6) for s, p in zip(STAGES, values, strict=True)}


def _quality(event: Staged) -> dict[str, dict[str, Any]]:
    return {
        name: {
            **vars(q),
            "missing_s": round(q.missing_s, 3),
            "amplitude_uv": float(f"{q.amplitude_uv:.3g}"),
            "risk": q.risk and round(q.risk, 3),
        }
        for name, q in event.quality.items()
    }


def _electrodes(event: Staged) -> dict[str, dict[str, Any]]:
    return {name: vars(status) for name, status in event.electrodes.items()}


def signal_json(event: Staged) -> dict[str, Any]:
    """How the channels and electrodes looked in an epoch, as its message would give it."""
    quality = {n: wire.ChannelQuality(**q).model_dump() for n, q in _quality(event).items()}
    return {"reason": event.reason, "quality": quality, "electrodes": _electrodes(event)}


class MessageLog:
    """There is always a night ID. Before a night begins, messages go under the ID that it will
    have, so a mark at lights-off belongs to the night that follows."""

    def __init__(self, bed: str) -> None:
        self.bed = bed
        self._unsent: list[tuple[wire.Message, bytes | None]] = []
        """Each with its epoch's spectrum, if it has one."""
        self._ended: list[NightRow] = []
        self._start()

    def _start(self) -> None:
        self.night_id = f"{datetime.now():%Y%m%d}-{secrets.token_hex(4)}"
        self.seq = 0
        self.last_epoch: int | None = None
        self.marked = False
        """Someone has put a mark on this night, so it is kept whatever it holds."""
        self.changed = False
        """The night's row in the journal is out of date."""

    def resume(self, night_id: str, seq: int, marked: bool, epochs: int) -> None:
        self.night_id, self.seq, self.marked = night_id, seq, marked
        self.last_epoch = epochs - 1 if epochs else None

    def end_night(self, row: NightRow) -> None:
        """`row` is that night's last. Further messages go under a new ID, from number 1."""
        self._ended.append(row)
        self._start()

    @property
    def has_news(self) -> bool:
        return bool(self._unsent or self._ended or self.changed)

    def take(self) -> tuple[Outgoing, list[Entry], list[NightRow]]:
        """The unsent messages, the numbered ones among them, and the nights that have ended."""
        outgoing, entries, ended = [], [], self._ended
        for message, spectrum in self._unsent:
            outgoing.append((message, body := message.model_dump_json()))
            if message.seq is not None:
                entries.append(Entry(message.night, message.seq, body, spectrum))
        self._unsent, self._ended, self.changed = [], [], False
        return outgoing, entries, ended

    def _envelope(self, numbered: bool) -> dict[str, Any]:
        self.seq += numbered
        self.changed |= numbered
        return {
            "bed": self.bed,
            "night": self.night_id,
            "seq": self.seq if numbered else None,
            "time": datetime.now(UTC),
        }

    def add_stage(self, event: Staged, model: str) -> None:
        fields = {
            **self._envelope(numbered=True),
            "epoch": event.epoch,
            "onset": event.onset_s,
            "stage": event.stage,
            "probabilities": _probabilities(event),
            "reason": event.reason,
            "context_s": event.context_s,
            "quality": _quality(event),
            "model": model,
        }
        if event.head == "final":
            revised = event.stage != event.provisional
            self._unsent.append((wire.Final(**fields, revised=revised), None))
        else:
            self.last_epoch = event.epoch
            message = wire.Provisional(
                **fields | {"electrodes": _electrodes(event), "vitals": asdict(event.vitals)}
            )
            self._unsent.append((message, pack_spectrum(event.spectrum)))

    def add_interim(self, event: Staged, end_s: float) -> None:
        fields: dict[str, Any] = {"stage": event.stage, "probabilities": _probabilities(event)}
        message = wire.Interim(**self._envelope(numbered=False), **fields, end=end_s)
        self._unsent.append((message, None))

    def add_alert(self, alert: Alert) -> wire.AlertMessage:
        message = wire.AlertMessage(**self._envelope(numbered=True), **vars(alert))
        self._unsent.append((message, None))
        return message

    def add_unsequenced(self, kind: type[AnyUnsequenced], **fields: Any) -> AnyUnsequenced:
        message = kind(**self._envelope(numbered=False), **fields)
        self._unsent.append((message, None))  # type: ignore[arg-type]
        return message

    def add_ack(
        self, rule: str, channel: str | None, snoozed_until: datetime | None = None
    ) -> wire.Ack:
        self.changed = True  # so that the night is in the journal, whatever else it holds
        fields = {"rule": rule, "channel": channel, "snoozed_until": snoozed_until}
        return self.add_unsequenced(wire.Ack, **fields)

    def add_mark(self, mark: wire.Mark) -> None:
        """It may be for an earlier night."""
        self._unsent.append((mark, None))
        if mark.night == self.night_id:
            self.marked = self.changed = True

    def add_status(
        self, state: wire.BedState, detail: str, started: float | None, synthetic: bool
    ) -> None:
        """`started` is in Unix seconds."""
        status = wire.Status(
            **self._envelope(numbered=False),
            state=state,
            last_seq=self.seq,
            detail=detail,
            started=None if started is None else datetime.fromtimestamp(started, UTC),
            synthetic=synthetic,
        )
        self._unsent.append((status, None))

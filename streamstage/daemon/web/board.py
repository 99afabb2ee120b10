"""What each bed is doing now, and the live feed of messages to browsers."""

import asyncio
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from streamstage.daemon.store.reader import JournalReader
from streamstage.stages import EPOCH_S
from streamstage.wire import Message, Provisional, Status, Unsequenced, parse_message

MAX_LISTENERS = 64
"""Of every bed at once, and of each bed by itself."""
_MAX_QUEUED = 2000
_OUTAGE_EPOCHS = 2  # an outage can reach into the epoch before its end, and the one after
Listener = asyncio.Queue[str | None]
"""Messages as JSON, until None ends them."""


@dataclass
class _Tile:
    night: str | None = None
    status: Status | None = None
    latest: Provisional | None = None
    current: bool = False
    """Whether `latest` came since the signal last started flowing."""
    run_epochs: int = 0
    since_outage: int = _OUTAGE_EPOCHS + 1
    """Epochs with any samples since the signal came back."""


class Board:
    """Lives on the event loop."""

    def __init__(self, journal: JournalReader, beds: list[str]) -> None:
        self._tiles = defaultdict(_Tile, {bed: _Tile() for bed in beds})
        self._listeners: defaultdict[str | None, set[Listener]] = defaultdict(set)
        """By their bed; those of every bed are under None."""
        self.taps: list[Callable[[Message, str], None]] = []
        """Called with every message, once the board shows it."""
        for row in journal.select_nights({"ended = ?": 0}, "ORDER BY nights.rowid"):
            if row.bed in self._tiles:
                for entry in journal.entries(row.id):
                    self.post(parse_message(entry.body), entry.body)

    def post(self, message: Message, body: str) -> None:
        if not isinstance(message, Unsequenced):  # which may be about an earlier night
            self._show(message)
        for tap in self.taps:
            tap(message, body)
        for bed in (None, message.bed):
            for listener in list(self._listeners.get(bed, ())):
                is_behind = listener.qsize() >= _MAX_QUEUED
                listener.put_nowait(None if is_behind else body)
                if is_behind:  # its stream ends, and it catches up when it reconnects
                    self._listeners[bed].discard(listener)

    def _show(self, message: Message) -> None:
        tile = self._tiles[message.bed]
        if tile.night != message.night:
            tile = self._tiles[message.bed] = _Tile(message.night)
        if isinstance(message, Status):
            tile.status = message
            tile.current &= message.state == "streaming"
            tile.since_outage *= message.state != "stalled"
        elif isinstance(message, Provisional):
            leads = message.quality.values()
            is_gap = all(lead.missing_s > EPOCH_S - 1 for lead in leads)
            tile.since_outage += not is_gap
            # Such an epoch tells of an outage that is over, and not of the electrodes.
            is_history = tile.since_outage <= _OUTAGE_EPOCHS and all(
                q.state == "missing" for q in leads
            )
            same = tile.latest is not None and tile.latest.stage == message.stage
            tile.latest, tile.current, tile.run_epochs = (
                message,
                not is_history,
                tile.run_epochs + 1 if same else 1,
            )

    def drop_listeners(self, bed: str | None) -> None:
        for listener in self._listeners.pop(bed, ()):
            listener.put_nowait(None)

    def forget(self, bed: str) -> None:
        self._tiles.pop(bed, None)

    def close(self) -> None:
        for bed in list(self._listeners):
            self.drop_listeners(bed)

    def is_full(self, bed: str | None) -> bool:
        return len(self._listeners.get(bed, ())) >= MAX_LISTENERS

    @contextmanager
    def listen(self, bed: str | None) -> Iterator[Listener]:
        self._listeners[bed].add(listener := Listener())
        try:
            yield listener
        finally:
            self._listeners[bed].discard(listener)
            if not self._listeners[bed]:
                del self._listeners[bed]

    def tile(self, bed: str) -> dict[str, Any]:
        tile = self._tiles[bed]
        status = tile.status
        state = status.state if status else "waiting"
        latest = tile.latest if tile.current and state == "streaming" else None
        values = latest.probabilities if latest else None
        judged = latest.model_dump(include={"quality", "electrodes", "vitals"}) if latest else {}
        return {
            "bed": bed,
            "night": tile.night,
            "state": state,
            "detail": status.detail if status else "",
            "started": status.started.isoformat() if status and status.started else None,
            "synthetic": bool(status and status.synthetic),
            "stage": latest.stage if latest else None,
            "reason": latest.reason if latest else None,
            "confidence": max(values.values()) if values else None,
            "time_in_stage_s": tile.run_epochs * EPOCH_S if values else None,
            "quality": judged.get("quality", {}),
            "electrodes": judged.get("electrodes", {}),
            "vitals": judged.get("vitals", {}),
        }

    @property
    def any_streaming(self) -> bool:
        return any(t.status and t.status.state == "streaming" for t in self._tiles.values())

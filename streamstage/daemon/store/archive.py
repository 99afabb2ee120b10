"""Rebuilds a night from the journal."""

import json
import time
from collections import defaultdict
from dataclasses import asdict
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from streamstage.daemon.store.reader import JournalReader, NightRow
from streamstage.daemon.store.schema import outline_of
from streamstage.formats.night import (
    AckEntry,
    Adjoining,
    AlertEntry,
    Epoch,
    MarkEntry,
    Night,
    outline_epochs,
)
from streamstage.formats.recordings.own import night_files
from streamstage.nights.summary import list_notices
from streamstage.nights.trends import MOST_SPLIT_S, adjoining, night_trend
from streamstage.notices import Notice
from streamstage.quality.channel import Quality
from streamstage.quality.summary import is_emg_alone
from streamstage.signals.event import Event, Hit, with_phases
from streamstage.stages import EPOCH_S, STAGES

_LOST = Epoch(None, reason="not in the journal")


def started_at(row: NightRow) -> datetime:
    """The time of the night's first sample, in UTC."""
    return datetime.fromtimestamp(row.started, UTC)


def recordings_of(data_dir: Path, night: str) -> list[Path]:
    """The files of raw signal that were kept for a night."""
    return night_files(JournalReader(data_dir).recordings, night)


def _event(message: dict[str, Any]) -> Event | Hit:
    if message["kind"] == "phase":
        return Hit(message["at"], message["channel"], message["phase_deg"])
    rest = [message[key] for key in ("channel", "detected", "frequency_hz", "amplitude_uv")]
    if message["kind"] == "cue":
        return Event("cue", message["at"], 0.0, *rest, sham=message["sham"])  # type: ignore[misc]
    return Event(message["type"], message["onset"], message["duration"], *rest)


def _ack(message: dict[str, Any]) -> AckEntry:
    until = message["snoozed_until"]
    return AckEntry(
        message["rule"],
        message["channel"],
        datetime.fromisoformat(message["time"]),
        datetime.fromisoformat(until) if until else None,
    )


def _record(journal: JournalReader, row: NightRow, epochs: list[Epoch]) -> Night:
    marks = [
        MarkEntry(m["mark"], m["onset"], m["text"], m["id"])
        for m in journal.unsequenced(row.id, "mark")
    ]
    return Night(
        title=f"{row.bed}, night {row.id}",
        epochs=epochs,
        start=started_at(row).astimezone(),
        model=row.about["model"],
        montage=row.about["montage"],
        synthetic=row.about["synthetic"],
        apnea_risk=row.about["apnea_risk"],
        marks=sorted(marks, key=lambda mark: mark.onset_s),
    ).with_corrections(journal.corrections(row.id))


def read_outline(journal: JournalReader, row: NightRow) -> Night:
    """Only the stages, corrections and marks: enough for the statistics, and quick."""
    outline = row.outline
    if outline is None:
        outline = outline_of(entry.body for entry in journal.entries(row.id))
    return _record(journal, row, outline_epochs(outline))


def read_night(journal: JournalReader, row: NightRow) -> Night:
    """With every epoch, alert, mark, event and correction."""
    epochs: dict[int, Epoch] = {}
    alerts = []
    models: list[tuple[str, int]] = []
    for entry in journal.entries(row.id):
        message = json.loads(entry.body)
        if message["kind"] == "alert":
            message["time"] = datetime.fromisoformat(message["time"])
            alerts.append(AlertEntry(*(message[key] for key in AlertEntry.__annotations__)))
            continue
        final, earlier = message["kind"] == "stage.final", epochs.get(message["epoch"], _LOST)
        values = message["probabilities"]
        if not final and (not models or message["model"] != models[-1][0]):
            models.append((message["model"], message["epoch"]))
        quality = {name: Quality.from_json(q) for name, q in message["quality"].items()}
        epochs[message["epoch"]] = Epoch(
            message["stage"],
            earlier.provisional if final else message["stage"],
            values and tuple(values[stage] for stage in STAGES),
            message["reason"],
            final,
            entry.spectrum or earlier.spectrum,
            quality,
            emg_alone=is_emg_alone(quality),
        )
    count = max(epochs, default=-1) + 1
    night = _record(journal, row, [epochs.get(epoch, _LOST) for epoch in range(count)])
    night.alerts = alerts
    night.model = ", then ".join(model for model, _ in models) or night.model
    night.source_notices = [Notice("model_changed", model=m, epoch=at) for m, at in models[1:]]
    night.acks = [_ack(message) for message in journal.unsequenced(row.id, "ack")]
    night.events = with_phases(map(_event, journal.unsequenced(row.id, "event", "cue", "phase")))
    night.adjoining = _Trends(journal, row.bed).adjoining(row)
    return night


def summary(row: NightRow) -> dict[str, Any]:
    """The JSON of a night's row."""
    return {
        "night": row.id,
        "bed": row.bed,
        "started": started_at(row).isoformat(),
        "ended": row.ended,
        "emg_alone_min": 0.0,  # not counted before 0.4.1
        "unsure_min": 0.0,  # nor this before 0.4.3
        **row.about,
        "models": row.models,
    }


def _reach_s(row: NightRow) -> float:
    """No night that begins after this time can be the rest of this one's sleep."""
    return row.started + int(row.about["epochs"]) * EPOCH_S + MOST_SPLIT_S


class _Trends:
    """The timing and figures of the listed nights, each worked out once, when it is asked for."""

    def __init__(self, journal: JournalReader, bed: str | None) -> None:
        self._journal = journal
        self.rows = [row for row in journal.nights(bed) if row.listed]
        self._by_bed: dict[str, list[NightRow]] = defaultdict(list)
        for row in self.rows:
            self._by_bed[row.bed].append(row)
        self._known: dict[str, dict[str, Any]] = {}

    def of(self, row: NightRow) -> dict[str, Any]:
        if row.id not in self._known:
            self._known[row.id] = summary(row) | night_trend(read_outline(self._journal, row))
        return self._known[row.id]

    def listed(self, row: NightRow) -> dict[str, Any]:
        own, near = self.of(row), self.adjoining(row)
        totals = own["statistics"]["unscored_min"], own["emg_alone_min"], own["unsure_min"]
        notices = [notice.to_json() for notice in list_notices(own["epochs"], *totals, near)]
        return own | {"adjoining": list(map(asdict, near)), "notices": notices}

    def adjoining(self, row: NightRow) -> list[Adjoining]:
        near = (
            other
            for other in self._by_bed[row.bed]
            if other.started <= _reach_s(row) and row.started <= _reach_s(other)
            if other.id != row.id and other.about["epochs"]
        )
        return list(adjoining(self.of(row), map(self.of, near)))


def trends(journal: JournalReader, bed: str | None, days: float | None) -> list[dict[str, Any]]:
    """The listed nights of the last `days`, oldest first, each with its timing and figures."""
    oldest = time.time() - days * 86400 if days else -float("inf")
    nights = _Trends(journal, bed)
    return [nights.listed(row) for row in nights.rows if row.started >= oldest]

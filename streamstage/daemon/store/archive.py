"""Rebuilds a night from the journal."""

import json
from datetime import UTC, datetime, timedelta, timezone
from typing import Any

from streamstage.daemon.store.reader import JournalReader, NightRow
from streamstage.daemon.store.schema import outline_of
from streamstage.formats.clock import utc_offsets
from streamstage.formats.night import (
    AckEntry,
    AlertEntry,
    Epoch,
    MarkEntry,
    Night,
    outline_epochs,
)
from streamstage.notices import Notice
from streamstage.quality.channel import Quality
from streamstage.quality.summary import is_emg_alone
from streamstage.signals.event import Event, Hit, Vitals, with_phases
from streamstage.stages import EPOCH_S, STAGES

_SOON_S, _EARLIEST_S = EPOCH_S / 2, 3600
_LOST = Epoch(None, reason="not in the journal")


def started_at(row: NightRow) -> datetime:
    """The time of the night's first sample, in UTC."""
    return datetime.fromtimestamp(row.started, UTC)


def _event(message: dict[str, Any]) -> Event | Hit:
    if message["kind"] == "phase":
        return Hit(message["at"], message["channel"], message["phase_deg"])
    if message["kind"] == "stimulus":
        onset_s, told = message["onset"], {key: message[key] for key in ("label", "sham")}
        return Event("stimulus", onset_s, 0.0, "", onset_s, **told)
    rest = [message[key] for key in ("channel", "detected", "frequency_hz", "amplitude_uv")]
    if message["kind"] == "cue":
        told = {"sham": message["sham"], "label": message.get("sound", "")}
        return Event("cue", message["at"], 0.0, *rest, **told)
    told = {"drop_percent": message.get("drop_percent")}
    return Event(message["type"], message["onset"], message["duration"], *rest, **told)


def _ack(message: dict[str, Any]) -> AckEntry:
    until = message["snoozed_until"]
    return AckEntry(
        message["rule"],
        message["channel"],
        datetime.fromisoformat(message["time"]),
        datetime.fromisoformat(until) if until else None,
    )


def _offsets(row: NightRow) -> list[tuple[float, int]]:
    """Releases up to 0.4.3 kept none, so their nights are in this machine's present time zone."""
    kept = [(onset_s, offset_s) for onset_s, offset_s in row.about.get("utc_offsets", ())]
    return kept or utc_offsets(row.started, row.about["epochs"] * EPOCH_S)


def _onset_s(mark: dict[str, Any], row: NightRow) -> float:
    """A mark that was made before the night's first sample was published with the onset 0."""
    early_s = row.started - datetime.fromisoformat(mark["time"]).timestamp()
    return (
        -round(early_s, 1)
        if mark["onset"] == 0 and _SOON_S < early_s < _EARLIEST_S
        else mark["onset"]
    )


def _record(journal: JournalReader, row: NightRow, epochs: list[Epoch]) -> Night:
    marks = [
        MarkEntry(m["mark"], _onset_s(m, row), m["text"], m["id"])
        for m in journal.unsequenced(row.id, "mark")
    ]
    offsets = _offsets(row)
    return Night(
        title=f"{row.bed}, night {row.id}",
        epochs=epochs,
        start=started_at(row).astimezone(timezone(timedelta(seconds=offsets[0][1]))),
        utc_offsets=offsets,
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


def read_stored(journal: JournalReader, row: NightRow) -> Night:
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
            vitals=earlier.vitals if final else Vitals(**message.get("vitals", {})),
        )
    count = max(epochs, default=-1) + 1
    night = _record(journal, row, [epochs.get(epoch, _LOST) for epoch in range(count)])
    night.alerts = alerts
    night.model = ", then ".join(model for model, _ in models) or night.model
    changes = [Notice("model_changed", model=model, epoch=at) for model, at in models[1:]]
    night.source_notices = [*row.notices, *changes]
    night.acks = [_ack(message) for message in journal.unsequenced(row.id, "ack")]
    found = journal.unsequenced(row.id, "event", "cue", "phase", "stimulus")
    night.events, night.searched = (
        with_phases(map(_event, found)),
        set(row.about.get("searched", ())),
    )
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
        **{
            key: value
            for key, value in row.about.items()
            if key not in ("source_notices", "searched")
        },
        "models": row.models,
        "utc_offsets": _offsets(row),
    }

"""Writes a night as CSV, BIDS events or EDF+ annotations, and reads our CSV back.

Columns for corrections, marks, events and stages from the EMG alone appear only where the night has
them.
"""

import csv
import io
import json
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import asdict
from datetime import date
from itertools import groupby
from pathlib import Path
from typing import Literal

from streamstage.files.text import number, read_text
from streamstage.formats.clock import on_day
from streamstage.formats.delimited import find_table, header_key, spreadsheet_safe
from streamstage.formats.events import event_rows
from streamstage.formats.night import Epoch, MarkEntry, Night
from streamstage.signals.event import Event
from streamstage.stages import EPOCH_S, STAGES, stage_code

Format = Literal["csv", "edf", "bids", "events"]
CSV_COLUMNS = (
    *("epoch", "onset", "duration", "stage", "provisional"),
    *(f"p_{stage}" for stage in STAGES),
    "reason",
)
BIDS_COLUMNS = ("onset", "duration", "trial_type", "stage", "probability")
_NAMES = {
    "lights_off": "Lights off",
    "lights_on": "Lights on",
    "note": "Note",
    "spindle": "Spindle",
    "slow_wave": "Slow wave",
    "arousal": "Arousal",
    "desaturation": "Desaturation",
    "apnea": "Apnea",
    "hypopnea": "Hypopnea",
    "cue": "Cue",
    "stimulus": "Stimulus",
}
_BIDS_MEANINGS = {
    "trial_type": "A sleep stage, a mark or an event",
    "stage": "Sleep stage",
    "probability": "The model's probability for that stage",
    "model_stage": "The model's stage, before any correction",
    "corrected": "1 if a person corrected or confirmed the stage",
    "emg_alone": "1 if the stage rests on the EMG alone",
    "heart_rate_bpm": "Mean heart rate, in beats a minute",
    "spo2_mean": "Mean oxygen saturation, in percent",
    "spo2_min": "Lowest oxygen saturation, in percent",
    "spo2_under_90_s": "Seconds with an oxygen saturation under 90%",
    "note": "The text of a mark",
    "channel": "The channel in which the event was found",
    "frequency_hz": "The event's frequency, in Hz",
    "amplitude_uv": "Peak-to-peak amplitude, in microvolts if the channel has a unit",
    "drop_percent": "The fall of a desaturation, in points",
    "label": "The sound of a cue or a stimulus, or the type of an apnea",
}
_CONTROLS = re.compile(r"[\x00-\x1f\x7f\x85\u2028\u2029]+")


def _seconds(value: float) -> str:
    return f"{value:.3f}".rstrip("0").rstrip(".")


def _one_line(text: str) -> str:
    """Tabs and line ends divide a table, and other control characters divide annotations."""
    return _CONTROLS.sub(" ", text).strip()


def _cell(text: str) -> str:
    return spreadsheet_safe(_one_line(text))


def _stage_name(stage: str | None) -> str:
    return f"Sleep stage {'R' if stage == 'REM' else stage or '?'}"


def _event_name(event: Event) -> str:
    detail = event.status or event.label
    return _NAMES[event.kind] + (f" ({detail})" if detail else "")


def _count_heading(event: Event) -> str:
    plural = "stimuli" if event.kind == "stimulus" else f"{event.kind}s"
    return f"{plural}_{event.status}" if event.status else plural


def csv_rows(epochs: Iterable[Epoch], first_s: float = 0.0) -> Iterator[tuple[object, ...]]:
    """The header, and then a row for each epoch. `first_s` is the first one's onset."""
    yield CSV_COLUMNS
    for index, epoch in enumerate(epochs):
        values = [f"{p:.6f}" for p in epoch.probabilities or ()] or [""] * len(STAGES)
        stages = (epoch.stage or "?", epoch.provisional or "?")
        onset = _seconds(first_s + index * EPOCH_S)
        yield (index, onset, EPOCH_S, *stages, *values, spreadsheet_safe(epoch.reason or ""))


def _further_columns(night: Night) -> dict[str, Sequence[object]]:
    columns: dict[str, Sequence[object]] = {}
    last = len(night.epochs) - 1
    if night.corrections:
        columns["model_stage"] = [epoch.by_model or "?" for epoch in night.epochs]
        columns["corrected"] = [int(epoch.corrected) for epoch in night.epochs]
    if night.marks:
        marks: list[list[MarkEntry]] = [[] for _ in night.epochs]
        for mark in night.marks:
            # The lights go to the nearest edge of an epoch, where the statistics cut too.
            epochs = (mark.onset_s - night.first_s) / EPOCH_S + 0.5 * (mark.mark != "note")
            marks[min(max(int(epochs), 0), last)].append(mark)
        columns["marks"] = [" ".join(m.mark for m in own if m.mark != "note") for own in marks]
        columns["note"] = [_cell("; ".join(m.text for m in own if m.text)) for own in marks]
    counts = Counter((_count_heading(e), night.epoch_at(e.onset_s)) for e in night.events)
    for heading in sorted({heading for heading, _ in counts}, reverse=True):
        columns[heading] = [counts[heading, at] for at in range(last + 1)]
    for name in ("heart_rate_bpm", "spo2_mean", "spo2_min"):
        if any(values := [getattr(epoch.vitals, name) for epoch in night.epochs]):
            columns[name] = values
    if any(epoch.emg_alone for epoch in night.epochs):
        columns["emg_alone"] = [int(epoch.emg_alone) for epoch in night.epochs]
    return columns


def _table_rows(night: Night) -> Iterator[tuple[object, ...]]:
    further = [(name, *cells) for name, cells in _further_columns(night).items()]
    for row, *more in zip(csv_rows(night.epochs, night.first_s), *further, strict=True):
        yield (*row, *more)


def _bids_rows(night: Night) -> Iterator[tuple[object, ...]]:
    timed: list[tuple[float, float, str, dict[str, object]]] = []
    reviewed, by_muscle = bool(night.corrections), any(e.emg_alone for e in night.epochs)
    for index, epoch in enumerate(night.epochs):
        values, cells = epoch.probabilities, dict[str, object](stage=epoch.stage)
        if values and epoch.stage:  # of the stage in force, which may not be the model's choice
            cells["probability"] = f"{values[stage_code(epoch.stage)]:.4f}"
        if reviewed:
            cells |= {"model_stage": epoch.by_model, "corrected": int(epoch.corrected)}
        cells |= {name: v for name, v in asdict(epoch.vitals).items() if v is not None}
        if by_muscle:
            cells["emg_alone"] = int(epoch.emg_alone)
        timed.append((night.first_s + index * EPOCH_S, EPOCH_S, _stage_name(epoch.stage), cells))
    for mark in night.marks:
        timed.append((mark.onset_s, 0, _NAMES[mark.mark], {"note": _cell(mark.text) or None}))
    for event in night.events:
        measures = {"frequency_hz": event.frequency_hz, "amplitude_uv": event.amplitude_uv}
        optional = {"drop_percent": event.drop_percent, "label": _cell(event.label)}
        cells = {"channel": _cell(event.channel) or None, **measures}
        cells |= {key: value for key, value in optional.items() if value}
        timed.append((event.onset_s, event.duration_s, _event_name(event), cells))
    header = tuple(dict.fromkeys((*BIDS_COLUMNS, *(key for row in timed for key in row[-1]))))
    yield header
    for onset_s, duration_s, name, cells in sorted(timed, key=lambda row: row[0]):
        rest = ("n/a" if cells.get(key) is None else cells[key] for key in header[3:])
        yield (_seconds(onset_s), _seconds(duration_s), name, *rest)


def bids_sidecar(night: Night) -> str:
    """The JSON that describes the columns of its `events.tsv`."""
    header = next(_bids_rows(night))
    described: dict[object, dict[str, object]] = {
        key: {"Description": _BIDS_MEANINGS[str(key)]} for key in header[2:]
    }
    described["stage"]["Description"] = f"Sleep stage, by {night.model or 'the source hypnogram'}"
    described["stage"]["Levels"] = {s: "Wake" if s == "W" else f"Stage {s}" for s in STAGES}
    return json.dumps(described, indent=2) + "\n"


def annotations(night: Night) -> Iterator[tuple[float, float | None, str]]:
    """The onset, duration and text of its stages, marks and events."""
    onset_s = night.first_s
    for stage, run in groupby(epoch.stage for epoch in night.epochs):
        duration_s = len(list(run)) * EPOCH_S
        yield onset_s, duration_s, _stage_name(stage)
        onset_s += duration_s
    for index, epoch in enumerate(night.epochs):
        if epoch.stage != epoch.by_model:
            said = epoch.by_model or "nothing"
            yield night.first_s + index * EPOCH_S, EPOCH_S, f"Corrected: model said {said}"
        if epoch.emg_alone:
            yield night.first_s + index * EPOCH_S, EPOCH_S, "From the EMG alone"
    for mark in night.marks:
        if mark.mark != "note":
            yield mark.onset_s, None, _NAMES[mark.mark]
        if mark.text:
            yield mark.onset_s, None, f"Note: {_one_line(mark.text)}"
    for event in night.events:
        sound = f": {_one_line(event.label)}" if event.status and event.label else ""
        yield event.onset_s, event.duration_s or None, _event_name(event) + sound


def _edf(night: Night) -> bytes:
    import edfio

    # EDF cannot hold a date outside these years; such a start is left out.
    start = night.start if night.start and 1985 <= night.start.year <= 2084 else None
    clock = start or (None if night.clock_s is None else on_day(date.min, night.clock_s))
    file = io.BytesIO()
    edfio.Edf(
        [],
        recording=edfio.Recording(startdate=start.date() if start else None),
        starttime=clock.time().replace(microsecond=0) if clock else None,
        annotations=[edfio.EdfAnnotation(*entry) for entry in annotations(night)],
    ).write(file)
    return file.getvalue()


def export(night: Night, kind: Format) -> bytes:
    """The bytes of a file of this kind."""
    if kind == "edf":
        return _edf(night)
    rows = {
        "csv": _table_rows(night),
        "bids": _bids_rows(night),
        "events": event_rows(night.staged_events()),
    }
    text = io.StringIO()
    writer = csv.writer(text, delimiter="\t" if kind == "bids" else ",", lineterminator="\n")
    writer.writerows(rows[kind])
    return text.getvalue().encode()


def read_score_details(path: Path) -> dict[int, Epoch]:
    """The rows of a CSV from `score` or `export`, by epoch; empty for any other table."""
    wanted = [header_key(column) for column in CSV_COLUMNS]
    table = find_table(read_text(path), lambda keys: keys[: len(wanted)] == wanted)
    if not table:
        return {}
    (_, keys), *rows = table
    details = {}
    for _, row in rows:
        cells = dict(zip(keys, row, strict=False))
        values = [value for cell in row[5:10] if (value := number(cell)) is not None]
        stage, provisional, model_stage = (
            name if name in STAGES else None for name in (*row[3:5], cells.get("modelstage"))
        )
        corrected = cells.get("corrected") == "1"
        details[int(number(row[0]) or 0)] = Epoch(
            stage,
            provisional,
            tuple(values) if len(values) == len(STAGES) else None,
            row[10] or None,
            corrected=corrected,
            model_stage=model_stage if corrected else None,
            emg_alone=cells.get("emgalone") == "1",
        )
    return details

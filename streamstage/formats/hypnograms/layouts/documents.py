"""Hypnograms in XML and JSON, and what a BIDS sidecar says of a table's numbers."""

import json
import re
from pathlib import Path
from xml.etree.ElementTree import Element

from streamstage.errors import UserError
from streamstage.files.text import number, read_text
from streamstage.formats.clock import moment
from streamstage.formats.delimited import header_key
from streamstage.formats.hypnograms.codings import Meanings
from streamstage.formats.hypnograms.layouts.headings import read_title, stage_rank
from streamstage.formats.hypnograms.layouts.tables import from_table
from streamstage.formats.hypnograms.rows import Rows, TimeColumn, timed_rows
from streamstage.formats.hypnograms.stage_labels import mark_of, stage_of_word
from streamstage.notices import Notice
from streamstage.settings.stream_header import parse_xml
from streamstage.stages import EPOCH_S, UNSCORED


def _scored_events(root: Element) -> list[tuple[float, float, str]]:
    """The stages and the lights among the events of NSRR and Profusion."""
    events = []
    for n, event in enumerate(root.iter("scoredevent"), 1):
        text = event.findtext("eventconcept") or event.findtext("name") or ""
        is_stage = "stage" in (event.findtext("eventtype") or "").lower()
        if is_stage or mark_of(text) in ("lights_off", "lights_on"):
            onset_s, duration_s = (
                number(event.findtext(tag) or "") for tag in ("start", "duration")
            )
            if onset_s is None or (is_stage and duration_s is None):
                raise UserError(f"scored event {n} has no readable Start and Duration")
            events.append((onset_s, duration_s or 0.0, text))
    return events


def _respironics(root: Element) -> Rows | None:
    """Philips' RML has a `Stage` at each change; the scorer's come before the program's."""
    for parent in (*root.iter("userstaging"), *root.iter("machinestaging")):
        if stages := [stage.attrib for stage in parent.iter("stage")]:
            onsets = TimeColumn("onset", "Start", [stage.get("Start", "") for stage in stages], "s")
            rows = Rows(
                list(range(1, len(stages) + 1)), [s.get("Type", "") for s in stages], [onsets]
            )
            if parent.tag == "machinestaging":
                rows.notices.append(Notice("machine_staging"))
            return rows
    return None


def from_xml(text: str) -> Rows:
    """The rows of a hypnogram in any of the known XML layouts."""
    root = parse_xml(re.sub(r"^\s*<\?xml.*?\?>", "", text))
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2].lower()
    if philips := _respironics(root):
        return philips
    events, notices = _scored_events(root), []
    if listed := [(element.text or "").strip() for element in root.iter("sleepstage")]:  # Profusion
        if (epoch_s := number(root.findtext(".//epochlength") or "")) is None:
            notices.append(Notice("no_epoch_length"))
        epoch_s = epoch_s or EPOCH_S
        lights = [event for event in events if mark_of(event[2])]
        events = [(n * epoch_s, epoch_s, label) for n, label in enumerate(listed)] + lights
    rows = timed_rows(events)
    rows.has_events, rows.coding, rows.notices = False, "rk", notices
    if started := moment((root.findtext(".//clocktime") or "").rpartition(" ")[2]):
        rows.clock_s = started.seconds
    return rows


def _cell(value: object) -> str:
    return "" if value is None else str(value)


def from_json(text: str) -> Rows:
    """A list of stages, of records or of rows; or an object that holds such a list or columns."""
    try:
        content, about = json.loads(text), []
    except (ValueError, RecursionError) as error:
        raise UserError(f"not valid JSON: {error}") from error
    if isinstance(content, dict):
        lists = {key: value for key, value in content.items() if isinstance(value, list)}
        about = [f"{key}: {value}" for key, value in content.items() if key not in lists]
        named = [key for key in lists if stage_rank(key) is not None] or list(lists)
        if not named:
            raise UserError(
                "a JSON hypnogram is a list with one stage for each epoch, or holds one"
            )
        columns = {key: value for key, value in lists.items() if len(value) == len(lists[named[0]])}
        content = lists[named[0]]
        if len(columns) > 1:
            content = [
                dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)
            ]
    if content and all(isinstance(item, dict) for item in content):
        keys = list(dict.fromkeys(key for item in content for key in item))[:100]
        rows = from_table(
            keys, [(n, [_cell(i.get(k)) for k in keys]) for n, i in enumerate(content, 1)]
        )
    elif content and all(isinstance(item, list) for item in content):
        body = [(n, list(map(_cell, item))) for n, item in enumerate(content, 1)]
        rows = from_table([""] * len(content[0]), body)
    else:
        rows = Rows(list(range(1, len(content) + 1)), list(map(_cell, content)))
        # A bare list is Dreem's format, in which 4 is REM; a 5 shows that it is something else.
        rows.coding = None if 5 in content or about else "aasm"
    read_title(about, rows)
    return rows


def sidecar_meanings(path: Path, key: str) -> Meanings | None:
    """What a BIDS sidecar, beside the file or inherited from above, says the numbers mean."""
    entities = set(path.stem.split("_"))
    for folder in list(path.absolute().parents)[:4]:
        for sidecar in sorted(folder.glob("*events.json")):
            if set(sidecar.stem.split("_")) <= entities:
                try:
                    columns = json.loads(read_text(sidecar))
                    entry = next(v for name, v in columns.items() if header_key(name) == key)
                    stages = {int(n): stage_of_word(str(t)) for n, t in entry["Levels"].items()}
                except (ValueError, StopIteration, KeyError, AttributeError, TypeError):
                    continue
                if sum(stage is not None for stage in stages.values()) >= 4:
                    return {str(n): UNSCORED if s is None else s for n, s in stages.items()}
    return None

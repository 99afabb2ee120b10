"""Rows that are no stage: lights, the end of the night, and other events."""

from collections import Counter
from collections.abc import Collection
from itertools import accumulate, groupby, pairwise

from streamstage.errors import UserError
from streamstage.formats.hypnograms.codings import Coding, label_key, parse_coding
from streamstage.formats.hypnograms.rows import Rows
from streamstage.formats.hypnograms.stage_labels import (
    LIT_EPOCH,
    code_of,
    is_artifact_label,
    looks_like_a_stage,
    mark_of,
    marks_in,
    stage_of_word,
)
from streamstage.formats.hypnograms.times.cells import quantity
from streamstage.notices import Notice
from streamstage.stages import EPOCH_S, UNSCORED


def _lights_as_epochs(rows: Rows) -> None:
    """Some programs write `Lights On` for every epoch out of bed, in place of a stage."""
    numbered = next((c.cells for c in rows.times if c.kind == "onset" and c.unit == "epochs"), [])
    counts, first, found = Counter(numbered), 0, 0
    for label, run in groupby(list(rows.labels)):
        size = len(list(run))
        has_own_number = (
            bool(numbered) and numbered[first].isdecimal() and counts[numbered[first]] == 1
        )
        if marks_in(label) and (size > 1 or has_own_number):
            is_lit = marks_in(label) == ["lights_on"]
            rows.labels[first : first + size] = [LIT_EPOCH if is_lit else "?"] * size
            rows.remarks |= {} if is_lit else {first: label}
            found += size
        first += size
    rows.notices += [Notice("lights_epochs_unscored", count=found)] if found else []


def _fill_down(rows: Rows) -> None:
    """In a sheet with a row for each epoch, people type a stage only where it changes."""
    typed = [label for label in rows.labels if label]
    is_sparse = 2 < len(typed) < len(rows.labels) / 2 and not rows.events
    if is_sparse and rows.times and all(a != b for a, b in pairwise(typed)):
        if not any(map(mark_of, typed)):
            filled = accumulate(rows.labels, lambda above, label: label or above, initial="")
            rows.labels = list(filled)[1:]
            rows.notices.append(Notice("stages_carried_forward"))


def _kinds(rows: Rows, given: Collection[str]) -> dict[str, bool | None]:
    """For each label: True for an event, False for a stage, None for what could be either."""
    labels = set(rows.labels)
    in_words = any(stage_of_word(label) not in (None, UNSCORED) for label in labels)

    def is_event(label: str) -> bool | None:
        if code_of(label) is not None:  # beside stages in words, a number is a trigger
            return rows.has_events and in_words
        if label_key(label) in given or stage_of_word(label) is not None:
            return False
        if not label or looks_like_a_stage(label):
            return rows.has_events and not label
        return True if mark_of(label) else None

    return {label: is_event(label) for label in labels}


def find_events(rows: Rows, coding: Coding | None) -> list[bool]:
    """Which rows are no stage. `rows.doubtful` gets those that only their time can clear."""
    if not rows.has_events:
        _lights_as_epochs(rows)
        _fill_down(rows)
    given = {**(parse_coding(coding) if coding else {}), **(rows.meanings or {})}
    kinds = _kinds(rows, given)
    found = [bool(kinds[label]) or row in rows.events for row, label in enumerate(rows.labels)]
    lengths = next(
        (c.cells for c in rows.times if c.kind == "duration" and c.unit in (None, "s")), None
    )
    for row, label in enumerate(rows.labels if lengths else ()):
        length_s = quantity(lengths[row]) if lengths else None
        if rows.has_events and is_artifact_label(label) and label_key(label) not in given:
            found[row] = (length_s or 0) < EPOCH_S / 2
        found[row] |= kinds[label] is None and length_s == 0
    strangers = [
        row for row, label in enumerate(rows.labels) if kinds[label] is None and not found[row]
    ]
    has_stages = len(strangers) + sum(found) < len(found)
    if rows.has_events or (has_stages and any(c.kind == "onset" for c in rows.times)):
        rows.doubtful = strangers
        for row in strangers:
            found[row] = True
    if all(found):
        named = sorted(repr(label[:30]) for label in kinds if label)
        only = f", only {', '.join(named[:6])}" if named else ""
        raise UserError(f"no sleep stages found in it{only}")
    return found

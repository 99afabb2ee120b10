"""Step three of reading a hypnogram: the stage of each row."""

from bisect import bisect
from collections import Counter
from itertools import groupby, pairwise

from streamstage.errors import UserError
from streamstage.formats.hypnograms.codings import (
    Coding,
    Meanings,
    describe,
    guess_coding,
    label_key,
    parse_coding,
)
from streamstage.formats.hypnograms.hypnogram import ROUNDING_S, Hypnogram, Span
from streamstage.formats.hypnograms.marks import lights
from streamstage.formats.hypnograms.rows import Entry, Rows
from streamstage.formats.hypnograms.stage_labels import (
    code_of,
    mark_of,
    marks_in,
    stage_of_word,
)
from streamstage.formats.hypnograms.times.placing import Timed
from streamstage.notices import Notice
from streamstage.stages import EPOCH_S, UNSCORED


def _meanings(
    rows: Rows, labels: list[str], coding: Coding | None, notices: list[Notice]
) -> Meanings:
    """Of the numbers, and of any words that the user's coding names."""
    codes = [code for label, _ in groupby(labels) if (code := code_of(label)) is not None]
    given = parse_coding(coding) if coding else {}
    if not codes:
        return given
    if rows.meanings:
        notices.append(Notice("own_coding", meanings=describe(rows.meanings, codes)))
        return {**given, **rows.meanings}
    if coding:
        return given
    name = rows.coding or guess_coding(set(codes))
    meanings = parse_coding(name)
    changes = [set(pair) for pair in pairwise(codes) if 5 in pair]
    may_be_ucd = name == "rk" and changes.count({4, 5}) > len(changes) / 3
    kind = "coding_may_be_ucd" if may_be_ucd else "coding_assumed"
    notices.append(Notice(kind, coding=name, meanings=describe(meanings, codes)))
    return meanings


def _stage(entry: Entry, meanings: Meanings) -> int:
    label = entry.label
    stage = meanings.get(label_key(label), stage_of_word(label) if label else UNSCORED)
    if stage is None and code_of(label) is not None:
        raise UserError(
            f"line {entry.line}: the number {label} has no stage in this coding; give another "
            f"--coding, or a map that includes it, such as 0=W,1=N1,...,{label_key(label)}=?"
        )
    if stage is None:
        raise UserError(
            f"line {entry.line}: {label[:40]!r} is not a sleep stage; if it stands for one, "
            "say which with --coding, as in --coding 'Light=N2,Off=?'"
        )
    return stage


def _is_aside(entry: Entry, spans: list[Span], are_changes: bool) -> bool:
    """Whether a row with an unknown label leaves the scoring whole if it is passed over."""
    if are_changes:  # a stage would begin on the grid
        return ROUNDING_S < (entry.onset_s - spans[0].onset_s) % EPOCH_S < EPOCH_S - ROUNDING_S
    before = spans[max(0, bisect(spans, entry.onset_s + ROUNDING_S, key=lambda s: s.onset_s) - 1)]
    return before.onset_s - ROUNDING_S <= entry.onset_s < before.end_s - ROUNDING_S


def _uncovered_s(spans: list[Span]) -> float:
    total_s, end_s = 0.0, spans[0].onset_s
    for span in spans:
        total_s += gap_s if (gap_s := span.onset_s - end_s) > EPOCH_S / 10 else 0
        end_s = max(end_s, span.end_s)
    return total_s


def name_stages(timed: Timed, rows: Rows, coding: Coding | None) -> Hypnogram:
    """Give each timed row its stage. Without a `coding`, numbers are guessed, with a notice."""
    notices = [*rows.notices, *timed.notices]
    staged = [entry for entry in timed.entries if not entry.is_event]
    events = [entry for entry in timed.entries if entry.is_event]
    meanings = _meanings(rows, [entry.label for entry in staged], coding, notices)
    firsts = {entry.label: entry for entry in reversed(staged)}
    stages = {e.label: _stage(e, meanings) for e in sorted(firsts.values(), key=lambda e: e.line)}
    spans = sorted(Span(e.onset_s, e.duration_s or 0, stages[e.label]) for e in staged)
    for entry in (timed.entries[row] for row in rows.doubtful):
        if not _is_aside(entry, spans, timed.is_open_ended):
            _stage(entry, meanings)  # which refuses it
    if timed.is_open_ended:
        ends = [e.onset_s for e in events if mark_of(e.label) in ("lights_on", "end")]
        if (last_s := max(ends, default=0) - spans[-1].onset_s) > 0:
            spans[-1] = spans[-1]._replace(duration_s=last_s)
    # In a table with a row for each epoch, a mark that is as long stands in a stage's place.
    usual_s, count = Counter(span.duration_s for span in spans).most_common(1)[0]
    if count > len(spans) / 2 and not rows.has_events:
        spans += [Span(e.onset_s, usual_s, UNSCORED) for e in events if e.duration_s == usual_s]
    marks = lights(timed.entries, rows)
    if len(marks) > len({mark.mark for mark in marks}):
        notices.append(Notice("several_lights"))
    if others := sorted({repr(e.label[:30]) for e in events if e.label and not marks_in(e.label)}):
        notices.append(Notice("other_events_ignored", events=others[:6]))
    if events and not rows.times:
        notices.append(Notice("marks_between_epochs"))
    axis = timed.axis
    hypnogram = Hypnogram(
        spans,
        axis.clock_s,
        axis.start,
        list(dict.fromkeys(notices)),
        axis.elapsed_s,
        axis.prefers_elapsed,
        timed.epoch_is_assumed,
        marks,
    )
    missing = round(_uncovered_s(hypnogram.spans) / EPOCH_S)
    has_lengths = any(column.kind != "onset" for column in rows.times)
    if missing > (len(spans) if has_lengths else 0):
        hypnogram.notices.append(Notice("epochs_without_rows", count=missing))
    if timed.epoch_is_assumed:
        repeats = hypnogram.repeats()
        code = "epoch_may_be_shorter" if repeats > 2 else "epoch_assumed"
        hypnogram.notices.append(Notice(code, repeats=repeats))
    return hypnogram

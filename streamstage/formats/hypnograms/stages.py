"""Step three of reading a hypnogram: the stage of each row."""

from bisect import bisect
from collections import Counter, defaultdict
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
from streamstage.formats.hypnograms.lights import light_marks
from streamstage.formats.hypnograms.rows import Entry, Rows
from streamstage.formats.hypnograms.stage_labels import (
    LIT_EPOCH,
    code_of,
    mark_of,
    marks_in,
    stage_of_word,
)
from streamstage.formats.hypnograms.times.placing import Timed
from streamstage.formats.night import MarkEntry
from streamstage.notices import Notice
from streamstage.stages import EPOCH_S, REM, UNSCORED, W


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


def _takes_a_stages_place(entry: Entry, spans: list[Span], are_changes: bool) -> bool:
    """Whether a row begins on the grid, lasts whole epochs, and lies where no stage does."""
    epoch_s = min(EPOCH_S, spans[0].duration_s)

    def is_whole(seconds: float) -> bool:
        return not ROUNDING_S < seconds % epoch_s < epoch_s - ROUNDING_S

    before = spans[max(0, bisect(spans, entry.onset_s + ROUNDING_S, key=lambda s: s.onset_s) - 1)]
    is_covered = before.onset_s - ROUNDING_S <= entry.onset_s < before.end_s - ROUNDING_S
    is_like = is_whole(entry.onset_s - before.onset_s) and is_whole(entry.duration_s or 0)
    return is_like and (are_changes or not is_covered)


def _refuse_unknown_stages(timed: Timed, rows: Rows, spans: list[Span], meanings: Meanings) -> None:
    """An unknown label is an event, unless most of its rows take a stage's place. In a list of
    events, one or two may do so by chance."""
    by_label = defaultdict(list)
    for row in rows.doubtful:
        by_label[timed.entries[row].label].append(timed.entries[row])
    for entries in by_label.values():
        placed = [e for e in entries if _takes_a_stages_place(e, spans, timed.is_open_ended)]
        if len(placed) > max(len(entries) / 2, 2 * rows.has_events):
            _stage(placed[0], meanings)


def _lights(timed: Timed, rows: Rows, spans: list[Span], meanings: Meanings) -> list[MarkEntry]:
    entries = timed.entries
    events = [(e.onset_s, e.duration_s or 0.0, e.label) for e in entries if e.is_event]
    events += [(entries[row].onset_s, 0.0, text) for row, text in rows.remarks.items()]
    events += [(at_s, 0.0, what) for what, at_s in timed.stated_s.items()]
    lit = [e for e in entries if e.label.upper() == LIT_EPOCH and _stage(e, meanings) == UNSCORED]
    stages, is_given = {span.stage for span in spans}, label_key(LIT_EPOCH) in meanings
    if lit and not is_given and REM in stages and stages <= {UNSCORED, W, REM}:
        raise UserError("its L may be light sleep or lights on; give --coding L=N2 or --coding L=?")
    return light_marks(events, spans, [Span(e.onset_s, e.duration_s or 0, UNSCORED) for e in lit])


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
    _refuse_unknown_stages(timed, rows, spans, meanings)
    marks = _lights(timed, rows, spans, meanings)
    if timed.is_open_ended:
        ends = [e.onset_s for e in events if mark_of(e.label) == "end"]
        ends += [timed.stated_s[what] for what in ("end", "duration") if what in timed.stated_s]
        ends += [mark.onset_s for mark in marks if mark.mark == "lights_on"]
        if (last_s := max(ends, default=0) - spans[-1].onset_s) > 0:
            spans[-1] = spans[-1]._replace(duration_s=last_s)
    # In a table with a row for each epoch, a mark that is as long stands in a stage's place.
    usual_s, count = Counter(span.duration_s for span in spans).most_common(1)[0]
    if count > len(spans) / 2 and not rows.has_events:
        spans += [Span(e.onset_s, usual_s, UNSCORED) for e in events if e.duration_s == usual_s]
    if sum(mark.mark == "lights_off" for mark in marks) > 1:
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
        rows.reader,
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

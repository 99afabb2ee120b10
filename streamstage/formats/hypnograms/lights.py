"""The lights that a file states: as instants, as intervals, as epochs or in its title."""

from collections.abc import Iterable, Sequence

from streamstage.formats.hypnograms.hypnogram import ROUNDING_S, Span
from streamstage.formats.hypnograms.stage_labels import marks_in
from streamstage.formats.night import MarkEntry
from streamstage.stages import EPOCH_S, UNSCORED, W

Event = tuple[float, float, str]
"""Onset and duration in seconds, and text."""


def _stretches(events: Iterable[Event], mark: str) -> list[tuple[float, float]]:
    """The onset and the end of each, where those that adjoin are one."""
    found: list[tuple[float, float]] = []
    for onset_s, duration_s, _ in sorted(event for event in events if mark in marks_in(event[2])):
        if found and found[-1][0] < found[-1][1] >= onset_s - ROUNDING_S:
            found[-1] = found[-1][0], max(found[-1][1], onset_s + duration_s)
        else:
            found.append((onset_s, onset_s + duration_s))
    return found


def light_marks(
    events: Sequence[Event], spans: Sequence[Span] = (), lit_epochs: Sequence[Span] = ()
) -> list[MarkEntry]:
    """Each lights-off and lights-on, by onset. An event longer than an epoch is an interval.

    `spans` are the stages, if they are known. `lit_epochs` have lights-on in place of a stage.
    """
    asleep_s = [span.onset_s for span in spans if span.stage > W]
    scored = [span for span in spans if span.stage != UNSCORED]
    marks = set()
    for onset_s, end_s in _stretches(events, "lights_off"):
        marks.add((onset_s, "lights_off"))
        is_long = end_s - onset_s > EPOCH_S + ROUNDING_S
        covers = any(s.onset_s < end_s - ROUNDING_S and s.end_s > onset_s for s in scored)
        if is_long and (covers or not spans):
            marks.add((end_s, "lights_on"))
    last_off_s = max((at_s for at_s, mark in marks if mark == "lights_off"), default=None)
    lit = [*events, *((span.onset_s, span.duration_s, "lights on") for span in lit_epochs)]
    lit_ends_s = {span.end_s for span in lit_epochs}
    stretches = _stretches(lit, "lights_on")
    for onset_s, end_s in stretches:
        marks.add((onset_s, "lights_on"))
        is_interval = end_s - onset_s > EPOCH_S + ROUNDING_S or end_s in lit_ends_s
        if asleep_s:
            night_goes_on = max(asleep_s) >= end_s - ROUNDING_S
        else:  # only the first interval can then be told to come before the night
            is_first = onset_s == stretches[0][0] and last_off_s is None
            night_goes_on = is_first and (not spans or any(s.end_s > end_s for s in scored))
        if is_interval and night_goes_on:
            marks.add((end_s, "lights_off"))
    return [MarkEntry(mark, at_s) for at_s, mark in sorted(marks)]

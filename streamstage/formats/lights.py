"""Which lights marks bound the time in bed. One rule serves files and the daemon's nights."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from streamstage.formats.night import MarkEntry
from streamstage.stages import EPOCH_S

MOST_DOZING_MIN = 10
"""With this much sleep on its far side, a mark was made during the night, and not at its end."""


class Lights(NamedTuple):
    """Onsets in seconds; None where the night's own start or end counts."""

    off_s: float | None
    on_s: float | None
    passed_over: tuple[MarkEntry, ...] = ()
    """Marks that would have cut off too much sleep."""


def choose_lights(marks: Iterable[MarkEntry], asleep_s: np.ndarray) -> Lights:
    """The last lights-off before sleep, and the lights-on after which they stayed on.

    `asleep_s` holds the onset of each epoch of sleep.
    """
    middles_s, most = asleep_s + EPOCH_S / 2, MOST_DOZING_MIN * 60 / EPOCH_S
    by_time = sorted(marks, key=lambda mark: mark.onset_s)
    offs = [mark for mark in by_time if mark.mark == "lights_off"]
    since_s = offs[-1].onset_s if offs else -np.inf
    ons = [mark for mark in by_time if mark.mark == "lights_on" and mark.onset_s > since_s]
    off = on = None
    passed_over = []
    if offs:
        asleep_from_s = min(middles_s[middles_s >= offs[0].onset_s], default=offs[0].onset_s)
        off = [mark for mark in offs if mark.onset_s <= asleep_from_s][-1]
        if np.count_nonzero(middles_s < off.onset_s) >= most:
            passed_over, off = [off], None
    if ons and (offs or ons[-1].onset_s > 0):
        on = ons[-1]
        if np.count_nonzero(middles_s > on.onset_s) >= most:
            passed_over, on = [*passed_over, on], None
    return Lights(off.onset_s if off else None, on.onset_s if on else None, tuple(passed_over))


def lit_spans(marks: Iterable[MarkEntry]) -> list[tuple[float, float]]:
    """From each lights-on to the lights-off that follows it."""
    spans, on_s = [], None
    for mark in sorted(marks, key=lambda mark: mark.onset_s):
        if mark.mark == "lights_on" and on_s is None:
            on_s = mark.onset_s
        elif mark.mark == "lights_off" and on_s is not None:
            spans.append((on_s, mark.onset_s))
            on_s = None
    return spans

"""Cues at a steady interval, and the order of a protocol's sounds."""

import math
import random
from collections.abc import Callable, Iterator
from itertools import count

from streamstage.events.bands import TICK_HZ, Ticks
from streamstage.settings.cues import CueSettings
from streamstage.signals.event import Event

_LEAD_S = 0.5


def sound_order(settings: CueSettings) -> Iterator[str]:
    """For ever. Shuffled, each round still has every sound once."""
    names, chance = list(settings.sound_names) or [""], random.Random(settings.seed)
    for _ in count():
        yield from chance.sample(names, len(names)) if settings.order == "shuffled" else names


def interval_cues(
    ticks: Ticks, channel: str, last_s: float, interval_s: float, is_calm: Callable[[int], bool]
) -> list[Event]:
    """`last_s` is the time of the cue before, and `is_calm` says whether a tick allows one."""
    cues = []
    for tick in range(ticks.new, len(ticks)):
        now_s = ticks.end_s(tick)
        late_s = now_s + _LEAD_S - (last_s + interval_s)
        if late_s > -1e-6 and is_calm(tick):
            is_on_time = math.isfinite(late_s) and late_s < 1 / TICK_HZ
            last_s = round(last_s + interval_s if is_on_time else now_s + _LEAD_S, 3)
            cues.append(Event("cue", last_s, 0.0, channel, now_s))
    return cues

"""One night as a row among many: when it was, and its figures."""

from collections.abc import Iterable, Iterator
from dataclasses import asdict
from datetime import datetime, timedelta
from typing import Any

import numpy as np

from streamstage.formats.night import Adjoining, Night
from streamstage.nights.statistics import in_bed, night_statistics
from streamstage.stages import EPOCH_S, W

_NOON = timedelta(hours=12)  # going to bed at 01:00 still belongs to the evening before
MOST_SPLIT_S = 4 * 3600  # nights further apart are taken for two sleeps


def night_trend(night: Night) -> dict[str, Any]:
    """Times are local, each with the offset in force at that time."""
    assert night.start is not None
    bounds, start_s = in_bed(night), night.start.timestamp() + night.first_s

    def clock(epoch: int) -> datetime:
        return datetime.fromtimestamp(round(start_s + epoch * EPOCH_S)).astimezone()

    asleep = (bounds.first + np.flatnonzero(night.codes()[bounds.first : bounds.stop] > W)).tolist()
    return {
        "date": (clock(bounds.first) - _NOON).date().isoformat(),
        "in_bed_at": clock(bounds.first).isoformat(),
        "asleep_at": clock(asleep[0]).isoformat() if asleep else None,
        "awake_at": clock(asleep[-1] + 1).isoformat() if asleep else None,
        "out_of_bed_at": clock(bounds.stop).isoformat(),
        "corrections": len(night.corrections),
        "statistics": asdict(night_statistics(night)),
    }


def _gap_s(earlier: dict[str, Any], later: dict[str, Any]) -> float:
    ended, began = map(datetime.fromisoformat, (earlier["out_of_bed_at"], later["in_bed_at"]))
    return (began - ended).total_seconds()


def adjoining(own: dict[str, Any], others: Iterable[dict[str, Any]]) -> Iterator[Adjoining]:
    """Among its bed's other rows, which name their `night`. Fast replays overlap, so none do."""
    for other in others:
        if 0 <= (gap_s := _gap_s(other, own)) <= MOST_SPLIT_S:
            yield Adjoining(other["night"], "before", gap_s / 60)
        elif 0 <= (gap_s := _gap_s(own, other)) <= MOST_SPLIT_S:
            yield Adjoining(other["night"], "after", gap_s / 60)

"""One night as a row among many: when it was, and its figures."""

from collections.abc import Iterable, Iterator
from dataclasses import asdict
from datetime import date, datetime, timedelta
from typing import Any

import numpy as np

from streamstage.formats.night import Adjoining, Night
from streamstage.nights.statistics import codes_in_bed, in_bed, night_statistics
from streamstage.nights.summary import lights_notices
from streamstage.stages import EPOCH_S, UNSCORED, W

_NOON = timedelta(hours=12)  # going to bed at 01:00 still belongs to the evening before
_LEAST_SLEEP_MIN, _LEAST_STAGED_MIN = 10, 60
MOST_SPLIT_S = 4 * 3600  # nights further apart are taken for two sleeps


def night_date(night: Night) -> date | None:
    """The day of its evening, by which every page names it."""
    went_to_bed = night.clock(night.first_s + in_bed(night).first * EPOCH_S)
    return (went_to_bed - _NOON).date() if went_to_bed else None


def night_times(night: Night) -> dict[str, str | None]:
    """Times are those of the night's own place, each with the offset in force at that time."""
    bounds, day = in_bed(night), night_date(night)

    def clock(epoch: int) -> str | None:
        moment = night.clock(night.first_s + epoch * EPOCH_S)
        return moment.isoformat() if moment else None

    asleep = (bounds.first + np.flatnonzero(codes_in_bed(night) > W)).tolist()
    return {
        "date": day.isoformat() if day else None,
        "in_bed_at": clock(bounds.first),
        "asleep_at": clock(asleep[0]) if asleep else None,
        "awake_at": clock(asleep[-1] + 1) if asleep else None,
        "out_of_bed_at": clock(bounds.stop),
    }


def is_scrap(codes: np.ndarray) -> bool:
    """Too little to be a night or a nap: the minutes after End night, or a device on a table."""
    sleep_min, staged_min = (
        np.count_nonzero(codes > least) * EPOCH_S / 60 for least in (W, UNSCORED)
    )
    return bool(sleep_min < _LEAST_SLEEP_MIN and staged_min < _LEAST_STAGED_MIN)


def night_trend(night: Night) -> dict[str, Any]:
    """Its times and figures."""
    return {
        **night_times(night),
        "corrections": len(night.corrections),
        "scrap": is_scrap(night.codes()),
        "statistics": asdict(night_statistics(night)),
        "notices": [notice.to_json() for notice in lights_notices(night)],
    }


def _gap_s(earlier: dict[str, Any], later: dict[str, Any]) -> float:
    ended, began = map(datetime.fromisoformat, (earlier["out_of_bed_at"], later["in_bed_at"]))
    return (began - ended).total_seconds()


def adjoining(own: dict[str, Any], others: Iterable[dict[str, Any]]) -> Iterator[Adjoining]:
    """Among its bed's other rows, which name their `night`. Fast replays overlap, so none do."""
    for other in others:
        if own["scrap"] != other["scrap"]:
            continue
        if 0 <= (gap_s := _gap_s(other, own)) <= MOST_SPLIT_S:
            yield Adjoining(other["night"], "before", gap_s / 60)
        elif 0 <= (gap_s := _gap_s(own, other)) <= MOST_SPLIT_S:
            yield Adjoining(other["night"], "after", gap_s / 60)

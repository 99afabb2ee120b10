"""Times of day and dates, as people and programs spell them."""

import re
from bisect import bisect_left
from contextlib import suppress
from datetime import date, datetime, timedelta
from functools import lru_cache
from typing import NamedTuple

DAY_S = 86400
LAST_ANONYMOUS_YEAR = 1985
"""EDF's first year, which anonymised files carry."""
_ZONE = r"(?:\s*(?P<zone>z|utc|gmt|[+-]\d\d:?\d\d|[+-]\d\d)\b)?"
_HALF = r"(?:\s*(?P<half>[ap])\.?\s?m?\b\.?)?"
_TIMES = (
    r"(?P<h>\d{1,3}):(?P<m>[0-5]?\d)(?::(?P<s>[0-5]?\d))?(?:[.,:](?P<part>\d+))?",
    r"(?P<h>\d{1,2})[.h](?P<m>[0-5]\d)[.m](?P<s>[0-5]\d)(?:[.,](?P<part>\d+))?s?",
)
_MOMENTS = [
    re.compile(rf"(?:(?P<date>.*?\d.*?)(?:[\s,_]+|(?<=\d)[t-]))?{time}{_HALF}{_ZONE}", re.I)
    for time in _TIMES
]
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_LONGEST_CELL = 64


class Moment(NamedTuple):
    """A time of day, with any date and zone that stood beside it."""

    seconds: float
    """From midnight; over a day for elapsed times such as 25:00:00."""
    date_text: str
    has_seconds: bool
    """False for two-part times, which are read as hours and minutes."""
    has_half: bool
    """It says AM or PM."""
    zone_s: int | None


def moment(cell: str) -> Moment | None:
    """Reads `23:00:14`, `16.13.00`, `4:13:00,500 PM`, `23:00`, and any of them after a date."""
    text = cell.strip().lstrip("'")
    if len(text) > _LONGEST_CELL:
        return None
    found = _MOMENTS[0].fullmatch(text) or _MOMENTS[1].fullmatch(text)
    if found is None:
        return None
    hours, half, zone = int(found["h"]), (found["half"] or "").lower(), found["zone"]
    hours = hours % 12 + 12 * (half == "p") if half else hours
    seconds = hours * 3600 + int(found["m"]) * 60 + int(found["s"] or 0)
    part = float(f"0.{found['part'] or 0}") * (1 if found["s"] else 60)
    zone_s = None
    if zone:
        digits = re.sub(r"\D", "", zone).ljust(4, "0")
        zone_s = (int(digits[:2]) * 3600 + int(digits[2:]) * 60) * (-1 if zone[0] == "-" else 1)
    return Moment(seconds + part, found["date"] or "", bool(found["s"]), bool(half), zone_s)


@lru_cache(maxsize=256)
def date_readings(text: str) -> tuple[date | None, date | None]:
    """The date with the day first and with the month first; the same where it is beyond doubt."""
    parts = re.findall(r"\d+", text)
    if len(parts) == 1 and len(parts[0]) == 8:
        parts = [parts[0][:4], parts[0][4:6], parts[0][6:]]
    named = [
        n for n, name in enumerate(_MONTHS, 1) if re.search(rf"(?<![a-z]){name}", text.lower())
    ]
    if named and len(parts) == 2:
        year, day = parts if len(parts[0]) == 4 else parts[::-1]
        orders = [(year, str(named[0]), day)] * 2
    elif len(parts) != 3:
        return None, None
    elif len(parts[0]) == 4:
        orders = [(parts[0], parts[1], parts[2])] * 2
    else:
        orders = [(parts[2], parts[1], parts[0]), (parts[2], parts[0], parts[1])]
    day_first, month_first = (_date(*order) for order in orders)
    return day_first, month_first


def _date(year: str, month: str, day: str) -> date | None:
    century = 0 if len(year) > 2 else 1900 if int(year) >= 70 else 2000
    with suppress(ValueError, OverflowError):
        return date(century + int(year), int(month), int(day))
    return None


def on_day(day: date, seconds: float) -> datetime:
    """So many seconds after that day's midnight."""
    return datetime(day.year, day.month, day.day) + timedelta(seconds=seconds)


def certain_datetime(found: Moment) -> datetime | None:
    """None without a date, or with one such as 01/02/2024."""
    days = set(filter(None, date_readings(found.date_text)))
    return on_day(days.pop(), found.seconds) if len(days) == 1 else None


def from_unix(seconds: float) -> datetime:
    """On this computer's clock, which is most likely the one that the sleeper lived by."""
    return datetime.fromtimestamp(seconds)


def seconds_of_day(when: datetime) -> float:
    """Seconds since midnight."""
    return (when - when.replace(hour=0, minute=0, second=0, microsecond=0)).total_seconds()


def time_of_day(seconds: float) -> str:
    """Seconds since midnight as HH:MM:SS."""
    return f"{datetime.min + timedelta(seconds=round(seconds) % DAY_S):%H:%M:%S}"


def utc_offsets(started: float, length_s: float) -> list[tuple[float, int]]:
    """This machine's offsets from UTC over a night, each with the onset from which it holds."""

    def offset_s(onset_s: int) -> int:
        offset = datetime.fromtimestamp(started + onset_s).astimezone().utcoffset()
        return round(offset.total_seconds()) if offset else 0

    first, last = offset_s(0), offset_s(end_s := int(length_s))
    change_s = (
        bisect_left(range(end_s), True, key=lambda at: offset_s(at) != first)
        if first != last
        else 0
    )
    return [(0, first), *([(change_s, last)] if change_s else [])]

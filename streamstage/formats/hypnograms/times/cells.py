"""The values in one column of times: numbers, clock times or elapsed times."""

import re
from collections import Counter
from dataclasses import dataclass, field
from datetime import date, datetime, timedelta
from itertools import accumulate, pairwise
from zoneinfo import ZoneInfo

from streamstage.errors import UserError
from streamstage.files.text import number
from streamstage.formats.clock import DAY_S, Moment, date_readings, moment, on_day
from streamstage.formats.hypnograms.rows import TimeColumn
from streamstage.notices import Notice

HOUR_S = 3600
NO_VALUE = ("", "n/a", "na", "nan", "none", "null", ".", "-")
_ZERO_DATES = (date(1970, 1, 1), date(1899, 12, 30), date(1899, 12, 31), date(1900, 1, 1))
"""What Unix, Excel and strptime put before a time that has no date."""
_ZONES_WITH_SUMMER_TIME = (
    *("Europe/London", "Europe/Berlin", "Europe/Helsinki"),
    *("America/New_York", "Australia/Sydney", "Pacific/Auckland"),
)
_DAYS = re.compile(r"(?i)(\d+) days?")


@dataclass
class Times:
    """A column's values, and what is known of the moment that 0 stands for."""

    column: TimeColumn
    values: list[float]
    """In seconds if `is_clock`; else as written, until they are scaled."""
    is_clock: bool = False
    step_s: float = 0.0
    """How coarsely they are written."""
    clock_s: float | None = None
    start: datetime | None = None
    elapsed_s: float | None = 0.0
    prefers_elapsed: bool = False
    notices: list[Notice] = field(default_factory=list)


def quantity(cell: str) -> float | None:
    """Also reads `30 s`, and `1,230.5`, `1.230,5` and `1 230`, whose grouping is beyond doubt."""
    if (value := number(cell)) is not None:
        return value
    cell = re.sub(r"(?i)(?<=\d)\s*s(ec)?$", "", cell)
    if grouped := re.fullmatch(r"(\d{1,3}(?:([,.])\d{3})+)(?!\2)[,.](\d+)", cell):
        return float(f"{grouped[1].replace(grouped[2], '')}.{grouped[3]}")
    return number(re.sub(r"(?<=\d)[ '\u2019](?=\d{3})", "", cell))


def _refuse_grouping(column: TimeColumn, lines: list[int]) -> None:
    """After 990, `1.020` may be a thousand and twenty."""
    cells = list(zip(lines, column.cells, strict=True))
    marked = [(line, cell) for line, cell in cells if re.search(r"[.,]", cell)]
    whole = max((float(cell) for _, cell in cells if cell.isdecimal()), default=0)
    if marked and all(re.fullmatch(r"[1-9]\d{0,2}[.,]\d{3}", cell) for _, cell in marked):
        line, cell = marked[0]
        if column.unit == "epochs":
            raise UserError(f"line {line}: {cell!r} is not a whole epoch number")
        if 100 <= whole < 1000:
            raise UserError(
                f"line {line}: {cell!r} is ambiguous; save without thousands separators"
            )


def _numbers(column: TimeColumn, lines: list[int]) -> Times:
    values = []
    for line, cell in zip(lines, column.cells, strict=True):
        value = quantity(cell)
        if value is None or abs(value) > 1e19:
            what = "a duration" if column.kind == "duration" else "a time"
            raise UserError(f"line {line}: {cell[:40]!r} in {column.name!r} is not {what}")
        if column.unit == "epochs" and column.kind != "duration" and not value.is_integer():
            raise UserError(f"line {line}: {cell!r} is not a whole epoch number")
        values.append(value)
    _refuse_grouping(column, lines)
    decimals = max(len(re.split(r"[.,]", cell + ".")[1]) for cell in column.cells)
    return Times(column, values, step_s=10.0**-decimals)


def _are_minutes_and_seconds(column: TimeColumn, moments: list[Moment]) -> bool:
    """Whether `12:30` is twelve and a half minutes: stages do not change only on the half hour."""
    if any(m.has_seconds or m.has_half or m.date_text for m in moments):
        return False
    if named := re.search(r"(?i)h:mm|m:ss", column.name):
        return named[0].lower() == "m:ss"
    steps = {round(b.seconds - a.seconds) % 600 for a, b in pairwise(moments)}
    return steps <= {0} or max(m.seconds for m in moments) >= 25 * HOUR_S


def _unwrapped(seconds: list[float], period_s: float) -> list[float]:
    """Counted on across midnight. Rows may be a little out of order, or newest first."""
    steps = ((b - a + period_s / 4) % period_s - period_s / 4 for a, b in pairwise(seconds))
    return list(accumulate(steps, initial=seconds[0]))


def _by_dates(moments: list[Moment]) -> tuple[list[float], list[date]] | None:
    """Seconds from the first row's midnight, and the days that this may be."""
    fitting: dict[date, list[float]] = {}
    for order in (0, 1):
        days = [day for m in moments if (day := date_readings(m.date_text)[order])]
        if len(days) == len(moments):
            seconds = [
                (day - days[0]).days * DAY_S + m.seconds
                for day, m in zip(days, moments, strict=True)
            ]
            steps = [b - a for a, b in pairwise(seconds)]
            # Some exports keep the evening's date after midnight.
            stuck = len(set(days)) == 1 and min(steps, default=0) < -DAY_S / 2
            if max(seconds) - min(seconds) < 27 * DAY_S:
                fitting[days[0]] = _unwrapped(seconds, DAY_S) if stuck else seconds
    return (next(iter(fitting.values())), list(fitting)) if fitting else None


def _is_skipped(local: datetime) -> bool:
    """Whether summer time leaves this time out, in Europe, North America or Australasia."""
    zoned = (local.replace(tzinfo=ZoneInfo(name)) for name in _ZONES_WITH_SUMMER_TIME)
    return any(time.utcoffset() != time.replace(fold=1).utcoffset() for time in zoned)


def _without_summer_time(times: Times, moments: list[Moment], days: list[date]) -> None:
    """Take out the hour by which a local clock changes, where rows come at a steady pace."""
    steps = [round(b - a) for a, b in pairwise(times.values)]
    usual_s, count = Counter(steps).most_common(1)[0] if steps else (0, 0)
    for row, step_s in enumerate(steps if count > len(steps) / 2 and usual_s > 0 else (), 1):
        at_night = HOUR_S <= moments[row].seconds < 4 * HOUR_S + usual_s
        on_the_hour = moments[row].seconds % HOUR_S < usual_s
        jump_s = step_s - usual_s
        skipped = (on_day(day, times.values[row] - HOUR_S) for day in days)
        in_spring = jump_s == HOUR_S and any(map(_is_skipped, skipped))
        if at_night and on_the_hour and (jump_s == -HOUR_S or in_spring):
            times.values[row:] = [value - jump_s for value in times.values[row:]]
            times.notices.append(Notice("summer_time", time=times.column.cells[row]))


def _clock_times(column: TimeColumn, moments: list[Moment]) -> Times:
    seconds = [m.seconds for m in moments]
    if _are_minutes_and_seconds(column, moments):
        seconds = [value / 60 for value in seconds]
        wraps = column.kind != "duration" and max(seconds) < HOUR_S  # as Excel shows times
        said = Notice("minutes_and_seconds", column=column.name)
        return Times(
            column, _unwrapped(seconds, HOUR_S) if wraps else seconds, True, notices=[said]
        )
    counted = [_DAYS.fullmatch(m.date_text) for m in moments]
    if column.kind == "duration" or column.unit == "elapsed" or any(counted):
        days_s = [int(days[1]) * DAY_S if days else 0 for days in counted]
        return Times(column, [a + b for a, b in zip(seconds, days_s, strict=True)], True)
    step_s = 1.0 if any(m.has_seconds for m in moments) else 60.0
    dated = _by_dates(moments)
    values, days = dated or (_unwrapped(seconds, DAY_S) if max(seconds) < DAY_S else seconds, [])
    times = Times(column, values, True, step_s)
    is_twelve_hour = HOUR_S <= min(seconds) <= max(seconds) < 13 * HOUR_S
    if is_twelve_hour and not dated and any(b - a > 11 * HOUR_S for a, b in pairwise(values)):
        times.values = _unwrapped(seconds, DAY_S / 2)
        times.notices.append(Notice("twelve_hour_clock", column=column.name))
    if (zone_s := moments[0].zone_s) is not None:
        times.values = [v - (m.zone_s or 0) + zone_s for v, m in zip(values, moments, strict=True)]
    else:
        _without_summer_time(times, moments, days)
    if days and days[0] in _ZERO_DATES:
        times.clock_s, times.prefers_elapsed = 0.0, True
        times.notices.append(Notice("dates_mean_elapsed", year=days[0].year))
        return times
    first_s = min(times.values)
    times.values = [value - first_s for value in times.values]
    times.clock_s = first_s % DAY_S
    times.start = on_day(days[0], 0) + timedelta(seconds=first_s) if len(days) == 1 else None
    is_clock = column.unit == "clock" or any(m.has_half or m.date_text for m in moments)
    # YASA and others make up a date for a hypnogram that starts at zero.
    times.elapsed_s = None if is_clock and (first_s or column.unit == "clock") else first_s
    if zone_s == 0:
        times.notices.append(Notice("utc_times"))
    return times


def read_times(column: TimeColumn, lines: list[int]) -> Times:
    """Every cell must hold a value, and all of one kind."""
    if quantity(column.cells[0]) is not None or moment(column.cells[0]) is None:
        return _numbers(column, lines)
    moments = []
    for line, cell in zip(lines, column.cells, strict=True):
        # Spreadsheets and pandas write midnight as a bare date.
        found = moment(cell) or (moment(f"{cell} 00:00:00") if any(date_readings(cell)) else None)
        if found is None:
            raise UserError(f"line {line}: {cell[:40]!r} in {column.name!r} is not a time")
        moments.append(found)
    try:
        return _clock_times(column, moments)
    except OverflowError as error:
        raise UserError(f"{column.name!r} holds impossible dates") from error

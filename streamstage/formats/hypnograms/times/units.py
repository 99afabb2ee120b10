"""Turns columns of numbers into seconds: by the heading's unit, or by the pace of the rows."""

from collections import Counter
from collections.abc import Sequence
from datetime import date
from itertools import groupby, pairwise
from math import isclose
from statistics import median

from streamstage.errors import UserError
from streamstage.formats.clock import DAY_S, from_unix, on_day, seconds_of_day
from streamstage.formats.hypnograms.times.cells import Times
from streamstage.notices import Notice
from streamstage.stages import EPOCH_S

UNITS_S = {
    "ns": 1e-9,
    "us": 1e-6,
    "ms": 1e-3,
    "s": 1.0,
    "min": 60.0,
    "h": 3600.0,
    "clock": 1.0,
    "elapsed": 1.0,
}
_GUESSES = {
    1e-9: "nanoseconds",
    1e-6: "microseconds",
    1e-3: "milliseconds",
    60.0: "minutes",
    3600.0: "hours",
    float(DAY_S): "days",
}
LONGEST_EPOCH_S = 300
_SHORTEST_BOUT_S = 10
_NIGHT_MIN = 24 * 60
_UNIX_YEARS_S = (3e8, 5e9)
"""1979 to 2128: no elapsed time is so large."""
_EXCEL_ZERO = date(1899, 12, 30)
_MATLAB_AHEAD_S = 693_960 * DAY_S
"""MATLAB counts its days from the year 0."""
_SAY_THE_UNIT = "give its unit with --time-unit: s, ms, min, h or epochs"

Staged = Sequence[tuple[int, str]]
"""The index and the label of each row that is a stage."""


def pace(values: Sequence[float], staged: Staged) -> float | None:
    """The step from row to row, if there is a row for each epoch; None if for each change.

    Only with a row for each epoch do labels often repeat, and then at a steady step.
    """
    ordered = sorted({(values[row], label) for row, label in staged})
    steps = [b[0] - a[0] for a, b in pairwise(ordered) if a[1] == b[1]]
    if not steps or len(steps) < (len(ordered) - 1) / 4:
        return None
    usual = Counter(float(f"{step:.3g}") for step in steps).most_common(1)[0][0]
    near = [step for step in steps if isclose(step, usual, rel_tol=0.25)]
    return sum(near) / len(near) if len(near) > len(steps) / 2 else None


def _are_whole_epochs(lengths: list[float], epoch_s: float | None) -> bool:
    """Mostly, if they are seconds. Two lengths are too few to say otherwise."""
    return len(lengths) < 3 or any(
        sum(abs((length + 1) % own - 1) <= 1 for length in lengths) > 0.7 * len(lengths)
        for own in ((epoch_s,) if epoch_s else (EPOCH_S, 20))
    )


def _guess_unit_s(times: Times, staged: Staged, epoch_s: float | None) -> tuple[float, str]:
    """The seconds that 1 stands for in a column that does not say, and the name of that."""
    name, values = times.column.name, times.values
    if times.column.kind == "duration":
        lengths = [values[row] for row, _ in staged if values[row] > 0]
        step = lengths[0] if len(set(lengths)) == 1 else None
    else:
        lengths = [b - a for a, b in pairwise(sorted({values[row] for row, _ in staged}))]
        step = pace(values, staged)
        if step is None and len({float(f"{length:.2g}") for length in lengths}) == 1:
            step = lengths[0] if len(lengths) > 2 else None
    half_epoch_s = (epoch_s or EPOCH_S) / 2
    is_too_short_to_tell = len(lengths) < 3 and max(lengths, default=EPOCH_S) >= _SHORTEST_BOUT_S
    in_samples = times.column.unit == "samples"
    if step is not None:
        unit_s = (epoch_s or EPOCH_S) / step
        if step == 1 and (epoch_s or times.column.kind == "duration"):
            return unit_s, "epochs"
        if not in_samples and (1 <= step <= LONGEST_EPOCH_S or isclose(unit_s, 1, rel_tol=0.02)):
            return 1.0, ""
        for guess_s, unit in _GUESSES.items():
            for length_s in (epoch_s,) if epoch_s else (EPOCH_S, 20):
                if not in_samples and isclose(step * guess_s, length_s, rel_tol=0.02):
                    return guess_s, unit
        if isclose(1 / unit_s, round(1 / unit_s), abs_tol=1e-3) and (in_samples or unit_s < 0.021):
            return unit_s, f"samples at {1 / unit_s:.0f} Hz"
        if not in_samples and is_too_short_to_tell:
            return 1.0, ""
    elif in_samples:
        pass
    elif lengths and all(length % (1000 * 10) == 0 for length in lengths) and len(lengths) > 1:
        return 1e-3, _GUESSES[1e-3]
    elif lengths and sum(lengths) < _NIGHT_MIN and not _are_whole_epochs(lengths, epoch_s):
        raise UserError(f"{name!r} may be in seconds or in minutes; {_SAY_THE_UNIT}")
    elif is_too_short_to_tell or (median(lengths) >= half_epoch_s and min(lengths) < 1800):
        return 1.0, ""
    raise UserError(
        f"{name!r} cannot be in seconds, as stages would last {median(lengths or [0]):g} s; "
        + _SAY_THE_UNIT
    )


def _refuse_unless_seconds(name: str, staged: Staged) -> None:
    """Times that go up by 1 may count epochs. If they are seconds, no stage lasts only a few."""
    bouts = [len(list(bout)) for _, bout in groupby(label for _, label in staged)]
    if min(bouts[1:-1], default=len(staged)) < _SHORTEST_BOUT_S:
        raise UserError(
            f"{name!r} goes up by 1, so it may count seconds or epochs; "
            "give --time-unit s or --time-unit epochs"
        )


def scale(times: Times, unit_s: float) -> None:
    """In place, to seconds from a unit of `unit_s` seconds."""
    times.values = [value * unit_s for value in times.values]
    times.step_s *= unit_s


def to_seconds(times: Times, staged: Staged, epoch_s: float | None) -> float:
    """Scale a column, and return the seconds that 1 stood for."""
    if times.is_clock:
        return 1.0
    column = times.column
    unit_s, guessed = None if column.unit == "clock" else UNITS_S.get(column.unit or ""), ""
    if column.unit == "epochs":
        unit_s = epoch_s or EPOCH_S
    elif unit_s is None:
        unit_s, guessed = _guess_unit_s(times, staged, epoch_s)
        if guessed:
            times.notices.append(Notice("time_unit_guessed", column=column.name, unit=guessed))
        elif column.kind != "duration" and pace(times.values, staged) == 1:
            _refuse_unless_seconds(column.name, staged)
            times.notices.append(Notice("one_row_a_second", column=column.name))
    if (column.unit == "epochs" or guessed == "epochs") and column.kind == "onset":
        first = min(times.values)
        times.values = [value - min(first, 1) for value in times.values]
        if first > 1:
            times.notices.append(Notice("epochs_counted_from_one", first=first))
    scale(times, unit_s)
    passes_midnight = any(b - a < -DAY_S / 2 for a, b in pairwise(times.values))
    if unit_s == UNITS_S["h"] and passes_midnight and max(times.values) <= DAY_S:  # a clock
        times.clock_s, times.elapsed_s = times.values[0], None
        times.values = [(value - times.values[0]) % DAY_S for value in times.values]
    if column.kind != "duration":
        _tie_to_clock(times, in_days=guessed == "days")
    return unit_s


def _tie_to_clock(times: Times, in_days: bool) -> None:
    """Unix times and spreadsheets' days are clock times written as numbers."""
    first_s = min(times.values)
    if in_days and 0 < first_s - _MATLAB_AHEAD_S < _UNIX_YEARS_S[1]:
        times.values = [value - _MATLAB_AHEAD_S for value in times.values]
        first_s = min(times.values)
    if in_days and 0 <= first_s < _UNIX_YEARS_S[1]:
        times.values = [round(value, 2) for value in times.values]
        first_s = min(times.values)
        start = on_day(_EXCEL_ZERO, first_s)
        times.prefers_elapsed = start.date() == date(1970, 1, 1)
        times.start = start if first_s > 2 * DAY_S and not times.prefers_elapsed else None
        times.clock_s = first_s % DAY_S
        times.elapsed_s = None if times.start else times.clock_s
    elif _UNIX_YEARS_S[0] < first_s < _UNIX_YEARS_S[1]:
        times.start, times.elapsed_s = from_unix(first_s), None
        times.clock_s = seconds_of_day(times.start)
        times.notices.append(Notice("unix_time", column=times.column.name))
    else:
        return
    times.values = [value - first_s for value in times.values]


def matching_unit_s(
    lengths: Sequence[float], steps_s: Sequence[float], candidates: Sequence[float]
) -> float | None:
    """The unit in which rows last until the next one, as most do."""
    ratios = [step / length for length, step in zip(lengths, steps_s, strict=False) if length > 0]
    usual = median(ratios) if ratios else 0
    return next((unit_s for unit_s in candidates if isclose(usual, unit_s, rel_tol=0.05)), None)

"""Reads a table of samples a block of lines at a time.

Its stamps go through the same timeline as a live stream's, so a lost connection stays a gap.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from functools import lru_cache
from itertools import groupby
from math import isclose
from pathlib import Path

import numpy as np

from streamstage.errors import UserError
from streamstage.files.packed import Stamp, file_stamp
from streamstage.formats.clock import (
    DAY_S,
    date_readings,
    from_unix,
    moment,
    on_day,
    seconds_of_day,
)
from streamstage.formats.recordings.edf import Annotation
from streamstage.formats.recordings.others.text_blocks import UNIX_S, Block, Blocks, Table, numbers
from streamstage.formats.recordings.others.text_layout import TextLayout, text_layout
from streamstage.formats.recordings.recording import (
    Columns,
    Recording,
    check_duration,
)
from streamstage.notices import Notice
from streamstage.signals.channels import Source
from streamstage.signals.montage.labels import parse_leads
from streamstage.signals.timing.intake import Intake
from streamstage.signals.timing.rate import USUAL_RATES_HZ
from streamstage.signals.timing.timeline import Run, Stamps
from streamstage.signals.view import MAX_RATE_HZ

_RATE_ROWS = 30_000
_MUSE_RATES_HZ = (256, 220)
"""Every Muse since 2016, and the first one."""
_SLOWEST_HZ = 10
_MAX_BOUTS = 20_000
_DREAMT_PREPARATION = "P"
_NO_SAMPLE = ("", "nan", "na", "n/a", "null", "none")


def _step_s(stamps: Stamps) -> float:
    """Over many rows, for stamps come in bursts; the median, for there may be gaps.

    Only rows at which the stamp changes count, for it may be written in whole seconds.
    """
    ticks = np.flatnonzero(np.diff(stamps)) + 1
    if len(ticks) < 2:
        return float(np.ptp(stamps)) if len(stamps) == 2 else 0.0
    apart = max(1, min(1000 * len(ticks) // len(stamps), len(ticks) // 3))
    early, late = ticks[:-apart], ticks[apart:]
    return float(np.median((stamps[late] - stamps[early]) / (late - early)))


def _rate_hz(path: Path, layout: TextLayout, notices: list[Notice]) -> float:
    """The stated rate, or the usual one nearest to the pace of the first stamps."""
    if layout.rate_hz:
        return layout.rate_hz
    stamps = np.empty(0)
    for block in Blocks(path, layout):
        if (more := block.stamps) is None:
            raise UserError(f"{path} gives neither a sample rate nor times")
        if len(stamps := np.append(stamps, more[np.isfinite(more)])) > _RATE_ROWS:
            break
    if (step_s := _step_s(stamps)) <= 0:
        raise UserError(f"{path} has too few rows of samples with rising times to show a rate")
    measured_hz, is_muse = 1 / step_s, layout.maker in ("Mind Monitor", "muse-lsl")
    if measured_hz < _SLOWEST_HZ:
        fix = "set Mind Monitor's Recording Interval to Constant, and record again"
        raise UserError(
            f"{path} has a row each {1 / measured_hz:.2g} s, which is no raw EEG; "
            + (fix if layout.maker == "Mind Monitor" else "are its times in seconds?")
        )
    usual = min(_MUSE_RATES_HZ if is_muse else USUAL_RATES_HZ, key=lambda hz: abs(hz - measured_hz))
    # A Muse that loses packets seems slow, and only the first model really is.
    if is_muse and 150 < measured_hz < 300:
        usual = usual if isclose(usual, measured_hz, rel_tol=0.005) else _MUSE_RATES_HZ[0]
    elif not isclose(usual, measured_hz, rel_tol=0.01):
        notices.append(Notice("rate_measured", rate_hz=measured_hz))
        return float(f"{measured_hz:.5g}")
    notices.append(Notice("rate_rounded", measured_hz=measured_hz, rate_hz=usual))
    return float(usual)


@dataclass
class _Survey:
    rate_hz: float
    notices: list[Notice]
    start: datetime | None = None
    spans: list[list[int]] = field(default_factory=list)
    """The first and the stop index of each unbroken stretch."""
    stages: list[tuple[float, str]] = field(default_factory=list)
    """The onset and the label of each bout."""
    spread: float = 0.0
    """How much the first channel varies, in its own unit."""

    def cover(self, runs: list[Run]) -> None:
        for run in runs:
            if not self.spans or run.position > self.spans[-1][1]:
                self.spans.append([run.position, run.position])
            self.spans[-1][1] = run.end


def _start(
    layout: TextLayout, row: list[str], stamp_s: float, notices: list[Notice]
) -> datetime | None:
    cells = [
        row[at]
        for at in (layout.clock_column, layout.time_column)
        if at is not None and at < len(row)
    ]
    clock = next(filter(None, map(moment, cells)), None)
    days = list(dict.fromkeys(filter(None, date_readings(clock.date_text)))) if clock else []
    if clock and len(days) > 1:
        notices.append(Notice("day_first", date=clock.date_text))
    if clock and days:
        return on_day(days[0], clock.seconds)
    if not UNIX_S < stamp_s < 20 * UNIX_S:
        notices += [Notice("no_date")] if clock else []
        return None
    start = from_unix(stamp_s)
    if clock:  # the recording computer's own time of day
        return start + timedelta(
            seconds=(clock.seconds - seconds_of_day(start) + DAY_S / 2) % DAY_S - DAY_S / 2
        )
    notices.append(Notice("local_time_zone"))
    return start


def _check_values(path: Path, layout: TextLayout, rows: Table, notices: list[Notice]) -> None:
    """A way of writing numbers that is not understood shows in the first block."""
    leads = parse_leads(tuple(layout.channels.values()))
    for (column, channel), lead in zip(layout.channels.items(), leads, strict=True):
        cells = [row[column].strip() for row in rows] if lead.role else []
        unread = [cells[n] for n in np.flatnonzero(~np.isfinite(numbers(cells)))]
        if unread := [cell for cell in unread if cell.lower() not in _NO_SAMPLE]:
            cell = unread[0][:30]
            if len(unread) > 1 + len(cells) / 100:
                raise UserError(
                    f"{path}: {cell!r} in {channel.label} is not a number; save its values "
                    "plainly, as in -12.5"
                )
            notices.append(Notice("cells_unread", cell=cell, channel=channel.label))


@lru_cache(maxsize=2)
def _surveyed(stamp: Stamp) -> _Survey:
    """Kept, because a file that carries its hypnogram is opened twice."""
    path = stamp[0]
    if (layout := text_layout(path)) is None:
        raise UserError(f"{path} changed while it was being read")
    notices = list(layout.notices)
    survey, blocks = _Survey(_rate_hz(path, layout, notices), notices), Blocks(path, layout)
    if not _SLOWEST_HZ <= survey.rate_hz <= 10 * MAX_RATE_HZ:
        raise UserError(f"{path}: a rate of {survey.rate_hz:g} Hz is impossible")
    intake, count, first_s, spreads = Intake(survey.rate_hz), 0, np.nan, []
    for block in blocks:
        stamps = _stamps_or_count(block, count, survey.rate_hz)
        if np.isnan(first_s):
            first_s = float(stamps[0])
            survey.start = _start(layout, block.rows[0], first_s, notices)
            _check_values(path, layout, block.rows, notices)
        spreads.append(np.nanstd(np.append(block.values[0, :200], 0)))
        if layout.stage_column is not None and len(survey.stages) <= _MAX_BOUTS:
            at = 0
            for label, bout in groupby(map(str.strip, block.stages)):
                if not survey.stages or label != survey.stages[-1][1]:
                    survey.stages.append((float(stamps[at]) - first_s, label))
                at += len(list(bout))
        survey.cover(intake.push(block.values, stamps))
        count += len(stamps)
    survey.cover(intake.flush())
    survey.spread = float(np.median(spreads)) if spreads else 0.0
    if blocks.malformed > count:
        raise UserError(
            f"{path}: most of its rows do not have the {layout.width} cells of its header"
        )
    notices += [Notice("rows_skipped", count=blocks.malformed)] if blocks.malformed else []
    notices += [Notice("clock_jump", jump_s=jump_s) for jump_s in intake.take_breaks()[1][:3]]
    notices += intake.notices
    return survey


def _stamps_or_count(block: Block, count: int, rate_hz: float) -> Stamps:
    if block.stamps is not None:
        return block.stamps
    return np.arange(count, count + block.values.shape[1]) / rate_hz


class TextRecording(Recording):
    """A table of samples as a recording."""

    def __init__(self, path: Path, layout: TextLayout) -> None:
        self.path, self._layout = path, layout
        self._survey = survey = _surveyed(file_stamp(path))
        self.start, self.notices = survey.start, list(survey.notices)
        channels = tuple(layout.channels.values())
        if layout.maker == "DREAMT":
            unit = "V" if survey.spread < 0.01 else "uV"
            self.notices.append(Notice("unit_guessed", unit=unit))
            leads = parse_leads(channels)
            channels = tuple(
                replace(c, unit=unit) if lead.role else c
                for c, lead in zip(channels, leads, strict=True)
            )
        self.sources = (Source(path.stem, survey.rate_hz, channels),)
        self.order = [(0, column) for column in range(len(channels))]
        times_s = [index / survey.rate_hz for span in survey.spans for index in span]
        self.duration_s = times_s[-1] if times_s else 0.0
        self.gaps = list(zip(times_s[1:-1:2], times_s[2::2], strict=True))
        check_duration(path, self.duration_s)
        if any(label == _DREAMT_PREPARATION for _, label in survey.stages):
            self.notices.append(Notice("preparation_unscored"))

    def annotations(self) -> list[Annotation]:
        """The bouts in its column of stages."""
        bouts = self._survey.stages
        if len(bouts) > _MAX_BOUTS:
            return []
        ends_s = [*(onset_s for onset_s, _ in bouts[1:]), self.duration_s]
        return [
            (onset_s, end_s - onset_s, "?" if label in (_DREAMT_PREPARATION, "") else label)
            for (onset_s, label), end_s in zip(bouts, ends_s, strict=False)
            if end_s > onset_s
        ]

    def runs(self, columns: Columns) -> Iterator[tuple[int, Run]]:
        if not columns.get(0):
            return
        wanted = [list(self._layout.channels)[column] for column in columns[0]]
        rate_hz, count = self._survey.rate_hz, 0
        intake = Intake(rate_hz)
        for block in Blocks(self.path, self._layout, wanted):
            with np.errstate(over="ignore"):
                samples = block.values.astype(np.float32, order="C")
            for run in intake.push(samples, _stamps_or_count(block, count, rate_hz)):
                yield 0, run
            count += samples.shape[1]
        yield from ((0, run) for run in intake.flush())

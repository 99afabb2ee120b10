"""A night's alerts and their answers as one log, for the pages and the report."""

from datetime import datetime
from typing import NamedTuple

from streamstage.formats.night import Night
from streamstage.notices.alerts import alert_line, answer_line
from streamstage.stages import EPOCH_S


class LogLine(NamedTuple):
    """`kind` is the severity of an alert that was raised, or else `cleared` or `answered`."""

    onset: float
    kind: str
    text: str


def night_log(night: Night) -> list[LogLine]:
    """Oldest first. A line stands at the time of its message, unless the night's own clock had run
    further by then, as it does in a fast replay."""

    def by_clock_s(time: datetime | None) -> float:
        return time.timestamp() - night.start.timestamp() if time and night.start else 0.0

    lines, raised_s = [], {}
    for alert in night.alerts:
        staged_s = 0 if alert.epoch is None else (alert.epoch + 1) * EPOCH_S
        kind = alert.severity if alert.state == "raised" else "cleared"
        onset_s = max(staged_s, by_clock_s(alert.time))
        lines.append(LogLine(onset_s, kind, alert_line(alert.rule, alert.message)))
        if alert.time:
            raised_s[alert.time] = onset_s
    for ack in night.acks:
        before_s = (onset_s for time, onset_s in raised_s.items() if time <= ack.time)
        text = answer_line(ack.rule, ack.channel, ack.snoozed_until is not None)
        lines.append(LogLine(max([by_clock_s(ack.time), *before_s]), "answered", text))
    return sorted(lines, key=lambda line: line.onset)

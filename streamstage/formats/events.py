"""Events as a CSV table."""

from collections.abc import Iterable, Iterator

from streamstage.formats.delimited import spreadsheet_safe
from streamstage.signals.event import Event

COLUMNS = (
    *("onset", "duration", "kind", "channel", "frequency_hz", "amplitude_uv", "detected"),
    *("stage", "drop_percent", "label", "status"),
)


def event_rows(events: Iterable[Event]) -> Iterator[tuple[object, ...]]:
    """The header, then a row for each event."""
    yield COLUMNS
    for event in events:
        yield (
            event.onset_s,
            event.duration_s,
            event.kind,
            spreadsheet_safe(event.channel),
            event.frequency_hz,
            event.amplitude_uv,
            event.detected_s,
            event.stage or "?",
            event.drop_percent,
            spreadsheet_safe(event.label),
            event.status,
        )

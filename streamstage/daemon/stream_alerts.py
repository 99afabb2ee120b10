"""Raises and clears the alerts about a bed's streams."""

from collections.abc import Sequence

from streamstage.daemon.alert_state import AlertState
from streamstage.daemon.sources.rig import Rig, StreamHealth
from streamstage.nights.alerts import Alerter
from streamstage.staging.events import Alert


def report_faults(rig: Rig, alerts: AlertState, has_night: bool, now: float) -> None:
    """An overflow and a wrong rate are faults only while a night is running."""
    overflow, error = rig.overflow(now) if has_night else None, rig.recording_error
    alerts.fault("overflow", overflow, "no more samples are being lost")
    unrecorded = error and f"the raw signal is not being recorded: {error}"
    alerts.fault("recording", unrecorded, "recording again")
    text, costs_stages = (has_night and rig.wrong_rate()) or (None, False)
    fixed = "the stamps fit the declared rate" if has_night else "the night has ended"
    alerts.fault("wrong_rate", text, fixed, "critical" if costs_stages else "warning")


def losses(alerter: Alerter, streams: Sequence[StreamHealth], has_several: bool) -> list[Alert]:
    """A bed with several streams has an alert for each, so that one cannot hide another. A stream
    is back only once it has been heard, and not as soon as it is connected."""
    by_channel: dict[str | None, list[StreamHealth]] = {}
    if any(stream.heard for stream in streams):
        by_channel[None] = []
    for stream in streams:
        name = next(other.name for other in streams if other.slot == stream.slot)
        by_channel.setdefault(name if name and has_several else None, []).append(stream)
    alerts = []
    for channel, own in by_channel.items():
        lost = {str(stream): stream.lost_s for stream in own if stream.lost_s is not None}
        if lost or all(stream.heard for stream in own):
            alerts += alerter.on_silence(max(lost.values(), default=None), ", ".join(lost), channel)
    return alerts

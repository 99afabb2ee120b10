"""Turns what a night's detectors have found into messages."""

from streamstage import wire
from streamstage.daemon.live_night import LiveNight
from streamstage.daemon.message_log import MessageLog
from streamstage.daemon.sources.rig import Rig
from streamstage.formats.night import outline_epochs
from streamstage.signals.event import Found, Hit, Onset
from streamstage.stages import EPOCH_S


def publish(found: Found, night: LiveNight, rig: Rig, messages: MessageLog) -> None:
    """As the message of its kind."""
    if isinstance(found, Hit):
        messages.add_unsequenced(
            wire.Phase, at=found.at_s, channel=found.channel, phase_deg=found.phase_deg
        )
        return
    told: dict[str, object] = {"channel": found.channel, "detected": found.detected_s}
    if isinstance(found, Onset):
        messages.add_unsequenced(wire.EventOnset, onset=found.onset_s, **told)
        return
    told |= {"frequency_hz": found.frequency_hz, "amplitude_uv": found.amplitude_uv}
    if found.kind == "cue" and night.tracker:
        told |= {"lsl_time": rig.lsl_time(found.onset_s, night.tracker.cue_source)}
        messages.add_unsequenced(
            wire.Cue, at=found.onset_s, sham=found.sham, sound=found.label, **told
        )
        return
    latest = night.outline[: int(found.onset_s // EPOCH_S) + 1][-1:]
    told |= {"stage": outline_epochs(latest[0])[0].stage if latest else None}
    told |= {"duration": found.duration_s, "drop_percent": found.drop_percent}
    messages.add_unsequenced(wire.Event, type=found.kind, onset=found.onset_s, **told)

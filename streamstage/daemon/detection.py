"""Turns what a night's tracker has found into messages."""

from typing import TYPE_CHECKING

from streamstage import wire
from streamstage.daemon.message_log import MessageLog
from streamstage.daemon.sources.rig import Rig
from streamstage.signals.event import Hit

if TYPE_CHECKING:
    from streamstage.events.tracker import Tracker


def publish_found(tracker: "Tracker", rig: Rig, messages: MessageLog) -> bool:
    """Returns whether there was anything."""
    everything = tracker.advance()
    for found in everything:
        if isinstance(found, Hit):
            messages.add_unsequenced(
                wire.Phase, at=found.at_s, channel=found.channel, phase_deg=found.phase_deg
            )
            continue
        common = {
            "channel": found.channel,
            "detected": found.detected_s,
            "frequency_hz": found.frequency_hz,
            "amplitude_uv": found.amplitude_uv,
        }
        if found.kind == "cue":
            lsl_time = rig.lsl_time(tracker.cue_source, found.onset_s)
            messages.add_unsequenced(
                wire.Cue, at=found.onset_s, lsl_time=lsl_time, sham=found.sham, **common
            )
        else:
            messages.add_unsequenced(
                wire.Event,
                type=found.kind,
                onset=found.onset_s,
                duration=found.duration_s,
                **common,
            )
    return bool(everything)

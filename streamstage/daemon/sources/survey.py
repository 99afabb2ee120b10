"""A one-off look at the LSL streams that are up."""

from typing import Any

from streamstage.daemon.config import StreamConfig
from streamstage.daemon.sources.inlet import Inlet, carries_signal
from streamstage.errors import UserError
from streamstage.settings.liblsl import UNREACHABLE, pylsl
from streamstage.signals.montage.overview import describe_channels, describe_choice


def _describe(info: pylsl.StreamInfo) -> dict[str, Any]:
    found = {
        "name": info.name(),
        "type": info.type(),
        "rate": info.nominal_srate(),
        "source_id": info.source_id(),
    }
    found |= {"preset": "none", "channels": [], "montage": "not a regularly sampled signal"}
    try:
        if carries_signal(info):
            inlet = Inlet(info, StreamConfig(), buffer_s=2)
            choice = describe_choice([inlet.source], inlet.preferred_eeg)
            found |= {
                "preset": inlet.preset,
                "channels": describe_channels(inlet.source),
                "montage": choice,
            }
    except (*UNREACHABLE, UserError) as error:
        found["montage"] = f"cannot be read: {error}"
    return found


def survey(wait_s: float) -> list[dict[str, Any]]:
    """A description of each stream that answers within `wait_s`, by name."""
    return sorted(map(_describe, pylsl.resolve_streams(wait_s)), key=lambda stream: stream["name"])

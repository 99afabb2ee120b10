"""What the default model would make of some channels, for `inspect` and `streams`."""

from collections.abc import Sequence
from typing import Any

from streamstage.errors import UserError
from streamstage.signals.channels import Role, Source
from streamstage.signals.montage.choice import choose_montage
from streamstage.signals.montage.labels import parse_leads
from streamstage.signals.montage.sensors import sensor_of
from streamstage.signals.view import View

# Known here so that looking at a file does not have to load torch; a test keeps them true.
DEFAULT_VIEW = View(rate_hz=100, fold=5, low_hz=0.2)
DEFAULT_LIMITS: dict[Role, int] = {"eeg": 3, "eog": 2, "emg": 1}


def describe_channels(source: Source) -> list[dict[str, Any]]:
    """Each channel's label, rate, unit and role."""
    leads = zip(source.channels, parse_leads(source.channels), strict=True)
    roles = [lead.role or sensor_of(channel) for channel, lead in leads]
    return [
        {"label": channel.label, "rate": source.rate_hz, "unit": channel.unit, "role": role}
        for channel, role in zip(source.channels, roles, strict=True)
    ]


def describe_choice(sources: Sequence[Source], preferred_eeg: Sequence[str]) -> str:
    """The montage and its notices in one line, or why there is none."""
    try:
        montage = choose_montage(sources, DEFAULT_VIEW, DEFAULT_LIMITS, None, preferred_eeg)
    except UserError as error:
        return str(error)
    return "; ".join((montage.describe(), *map(str, montage.notices)))


def why_unusable(sources: Sequence[Source], preferred_eeg: Sequence[str]) -> str | None:
    """Why no channel can be chosen, if none can."""
    try:
        choose_montage(sources, DEFAULT_VIEW, DEFAULT_LIMITS, None, preferred_eeg)
    except UserError as error:
        return str(error)
    return None

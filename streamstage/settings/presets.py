"""Device presets: what a stream leaves unsaid about its channels, live or recorded."""

import re
from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from itertools import cycle
from pathlib import Path
from typing import Literal

from streamstage.errors import UserError
from streamstage.notices import Notice
from streamstage.settings.shipped import shipped
from streamstage.settings.stream_header import StreamHeader
from streamstage.settings.yaml_files import Settings, read_yaml, validate
from streamstage.signals.channels import Channel, Source
from streamstage.signals.montage.labels import electrodes

_NUMBER = re.compile(r"(?i)(?:eeg|ch|channel)?[ _-]?\d*")
_REFERENCE = "reference"  # the type that is given to a stream's declared references


class Match(Settings):
    """Case-insensitive patterns that must all match in full."""

    name: str = ".*"
    type: str = ".*"
    source_id: str = ".*"
    manufacturer: str = ".*"
    channels: int | None = None

    def fits(self, header: StreamHeader) -> bool:
        return self.channels in (None, len(header.channels)) and all(
            re.fullmatch(getattr(self, key), getattr(header, key), re.IGNORECASE | re.DOTALL)
            for key in ("name", "type", "source_id", "manufacturer")
        )


class Layout(Settings):
    """EEG derivations for streams that have every label in `has` and none in `lacks`."""

    eeg: tuple[str, ...]
    has: tuple[str, ...] = ()
    lacks: tuple[str, ...] = ()
    note: str = ""
    """What the layout assumes, to be said whenever it is used."""


class Preset(Settings):
    """One preset file."""

    version: Literal[1, "1"] = 1
    match: tuple[Match, ...] = ()
    labels: tuple[str, ...] = ()
    replaces_numbers: bool = False
    """`labels` also stand in for the stream's own, where those are only numbers."""
    unit: str = ""
    type: str = ""
    ignore: tuple[str, ...] = ()
    references: tuple[str, ...] = ()
    """In `layouts`, these labels stand for the references that the stream itself names."""
    layouts: tuple[Layout, ...] = ()


@cache
def shipped_presets() -> dict[str, Preset]:
    """By name."""
    files = sorted(shipped("configs/presets").glob("*.yaml"))
    return {file.stem: validate(Preset, read_yaml(file), file.name) for file in files}


def load_preset(name: str) -> Preset:
    """A shipped preset, a YAML file of the user's, or `none`."""
    presets = {**shipped_presets(), "none": Preset()}
    if name.lower() in presets:
        return presets[name.lower()]
    if Path(name).is_file():
        return validate(Preset, read_yaml(Path(name)), name)
    raise UserError(f"no preset {name!r}; choose one of {', '.join(presets)}, or give a YAML file")


def detect_preset(header: StreamHeader) -> str:
    """The name of the first shipped preset that fits the stream, or `none`."""
    fitting = (n for n, p in shipped_presets().items() if any(m.fits(header) for m in p.match))
    return next(fitting, "none")


def to_source(
    header: StreamHeader, preset: Preset, labels: Sequence[str] = (), unit: str = ""
) -> Source:
    """Fill in labels, units and types. The user's `labels` and `unit` beat the stream's own."""
    if len(labels) > len(header.channels):
        raise UserError(
            f"{len(labels)} labels are configured, "
            f"but stream {header.name!r} has {len(header.channels)} channels"
        )
    any_labelled = bool(labels) or any(channel.label for channel in header.channels)
    if preset.replaces_numbers and not labels:
        any_labelled = not all(_NUMBER.fullmatch(channel.label) for channel in header.channels)
    references = header.references if preset.references else ()
    ignored = {label.lower() for label in preset.ignore}
    channels = []
    for index, declared in enumerate(header.channels):
        label = labels[index] if index < len(labels) else declared.label
        if not any_labelled:
            label = preset.labels[index] if index < len(preset.labels) else ""
        # Columns beyond the labelled ones are a board's counters and sensors.
        other = label.lower() in ignored or (not label and (any_labelled or bool(preset.labels)))
        channel = Channel(
            label or f"ch{index + 1}",
            unit or declared.unit or ("" if other else preset.unit),
            _REFERENCE if label in references else declared.type or preset.type or header.type,
        )
        channels.append(replace(channel, type="other") if other else channel)
    layout = _layout(preset, channels)
    notices = (Notice("preset", note=layout.note),) if layout and layout.note else ()
    return Source(header.name, header.rate_hz, tuple(channels), notices)


def _layout(preset: Preset, channels: Sequence[Channel]) -> Layout | None:
    """The first that fits, with the stream's own references in place of the preset's."""
    declared = [channel.label for channel in channels if channel.type == _REFERENCE]
    swaps = dict(zip(preset.references, cycle(declared)))

    def swapped(text: str) -> str:
        return re.sub(r"\w+", lambda word: swaps.get(word[0], word[0]), text)

    present = {electrodes(channel.label) or channel.label for channel in channels}

    def found(labels: Sequence[str]) -> list[bool]:
        return [(electrodes(swapped(label)) or label) in present for label in labels]

    for layout in preset.layouts:
        if all(found(layout.has)) and not any(found(layout.lacks)):
            return Layout(eeg=tuple(map(swapped, layout.eeg)), note=swapped(layout.note))
    return None


def preferred_eeg(preset: Preset, source: Source) -> tuple[str, ...]:
    """The EEG derivations that the preset recommends for these channels."""
    layout = _layout(preset, source.channels)
    return layout.eeg if layout else ()

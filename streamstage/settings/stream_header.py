"""The XML that describes an LSL stream, live or inside an XDF file."""

import re
from dataclasses import dataclass
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import fromstring

from streamstage.errors import UserError
from streamstage.files.text import number
from streamstage.signals.channels import Channel

MAX_CHANNELS = 1024


def parse_xml(text: str) -> Element:
    """Raises UserError for XML that is broken or declares entities."""
    try:
        root: Element = fromstring(text.strip())
    except DefusedXmlException as error:
        raise UserError("XML that declares entities is refused") from error
    except (ParseError, ValueError) as error:
        raise UserError(f"not valid XML: {error}") from error
    return root


@dataclass(frozen=True)
class StreamHeader:
    """What an LSL stream declares of itself."""

    name: str
    type: str
    rate_hz: float
    format: str
    channels: tuple[Channel, ...]
    """As declared: any text may be empty."""
    source_id: str = ""
    uid: str = ""
    manufacturer: str = ""
    references: tuple[str, ...] = ()
    """The labels of the reference electrodes, where they have yet to be subtracted."""


def parse_stream_header(xml: str) -> StreamHeader:
    """From the stream's `info` element, as text."""
    root = parse_xml(xml)

    def text(element: Element, *paths: str) -> str:
        return next(filter(None, ((element.findtext(path) or "").strip() for path in paths)), "")

    name, count = root.findtext("name") or "", int(number(text(root, "channel_count")) or 0)
    if not 0 < count <= MAX_CHANNELS:
        raise UserError(f"stream {name!r} has {count} channels; the limit is 1 to {MAX_CHANNELS}")
    declared = [
        Channel(
            text(entry, "label", "name")[:80], text(entry, "unit")[:40], text(entry, "type")[:40]
        )
        for entry in root.findall("desc/channels/channel")[:count]
    ]
    subtracted = text(root, "desc/reference/subtracted").lower() == "yes"
    references = " ".join(label.text or "" for label in root.findall("desc/reference/label"))
    return StreamHeader(
        name=name,
        type=text(root, "type"),
        rate_hz=number(text(root, "nominal_srate")) or 0.0,
        format=text(root, "channel_format"),
        channels=(*declared, *[Channel("")] * (count - len(declared))),
        source_id=text(root, "source_id"),
        uid=text(root, "uid"),
        manufacturer=text(root, "desc/manufacturer", "desc/acquisition/manufacturer"),
        references=() if subtracted else tuple(re.findall(r"[^\s,;]+", references)),
    )

"""Offers a BrainFlow board as an LSL stream, which stays up while the board is reconnected."""

from collections.abc import Callable
from threading import Event

import numpy as np

from streamstage.errors import UserError
from streamstage.offline.board_reader import BoardReader
from streamstage.settings.liblsl import SafeOutlet, pylsl

_LINGER_S = 1.5  # a consumer loses what it has not pulled when the outlet closes


def _outlet(reader: BoardReader) -> SafeOutlet:
    header = reader.header
    info = pylsl.StreamInfo(
        header.name, header.type, len(header.channels), header.rate_hz, "float32", header.source_id
    )
    info.desc().append_child_value("manufacturer", header.manufacturer)
    described = info.desc().append_child("channels")
    for channel in header.channels:
        entry = described.append_child("channel")
        for key, value in vars(channel).items():
            entry.append_child_value(key, value)
    return SafeOutlet(info)


def bridge(
    reader: BoardReader, stopping: Event, tell: Callable[[str], None], wait: bool = False
) -> None:
    """Until `stopping` is set, or a file has been played. A board that cannot be opened at the
    start is an error; one that is lost later is tried again for as long as it takes."""
    header = reader.header
    try:
        if problem := reader.open():
            raise UserError(f"{problem} (see streamstage bridge --help)")
        outlet = _outlet(reader)
        labels = ", ".join(channel.label for channel in header.channels)
        tell(f"offering {labels} at {header.rate_hz:g} Hz as {header.name!r}")
        while wait and not (outlet.wait_for_consumers(0.2) or stopping.is_set()):
            pass
        for samples, stamps in reader.read(stopping, tell):
            outlet.push_chunk(np.ascontiguousarray(samples.T), stamps.tolist())
        if outlet.have_consumers():
            stopping.wait(_LINGER_S)
    finally:
        reader.release()

"""What the daemon writes into a recording's header, so that it scores as it was staged.

The patient code is the bed. The recording field is `Startdate DATE NIGHT X streamstage 2 STREAM
FIRST_SAMPLE`. A signal's transducer field is its type, then the leads that start from it:
`EEG;eeg1-#4;eog2!` says that it was the first EEG lead less signal 4, and was named as the second
EOG lead. Version 1 has `streamstage` alone, and none of this.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import NamedTuple, cast
from urllib.parse import quote, unquote

from streamstage.formats.recordings.edf_header import SYNTHETIC, Header
from streamstage.formats.recordings.edf_writer import EQUIPMENT, Identity, header_text
from streamstage.signals.channels import ROLES, Role
from streamstage.signals.montage.derivations import Montage
from streamstage.signals.montage.picks import AVERAGE

VERSION = 2
_RECORDING = re.compile(rf"Startdate \S+ (\S+) X {EQUIPMENT} (\d+) (\d+\.\d+) (\d{{1,12}})\b")
_LEAD = re.compile(rf"({'|'.join(ROLES)})(\d+)(!?)(?:-(.+))?")
_LABEL_CHARACTERS, _TYPE_CHARACTERS, _BED_CHARACTERS = 16, 10, 72


@dataclass(frozen=True)
class Origin:
    """Where a recorded stream comes from."""

    bed: str
    night: str
    stream: str
    """`SLOT.OUTLET`: the bed's nth stream, and which of a replay's outlets."""
    night_start: datetime
    synthetic: bool = False


class Stamp(NamedTuple):
    """Where one of the daemon's files belongs."""

    version: int
    bed: str
    night: str
    stream: str
    first_sample: int
    """On the night's grid."""


class StagedLead(NamedTuple):
    """How a signal was used in the live montage."""

    role: Role
    rank: int
    named: bool
    reference: str
    """Empty, `average`, `#N` for this file's Nth signal, or a label in another stream's file."""


def identity(origin: Origin, first_sample: int) -> Identity:
    """The header's fields for a file that starts at this index of the night's grid."""
    words = [EQUIPMENT, VERSION, origin.stream, first_sample, *[SYNTHETIC] * origin.synthetic]
    bed = quote(origin.bed, safe="")[:_BED_CHARACTERS]
    return Identity(" ".join(map(str, words)), bed, origin.night)


def read_stamp(header: Header) -> Stamp | None:
    """None for a file that the daemon did not write, or wrote in version 1."""
    if found := _RECORDING.match(header.recording):
        bed = unquote(header.patient.partition(" ")[0])
        return Stamp(int(found[2]), bed, found[1], found[3], int(found[4]))
    return None


def transducers(montage: Montage, source: int, columns: Sequence[int]) -> list[str]:
    """For each recorded channel, its type and its part in the montage."""
    channels = montage.sources[source].channels
    fields = {c: [re.sub(r"\W", "", channels[c].type)[:_TYPE_CHARACTERS]] for c in columns}
    for role in ROLES:
        for rank, lead in enumerate((d for d in montage.derivations if d.role == role), 1):
            if lead.source != source:
                continue
            if lead.minus_source is not None:
                label = montage.sources[lead.minus_source].channels[lead.minus[0]].label
                reference = f"-{header_text(label)[:_LABEL_CHARACTERS].strip()}"
            elif len(lead.minus) > 1:
                reference = f"-{AVERAGE}"
            else:
                reference = "".join(f"-#{columns.index(column) + 1}" for column in lead.minus)
            fields[lead.plus].append(f"{role}{rank}{'!' * lead.named}{reference}")
    return [";".join(fields[column]) for column in columns]


def read_transducer(text: str) -> tuple[str, list[StagedLead]]:
    """A signal's type, and the derivations that were staged from it."""
    kind, *parts = text.split(";")
    return kind, [
        StagedLead(cast(Role, lead[1]), int(lead[2]), bool(lead[3]), lead[4] or "")
        for lead in filter(None, map(_LEAD.fullmatch, parts))
    ]

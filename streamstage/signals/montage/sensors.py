"""The channels that are not staged from: the oximeter, the heart and breathing."""

import re
from collections.abc import Sequence
from typing import Literal

from streamstage.errors import UserError
from streamstage.signals.channels import Channel, Source
from streamstage.signals.montage.candidates import Place
from streamstage.signals.montage.labels import parse_lead, plain
from streamstage.signals.montage.picks import find_label, listing

Sensor = Literal["spo2", "pulse", "ecg", "airflow", "nasal_pressure", "thorax", "abdomen"]
_LABELS: dict[Sensor, str] = {
    "spo2": r"s[apv]?[o0]2|\bo2 ?sat|\bosat\b|^sat\b|saturation|^oximetry$|sattigung",
    "pulse": r"\b(pulse?|hr|pr|pouls|heart ?rate|pulse ?rate|hrate)\b",
    "nasal_pressure": r"nasal ?pres|nas ?pres|cannula|\b(ptaf|pflow|naf\d?|npt)\b|^pres$",
    "airflow": r"flow|therm(?!om)|oro ?nasal|\bnew air\b",
    "thorax": r"thor|chest|\bvth\b|brust",
    "abdomen": r"\babd|\bvab\b|bauch",
}
_NOT_THE_VALUE = re.compile(r"quality|status|\bstat\b|b b\b|wave|pleth|ampl|transit|limit|\bemg")
_LEAST_RATE_HZ: dict[Sensor, float] = {"spo2": 1, "pulse": 1, "ecg": 50}
_LEAST_BREATHING_HZ = 8


def sensor_of(channel: Channel) -> Sensor | None:
    """By its label, or else by its type."""
    if role := parse_lead(channel).role:
        return "ecg" if role == "ecg" else None
    for name in (channel.label, channel.type):
        text = re.sub(r"[^a-z0-9]+", " ", plain(name)).strip()
        if _NOT_THE_VALUE.search(text):
            return None
        for sensor, pattern in _LABELS.items():
            if re.search(pattern, text):
                return "pulse" if plain(channel.unit) == "bpm" else sensor
    return None


def find_sensors(sources: Sequence[Source], spo2: str | None = None) -> dict[Sensor, Place]:
    """One channel of each kind. `spo2` is the oximeter's label, if the user has named it."""
    places = [Place(s, c) for s, it in enumerate(sources) for c in range(len(it.channels))]
    # A channel named Pulse may be the pulse wave, so one with a rate's unit comes first.
    places.sort(key=lambda p: plain(sources[p.source].channels[p.column].unit) not in ("bpm", "%"))
    found: dict[Sensor, Place] = {}
    for place in places:
        source = sources[place.source]
        sensor = sensor_of(source.channels[place.column])
        if sensor and source.rate_hz >= 0.99 * _LEAST_RATE_HZ.get(sensor, _LEAST_BREATHING_HZ):
            found.setdefault(sensor, place)
    if spo2:
        if (named := find_label(sources, spo2)) is None:
            raise UserError(f"--spo2 {spo2}: no such channel. Channels: {listing(sources)}")
        found = {sensor: place for sensor, place in found.items() if place != named}
        found["spo2"] = named
    return found

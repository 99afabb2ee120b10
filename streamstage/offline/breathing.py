"""Apneas and hypopneas of a finished night, scored by the psgscoring package from our stages."""

import logging
import warnings
from importlib.util import find_spec

import numpy as np

from streamstage.errors import needs_extra
from streamstage.formats.night import Night
from streamstage.formats.recordings.recording import Recording
from streamstage.notices import Notice
from streamstage.signals.event import Event
from streamstage.signals.montage.candidates import Place
from streamstage.signals.montage.sensors import Sensor, find_sensors
from streamstage.stages import EPOCH_S

# Its own search goes by substrings, and would take the EEG's O2 for an oximeter. So it is given
# only these channels, under the names of their roles.
_ROLES: dict[Sensor, str] = {
    "nasal_pressure": "flow_pressure",
    "airflow": "flow_thermistor",
    "thorax": "thorax",
    "abdomen": "abdomen",
    "spo2": "spo2",
}
_MOST_RATE_HZ = 32.0


def _signal(recording: Recording, place: Place, rate_hz: float, count: int) -> np.ndarray:
    """(count,) at `rate_hz`, with any hole bridged."""
    own_hz = recording.sources[place.source].rate_hz
    values = np.full(round(recording.duration_s * own_hz) + 1, np.nan, np.float32)
    for _, run in recording.runs({place.source: [place.column]}):
        values[run.position : run.end] = run.samples[0, : max(0, len(values) - run.position)]
    if not len(known := np.flatnonzero(np.isfinite(values))):
        return np.zeros(count)
    width = max(1, int(own_hz / rate_hz))
    smooth = np.convolve(values[known], np.full(width, 1 / width), "same")
    return np.asarray(np.interp(np.arange(count) / rate_hz, known / own_hz, smooth))


def add_breathing(night: Night, recording: Recording, spo2: str | None = None) -> None:
    """Add the events to a night that has this recording's stages, if it has an airflow channel."""
    places = {s: at for s, at in find_sensors(recording.sources, spo2).items() if s in _ROLES}
    if not (flow := places.get("nasal_pressure") or places.get("airflow")):
        return
    channel = recording.sources[flow.source].channels[flow.column].label
    if find_spec("psgscoring") is None:
        why = str(needs_extra("scoring them", "psg"))
        night.source_notices.append(Notice("no_apneas", channel=channel, why=why))
        return
    import mne
    import psgscoring

    has_spo2 = any(epoch.vitals.spo2_mean is not None for epoch in night.epochs)
    places = {sensor: at for sensor, at in places.items() if sensor != "spo2" or has_spo2}
    rate_hz = min(_MOST_RATE_HZ, recording.sources[flow.source].rate_hz)
    count, names = round(len(night.epochs) * EPOCH_S * rate_hz), [_ROLES[s] for s in places]
    signals = [_signal(recording, place, rate_hz, count) for place in places.values()]
    arousals = [event for event in night.events if event.kind == "arousal"]
    logging.getLogger(psgscoring.__name__).setLevel(logging.CRITICAL)  # it logs in Dutch
    with warnings.catch_warnings(action="ignore"):
        scored = psgscoring.run_pneumo_analysis(
            mne.io.RawArray(signals, mne.create_info(names, rate_hz, "misc"), verbose="error"),
            ["R" if epoch.stage == "REM" else epoch.stage or "W" for epoch in night.epochs],
            channel_map={name: name for name in names},
            arousal_events=[{"onset_s": a.onset_s, "duration_s": a.duration_s} for a in arousals],
        )["respiratory"]
    if not scored["success"]:
        why = f"psgscoring failed: {scored['error']}"
        night.source_notices.append(Notice("no_apneas", channel=channel, why=why))
        return
    for found in scored["events"]:
        kind, span = found["type"], (float(found["onset_s"]), float(found["duration_s"]))
        if kind.startswith("hypopnea"):
            night.events.append(Event("hypopnea", *span, channel, recording.duration_s))
        else:
            night.events.append(Event("apnea", *span, channel, recording.duration_s, label=kind))
    night.events.sort(key=lambda event: event.onset_s)
    night.searched |= {"apnea", "hypopnea"}
    night.source_notices.append(Notice("apneas_from", version=psgscoring.__version__, flow=channel))
    night.source_notices += [] if has_spo2 else [Notice("hypopneas_need_spo2")]

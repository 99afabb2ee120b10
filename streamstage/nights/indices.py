"""A night's arousals, oxygen, heart rate and breathing in numbers. docs/events.md defines them."""

from dataclasses import dataclass
from statistics import fmean

from streamstage.formats.night import Night
from streamstage.nights.statistics import in_bed
from streamstage.signals.event import Event, EventKind
from streamstage.stages import EPOCH_S


@dataclass(frozen=True)
class EventIndices:
    """Indices count events an hour of sleep. Each is None if it was not searched for, or if the
    night has no sleep with its channel. Oxygen and heart rate are those of the sleep in bed."""

    arousals: int | None
    arousal_index: float | None
    odi_3: float | None
    odi_4: float | None
    spo2_mean: float | None
    spo2_min: float | None
    spo2_under_90_min: float | None
    heart_rate_bpm: float | None
    heart_rate_max_bpm: float | None
    apneas: int | None
    hypopneas: int | None
    ahi: float | None


def event_indices(night: Night) -> EventIndices:
    """An event counts if it begins in an epoch of sleep. So does an arousal that ends such an
    epoch's sleep, since an awakening is scored as wake."""
    bounds = in_bed(night)
    numbers = range(max(0, bounds.first), min(bounds.stop, len(night.epochs)))
    asleep = {at for at in numbers if night.epochs[at].stage not in (None, "W")}
    vitals = {at: night.epochs[at].vitals for at in asleep}
    with_spo2 = {at for at in asleep if vitals[at].spo2_mean is not None}

    def among(kind: EventKind, epochs: set[int]) -> list[Event] | None:
        if kind not in night.searched or not epochs:
            return None
        before = int(kind == "arousal")
        found = ((e, night.epoch_at(e.onset_s)) for e in night.events if e.kind == kind)
        return [event for event, at in found if at in epochs or at - before in epochs]

    def index(events: list[Event] | None, epochs: set[int]) -> float | None:
        return None if events is None else len(events) * 3600 / (len(epochs) * EPOCH_S)

    def values(name: str) -> list[float]:
        return [value for one in vitals.values() if (value := getattr(one, name)) is not None]

    arousals, falls = among("arousal", asleep), among("desaturation", with_spo2)
    apneas, hypopneas = among("apnea", asleep), among("hypopnea", asleep)
    rates_bpm = values("heart_rate_bpm")
    return EventIndices(
        arousals=None if arousals is None else len(arousals),
        arousal_index=index(arousals, asleep),
        odi_3=index(falls, with_spo2),
        odi_4=index(falls and [fall for fall in falls if (fall.drop_percent or 0) >= 4], with_spo2),
        spo2_mean=fmean(values("spo2_mean")) if with_spo2 else None,
        spo2_min=min(values("spo2_min"), default=None),
        spo2_under_90_min=sum(values("spo2_under_90_s")) / 60 if with_spo2 else None,
        heart_rate_bpm=fmean(rates_bpm) if rates_bpm else None,
        heart_rate_max_bpm=max(rates_bpm, default=None),
        apneas=None if apneas is None else len(apneas),
        hypopneas=None if hypopneas is None else len(hypopneas),
        ahi=index(None if apneas is None else apneas + (hypopneas or []), asleep),
    )

"""What is said of the channels' quality, in an epoch's alerts and in a night's notes."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from typing import Protocol

from streamstage.quality.channel import Quality
from streamstage.signals.conditioning import NARROW_HZ
from streamstage.stages import EPOCH_S

_NOTABLE = 0.01  # of a night
NOTABLY_LEFT_OUT = 0.2  # of a night; every lead is left out now and then
_USUAL = 0.2  # of a night
_HEAD_UV = (0.5, 3000.0)  # a head has 20 to 200, peak to peak; so this finds mV for µV
_GAP_EDGES = 2  # epochs that one gap leaves partly lost
STUTTERING = "over a fifth of every lead's samples are lost, or filled in for lost ones"
BY_MUSCLE = "on the EMG alone, and are often wrong"
_BY_STATE = {"missing": "without samples", "mains": "drowned in mains hum", "noise": "noisy"}
"""For stored nights in which a channel was excluded without a reason."""


class LeadQuality(Protocol):
    """A lead's quality, in the core or in a message."""

    @property
    def state(self) -> str: ...
    @property
    def missing_s(self) -> float: ...
    @property
    def reason(self) -> str | None: ...
    @property
    def culprit(self) -> str | None: ...
    @property
    def replaces(self) -> str | None: ...
    @property
    def role(self) -> str | None: ...
    @property
    def narrow(self) -> bool: ...
    @property
    def amplitude_uv(self) -> float: ...
    @property
    def calibrated(self) -> bool: ...


def is_lost(quality: Mapping[str, LeadQuality]) -> bool:
    """Whether every lead lacks samples, and no one electrode is to blame."""
    return all(lead.state == "missing" and not lead.culprit for lead in quality.values())


def is_gap(quality: Mapping[str, LeadQuality]) -> bool:
    """Whether next to nothing came in the epoch. Otherwise a lost one is a link's that stutters."""
    return all(lead.missing_s > EPOCH_S - 1 for lead in quality.values())


def is_by_muscle(quality: Mapping[str, LeadQuality]) -> bool:
    return {lead.role for lead in quality.values() if lead.state == "ok"} == {"emg"}


def leads_by_culprit(quality: Mapping[str, LeadQuality]) -> dict[str, list[str]]:
    """By culprit, the leads that it has cost. A lead without a known culprit is its own."""
    leads = defaultdict(list)
    for name, lead in quality.items():
        if lead.state != "ok":
            leads[lead.culprit or name].append(name)
    return leads


def faults(quality: Mapping[str, Quality]) -> dict[str, str]:
    """One message for each electrode to blame in an epoch, however many leads it has cost."""
    spares = {lead.replaces: name for name, lead in quality.items() if lead.replaces}
    messages = {}
    for culprit, leads in leads_by_culprit(quality).items():
        cause = quality[leads[0]].cause
        assert cause
        outcomes = [
            f"{spares[lead]} stands in for {lead}" if lead in spares else f"{lead} is left out"
            for lead in leads
        ]
        messages[culprit] = f"{culprit} is {cause.reason}: {', '.join(outcomes)}. {cause.advice}"
    return messages


def _oddities(name: str, lead: LeadQuality) -> Iterator[str]:
    """What is wrong with an EEG that is staged all the same."""
    if lead.state == "ok" and lead.role == "eeg":
        if lead.narrow:
            yield (
                f"{name} holds nothing above {NARROW_HZ:g} Hz, as behind a low-pass filter or "
                "after upsampling, which costs accuracy and spindles"
            )
        if lead.calibrated and not _HEAD_UV[0] < lead.amplitude_uv < _HEAD_UV[1]:
            size = "small" if lead.amplitude_uv <= _HEAD_UV[0] else "large"
            yield f"{name} is far too {size} for its unit, so figures in µV are wrong"


class Tally:
    """Sums a night's faults up, for the notes of a file."""

    def __init__(self) -> None:
        self._epochs = self._stuttering = self._by_muscle = 0
        self._reasons: dict[str, Counter[str | None]] = defaultdict(Counter)
        self._stand_ins: dict[str, dict[str, None]] = defaultdict(dict)
        self._bridged_s: dict[str, float] = defaultdict(float)
        self._oddities: Counter[str] = Counter()

    def add(self, quality: Mapping[str, LeadQuality]) -> None:
        self._epochs += 1
        if is_lost(quality):
            self._stuttering += not is_gap(quality)
            return
        self._by_muscle += is_by_muscle(quality)
        for name, lead in quality.items():
            self._bridged_s[name] += lead.missing_s * (lead.state == "ok")
            self._oddities.update(_oddities(name, lead))
        for culprit, leads in leads_by_culprit(quality).items():
            first = quality[leads[0]]
            self._reasons[culprit][first.reason or _BY_STATE.get(first.state, first.state)] += 1
            for name, lead in quality.items():
                if lead.replaces in leads:
                    self._stand_ins[culprit][f"{name} stood in for {lead.replaces}"] = None

    def losses(self) -> list[str]:
        """What a list of the leads that were left out does not show."""
        shares = {name: s / (self._epochs * EPOCH_S) for name, s in self._bridged_s.items()}
        lost = [
            f"{share:.0%} of {name} was lost in short stretches, and was bridged"
            for name, share in shares.items()
            if share >= _NOTABLE
        ]
        lost += [said for said, count in self._oddities.items() if count >= _USUAL * self._epochs]
        if self._stuttering > max(_GAP_EDGES, _NOTABLE * self._epochs):
            lost.append(f"{self._stuttering} of {self._epochs} epochs have no stage: {STUTTERING}")
        if self._by_muscle > _NOTABLE * self._epochs:
            lost.append(
                f"the stages of {self._by_muscle} of {self._epochs} epochs rest {BY_MUSCLE}"
            )
        return lost

    def notes(self, least_share: float = 0) -> list[str]:
        """The losses, and the leads that were left out of at least this share of the epochs."""
        return self.losses() + [
            f"{culprit} was left out of {reasons.total()} of {self._epochs} epochs "
            f"({reasons.most_common(1)[0][0]})"
            + "".join(f"; {stand_in}" for stand_in in self._stand_ins[culprit])
            for culprit, reasons in self._reasons.items()
            if reasons.total() >= least_share * self._epochs
        ]

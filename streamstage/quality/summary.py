"""What is said of the channels' quality, in an epoch's alerts and in a night's notices."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping

from streamstage.notices import Notice
from streamstage.quality.causes import Cause
from streamstage.quality.channel import Quality
from streamstage.signals.conditioning import NARROW_HZ
from streamstage.stages import EPOCH_S

NOTABLE_SHARE = 0.01  # of a night
_OFTEN = 0.2  # of a night; every lead is excluded now and then
_USUAL = 0.2  # of a night
_HEAD_UV = (0.5, 3000.0)  # a head has 20 to 200, peak to peak; so this finds mV for µV
_GAP_EDGES = 2  # epochs that one gap leaves partly lost
MANY_LOSSES = "over a fifth of every lead's samples are lost, or filled in for lost ones"
EMG_ALONE = "on the EMG alone, and are often wrong"
_BY_STATE = {"missing": "without samples", "mains": "drowned in mains hum", "noise": "noisy"}
"""For stored nights in which a channel was excluded without a reason."""


def is_lost(quality: Mapping[str, Quality]) -> bool:
    """Whether every lead lacks samples, and no one electrode is to blame."""
    return all(lead.state == "missing" and not lead.culprit for lead in quality.values())


def is_gap(quality: Mapping[str, Quality]) -> bool:
    """Whether next to nothing came in the epoch. Otherwise a lost one is a link's that stutters."""
    return all(lead.missing_s > EPOCH_S - 1 for lead in quality.values())


def is_emg_alone(quality: Mapping[str, Quality]) -> bool:
    """Whether the only usable channels of an epoch are EMG."""
    return {lead.role for lead in quality.values() if lead.state == "ok"} == {"emg"}


def leads_by_culprit(quality: Mapping[str, Quality]) -> dict[str, list[str]]:
    """By culprit, the leads that it has cost. A lead without a known culprit is its own."""
    leads = defaultdict(list)
    for name, lead in quality.items():
        if lead.state != "ok":
            leads[lead.culprit or name].append(name)
    return leads


def faults(quality: Mapping[str, Quality]) -> dict[str, str]:
    """One message for each electrode to blame in an epoch, however many leads it has cost."""
    backups = {lead.replaces: name for name, lead in quality.items() if lead.replaces}
    costs = leads_by_culprit(quality)
    causes = {culprit: quality[leads[0]].cause for culprit, leads in costs.items()}
    for name, lead in quality.items():
        for electrode, cause_name in lead.also_faulty:
            costs[electrode].append(name)
            causes.setdefault(electrode, Cause[cause_name])
    messages = {}
    for culprit, cause in causes.items():
        assert cause
        if cause is Cause.EMG_ALONE and len(costs) > 1:
            continue  # the fault is the other channels'
        outcomes = [
            f"{backups[lead]} stands in for {lead}" if lead in backups else f"{lead} is excluded"
            for lead in costs[culprit]
        ]
        messages[culprit] = f"{culprit} is {cause.reason}: {', '.join(outcomes)}. {cause.advice}"
    return messages


def _oddities(name: str, lead: Quality) -> Iterator[Notice]:
    """What is wrong with an EEG that is staged all the same."""
    if lead.state == "ok" and lead.role == "eeg":
        if lead.narrow:
            yield Notice("narrow", channel=name, top_hz=NARROW_HZ)
        if lead.calibrated and not _HEAD_UV[0] < lead.amplitude_uv < _HEAD_UV[1]:
            size = "small" if lead.amplitude_uv <= _HEAD_UV[0] else "large"
            yield Notice("wrong_size", channel=name, size=size)


class Tally:
    """Sums a night's faults up, for its notices."""

    def __init__(self) -> None:
        self._epochs = self._many_losses = 0
        self._reasons: dict[str, Counter[str | None]] = defaultdict(Counter)
        self._stand_ins: dict[str, dict[str, None]] = defaultdict(dict)
        self._bridged_s: dict[str, float] = defaultdict(float)
        self._oddities: Counter[Notice] = Counter()

    def add(self, quality: Mapping[str, Quality]) -> None:
        self._epochs += 1
        if is_lost(quality):
            self._many_losses += not is_gap(quality)
            return
        for name, lead in quality.items():
            self._bridged_s[name] += lead.missing_s * (lead.state == "ok")
            self._oddities.update(_oddities(name, lead))
        for culprit, leads in leads_by_culprit(quality).items():
            first = quality[leads[0]]
            self._reasons[culprit][first.reason or _BY_STATE.get(first.state, first.state)] += 1
            for name, lead in quality.items():
                if lead.replaces in leads:
                    self._stand_ins[culprit][f"{name} stood in for {lead.replaces}"] = None

    def losses(self) -> list[Notice]:
        """What a list of the leads that were excluded does not show."""
        shares = {name: s / (self._epochs * EPOCH_S) for name, s in self._bridged_s.items()}
        lost = [
            Notice("bridged", channel=name, share=round(share, 4))
            for name, share in shares.items()
            if share >= NOTABLE_SHARE
        ]
        lost += [said for said, count in self._oddities.items() if count >= _USUAL * self._epochs]
        if self._many_losses > max(_GAP_EDGES, NOTABLE_SHARE * self._epochs):
            lost.append(Notice("many_losses", count=self._many_losses, epochs=self._epochs))
        return lost

    def notices(self) -> list[Notice]:
        """The losses, and each electrode for which a lead was excluded."""
        return self.losses() + [
            Notice(
                "often_excluded" if reasons.total() >= _OFTEN * self._epochs else "excluded",
                culprit=culprit,
                count=reasons.total(),
                epochs=self._epochs,
                reason="; ".join(str(reason) for reason, _ in reasons.most_common(3)),
                stand_ins=list(self._stand_ins[culprit]),
            )
            for culprit, reasons in self._reasons.items()
        ]

"""What a channel's label and type say about its role and electrode."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from streamstage.signals.channels import Channel, Role

Side = Literal["left", "right", ""]

_SITE = r"(?:fp|af|fc|ft|cp|tp|po)(?:10|[1-9z])|[fcp](?:10|[1-9z])|o[12z]|t(?:10|[3-9])|iz"
_EAR = r"[am][12]"
_EYE = r"loc|roc|e[12]|[lr]eog|eog[lr12]"
_ELECTRODE = f"{_SITE}|{_EAR}|{_EYE}"
_LINKED_EARS = r"ler|cle|lm|linked\w*|(?:[am]1[am]2|[am]2[am]1)2?|[am]12|[am]x"
_AMPLIFIER = r"ref\d?|le|org|g[12]"
_LEAD = re.compile(
    f"({_ELECTRODE})(?:({_ELECTRODE}|{_LINKED_EARS}|avg|av|car|average)|{_AMPLIFIER})?"
)
_SUFFIXED = re.compile(f"({_ELECTRODE}) ?[-:/] ?([a-z][a-z0-9]{{0,9}})")
_PREFIX = re.compile(r"^(?:eeg|eog|emg|pol|psg|raw)[\s_:.-]+(?=\S{2})")
_OTHER = re.compile(
    r"leg|tib|plm|arm|bein|jambe|limb|masset|diaph|intercost|gastroc|deltoid|extens|flex"
    r"|resp|flow|thor|abd|chest|nasal|snor|pleth|pulse|spo2|sao2|temp(?!or)|press|posit|light"
    r"|trig|status|marker|event|stim|annot|counter|timestamp|interpol|battery|valid|imped"
    r"|gyro|quality|track|gaze|pupil|o2 ?sat"
    r"|\b(?:acc|aux|ppg|misc|hr|rr|[lr]at|[lr]ta|ta|ste|off|imp|cq)\d*\b|^[ds]x\d"
)
_OTHER_UNITS = {"%", "bpm", "degc", "boolean", "ohm", "kohm", "integer", "seconds", "g", "milligs"}
_OTHER_TYPES = re.compile(r"other|unscaled|trig|stim|marker|resp|quality|imped|power|fft")
_CHIN = re.compile(r"\b(?:emg|[lrc])?(?:chin|subm|ment[ao]?|kinn|milo|mylo)")
# Two electrodes in one label: `Chin1-Chin2`, `ChinL-ChinR`, `Chin L-R`, or Wisconsin's `cchin_l`.
_DERIVED_CHIN = re.compile(
    r"(chin|ment).*(chin|ment)|\d.*\d|\b[lrc]chin [lrc]\b|chin ?[lrcz\d] [lrcz\d]\b"
)
_NOX_CHIN = re.compile(r"[12] ?- ?f|f ?- ?[12]")
_COPY = re.compile(r"(.+?)(?:[\s_-]*\(?(?:clean(?:ed)?|filt(?:ered)?|lfp|copy)\)?)+")
_EYE_WORD = re.compile(r"eog|\b(?:left|right|[lr])?(?:eye|auge|oeil|ojo|occhio|oog)")
_EYE_SIDES: dict[Side, re.Pattern[str]] = {
    "left": re.compile(r"\b(?:loc|e1|leog|leye|eog ?[l1]|eyel|l|li|g|sx|sin)\b|left|link|gauche"),
    "right": re.compile(r"\b(?:roc|e2|reog|reye|eog ?[r2]|eyer|r|re|d|dx)\b|right|recht|droit"),
}
_HEADBAND = re.compile(r"hb ?[12]")  # Bitbrain's two forehead channels, as BOAS labels them
# Words that say nothing about which muscle an EMG is on.
_NEUTRAL = re.compile(r"(?:emg|ch|[am])?\d*|[bcz]|ref|le|pol|psg|eeg|bipolar")
# By the size of an EGI HydroCel net, the numbers of the electrodes at these sites.
_NET_SITES = ("c3", "c4", "f3", "f4", "o1", "o2", "m1", "m2")
_NETS = {
    64: (20, 50, 12, 60, 35, 39, 29, 47),
    128: (36, 104, 24, 124, 70, 83, 57, 100),
    256: (59, 183, 36, 224, 116, 150, 94, 190),
}


@dataclass(frozen=True)
class ParsedLabel:
    """A parsed label. `site` and `reference` are lower-case electrode names, or empty."""

    role: Role | None
    site: str = ""
    reference: str = ""
    """Empty for the amplifier's own."""
    named: bool = True
    """False where only the channel's type, not its label, gave the role."""
    side: Side = ""
    is_unknown: bool = False
    """Its label rules no role out, and gives none."""

    @property
    def is_ear(self) -> bool:
        return is_ear(self.site)

    @property
    def is_against_ear(self) -> bool:
        return is_ear(self.reference) or bool(re.fullmatch(_LINKED_EARS, self.reference))


def is_ear(site: str) -> bool:
    """Whether a site is a mastoid or an earlobe."""
    return bool(re.fullmatch(_EAR, site))


def is_electrode(name: str) -> bool:
    """Whether a plain name is that of a known site."""
    return bool(re.fullmatch(_ELECTRODE, name))


def side_of(site: str) -> Side:
    """Odd numbers are on the left."""
    return "" if not site[-1:].isdigit() else "left" if int(site[-1]) % 2 else "right"


def mirror_of(site: str) -> str:
    """The same place on the other side of the head; empty on the midline."""
    numbered = re.fullmatch(r"(\D+)(\d+)", site)
    if not numbered:
        return ""
    return f"{numbered[1]}{int(numbered[2]) + (1 if side_of(site) == 'left' else -1)}"


def plain(label: str) -> str:
    """Lower case, without accents or surplus spaces."""
    letters = unicodedata.normalize("NFKD", label.casefold())
    return " ".join("".join(c for c in letters if not unicodedata.combining(c)).split())


def _unprefixed(label: str) -> str:
    return re.sub(r"[\s_]+eeg$", "", _PREFIX.sub("", plain(label)))


def electrodes(label: str) -> str:
    """The label without its type prefix or punctuation: `EEG C4-M1` gives `c4m1`."""
    return re.sub(r"[^a-z0-9]", "", _unprefixed(label))


def electrode_name(label: str, lead: ParsedLabel) -> str:
    """The electrode as the label spells it: `EEG C4-Fpz` gives `C4`."""
    short = re.sub(r"(?i)^(?:E[EOM]G|RAW)[\s_]+(?=\S{2})|-(?:ref|le)$", "", label)
    spelt = re.search(f"(?i){lead.site}", short) if lead.site and lead.reference else None
    return spelt[0] if spelt and lead.site != "chin" else short


def has_cap_positions(channels: Sequence[Channel]) -> bool:
    """BioSemi numbers its pins A1, A2, A3...; there A1 is no ear and C3 no central lead."""
    return {"a3", "a4"} <= {electrodes(channel.label) for channel in channels}


def parse_lead(channel: Channel, cap_positions: bool = False) -> ParsedLabel:
    """The role and the sites of one channel, from its label and its type."""
    text, kind = re.sub(r"[^a-z0-9]+", " ", plain(channel.label)), plain(channel.type)
    bare = electrodes(channel.label)
    if _OTHER.search(text) or plain(channel.unit) in _OTHER_UNITS or _OTHER_TYPES.search(kind):
        return ParsedLabel(None)
    if re.search(r"e[ck]g", text) or kind in ("ecg", "ekg"):
        return ParsedLabel("ecg")
    if cap_positions and re.fullmatch(r"[a-h]\d+", bare):
        return ParsedLabel("eeg" if kind == "eeg" else None, named=False)
    if _CHIN.search(text):
        return ParsedLabel("emg", "chin", "chin" if _DERIVED_CHIN.search(text) else "")
    if _NOX_CHIN.fullmatch(plain(channel.label)):
        return ParsedLabel("emg", "chin", "chin")
    if "emg" in text or kind == "emg":
        # A plain label is the chin's. With a side or any other word, it may be a limb's.
        plain_label = "emg" not in text or all(map(_NEUTRAL.fullmatch, text.split()))
        return ParsedLabel("emg" if plain_label else None, is_unknown=not plain_label)
    lead = _LEAD.fullmatch(bare) or _SUFFIXED.fullmatch(_unprefixed(channel.label))
    site, reference = (lead[1], lead[2] or "") if lead else ("", "")
    if _EYE_WORD.search(text) or kind == "eog" or re.fullmatch(_EYE, site):
        sides = (side for side, words in _EYE_SIDES.items() if words.search(site or text))
        return ParsedLabel("eog", site, reference, side=next(sides, ""))
    if lead:
        return ParsedLabel(None if is_ear(site) else "eeg", site, reference, side=side_of(site))
    if "eeg" in text or _HEADBAND.fullmatch(text):
        return ParsedLabel("eeg")
    return ParsedLabel("eeg" if kind in ("eeg", "exg") else None, named=False, is_unknown=True)


def _net_numbers(channels: Sequence[Channel]) -> list[int]:
    """For a dense net, whose E1 and E2 are no eye leads, each channel's number or 0."""
    found = [re.fullmatch(r"e(\d{1,3})", electrodes(channel.label)) for channel in channels]
    numbers = [int(number[1]) if number else 0 for number in found]
    return numbers if len({number for number in numbers if number > 2}) > 1 else []


def net_size(channels: Sequence[Channel]) -> int | None:
    """Which EGI net this is. A part of a small net could as well be a part of a larger one."""
    numbers = set(_net_numbers(channels)) - {0}
    if max(numbers, default=0) > 129:
        return 256 if max(numbers) <= 257 else None
    whole = (size for size in _NETS if 0.9 * size <= len(numbers) and max(numbers) <= size + 1)
    return next(whole, None)


def parse_leads(channels: Sequence[Channel]) -> list[ParsedLabel]:
    """For all the channels of a source, whose labels may explain each other."""
    pins = has_cap_positions(channels)
    leads = [parse_lead(channel, pins) for channel in channels]
    labels = [plain(channel.label) for channel in channels]
    originals: dict[str, int] = {}
    for column in sorted(range(len(labels)), key=lambda column: len(labels[column])):
        copied = _COPY.fullmatch(labels[column])
        first = originals.setdefault(copied[1] if copied else labels[column], column)
        if copied and first != column:  # such as ZMax's `EEG L Cleaned` beside `EEG L`
            leads[column] = ParsedLabel(None)
        elif (
            labels[column] in ("1", "2", "f")
            and {"1", "2", "f"} <= set(labels)
            and "3" not in labels
        ):
            leads[column] = ParsedLabel("emg", "chin")  # Nox's chin electrodes
        elif labels[column] == "1-2" and any(map(_NOX_CHIN.fullmatch, labels)):
            leads[column] = ParsedLabel("emg")
    size = net_size(channels)
    sites = dict(zip(_NETS[size], _NET_SITES, strict=True)) if size else {}
    for column, number in enumerate(_net_numbers(channels)):
        if site := sites.get(number):
            leads[column] = ParsedLabel(None if is_ear(site) else "eeg", site, side=side_of(site))
        elif number:
            typed = plain(channels[column].type) == "eeg"
            leads[column] = ParsedLabel("eeg" if typed else None, named=False)
        elif leads[column].site == "cz":  # a net's reference, which is stored as zeros
            leads[column] = ParsedLabel(None)
    return leads

"""The search for one stream of one bed: which outlet is its own, and when to connect anew."""

import logging
import math
import time
from collections.abc import Sequence

from streamstage.daemon.config import BedConfig, Config, StreamConfig
from streamstage.daemon.sources.inlet import Inlet
from streamstage.daemon.sources.resolver import Outlet
from streamstage.errors import UserError
from streamstage.notices import Notice
from streamstage.settings.liblsl import UNREACHABLE
from streamstage.signals.montage.choice import choose_montage
from streamstage.signals.montage.labels import parse_leads
from streamstage.staging.ensemble import Model

log = logging.getLogger(__name__)
_RETRY_S = 3.0
_STANDBY_S = 10.0  # a standby can be cut off like any other connection, so it is renewed


class Search:
    """Its `problem` says why no stream has been taken."""

    def __init__(self, bed: BedConfig, slot: int, config: Config, model: Model, hint: str) -> None:
        self.bed, self.slot = bed, slot
        self._stream, self._model, self._hint = bed.streams[slot], model, hint
        self._night_silence_s = config.night_silence_s
        # A long buffer rides out a busy machine, but costs memory, so the beds share it.
        self._buffer_s = max(120, 1800 // sum(bool(one.streams) for one in config.beds))
        self._inlets: list[Inlet] = []
        """The stream itself, then the other outlets of the same replay."""
        self._failed_at = math.inf
        self._standby: list[Inlet] = []
        self._standby_at = 0.0
        self._standby_flows = False
        self._outlets: Sequence[Outlet] = ()
        self._fitting: list[Outlet] = []
        self._strangers: set[str] = set()
        """Outlets that were up while our device was healthy: someone else's, however alike."""
        self._refused: dict[str, str] = {}
        self._retry_at: dict[str, float] = {}
        """By uid, for outlets that did not answer: resolvers remember the dead for a while."""
        self.problem = ""

    @property
    def healthy(self) -> bool:
        return bool(self._inlets) and not (self._inlets[0].lost or self._inlets[0].silent)

    @property
    def _played_out(self) -> bool:
        return any(inlet.played_out for inlet in self._inlets)

    def look(self, outlets: Sequence[Outlet]) -> list[Inlet] | None:
        """Gives newly opened inlets, when the bed should change to them."""
        if outlets is not self._outlets:
            self._outlets, self._fitting = (
                outlets,
                [o for o in outlets if o.is_signal and self._fits(o)],
            )
            up = {outlet.uid for outlet in self._fitting}
            self._refused = {uid: why for uid, why in self._refused.items() if uid in up}
            self._retry_at = {uid: at for uid, at in self._retry_at.items() if uid in up}
        if self.healthy:
            self._note_health()
            return None
        self._failed_at = min(self._failed_at, time.monotonic())
        usable = [inlets for outlet in self._candidates() if (inlets := self._describe(outlet))]
        if len(usable) > 1 and not self._stream.name:
            usable = list(filter(_has_eeg, usable)) or usable
        found = self._open(usable[0]) if len(usable) == 1 else self._reopened()
        if found:
            self._inlets, self._standby, self._failed_at = found, [], math.inf
        problem = "" if found or len(usable) == 1 else self._explain(usable)
        if problem and problem != self.problem:
            expected = self._played_out and not usable
            level = logging.INFO if expected else logging.WARNING
            log.log(level, "%s", problem, extra={"bed": self.bed.name})
        self.problem = problem
        return found

    def _fits(self, outlet: Outlet) -> bool:
        stream = self._stream
        return (
            stream.name in (None, outlet.name, outlet.name.strip())
            and stream.source_id in (None, outlet.source_id)
            and (stream.type or outlet.type).lower() == outlet.type.lower()
            and not (outlet.replay and outlet.replay.index)
        )

    def _note_health(self) -> None:
        ours = self._inlets[0]
        self.problem, self._standby, self._failed_at = "", [], math.inf
        if not ours.replay:
            identity = ours.header.name, ours.header.source_id
            self._strangers = {
                outlet.uid
                for outlet in self._fitting
                if (outlet.name, outlet.source_id.strip()) != identity and not outlet.replay
            }

    @property
    def _awaited_name(self) -> str | None:
        """Unless told otherwise, a bed keeps to its device for as long as its night can go on."""
        if self._stream.name or self._stream.source_id or not self._inlets:
            return None
        over = time.monotonic() - self._failed_at > self._night_silence_s
        return None if over or self._inlets[0].replay else self._inlets[0].header.name

    def _candidates(self) -> list[Outlet]:
        ours = {inlet.header.uid for inlet in self._inlets if self._played_out or not inlet.lost}
        skipped, name = self._strangers | self._refused.keys() | ours, self._awaited_name
        return [o for o in self._fitting if o.uid not in skipped and name in (None, o.name)]

    def _reopened(self) -> list[Inlet] | None:
        """After a network outage a connection can stay open and silent for good. Only a second
        one to the same outlet tells that from a source that has nothing to send."""
        ours = self._inlets[0] if self._inlets else None
        if ours is None or ours.lost or self._played_out:
            return None
        flowed = self._standby_flows  # one look ago, so ours has had time to get the same samples
        self._standby_flows = bool(self._standby and self._standby[0].available())
        if self._standby_flows:
            return self._standby if flowed and not ours.available() and ours.silent else None
        outlet = next((o for o in self._fitting if o.uid == ours.header.uid), None)
        if outlet and not (self._standby and time.monotonic() - self._standby_at < _STANDBY_S):
            self._standby = self._open(self._describe(outlet) or []) or []
            self._standby_at = time.monotonic()
        return None

    def _describe(self, first: Outlet) -> list[Inlet] | None:
        if time.monotonic() < self._retry_at.get(first.uid, 0):
            return None
        group = [first]
        if tag := first.replay:
            others = [o for o in self._outlets if o.replay and o.replay.run == tag.run]
            group += sorted((o for o in others if o != first), key=lambda o: o.source_id)
            if len(group) < tag.outlets:
                return None
        view, limits = self._model.view, self._model.limits
        try:
            streams = [self._stream, *[StreamConfig()] * (len(group) - 1)]
            inlets = [Inlet(o.info, s, self._buffer_s) for o, s in zip(group, streams, strict=True)]
            sources = [inlet.source for inlet in inlets]
            if self.bed.slots - self.bed.push == 1:
                choose_montage(sources, view, limits, self.bed.picks, inlets[0].preferred_eeg)
            elif _has_eeg(inlets) and (refusal := view.refusal(sources[0].rate_hz)):
                raise UserError(refusal)
            return inlets
        except UNREACHABLE:
            self._retry_at[first.uid] = time.monotonic() + _RETRY_S
        except (UserError, UnicodeError) as error:
            self._refused[first.uid] = f"stream {first.name!r} cannot be used: {error}."
        return None

    @staticmethod
    def _open(inlets: list[Inlet]) -> list[Inlet] | None:
        try:
            for inlet in reversed(inlets):  # a waiting replay starts when its first outlet opens
                inlet.open()
        except UNREACHABLE:
            return None
        return inlets

    def _explain(self, usable: list[list[Inlet]]) -> str:
        if usable:
            names = ", ".join(
                f"{u[0].header.name!r} (source_id {u[0].header.source_id!r})" for u in usable[:8]
            )
            return (
                f"Several streams fit: {names}. Choose one with --stream, or by source_id "
                "in a config."
            )
        ours = self._inlets[0] if self._inlets else None
        name = self._stream.name or self._awaited_name
        parts = [f"Waiting for {f'the stream {name!r}' if name else 'an EEG stream'}."]
        if self._played_out:
            parts.insert(0, "The replay has ended.")
        elif ours and not ours.lost:
            return f"The stream {ours.header.name!r} is connected, but sends nothing."
        else:
            alive = [o for o in self._outlets if o.uid not in self._retry_at]
            listed = sorted({f"{o.name!r} ({o.type or 'no type'})" for o in alive})
            parts.append(f"Seen: {', '.join(listed[:8]) or 'no streams'}.")
        parts += [f"The {why}" for why in list(self._refused.values())[:3]]
        is_named = self._stream.name or self._stream.source_id or self._stream.type
        parts += [
            f"The {Notice('no_rate', stream=o.name)}."
            for o in self._outlets
            if o.lacks_rate and self._fits(o) and (is_named or o.type.lower() != "markers")
        ][:3]
        passed_over = [
            o for o in self._fitting if o.uid in self._strangers or name not in (None, o.name)
        ]
        if passed_over and not self._stream.name:
            parts.append(
                "Another stream may be another sleeper's; to take it, restart with --stream."
            )
        elif ours is None:  # a stream that was found once is within the scope
            parts.append(self._hint)
        return " ".join(parts)


def _has_eeg(inlets: list[Inlet]) -> bool:
    return any(
        lead.role == "eeg" for inlet in inlets for lead in parse_leads(inlet.source.channels)
    )

"""The LSL outlets that are up."""

import threading
from dataclasses import dataclass, field

from streamstage.daemon.sources.inlet import carries_signal
from streamstage.settings.liblsl import pylsl
from streamstage.settings.lsl import ReplayTag

FIRST_LOOK_S = 1.2  # every outlet has answered by then, so "the only one" means something
_FORGET_S = 8.0
_RENEW_S = 6.0


@dataclass(frozen=True)
class Outlet:
    """What an outlet tells without being connected to."""

    name: str
    type: str
    source_id: str
    uid: str
    is_signal: bool
    lacks_rate: bool
    """It has numbers, but declares no rate."""
    replay: ReplayTag | None
    info: pylsl.StreamInfo = field(compare=False)

    @classmethod
    def read(cls, info: pylsl.StreamInfo) -> "Outlet | None":
        try:
            texts = info.name(), info.type(), info.source_id(), info.uid()
        except UnicodeError:  # somebody's stream with a name that is not UTF-8
            return None
        lacks_rate = not carries_signal(info) and info.channel_format() != pylsl.cf_string
        return cls(
            *texts, carries_signal(info), lacks_rate, ReplayTag.parse(info.source_id()), info
        )


class Resolver:
    """liblsl looks up its peers' names only when a resolver is made, so while a stream is wanted
    the resolver is made anew. A name server can be slow, so that has a thread of its own."""

    def __init__(self) -> None:
        self.wanted = True
        self._resolvers: tuple[pylsl.ContinuousResolver, ...] = ()
        """Those that have had time for a first look."""
        self._known: dict[str, Outlet | None] = {}
        self._outlets: list[Outlet] = []
        self.ready = threading.Event()

    def run(self, stopping: threading.Event) -> None:
        while not stopping.is_set():
            if self.wanted or not self._resolvers:
                fresh = pylsl.ContinuousResolver(forget_after=_FORGET_S)
                stopping.wait(FIRST_LOOK_S)
                self._resolvers = (*self._resolvers, fresh)
                self.ready.set()
                stopping.wait(2 * FIRST_LOOK_S)  # in case an answer to the first look was lost
                self._resolvers = (fresh,)
            stopping.wait(_RENEW_S)

    def outlets(self) -> list[Outlet]:
        """The same list for as long as nothing changes."""
        infos = {info.uid(): info for resolver in self._resolvers for info in resolver.results()}
        if infos.keys() != self._known.keys():
            self._known = {uid: self._known.get(uid) or Outlet.read(infos[uid]) for uid in infos}
            self._outlets = [outlet for outlet in self._known.values() if outlet]
        return self._outlets

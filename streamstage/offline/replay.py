"""Plays a recording as LSL outlets, stamped in the recording's own time whatever the speed."""

import math
import secrets
import time
import zlib
from collections.abc import Callable, Iterator
from heapq import heappop, heappush
from itertools import count

from streamstage.errors import UserError
from streamstage.formats.recordings.edf_header import SYNTHETIC
from streamstage.formats.recordings.recording import Recording
from streamstage.settings.liblsl import SafeOutlet, pylsl
from streamstage.settings.lsl import ReplayTag
from streamstage.signals.montage.labels import parse_leads
from streamstage.signals.montage.units import microvolts_per_unit
from streamstage.signals.timing.timeline import Run

_TICK_S = 0.04
_OTHERS_JOIN_S = 0.5
_LINGER_S = 1.5  # a consumer loses what it has not pulled when the outlet closes
_BUFFER_BYTES = 256 << 20
_UNIT_NAMES = {1.0: "microvolts", 1e3: "millivolts", 1e6: "volts"}


class Replay:
    """The outlet with the best EEG gets the name; the others add their rate to it."""

    def __init__(self, recording: Recording, name: str, speed: float) -> None:
        if not 1e-3 <= speed <= 1e5:
            raise UserError(f"--speed must be between 0.001 and 100000, not {speed:g}")
        if not name.strip():
            raise UserError("--name must not be empty")
        if recording.duration_s == 0:
            recording.require_epoch()
        self._recording, self._speed = recording, speed
        sources = recording.sources
        has_eeg = [any(lead.role == "eeg" for lead in parse_leads(s.channels)) for s in sources]
        order = sorted(range(len(sources)), key=lambda s: (not has_eeg[s], -sources[s].rate_hz))
        run = f"{zlib.crc32(bytes(recording.path.resolve())):08x}_{secrets.token_hex(6)}"
        self.names = [name, *(f"{name}-{sources[s].rate_hz:g}Hz" for s in order[1:])]
        self._outlets = {
            source: self._outlet(
                source,
                self.names[at],
                ReplayTag(run, at, len(order), speed, int(recording.duration_s)),
            )
            for at, source in enumerate(order)
        }

    def _outlet(self, index: int, name: str, tag: ReplayTag) -> SafeOutlet:
        source = self._recording.sources[index]
        roles = [lead.role for lead in parse_leads(source.channels)]
        kind = "EEG" if "eeg" in roles else next((role.upper() for role in roles if role), "Misc")
        info = pylsl.StreamInfo(name, kind, len(roles), source.rate_hz, "float32", str(tag))
        info.desc().append_child_value(
            "manufacturer", SYNTHETIC if self._recording.synthetic else "streamstage"
        )
        channels = info.desc().append_child("channels")
        for channel, role in zip(source.channels, roles, strict=True):
            entry = channels.append_child("channel")
            entry.append_child_value("label", channel.label)
            entry.append_child_value(
                "unit", _UNIT_NAMES.get(microvolts_per_unit(channel.unit) or 0, channel.unit)
            )
            entry.append_child_value("type", channel.type or (role or "misc").upper())
        most_s = _BUFFER_BYTES / (source.rate_hz * (4 * len(roles) + 64))
        return SafeOutlet(info, max_buffered=max(2, int(min(max(360, 30 * self._speed), most_s))))

    def wait_for_consumer(self) -> None:
        first, *others = self._outlets.values()
        while not first.wait_for_consumers(0.2):
            pass
        deadline = time.monotonic() + _OTHERS_JOIN_S
        while time.monotonic() < deadline and not all(outlet.have_consumers() for outlet in others):
            time.sleep(0.02)
        time.sleep(0.1)

    def _chunks(self) -> Iterator[tuple[float, int, Run]]:
        """(time of the last sample's end, source, run), in time order across the sources."""
        sources, tie = self._recording.sources, count()
        waiting: list[tuple[float, int, int, Run]] = []
        reached_s = dict.fromkeys(self._outlets, 0.0)
        for source, run in self._recording.runs(
            {s: range(len(sources[s].channels)) for s in self._outlets}
        ):
            rate_hz = sources[source].rate_hz
            size = max(1, math.floor(min(_TICK_S * self._speed, 30) * rate_hz))
            for start in range(0, run.samples.shape[1], size):
                part = Run(run.position + start, run.samples[:, start : start + size])
                reached_s[source] = (part.position + part.samples.shape[1]) / rate_hz
                heappush(waiting, (reached_s[source], next(tie), source, part))
            # A stream that has ended, or never began, must not make the others pile up.
            safe_s = max(min(reached_s.values()), max(reached_s.values()) - 1200)
            while waiting and waiting[0][0] <= safe_s:
                end_s, _, source, part = heappop(waiting)
                yield end_s, source, part
        yield from ((end_s, source, part) for end_s, _, source, part in sorted(waiting))

    def play(self, on_progress: Callable[[float], None] = lambda at_s: None) -> None:
        began, origin = time.monotonic(), pylsl.local_clock()
        for end_s, source, run in self._chunks():
            late_s = time.monotonic() - (began + end_s / self._speed)
            began += max(0.0, late_s - 1)  # after a pause, carry on rather than flood the consumer
            time.sleep(max(0.0, -late_s))
            stamp = origin + end_s - 1 / self._recording.sources[source].rate_hz
            # liblsl spaces a chunk back from its last stamp at the nominal rate: exact here.
            self._outlets[source].push_chunk(run.samples.T, stamp)
            on_progress(end_s)
        if any(outlet.have_consumers() for outlet in self._outlets.values()):
            time.sleep(_LINGER_S + min(self._speed / 1000, 10))

    def close(self) -> None:
        """For a program that goes on after `play`. One that ends need not call it."""
        while self._outlets:
            self._outlets.popitem()[1].close()

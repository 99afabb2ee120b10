"""Samples that a sender pushes, as one more stream of a bed.

The stream outlives its sockets, so a sender that returns with what it has buffered leaves no hole.
"""

import asyncio
import math
import time
from collections import deque

import numpy as np

from streamstage.daemon.sources.connection import Chunk
from streamstage.daemon.sources.push_frames import Frame, Greeting
from streamstage.daemon.sources.session import Session, SessionState
from streamstage.daemon.sources.stamper import Arrived, Stamper
from streamstage.errors import UserError
from streamstage.formats.recordings.edf_header import SYNTHETIC
from streamstage.settings.liblsl import pylsl
from streamstage.settings.presets import load_preset, preferred_eeg, to_source
from streamstage.settings.stream_header import StreamHeader
from streamstage.signals.channels import Channel

_QUEUE_VALUES = 1 << 17  # with more than this waiting, the socket is not read
_QUEUE_FRAMES = 4096
_DELAYS_S = 10.0
_MILLISECOND_FRAMES = 5
_CLOCK_SKEW_S = 5.0  # a session that says it began within this of now is taken to be live


class Pushed:
    """A `Connection`. The event loop puts frames in, and the engine's thread pulls them out."""

    replay = None
    capacity = math.inf
    wake_from = math.inf
    """With so many samples waiting, the engine wants to be told."""

    def __init__(self, greeting: Greeting, alone: bool, session: Session | None = None) -> None:
        """A stream that is `alone` in its bed ends the night when it ends."""
        self.greeting, self._alone, self.session = greeting, alone, session
        channels = tuple(Channel(label, greeting.unit) for label in greeting.labels)
        maker = SYNTHETIC if greeting.synthetic else ""
        self.header = StreamHeader(
            "pushed",
            "EEG",
            greeting.rate_hz,
            "float32",
            channels,
            uid=greeting.uid,
            manufacturer=maker,
        )
        self.preset = greeting.preset
        preset = load_preset(self.preset)
        self.source = to_source(self.header, preset)
        self.preferred_eeg = preferred_eeg(preset, self.source)
        self.lost = self.silent = self.ended = False
        self.true_hz: float | None = None
        self._stamper = Stamper(greeting.rate_hz, has_one_clock=session is not None)
        self._frames: deque[Arrived] = deque()
        self._put = self._pulled = 0  # each is written by one thread only
        if session:
            self._resume(session.state)
        self._repeated, self._is_first = 0, True
        self._last_stamp_s, self._last_frame_s, self._leaps = math.inf, math.inf, 0
        self._delays: deque[tuple[float, float]] = deque()
        """(arrival, arrival less stamp) on the monotonic clock; the least delay comes first."""
        self._loop, self._room = asyncio.get_running_loop(), asyncio.Event()

    def _resume(self, state: SessionState) -> None:
        stamper, self.true_hz = self._stamper, state.true_hz
        stamper.next_s, stamper.zero_s = state.next_s, state.zero_s
        self._put = self._pulled = state.samples
        if state.started and (state.samples or abs(time.time() - state.started) > _CLOCK_SKEW_S):
            stamper.began = time.monotonic() - (time.time() - state.started)

    def reconnected(self, from_sample: int | None) -> None:
        """A new socket goes on, in a session from this sample. What came before is passed over."""
        self._repeated = 0 if from_sample is None else self._put - from_sample
        self._is_first, self._leaps = True, 0

    def put(self, frame: Frame) -> None:
        samples, stamp_s = frame.samples[:, self._repeated :], frame.stamp_s
        if count := samples.shape[1]:
            if stamp_s is not None:
                stamp_s += self._repeated / self._stamper.rate_hz
                self._check_unit(stamp_s, count)
            size, now = max(1, _QUEUE_VALUES // len(samples)), time.monotonic()
            for first in range(0, count, size):
                at_s = None if stamp_s is None else stamp_s + first / self._stamper.rate_hz
                self._frames.append(
                    Arrived(samples[:, first : first + size], at_s, now, self._is_first)
                )
                self._is_first = False
            self._put += count
        self._repeated = max(0, self._repeated - frame.samples.shape[1])
        self.ended |= frame.end

    def _check_unit(self, stamp_s: float, count: int) -> None:
        is_leap = 200 < (stamp_s - self._last_stamp_s) / self._last_frame_s < 5000
        self._last_stamp_s, self._last_frame_s = stamp_s, count / self.greeting.rate_hz
        self._leaps = self._leaps + 1 if is_leap else 0
        if self._leaps >= _MILLISECOND_FRAMES:
            raise UserError("'stamp' runs far too fast: it must be in seconds, not milliseconds")

    @property
    def full(self) -> bool:
        values = self.available() * len(self.header.channels)
        return values >= _QUEUE_VALUES or len(self._frames) >= _QUEUE_FRAMES

    @property
    def is_wanted(self) -> bool:
        return self.silent or self.full or self.ended or self.available() >= self.wake_from

    async def pulled(self) -> None:
        """Wait for the engine's next pull, or a moment, in case it has dropped the stream."""
        self._room.clear()
        timer = self._loop.call_later(0.25, self._room.set)
        try:
            await self._room.wait()
        finally:
            timer.cancel()

    @property
    def played_out(self) -> bool:
        return self._alone and self.ended and self.lost

    @property
    def started_at(self) -> float | None:
        if self.session and self.session.state.started:
            return self.session.state.started
        began = self._stamper.began
        return None if began is None else time.time() - (time.monotonic() - began)

    def available(self) -> int:
        return max(0, self._put - self._pulled)

    def pull(self) -> Chunk | None:
        ended, wanted = self.ended, self.full  # first, or a last frame could slip in unseen
        stamper, now = self._stamper, time.monotonic()
        frames, room = [], _QUEUE_VALUES
        while self._frames and room > 0:  # an upload is taken in a little at a time
            frames.append(self._frames.popleft())
            room -= frames[-1].samples.size
        ended = ended and not self._frames
        self._pulled += sum(frame.samples.shape[1] for frame in frames)
        if wanted:
            stamper.is_upload = True
            self._loop.call_soon_threadsafe(self._room.set)
        stamper.set_rate(self.true_hz or self.greeting.rate_hz, frames[0].at if frames else now)
        pieces = [piece for frame in frames for piece in stamper.put(frame)]
        pieces += stamper.flush() if ended else [] if frames else stamper.flush(now)
        if not pieces:
            self.lost |= ended
            return None
        if self.session:
            for piece in pieces:
                self.session.follow(piece, stamper.rate_hz)
        if frames:
            self._compare_clocks(frames[-1].at, float(pieces[-1].stamps[-1]))
        samples, stamps, arrivals = (np.concatenate(part, -1) for part in zip(*pieces, strict=True))
        is_counted = any(piece.arrivals is not piece.stamps for piece in pieces)
        return Chunk(samples, stamps, arrivals if is_counted else None)

    def receipt(self, unsafe: int) -> SessionState:
        """The session's state to save, now that only so many of the pulled samples are unsafe."""
        assert self.session
        is_over = self.ended and self.lost and not (unsafe and self._alone)
        facts = {"started": self.started_at, "true_hz": self.true_hz, "ended": is_over}
        return self.session.advance(unsafe, self._stamper, **facts)

    def _compare_clocks(self, at: float, stamp_s: float) -> None:
        """The frame that was least delayed tells best how the two clocks differ."""
        delays = self._delays
        while delays and delays[-1][1] >= at - stamp_s:
            delays.pop()
        delays.append((at, at - stamp_s))
        while delays[0][0] < at - _DELAYS_S:
            delays.popleft()

    def clock_offset_s(self) -> float | None:
        if not self._delays:
            return None
        return float(self._delays[0][1] + pylsl.local_clock() - time.monotonic())

"""One connection to an LSL stream. Making and opening it can block; the rest cannot."""

import math
import time

from streamstage.daemon.config import StreamConfig
from streamstage.daemon.sources.connection import Chunk
from streamstage.errors import UserError
from streamstage.settings.liblsl import UNREACHABLE, pylsl
from streamstage.settings.lsl import ReplayTag
from streamstage.settings.presets import detect_preset, load_preset, preferred_eeg, to_source
from streamstage.settings.stream_header import parse_stream_header

MAX_VALUES_PER_S = 5_000_000
_TIMEOUT_S = 2.0
_BUFFER_BYTES = 256 << 20
_LEAST_BUFFER_S = 120
_BUFFER_SAMPLES = 230_400  # liblsl takes 16 bytes for each at once, whether it is used or not
_REPLAY_BUFFER_S = 10  # of real time
_PULL_VALUES = 1 << 22  # far more than is staged between two polls, so that a backlog shrinks
_UNIX_TIME_S = 1e9  # LSL's clock counts from boot, so a stamp beyond this is Unix time


def carries_signal(info: pylsl.StreamInfo) -> bool:
    """Whether the stream has numbers at a regular rate."""
    return bool(info.nominal_srate() > 0 and info.channel_format() != pylsl.cf_string)


class Inlet:
    """Made with the stream's description; samples only queue up after `open`."""

    session = started_at = None

    def __init__(self, info: pylsl.StreamInfo, config: StreamConfig, buffer_s: int = 120) -> None:
        rate_hz, channels = info.nominal_srate(), info.channel_count()
        if not rate_hz * channels <= MAX_VALUES_PER_S:
            raise UserError(
                f"stream {info.name()!r} sends {channels} channels at {rate_hz:g} Hz; "
                f"the limit is {MAX_VALUES_PER_S:,} values a second"
            )
        self.replay = ReplayTag.parse(info.source_id())
        buffer_s = min(buffer_s, max(_LEAST_BUFFER_S, int(_BUFFER_SAMPLES / rate_hz)))
        if self.replay:
            buffer_s = max(buffer_s, round(_REPLAY_BUFFER_S * self.replay.speed))
            buffer_s = min(buffer_s, self.replay.duration_s + 2)
        buffer_s = max(2, min(buffer_s, int(_BUFFER_BYTES / (rate_hz * (8 * channels + 64)))))
        # liblsl's own recovery would silently accept an outlet with another rate or other labels.
        self._inlet = pylsl.StreamInlet(info, buffer_s, recover=False, as_numpy=True)
        self.header = parse_stream_header(self._inlet.info(_TIMEOUT_S).as_xml())
        self.preset = config.preset or detect_preset(self.header)
        preset = load_preset(self.preset)
        self.source = to_source(self.header, preset, config.labels, config.unit)
        self.preferred_eeg = preferred_eeg(preset, self.source)
        self._most = max(64, _PULL_VALUES // channels)
        self.capacity = int(buffer_s * rate_hz)
        self.lost = False
        self.silent = False
        self.true_hz: float | None = None
        self._newest = -math.inf
        # A replay starts no sooner than its outlet, and stamps in the recording's own time.
        self._ends_at = info.created_at() + self.replay.duration_s if self.replay else math.inf

    def open(self) -> None:
        self._inlet.open_stream(_TIMEOUT_S)

    @property
    def played_out(self) -> bool:
        return bool(self._newest >= self._ends_at - 1)

    def available(self) -> int:
        return int(self._inlet.samples_available())

    def pull(self) -> Chunk | None:
        """Whatever has arrived, as (channels, samples) in the stream's own type."""
        try:
            # Asking for no more than is there keeps the buffers small and a loss from taking them.
            count = min(self.available(), self._most)
            samples, stamps = self._inlet.pull_chunk(0.0, max(count, 1))
        except UNREACHABLE:
            self.lost = True
            return None
        if not len(stamps):
            return None
        self._newest = stamps[-1]
        return Chunk(samples.T, stamps)

    def clock_offset_s(self) -> float | None:
        if self._newest > _UNIX_TIME_S:
            return float(pylsl.local_clock() - time.time())
        try:  # the first call starts liblsl's measurements, which then go on in the background
            return float(self._inlet.time_correction(0.0))
        except UNREACHABLE:
            return None

"""XDF recordings, read chunk by chunk (pyxdf would hold the whole file in memory).

Stamps are taken to the recorder's clock, and then go through the same timeline as a live
stream's, so holes are treated as the daemon would have treated them.
"""

import struct
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from itertools import pairwise
from pathlib import Path

import numpy as np

from streamstage.formats.recordings.recording import (
    Columns,
    Recording,
    check_duration,
)
from streamstage.formats.recordings.xdf.chunks import (
    DTYPES,
    SAMPLES,
    STAMP_BYTES,
    Chunk,
    Contents,
    read_contents,
)
from streamstage.formats.recordings.xdf.clocks import StreamClock
from streamstage.notices import Notice
from streamstage.settings.presets import detect_preset, load_preset, preferred_eeg, to_source
from streamstage.signals.channels import Samples
from streamstage.signals.timing.intake import Intake
from streamstage.signals.timing.timeline import Run, Stamps
from streamstage.stages import EPOCH_S

_MAX_START_SPREAD_S = 12 * 3600
_SHORT_OF_NOMINAL = 0.02
"""No clock is this slow: samples were lost, or the stated rate is wrong."""


def is_xdf(start: bytes) -> bool:
    """By a file's first bytes."""
    return start.startswith(b"XDF:")


class _Stream:
    """One pass over a stream's samples."""

    def __init__(
        self, contents: Contents, key: int, shift: int = 0, true_hz: float | None = None
    ) -> None:
        self.header, self.shift, self.true_hz = contents.signals[key], shift, true_hz
        self.intake = Intake(self.header.rate_hz, shift, true_hz)
        self.began_at_wrong_rate = False
        self.clock = StreamClock(contents.offsets.get(key, []))
        self.first_s: float | None = None
        self.spans: list[list[int]] = []
        self._size, self._last_stamp = contents.sample_bytes(key), 0.0

    def cover(self, runs: list[Run]) -> None:
        for run in runs:
            self.began_at_wrong_rate |= (
                run.wrong_rate and run.position < EPOCH_S * self.header.rate_hz
            )
            if not self.spans or run.position > self.spans[-1][1]:
                self.spans.append([run.position, run.position])
            self.spans[-1][1] = run.end

    def _unevenly_stamped(self, body: bytes, at: int, count: int) -> tuple[bytes, Stamps]:
        stamps, parts, stamp = np.empty(count), [], self._last_stamp
        for index in range(count):
            if body[at]:
                stamp = struct.unpack_from("<d", body, at + 1)[0]
                at += STAMP_BYTES
            else:
                stamp += 1 / self.header.rate_hz
            stamps[index] = stamp
            parts.append(body[at + 1 : at + 1 + self._size])
            at += 1 + self._size
        if at != len(body):
            raise ValueError("the samples do not fill the chunk")
        return b"".join(parts), stamps

    def parse(self, chunk: Chunk) -> tuple[Samples, Stamps]:
        """A sample is a stamp's size (0 or 8), that stamp, and the values."""
        body, dtype, channels = chunk.body, DTYPES[self.header.format], len(self.header.channels)
        count, at = int.from_bytes(body[1 : 1 + body[0]], "little"), 1 + body[0]
        if len(body) - at == count * (1 + STAMP_BYTES + self._size):
            layout = np.dtype([("n", "u1"), ("t", "<f8"), ("x", dtype, (channels,))])
            table = np.frombuffer(body, layout, count, at)
            stamps, values = table["t"].astype(np.float64), table["x"]
        else:
            data, stamps = self._unevenly_stamped(body, at, count)
            values = np.frombuffer(data, dtype).reshape(count, channels)
        self._last_stamp = float(stamps[-1]) if count else self._last_stamp
        with np.errstate(all="ignore"):
            stamps = self.clock.to_recorder(np.where(abs(stamps) < 1e12, stamps, np.nan), chunk.at)
            return values.T.astype(np.float32), stamps


class XdfRecording(Recording):
    """Each of its signal streams is a source."""

    def __init__(self, path: Path) -> None:
        self._contents = contents = read_contents(path)
        self.path, self.notices, self.start = path, list(contents.notices), None
        with suppress(ValueError):
            self.start = datetime.fromisoformat(contents.written[:19])
        self._streams = {key: _Stream(contents, key) for key in contents.signals}
        self._damaged: set[int] = set()
        self._survey()
        # A file can be read twice, so its first epoch need not be lost to finding the rate.
        proved = {k: s.intake.true_hz for k, s in self._streams.items() if s.began_at_wrong_rate}
        if any(proved.values()):
            self._streams = {k: _Stream(contents, k, 0, proved.get(k)) for k in contents.signals}
            self.notices = list(contents.notices)
            self._survey()
        streams = list(self._streams.values())
        presets = [load_preset(detect_preset(stream.header)) for stream in streams]
        self.sources = tuple(to_source(s.header, p) for s, p in zip(streams, presets, strict=True))
        self.preferred_eeg = [
            name for p, s in zip(presets, self.sources, strict=True) for name in preferred_eeg(p, s)
        ]
        self.order = [
            (s, c) for s, src in enumerate(self.sources) for c in range(len(src.channels))
        ]
        self._align(streams)

    def _survey(self) -> None:
        for chunk in self._contents.chunks():
            if chunk.tag == SAMPLES and (stream := self._streams.get(chunk.stream)):
                try:
                    samples, stamps = stream.parse(chunk)
                except (ValueError, IndexError, struct.error):
                    self._damaged.add(chunk.at)
                    continue
                if stream.first_s is None and len(stamps) and np.isfinite(stamps[0]):
                    stream.first_s = float(stamps[0])
                stream.cover(stream.intake.push(samples, stamps))
        if self._damaged:
            self.notices.append(Notice("chunks_skipped", count=len(self._damaged)))
        for stream in self._streams.values():
            stream.cover(stream.intake.flush())
            self.notices += [note.about(stream.header.name) for note in self._remarks(stream)]

    @staticmethod
    def _remarks(stream: _Stream) -> Iterator[Notice]:
        if resets := stream.clock.resets:
            yield Notice("clock_reset", count=resets)
        for jump_s in stream.intake.take_breaks()[1][:3]:
            yield Notice("clock_jump", jump_s=jump_s)
        if stream.intake.notices:
            yield from stream.intake.notices
            return
        rate_hz, spans = stream.header.rate_hz, stream.spans
        short = [b[0] - a[1] for a, b in pairwise(spans) if b[0] - a[1] < 2 * rate_hz]
        present = sum(stop - first for first, stop in spans)
        if len(short) > 10 and sum(short) > _SHORT_OF_NOMINAL * present:
            found_hz = rate_hz * present / (present + sum(short))
            yield (Notice("fewer_samples_than_stated", found_hz=found_hz, rate_hz=rate_hz))

    def _align(self, streams: list[_Stream]) -> None:
        """Start the grid with the first stream, and find the times that none of them covers."""
        started = [stream for stream in streams if stream.spans]
        starts = [stream.first_s or 0.0 for stream in started]
        spans = []
        for stream, start_s in zip(started, starts, strict=True):
            near = [other for other in starts if abs(other - start_s) < _MAX_START_SPREAD_S]
            if start_s - min(starts) >= _MAX_START_SPREAD_S:  # on Unix time, for one
                self.notices.append(Notice("unrelated_clock", stream=stream.header.name))
            rate_hz = stream.header.rate_hz
            stream.shift = round((start_s - min(near)) * rate_hz)
            spans += [
                ((a + stream.shift) / rate_hz, (b + stream.shift) / rate_hz)
                for a, b in stream.spans
            ]
        self.duration_s, self.gaps = 0.0, []
        for start_s, end_s in sorted(spans):
            if start_s > self.duration_s:
                self.gaps.append((self.duration_s, start_s))
            self.duration_s = max(self.duration_s, end_s)
        check_duration(self.path, self.duration_s)

    def runs(self, columns: Columns) -> Iterator[tuple[int, Run]]:
        """Every channel is taken in, so that the rate is judged as it was in the survey."""

        def wanted(source: int, runs: list[Run]) -> Iterator[tuple[int, Run]]:
            rows = list(columns[source])
            return ((source, replace(run, samples=run.samples[rows])) for run in runs)

        readers = {
            key: (source, _Stream(self._contents, key, stream.shift, stream.true_hz))
            for source, (key, stream) in enumerate(self._streams.items())
            if source in columns
        }
        for chunk in self._contents.chunks():
            if chunk.tag == SAMPLES and chunk.stream in readers and chunk.at not in self._damaged:
                source, stream = readers[chunk.stream]
                samples, stamps = stream.parse(chunk)
                yield from wanted(source, stream.intake.push(samples, stamps))
        for source, stream in readers.values():
            yield from wanted(source, stream.intake.flush())

"""Puts each sound into an audio output at the sample where it is due, and says when it began."""

import queue
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from streamstage.errors import UserError, needs_extra

RATE_HZ = 48_000
_CLICK_S = 0.05
_BLOCK = 480


def click() -> np.ndarray:
    """50 ms of pink noise, with ramps of 5 ms."""
    size = round(_CLICK_S * RATE_HZ)
    spectrum = np.fft.rfft(np.random.default_rng(0).standard_normal(size))
    pink = np.fft.irfft(spectrum / np.sqrt(np.arange(len(spectrum)) + 1), size)
    ramps = np.minimum(1, np.minimum(np.arange(size), np.arange(size)[::-1]) / (size / 10))
    return np.asarray(ramps * pink / np.abs(pink).max())[:, None]


def _soundfile() -> Any:
    try:
        import soundfile
    except ImportError as error:
        raise needs_extra("play", "sound") from error
    return soundfile


def load_sounds(paths: Sequence[Path]) -> dict[str, np.ndarray]:
    """By file name: (samples, 1 or 2) at RATE_HZ. The click has the empty name."""
    from scipy.signal import resample_poly

    sounds, soundfile = {"": click()}, _soundfile()
    for path in paths:
        try:
            with path.open("rb") as file:
                samples, rate_hz = soundfile.read(file, always_2d=True)
        except soundfile.SoundFileError as error:
            raise UserError(f"{path} is not a WAV, FLAC, Ogg or MP3 file") from error
        sounds[path.name] = resample_poly(samples[:, :2], RATE_HZ, rate_hz)
    return sounds


class Played(NamedTuple):
    """`at` is when its first sample left the output, or None if it came too late to be played."""

    label: str
    at: float | None
    sham: bool


class Mixer:
    """Times are on one clock, in seconds. A sound that is up to `latest_s` late is still played."""

    def __init__(self, sounds: dict[str, np.ndarray], volume: float, latest_s: float) -> None:
        self._sounds, self._volume, self._latest_s = sounds, volume, latest_s
        self._due: deque[tuple[float, str, bool]] = deque()
        self._playing: list[np.ndarray] = []
        self.played: queue.SimpleQueue[Played] = queue.SimpleQueue()

    def schedule(self, at: float, label: str, sham: bool) -> None:
        """From any thread, in the order of time. A sham takes the same path, in silence."""
        self._due.append((at, label, sham))

    def fill(self, out: np.ndarray, heard_at: float) -> None:
        """`out` is (samples, 2), and `heard_at` the time at which its first leaves the output."""
        out[:] = 0
        starts = [0] * len(self._playing)
        while self._due and (start := round((self._due[0][0] - heard_at) * RATE_HZ)) < len(out):
            _, label, sham = self._due.popleft()
            is_in_time = start >= -self._latest_s * RATE_HZ
            if is_in_time and not sham:
                self._playing.append(self._sounds[label])
                starts.append(max(0, start))
            at = heard_at + max(0, start) / RATE_HZ
            self.played.put(Played(label, at if is_in_time else None, sham))
        rests = []
        for start, sound in zip(starts, self._playing, strict=True):
            part = sound[: len(out) - start]
            out[start : start + len(part)] += self._volume * part
            rests.append(sound[len(part) :])
        self._playing = [rest for rest in rests if len(rest)]


@contextmanager
def speaker(
    mixer: Mixer, device: str | None, clock: Callable[[], float]
) -> Iterator[Callable[[], bool]]:
    """Plays through a sound card. Yields a test of whether it still does."""
    try:
        import sounddevice
    except ImportError as error:
        raise needs_extra("play", "sound") from error
    except OSError as error:
        raise UserError("play needs PortAudio; on Debian, apt install libportaudio2") from error

    def callback(out: np.ndarray, frames: int, times: Any, status: Any) -> None:
        # Some drivers give no time for a buffer; their stated latency is the next best.
        ahead_s = times.outputBufferDacTime - times.currentTime
        mixer.fill(out, clock() + (ahead_s if 0 < ahead_s < 1 else stream.latency))

    try:
        stream = sounddevice.OutputStream(
            RATE_HZ, device=device, channels=2, latency="low", callback=callback
        )
    except (sounddevice.PortAudioError, ValueError) as error:
        names = [d["name"] for d in sounddevice.query_devices() if d["max_output_channels"]]
        raise UserError(
            f"no sound output: {error}. There are: {', '.join(names) or 'none'}"
        ) from error
    with stream:
        yield lambda: bool(stream.active)


@contextmanager
def sound_file(
    mixer: Mixer, path: Path, clock: Callable[[], float]
) -> Iterator[Callable[[], bool]]:
    """As `speaker`, but into a file, at real time."""
    stopping, began, block = threading.Event(), clock(), np.zeros((_BLOCK, 2), np.float32)

    def write() -> None:
        while not stopping.is_set():
            heard_at = began + file.frames / RATE_HZ
            time.sleep(max(0.0, heard_at - clock()))
            mixer.fill(block, heard_at)
            file.write(block)

    with path.open("xb") as raw, _soundfile().SoundFile(raw, "w", RATE_HZ, 2, format="WAV") as file:
        writer = threading.Thread(target=write)
        writer.start()
        try:
            yield writer.is_alive
        finally:
            stopping.set()
            writer.join()

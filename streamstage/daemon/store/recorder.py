"""Records one stream's raw channels beside the journal."""

import logging
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime
from pathlib import Path

import numpy as np

from streamstage.formats.recordings.edf_writer import EdfWriter, Scaled, header_text, record_samples
from streamstage.formats.recordings.own import file_name
from streamstage.formats.recordings.own_header import Origin, identity, transducers
from streamstage.signals.channels import Samples
from streamstage.signals.montage.derivations import Montage
from streamstage.signals.montage.labels import parse_leads
from streamstage.signals.montage.units import amplitude_correction, microvolts_per_unit
from streamstage.signals.timing.timeline import Run

log = logging.getLogger(__name__)
_MAX_FILLED_S = 600
_RETRY_S = 60
_USUAL_SPAN_UV = 50
_UNITS = {1.0: "uV", 1e3: "mV", 1e6: "V"}
_HEADROOM = {True: 64, False: 8}  # for other signals, in BDF and in EDF
_HALF_RANGE_UV = {True: 262_144.0, False: 3276.8}


class Recorder:
    """Holes hold the last value and are annotated, since few readers open a discontinuous file.
    After a long hole or a failed write, a new file starts. So it does when a signal other than
    EEG, EOG, EMG or ECG outgrows its range, since nothing tells how large those can be."""

    def __init__(
        self,
        folder: Path,
        origin: Origin,
        montage: Montage,
        source: int,
        columns: Sequence[int],
        bdf: bool,
    ) -> None:
        """`columns` are the source's channels in the order of the runs' rows."""
        self._folder, self._origin, self._bdf = folder, origin, bdf
        self._rows, recorded = np.argsort(columns), sorted(columns)
        self._channels = channels = [montage.sources[source].channels[c] for c in recorded]
        self._transducers = transducers(montage, source, recorded)
        self._rate_hz = montage.sources[source].rate_hz
        self._size = record_samples(self._rate_hz)
        leads, staged = (
            parse_leads(montage.sources[source].channels),
            montage.columns.get(source, ()),
        )
        self._is_lead = np.array(
            [bool(leads[c].role or leads[c].is_ear) or c in staged for c in recorded]
        )
        gains = [microvolts_per_unit(channel.unit) or 1.0 for channel in channels]
        self._gains: np.ndarray = np.where(self._is_lead, gains, 1.0)[:, None]
        self._peaks = np.zeros(len(channels))
        self._writer: EdfWriter | None = None
        self._pending: Samples = np.empty((len(channels), 0), np.float32)
        self._last: np.ndarray = np.zeros((len(channels), 1))
        self._end: int | None = None
        self._retry_at = 0
        self.error: str | None = None

    def add(self, run: Run) -> None:
        if self.error and run.position < self._retry_at:
            return
        hole = 0 if self._end is None else run.position - self._end
        if hole > _MAX_FILLED_S * self._rate_hz:
            self.close()
            hole = 0
        filler = np.full((len(self._channels), max(hole, 0)), np.nan, np.float32)
        new = run.samples[self._rows, max(-hole, 0) :]
        self._pending = np.concatenate([self._pending, filler, new], 1)
        self._end = run.position + run.samples.shape[1]
        if self._pending.shape[1] >= self._size:
            self._write(self._pending.shape[1] // self._size * self._size)

    def _write(self, count: int) -> None:
        first = (self._end or 0) - self._pending.shape[1]
        block, self._pending = self._pending[:, :count] * self._gains, self._pending[:, count:]
        missing = ~np.isfinite(block)
        present = np.where(missing, 0, block)
        self._peaks = np.maximum(self._peaks, np.abs(present).max(1))
        try:
            if self._writer and not (self._writer.holds(present) | self._is_lead).all():
                self._close_file()
            if self._writer is None:
                block *= self._open(block, first)
            latest = np.maximum.accumulate(np.where(missing, 0, np.arange(1, count + 1)), axis=1)
            block = np.take_along_axis(np.concatenate([self._last, block], 1), latest, 1)
            self._last = block[:, -1:]
            if self._writer:
                self._writer.write(block, list(missing.all(0).reshape(-1, self._size).any(1)))
            self.error = None
        except OSError as error:
            self.error, self._retry_at = error.strerror, first + round(_RETRY_S * self._rate_hz)
            self._pending = self._pending[:, :0]
            self.close()

    def _open(self, block: np.ndarray, first: int) -> np.ndarray:
        """Choose each channel's range from its first record. Returns the unit fixes."""
        rows = [row[np.isfinite(row)] if np.isfinite(row).any() else np.zeros(1) for row in block]
        spans = np.array([np.ptp(row) for row in rows]) * self._is_lead
        # A channel that is still flat will be like the others.
        spans[spans == 0] = np.median(spans[spans > 0]) if spans.any() else 0
        fixes = np.array([[amplitude_correction(span)] for span in spans.tolist()])
        fixes[~self._is_lead] = 1
        self._gains = self._gains * fixes
        widest = float((spans * fixes[:, 0] * self._is_lead).max())
        signals = [
            self._scaled(at, float(np.median(row) * fixes[at, 0]), widest)
            for at, row in enumerate(rows)
        ]
        onset_s = first / self._rate_hz
        path = self._folder / file_name(self._origin, onset_s, self._bdf)
        self._folder.mkdir(0o700, exist_ok=True)
        start = datetime.fromtimestamp(self._origin.night_start.timestamp() + onset_s)
        who = identity(self._origin, max(0, first))
        self._writer = EdfWriter(path, signals, self._rate_hz, start, self._bdf, who)
        log.info("recording to %s", path)
        return fixes

    def _scaled(self, at: int, level: float, widest: float) -> Scaled:
        channel, half = self._channels[at], _HALF_RANGE_UV[self._bdf]
        label = header_text(channel.label).strip() or f"ch{at + 1}"
        if not self._is_lead[at]:
            half = float(f"{_HEADROOM[self._bdf] * (self._peaks[at] or 1):.2g}")
            unit = _UNITS.get(microvolts_per_unit(channel.unit) or 0, channel.unit)
            return Scaled(label, unit, -half, half, self._transducers[at])
        known = microvolts_per_unit(channel.unit) is not None
        if not known and 0 < widest < _USUAL_SPAN_UV / 10:  # arbitrary units
            half *= widest / _USUAL_SPAN_UV
        # BDF holds a DC amplifier's whole range, even for a channel that starts at its rail.
        centre = 0.0 if self._bdf and abs(level) < 0.75 * half else level
        half = max(half, abs(centre) * 1e-3)
        unit = "uV" if known else ""
        return Scaled(label, unit, centre - half, centre + half, self._transducers[at])

    def sync(self) -> None:
        """Bring what has been written onto the disk itself."""
        if self._writer:
            with suppress(OSError):  # the next write reports it
                self._writer.sync()

    def close(self) -> None:
        if short := -self._pending.shape[1] % self._size:
            self._pending = np.pad(self._pending, ((0, 0), (0, short)), constant_values=np.nan)
            self._end = (self._end or 0) + short
            self._write(self._size)
        self._close_file()
        self._end = None

    def _close_file(self) -> None:
        self.sync()
        if self._writer:
            with suppress(OSError):
                self._writer.close()
        self._writer = None

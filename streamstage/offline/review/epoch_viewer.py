"""Shows a recording one epoch at a time, filtered for a scorer."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from streamstage.formats.recordings.edf import EdfRecording
from streamstage.formats.recordings.own import NightRecording
from streamstage.formats.recordings.recording import Recording
from streamstage.offline.review.leads import Kind, ShownLead, choose_leads, filtered, shown_band_hz
from streamstage.signals.montage.derivations import Picks, Term
from streamstage.signals.montage.units import amplitude_correction, microvolts_per_unit
from streamstage.signals.timing.timeline import Run
from streamstage.stages import EPOCH_S

_MARGIN_S = 5
"""Read on both sides of a page, for the high-pass filter to settle in."""
_SAMPLED_PAGES = 9
"""A lead's usual amplitude is the median of so many pages across the recording."""
_POINTS_PER_CYCLE = 3.5
"""At the top of a lead's band. More would only make the reply larger."""
_MAX_UNFILTERED_HZ = 128
_MAX_BODY_UV = 10_000
"""Not even an ECG is usually larger."""


@dataclass(frozen=True)
class Trace:
    """One lead on one page. NaN is a hole."""

    name: str
    kind: Kind
    rate_hz: float
    values: np.ndarray
    calibrated: bool
    """Whether the values are µV."""
    amplitude: float
    """The lead's usual peak-to-peak amplitude, which fixes the scale where it has no unit."""
    band_hz: tuple[float, float] | None


@dataclass(frozen=True)
class _Block:
    first: int
    margin: int
    rate_hz: float
    samples: np.ndarray

    def times_s(self) -> np.ndarray:
        return (self.first + np.arange(self.samples.shape[1])) / self.rate_hz


class EpochViewer:
    """`staged` names the derivations to show first."""

    def __init__(self, recording: Recording, staged: Picks) -> None:
        self._recording = recording
        self._leads = choose_leads(recording.sources, staged)
        used: dict[int, set[int]] = {}
        for term in (term for lead in self._leads for term in lead.terms):
            used.setdefault(term.source, set()).update(term.columns)
        self._columns = {source: sorted(columns) for source, columns in used.items()}

    @property
    def duration_s(self) -> float:
        return self._recording.duration_s

    @cached_property
    def _everything(self) -> list[tuple[int, Run]]:
        return list(self._recording.runs(self._columns))

    def _runs(self, start_s: float, stop_s: float) -> Iterable[tuple[int, Run]]:
        if isinstance(self._recording, EdfRecording | NightRecording):
            return self._recording.runs(self._columns, max(0, start_s), stop_s)
        return self._everything  # other formats cannot seek

    def _blocks(self, onset_s: float) -> dict[int, _Block]:
        """Each source's page with its margins, in µV where the unit is known."""
        blocks = {}
        for index, columns in self._columns.items():
            rate_hz = self._recording.sources[index].rate_hz
            margin = round(_MARGIN_S * rate_hz)
            size = math.ceil(EPOCH_S * rate_hz) + 2 * margin
            samples = np.full((len(columns), size), np.nan)
            blocks[index] = _Block(round(onset_s * rate_hz) - margin, margin, rate_hz, samples)
        for index, run in self._runs(onset_s - _MARGIN_S, onset_s + EPOCH_S + _MARGIN_S):
            at, samples = run.position - blocks[index].first, blocks[index].samples
            start, stop = max(at, 0), min(at + run.samples.shape[1], samples.shape[1])
            if start < stop:
                samples[:, start:stop] = run.samples[:, start - at : stop - at]
        for index, block in blocks.items():
            channels = self._recording.sources[index].channels
            for row, column in zip(block.samples, self._columns[index], strict=True):
                row *= microvolts_per_unit(channels[column].unit) or 1
        return blocks

    def _read(self, onset_s: float) -> dict[ShownLead, np.ndarray]:
        """Each lead's page, filtered, at its source's rate."""
        blocks, page = self._blocks(onset_s), {}

        def side(term: Term, like: _Block) -> np.ndarray:
            block, columns = blocks[term.source], self._columns[term.source]
            mean: np.ndarray = block.samples[[columns.index(c) for c in term.columns]].mean(0)
            return mean if block is like else np.interp(like.times_s(), block.times_s(), mean)

        for lead in self._leads:
            block = blocks[lead.source]
            with np.errstate(invalid="ignore"):
                plus, *minus = (side(term, block) for term in lead.terms)
                values = filtered(plus - sum(minus), lead.kind, block.rate_hz)
            page[lead] = values[block.margin : len(values) - block.margin]
        return page

    @cached_property
    def _amplitudes(self) -> dict[ShownLead, float]:
        spans: dict[ShownLead, list[float]] = {lead: [] for lead in self._leads}
        for onset_s in np.linspace(0, max(0, self.duration_s - EPOCH_S), _SAMPLED_PAGES):
            for lead, values in self._read(onset_s).items():
                present = values[np.isfinite(values)]
                if len(present) and (span := np.ptp(np.percentile(present, [2, 98]))):
                    spans[lead].append(span)
        return {lead: float(np.median(found)) if found else 0.0 for lead, found in spans.items()}

    def page(self, onset_s: float) -> list[Trace]:
        """The 30 s from `onset_s`, which may reach past either end of the recording."""
        traces = []
        for lead, values in self._read(onset_s).items():
            source, amplitude = self._recording.sources[lead.source], self._amplitudes[lead]
            band_hz = shown_band_hz(lead.kind, source.rate_hz)
            enough_hz = _POINTS_PER_CYCLE * band_hz[1] if band_hz else _MAX_UNFILTERED_HZ
            step = max(1, int(source.rate_hz / enough_hz))
            # A unit that the amplitude contradicts is no unit to measure slow waves by.
            believable = amplitude_correction(amplitude) == 1 and amplitude < _MAX_BODY_UV
            calibrated = lead.is_calibrated(self._recording.sources) and believable
            rate_hz, shown = source.rate_hz / step, values[::step]
            traces.append(
                Trace(lead.name, lead.kind, rate_hz, shown, calibrated, amplitude, band_hz)
            )
        return traces

"""Turns raw windows into a model's view: one FFT filters, removes mains and resamples."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import torch
from torch import Tensor

from streamstage.signals.channels import Samples
from streamstage.signals.quality import Quality, screen, spectral_state
from streamstage.signals.view import View
from streamstage.signals.windows import Traces, Window

BAND_HZ = 0.5
_TOP_HZ = 62
_EDGE_S = 0.1  # whole cycles of both 50 and 60 Hz, so hum does not bias the edge's mean


@dataclass(frozen=True)
class Conditioned:
    """One row for each channel of each window, in order."""

    signal: Tensor
    """(rows, phases, samples). Phase 0 is what a model is shown; training uses them all."""
    quality: list[Quality]
    bands: list[Samples]
    """Power density in µV²/Hz, in steps of BAND_HZ, before filtering."""


@dataclass(frozen=True)
class _Filter:
    edge: int
    trend: Tensor
    taper: Tensor
    response: Tensor
    fold: int


@lru_cache(maxsize=64)
def _design(view: View, rate_hz: float, size: int, device: torch.device) -> _Filter:
    fold = 1 if view.is_native(rate_hz) else view.fold
    out = view.samples * fold
    hz = np.arange(min(size, out) // 2 + 1) / view.window_s
    folded = np.abs(hz - view.input_rate_hz * np.round(hz / view.input_rate_hz))
    with np.errstate(divide="ignore", over="ignore"):
        gain = 1 / (1 + (view.low_hz / np.maximum(folded, 1e-9)) ** (2 * view.order))
    if view.high_hz is not None:
        gain /= 1 + (folded / view.high_hz) ** (2 * view.order)
    for mains_hz in (50.0, 60.0):
        seen_hz = abs(mains_hz - rate_hz * round(mains_hz / rate_hz))
        if seen_hz > 35:  # an alias lower than this cannot be told from EEG
            width_hz = 2.0 if seen_hz == mains_hz else 0.3
            gain *= np.clip(np.abs(hz - seen_hz) / width_hz - 1, 0, 1)
    edge = max(1, round(_EDGE_S * rate_hz))
    ramp = (np.arange(size) - (edge - 1) / 2) / (size - edge)
    taper = np.sin(np.pi / 2 * np.arange(1, edge + 1) / (edge + 1)) ** 2

    def tensor(values: np.ndarray) -> Tensor:
        return torch.tensor(values, dtype=torch.float32, device=device)

    return _Filter(edge, tensor(ramp), tensor(taper), tensor(gain * out / size)[:, None], fold)


def resample(rows: Tensor, rate_hz: float, view: View) -> tuple[Tensor, Tensor]:
    """(rows, raw samples) to (rows, phases, samples), and the raw band powers."""
    size = rows.shape[1]
    design = _design(view, rate_hz, size, rows.device)
    edge = design.edge
    # The FFT joins the window's two ends, so bring both to zero first.
    first, last = rows[:, :edge].mean(1, keepdim=True), rows[:, -edge:].mean(1, keepdim=True)
    level = (rows - first).addcmul_(first - last, design.trend)
    level[:, :edge].mul_(design.taper)
    level[:, -edge:].mul_(design.taper.flip(0))
    spectrum = torch.view_as_real(torch.fft.rfft(level))
    step = round(view.window_s * BAND_HZ)
    count = min(spectrum.shape[1] // step, round(_TOP_HZ / BAND_HZ))
    parts = spectrum[:, : count * step].reshape(len(rows), count, 2 * step)
    bands = torch.linalg.vecdot(parts, parts) * (2 / (step * size * rate_hz))
    kept = torch.view_as_complex(spectrum[:, : len(design.response)] * design.response)
    signal = torch.fft.irfft(kept, view.samples * design.fold)
    return signal.view(len(rows), view.samples, design.fold).transpose(1, 2), bands


def condition(
    windows: Sequence[Window], view: View, device: torch.device, all_phases: bool = False
) -> Conditioned:
    by_rate: dict[float, list[tuple[int, Traces]]] = defaultdict(list)
    total = 0
    for window in windows:
        for traces in window.traces:
            by_rate[traces.rate_hz].append((total, traces))
            total += len(traces.names)
    phases = view.fold if all_phases and not all(map(view.is_native, by_rate)) else 1
    signals, order = [], []
    results: list[tuple[Quality, Samples]] = []
    for rate_hz, members in by_rate.items():
        size = min(round(view.window_s * rate_hz), members[0][1].samples.shape[1])
        rows = np.concatenate([traces.samples[:, -size:] for _, traces in members])
        qualities = screen(rows, rate_hz, view.window_s)
        signal, bands = resample(torch.from_numpy(rows).to(device), rate_hz, view)
        signals.append(signal[:, :phases].expand(-1, phases, -1))
        order += [first + c for first, traces in members for c in range(len(traces.names))]
        channels = [(role, traces.out_of_order) for _, traces in members for role in traces.roles]
        for quality, power, (role, late) in zip(
            qualities, bands.cpu().numpy(), channels, strict=True
        ):
            quality.out_of_order = late
            if quality.state == "ok":
                quality.state = spectral_state(power, role, quality.amplitude_uv)
            results.append((quality, power))
    joined = torch.cat(signals)
    if len(signals) > 1:
        back = np.argsort(order).tolist()
        joined, results = joined[back], [results[row] for row in back]
    return Conditioned(joined, [q for q, _ in results], [power for _, power in results])

"""Drives the tracker without a model, and measures what it gives."""

from itertools import pairwise

import numpy as np

from streamstage.events.tracker import Tracker
from streamstage.quality.channel import Quality
from streamstage.settings.cues import CueSettings
from streamstage.signals.channels import Channel, Source
from streamstage.signals.event import with_phases
from streamstage.signals.montage.derivations import Derivation, Montage
from streamstage.signals.timing.timeline import Run
from streamstage.stages import STAGES


def track(
    samples,
    rate_hz=128,
    names=("C4-M1",),
    stages=None,
    refused=(),
    cuts=(),
    lag=0,
    cued_stages=("N2", "N3"),
    **cues,
):
    """Epochs are N3 unless `stages` says otherwise. `refused` holds (channel, epoch). Verdicts
    come `lag` epochs late, as from a stager that is behind."""
    rows = np.atleast_2d(samples).astype(np.float32)
    montage = Montage(
        (Source("test", rate_hz, tuple(map(Channel, names))),),
        tuple(Derivation(name, "eeg", 0, row) for row, name in enumerate(names)),
    )
    tracker, found, judged = Tracker(True, CueSettings(stages=cued_stages, **cues)), [], 0
    edges = sorted({0, *cuts, rows.shape[1]})
    for start, stop in pairwise(edges):
        tracker.put(montage, 0, Run(start, rows[:, start:stop]))
        found += tracker.advance()
        while judged < stop / rate_hz // 30 - (lag if stop < rows.shape[1] else 0):
            stage = (stages or {}).get(judged, "N3")
            quality = {n: Quality("flat" if (n, judged) in refused else "ok") for n in names}
            tracker.judge(judged, [float(s == stage) for s in STAGES], quality)
            judged += 1
    return with_phases(found + tracker.advance())


def of(kind, events, start_s=0, stop_s=np.inf):
    return [e for e in events if e.kind == kind and start_s <= e.onset_s < stop_s]


def background(seconds, rate_hz=128, seed=0):
    """Noise of 12 µV with no slow waves in it: its power is level to 4 Hz, and then falls."""
    count = round(seconds * rate_hz)
    hz = np.maximum(np.fft.rfftfreq(count, 1 / rate_hz), 4.0)
    noise = np.fft.irfft(
        np.fft.rfft(np.random.default_rng(seed).normal(size=count)) / hz**1.2, count
    )
    return 12 * noise / noise.std()


def burst(samples, onset_s, duration_s, hz, peak_to_peak, rate_hz=128):
    """Add a sine that starts downwards, with short ramps unless it is a single cycle."""
    t = np.arange(round(duration_s * rate_hz)) / rate_hz
    ramps = np.minimum(1, np.minimum(t, duration_s - t) / 0.15) if hz * duration_s > 1.01 else 1
    start = round(onset_s * rate_hz)
    samples[start : start + len(t)] -= peak_to_peak / 2 * ramps * np.sin(2 * np.pi * hz * t)

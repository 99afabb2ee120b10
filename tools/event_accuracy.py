"""Measure spindles against experts' marks, cues against the true phase, and arousals against the
U-Net of the psgscoring package, as `score` finds them.

python tools/event_accuracy.py spindles RECORDING MARKS [MARKS ...] [--eeg NAME] [--rate HZ]
python tools/event_accuracy.py cues RECORDING HYPNOGRAM.csv [--eeg NAME]
python tools/event_accuracy.py arousals RECORDING HYPNOGRAM [--eeg NAME]

MARKS has a heading, then an onset and a duration in seconds on each line. With --rate, RECORDING is
a text file with a heading, then one value in µV on each line.
"""

import argparse
import csv
import tempfile
from collections.abc import Sequence
from pathlib import Path

import edfio
import numpy as np
from scipy import signal

from streamstage.events.slow_filters import SLOW_WAVE_HZ
from streamstage.events.summary import event_summary, phase_summary
from streamstage.formats.hypnograms.files import read_hypnogram
from streamstage.formats.recordings.detect import open_recording
from streamstage.formats.recordings.recording import Recording
from streamstage.offline.score import shared_model
from streamstage.offline.staging import RecordingStager, Search
from streamstage.signals.channels import ROLES
from streamstage.signals.event import Event
from streamstage.signals.montage.derivations import Montage, Picks
from streamstage.stages import EPOCH_S

Span = tuple[float, float]
_MIN_OVERLAP = 0.2  # intersection over union


def union(spans: Sequence[Span]) -> list[Span]:
    merged: list[Span] = []
    for start, stop in sorted(spans):
        if merged and start <= merged[-1][1]:
            start, earlier_stop = merged.pop()
            stop = max(stop, earlier_stop)
        merged.append((start, stop))
    return merged


def matches(found: Sequence[Span], marked: Sequence[Span], least: float = _MIN_OVERLAP) -> int:
    """How many marks have a detection of their own."""
    free = list(found)
    for start, stop in marked:
        for a, b in free:
            if min(stop, b) - max(start, a) >= least * (max(stop, b) - min(start, a)):
                free.remove((a, b))
                break
    return len(found) - len(free)


def true_phases(samples: np.ndarray, rate_hz: float, times_s: Sequence[float]) -> list[float]:
    """In degrees, by a zero-phase filter and the Hilbert transform of the whole signal."""
    sections = signal.butter(2, SLOW_WAVE_HZ, "band", fs=rate_hz, output="sos")
    analytic = signal.hilbert(signal.sosfiltfilt(sections, samples))
    values = np.interp(np.array(times_s) * rate_hz, np.arange(len(samples)), analytic)
    return [float(degrees) for degrees in np.degrees(np.angle(values))]


def find_events(recording: Recording, eeg: str | None = None) -> tuple[Montage, list[Event]]:
    picks: Picks | None = {"eeg": [eeg]} if eeg else None
    stager = RecordingStager(recording, shared_model(None, "cpu"), picks, Search(cues=True))
    return stager.montage, stager.night("").events


def spindle_figures(
    recording: Recording, marks: Sequence[Path], eeg: str | None
) -> dict[str, float]:
    rows = [row for path in marks for row in np.loadtxt(path, skiprows=1, ndmin=2)]
    marked = union([(onset, onset + duration) for onset, duration in rows])
    spindles = [event for event in find_events(recording, eeg)[1] if event.kind == "spindle"]
    hits = matches([(e.onset_s, e.onset_s + e.duration_s) for e in spindles], marked)
    return {
        "marked": len(marked),
        "found": len(spindles),
        "recall": hits / len(marked),
        "precision": hits / max(1, len(spindles)),
        "f1": 2 * hits / (len(marked) + len(spindles)),
    }


def cue_figures(recording: Recording, hypnogram: Path, eeg: str | None) -> dict[str, float]:
    """The hypnogram has the columns `onset`, `duration` and `stage`."""
    montage, events = find_events(recording, eeg)
    if not (cues := [event for event in events if event.kind == "cue"]):
        raise SystemExit("the recording gives no cues")
    channels = [cue.channel for cue in cues]
    lead = max(montage.derivations, key=lambda derivation: channels.count(derivation.name))
    row, rate_hz = montage.of_source(lead.source).index(lead), montage.sources[lead.source].rate_hz
    samples = np.zeros(round(recording.duration_s * rate_hz) + 1)
    for source, run in recording.runs({lead.source: montage.columns[lead.source]}):
        samples[run.position : run.end] = np.nan_to_num(montage.derive(source, run.samples)[row])
    stages: list[str | None] = [None] * (int(recording.duration_s // EPOCH_S) + 1)
    with hypnogram.open(newline="") as file:
        for line in csv.DictReader(file):
            first, count = (int(float(line[key]) // EPOCH_S) for key in ("onset", "duration"))
            stages[first : first + count] = [line["stage"]] * count
    times_s = [cue.onset_s for cue in cues if cue.channel == lead.name]
    hit = phase_summary(true_phases(samples, rate_hz, times_s))
    in_nrem = sum(stages[int(cue.onset_s // EPOCH_S)] in ("N2", "N3") for cue in cues) / len(cues)
    rates = {f"{r.kind} per min of {r.stage}": r.per_min for r in event_summary(events, stages)}
    return {**vars(hit), "in_n2_or_n3": in_nrem, **rates}


def arousal_figures(recording: Recording, hypnogram: Path, eeg: str | None) -> dict[str, float]:
    """The reference is model-labelled. Where the recording has no EOG or EMG, it gets the EEG."""
    from psgscoring.arousal_unet import detect_arousals_unet

    montage, events = find_events(recording, eeg)
    stages = read_hypnogram(hypnogram).stages()
    leads = {lead.role: lead for lead in reversed(montage.derivations)}
    inputs: list[object] = []
    for lead in (leads.get(role, leads["eeg"]) for role in ROLES[:3]):
        runs = recording.runs({lead.source: montage.columns[lead.source]})
        row = montage.of_source(lead.source).index(lead)
        samples = np.concatenate([montage.derive(source, run.samples)[row] for source, run in runs])
        inputs += [samples, montage.sources[lead.source].rate_hz]
    scored = detect_arousals_unet(*inputs, [("W", "N1", "N2", "N3", "R", "W")[n] for n in stages])  # type: ignore[call-arg,arg-type]
    marked = [(e["onset_s"], e["onset_s"] + e["duration_s"]) for e in scored["events"]]
    spans = [(e.onset_s, e.onset_s + e.duration_s) for e in events if e.kind == "arousal"]
    within = [stages[min(int(start // EPOCH_S), len(stages) - 1)] for start, _ in spans]
    asleep = [span for span, stage in zip(spans, within, strict=True) if stage > 0]
    hits = matches(asleep, marked, 1e-9)
    wakings_s = EPOCH_S * (1 + np.flatnonzero((stages[1:] == 0) & (stages[:-1] > 0)))
    is_seen = [any(abs(start - at_s) <= EPOCH_S for start, _ in spans) for at_s in wakings_s]
    return {
        "marked": len(marked),
        "found": len(asleep),
        "f1": 2 * hits / (len(marked) + len(asleep)),
        "awakenings": len(wakings_s),
        "awakenings_seen": sum(is_seen),
        "an_hour_in_n3": within.count(3) * 3600 / EPOCH_S / max(1, int((stages == 3).sum())),
    }


def text_as_edf(path: Path, rate_hz: float, folder: Path) -> Path:
    lead = edfio.EdfSignal(
        np.loadtxt(path, skiprows=1), rate_hz, label="EEG", physical_dimension="uV"
    )
    edfio.Edf([lead]).write(written := folder / "recording.edf")
    return written


def main() -> None:
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("what", choices=["spindles", "cues", "arousals"])
    parser.add_argument("recording", type=Path)
    parser.add_argument("truth", type=Path, nargs="+")
    parser.add_argument("--eeg")
    parser.add_argument("--rate", type=float)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        path = options.recording
        recording = open_recording(
            text_as_edf(path, options.rate, Path(folder)) if options.rate else path
        )
        if options.what == "spindles":
            figures = spindle_figures(recording, options.truth, options.eeg)
        else:
            measure = cue_figures if options.what == "cues" else arousal_figures
            figures = measure(recording, options.truth[0], options.eeg)
    for name, value in figures.items():
        print(f"{name:28}{value:.4g}")


if __name__ == "__main__":
    main()

"""Nights and signals as the JSON that pages read."""

import base64
from dataclasses import asdict
from typing import Any

import numpy as np

from streamstage.formats.night import Epoch, Night
from streamstage.nights.indices import event_indices
from streamstage.nights.log import night_log
from streamstage.nights.statistics import in_bed, night_cycles, night_statistics
from streamstage.nights.summary import night_notices
from streamstage.nights.trends import night_times
from streamstage.signals.event import NO_VITALS, Event
from streamstage.signals.timing.windows import Traces
from streamstage.stages import EPOCH_S

_TRACE_HZ = 64
_TOLD = ("state", "fault", "cleaned", "reason", "culprit", "replaces")
_DOUBTS = ("unsure_hours", "unsure_throughout", "mostly_wake", "lopsided")


def _epoch(number: int, epoch: Epoch) -> dict[str, Any]:
    return {
        "epoch": number,
        "stage": epoch.stage,
        "model_stage": epoch.by_model,
        "corrected": epoch.corrected,
        "provisional": epoch.provisional,
        "final": epoch.final,
        "probabilities": epoch.probabilities,
        "reason": epoch.reason,
        "spectrum": epoch.spectrum and base64.b64encode(epoch.spectrum).decode(),
        "cleaned": epoch.cleaned,
        **({} if epoch.vitals == NO_VITALS else {"vitals": asdict(epoch.vitals)}),
        # Only what there is to say: a night has a thousand of these, and may go to a phone.
        "quality": {
            name: {key: value for key in _TOLD if (value := getattr(state, key))}
            for name, state in epoch.quality.items()
            if state.state != "ok" or state.cleaned or state.replaces
        },
    }


def _event(event: Event) -> dict[str, Any]:
    optional = {"drop_percent": event.drop_percent, "label": event.label, "status": event.status}
    return {
        "type": event.kind,
        "onset": event.onset_s,
        "duration": event.duration_s,
        "channel": event.channel,
        "frequency_hz": event.frequency_hz,
        "amplitude_uv": event.amplitude_uv,
        "detected": event.detected_s,
        "stage": event.stage,
        **({"sham": event.sham, "phase_deg": event.phase_deg} if event.kind == "cue" else {}),
        **{key: value for key, value in optional.items() if value},
    }


def night_json(night: Night, first: int = 0) -> dict[str, Any]:
    """Stages and events from the epoch `first` on; all else is of the whole night."""
    notices = night_notices(night)
    return {
        "stages": [_epoch(*numbered) for numbered in enumerate(night.epochs[first:], first)],
        "events": [_event(e) for e in night.staged_events() if e.onset_s >= first * EPOCH_S],
        "statistics": asdict(night_statistics(night)),
        "cycles": [cycle._asdict() for cycle in night_cycles(night)],
        "indices": asdict(event_indices(night)),
        **night_times(night),
        "log": [line._asdict() for line in night_log(night)],
        "in_bed": asdict(in_bed(night)),
        "corrections": night.corrections,
        "alerts": [{**asdict(a), "time": a.time and a.time.isoformat()} for a in night.alerts],
        "acks": [
            {
                "rule": ack.rule,
                "channel": ack.channel,
                "time": ack.time.isoformat(),
                "snoozed_until": ack.snoozed_until and ack.snoozed_until.isoformat(),
            }
            for ack in night.acks
        ],
        "marks": [
            {"id": m.id, "mark": m.mark, "text": m.text, "onset": m.onset_s} for m in night.marks
        ],
        "notices": [notice.to_json() for notice in notices],
        "notes": [n.text for n in notices if n.code not in (*_DOUBTS, "adjoining")],
        "doubts": [n.text for n in notices if n.code in _DOUBTS],
        "adjoining": [asdict(other) for other in night.adjoining],
    }


def trace_json(traces: Traces, end_s: float) -> list[dict[str, Any]]:
    """Each row thinned out for display, and centred."""
    step = max(1, int(traces.rate_hz / _TRACE_HZ))
    rows = traces.samples[:, traces.samples.shape[1] % step :].astype(float)
    with np.errstate(invalid="ignore"):
        means = rows.reshape(len(rows), -1, step).mean(2)
    channels = []
    for at, row in enumerate(means):
        finite = np.isfinite(row)
        centred = row - (np.median(row[finite]) if finite.any() else 0)
        channels.append(
            {
                "name": traces.names[at],
                "role": traces.roles[at],
                "rate_hz": traces.rate_hz / step,
                "calibrated": traces.calibrated[at] if traces.calibrated else True,
                "end_s": end_s,
                "values": [
                    float(f"{v:.4g}") if ok else None
                    for v, ok in zip(centred.tolist(), finite, strict=True)
                ],
            }
        )
    return channels

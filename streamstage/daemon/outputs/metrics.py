"""Prometheus metrics."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, ProcessCollector

from streamstage.stages import UNSCORED, stage_code
from streamstage.wire import AlertMessage, Final, Message, Provisional, Status

_LATENCY_BUCKETS_S = (0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.25, 1, 5)


class Metrics:
    """The daemon's counters, in a registry of their own."""

    def __init__(self, beds: Sequence[str] = ()) -> None:
        self.registry = registry = CollectorRegistry()
        ProcessCollector(registry=registry)
        self.beds: set[str] = set()
        self._counters: list[Counter] = []
        self._series: dict[str, set[tuple[Counter | Gauge, tuple[str, ...]]]] = defaultdict(set)
        """By bed, all that has to go with it."""

        def counter(name: str, text: str, *labels: str) -> Counter:
            made = Counter(f"streamstage_{name}", text, ("bed", *labels), registry=registry)
            self._counters += [] if labels else [made]
            return made

        def gauge(name: str, text: str, *labels: str) -> Gauge:
            return Gauge(f"streamstage_{name}", text, labels, registry=registry)

        self.latency = Histogram(
            "streamstage_latency_seconds",
            "From pulling a window's last sample to handing its message to the publisher",
            buckets=_LATENCY_BUCKETS_S,
            registry=registry,
        )
        self.gaps = counter("gaps", "Holes in a stream")
        self.lost = counter("lost_seconds", "Signal missing in those holes")
        self._bridged = counter("bridged_seconds", "Signal missing in leads that were staged from")
        self.overflows = counter("overflows", "Times a stream came faster than it was taken in")
        self.clock_jumps = counter("clock_jumps", "Times a stream's stamps were re-anchored")
        self.reconnects = counter("reconnects", "Connections made during a night")
        self.errors = counter("errors", "Internal errors")
        self.backlog = gauge("journal_backlog", "Messages waiting for the disk")
        self._epochs = counter("epochs", "Epochs published", "head", "stage")
        self._alerts = counter("alerts", "Alerts raised", "rule")
        self._streaming = gauge("streaming", "1 while signal arrives", "bed")
        self._stalled = gauge("stalled", "1 while a night has lost its signal", "bed")
        self._stage = gauge("stage", "The current stage: 0 W, 1-3 N1-N3, 4 REM, -1 none", "bed")
        self._states: dict[str, str] = {}
        self._quality = gauge(
            "channel_quality", "1 if the last epoch used the channel", "bed", "channel"
        )
        self._channels: dict[str, dict[str, bool]] = {}
        for bed in beds:
            self.add_bed(bed)

    def _of(self, metric: Counter | Gauge, bed: str, *labels: str) -> Any:
        self._series[bed].add((metric, labels))
        return metric.labels(bed, *labels)

    def add_bed(self, bed: str) -> None:
        self.beds.add(bed)
        for counter in self._counters:
            self._of(counter, bed)  # increase() misses the first count of a series without a zero

    def remove_bed(self, bed: str) -> None:
        self._note_channels(bed, {})
        for metric, labels in self._series.pop(bed, ()):
            metric.remove(bed, *labels)
        self.beds.discard(bed)
        self._states.pop(bed, None)

    def observe(self, message: Message) -> None:
        bed = message.bed
        if isinstance(message, Provisional | Final):
            head = message.kind.removeprefix("stage.")
            self._of(self._epochs, bed, head, message.stage or "none").inc()
        if isinstance(message, Provisional):
            self._of(self._stage, bed).set(stage_code(message.stage))
            self._note_channels(bed, {name: q.state == "ok" for name, q in message.quality.items()})
            if gaps_s := [q.missing_s for q in message.quality.values() if q.state == "ok"]:
                self._bridged.labels(bed).inc(max(gaps_s))
        elif isinstance(message, AlertMessage) and message.state == "raised":
            self._of(self._alerts, bed, message.rule).inc()
        elif isinstance(message, Status) and message.state != self._states.get(bed):
            self._of(self._streaming, bed).set(message.state == "streaming")
            self._of(self._stalled, bed).set(message.state == "stalled")
            if message.state != "streaming":
                self._of(self._stage, bed).set(UNSCORED)
            self._states[bed] = message.state

    def _note_channels(self, bed: str, used: dict[str, bool]) -> None:
        before, self._channels[bed] = self._channels.get(bed, {}), used
        for gone in before.keys() - used.keys():
            self._quality.remove(bed, gone)
        for channel, ok in used.items() - before.items():
            self._quality.labels(bed, channel).set(ok)

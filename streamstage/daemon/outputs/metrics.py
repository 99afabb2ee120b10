"""Prometheus metrics."""

from collections.abc import Sequence
from functools import cache

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, ProcessCollector

from streamstage.wire import AlertMessage, Final, Message, Provisional, Status

_LATENCY_BUCKETS_S = (0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.25, 1, 5)


class Metrics:
    """The daemon's counters, in a registry of their own."""

    def __init__(self, beds: Sequence[str] = ()) -> None:
        self.registry = registry = CollectorRegistry()
        ProcessCollector(registry=registry)

        def counter(name: str, text: str, *labels: str) -> Counter:
            made = Counter(f"streamstage_{name}", text, ("bed", *labels), registry=registry)
            for bed in () if labels else beds:
                made.labels(bed)  # increase() misses the first count of a series that had no zero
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
        # Looking a series up costs several times as much as counting in it.
        self._epochs = cache(counter("epochs", "Epochs published", "head", "stage").labels)
        self._alerts = counter("alerts", "Alerts raised", "rule")
        self._streaming = cache(gauge("streaming", "1 while signal arrives", "bed").labels)
        self._stalled = cache(gauge("stalled", "1 while a night has lost its signal", "bed").labels)
        self._quality = gauge(
            "channel_quality", "1 if the last epoch used the channel", "bed", "channel"
        )
        self._channels: dict[str, dict[str, bool]] = {}

    def observe(self, message: Message) -> None:
        bed = message.bed
        if isinstance(message, Provisional | Final):
            self._epochs(bed, message.kind.removeprefix("stage."), message.stage or "none").inc()
        if isinstance(message, Provisional):
            self._note_channels(bed, {name: q.state == "ok" for name, q in message.quality.items()})
            if gaps_s := [q.missing_s for q in message.quality.values() if q.state == "ok"]:
                self._bridged.labels(bed).inc(max(gaps_s))
        elif isinstance(message, AlertMessage) and message.state == "raised":
            self._alerts.labels(bed, message.rule).inc()
        elif isinstance(message, Status):
            self._streaming(bed).set(message.state == "streaming")
            self._stalled(bed).set(message.state == "stalled")

    def _note_channels(self, bed: str, used: dict[str, bool]) -> None:
        before, self._channels[bed] = self._channels.get(bed, {}), used
        for gone in before.keys() - used.keys():
            self._quality.remove(bed, gone)
        for channel, ok in used.items() - before.items():
            self._quality.labels(bed, channel).set(ok)

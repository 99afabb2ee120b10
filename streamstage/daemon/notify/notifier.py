"""Gets each alert to each `notify` entry that wants it: in order, at least once, and in the end.

An alert enters the journal's outbox in the transaction that stores it, and leaves once it has been
accepted, so a crash loses none. All of this runs on the event loop, and staging never waits for it.
"""

import asyncio
import logging
from collections import deque
from collections.abc import Callable, Coroutine, Iterator
from datetime import UTC, datetime, timedelta
from typing import Any

from prometheus_client import CollectorRegistry, Counter, Gauge

from streamstage.daemon.config import Config
from streamstage.daemon.notify.mqtt import Mqtt
from streamstage.daemon.notify.senders import Apprise, Command, Sender, Undelivered, Webhook
from streamstage.daemon.store.journal import Journal
from streamstage.errors import UserError
from streamstage.nights.rules import BUILT_IN
from streamstage.settings.notify import Target
from streamstage.wire import AlertMessage, Message

log = logging.getLogger(__name__)
_RETRY_S = (1, 2, 4, 8, 15, 30)
_STALE = timedelta(hours=12)  # by then the night is over, and the alert would only mislead
_MOST_WAITING = 1000


def _senders(config: Config) -> Iterator[tuple[Target, str, Sender]]:
    for number, target in enumerate(config.notify, 1):
        label = target.label(number)
        if target.way == "mqtt":
            yield target, label, Mqtt(target, label, [bed.name for bed in config.beds])
        elif target.way == "apprise":
            yield target, label, Apprise(target, label)
        else:
            yield target, label, (Webhook if target.way == "webhook" else Command)(target)


async def _attempt(sender: Sender, alert: AlertMessage) -> Undelivered | None:
    try:
        await sender.send(alert)
    except Undelivered as error:
        return error
    except Exception as error:  # a library's surprise; its text could hold the address
        return Undelivered(f"unexpected {type(error).__name__}")
    return None


async def send_test(config: Config) -> list[dict[str, Any]]:
    """One attempt to every entry, whatever its filters. Gives each `target` and its `error`."""
    if not config.notify:
        raise UserError("the configuration has no 'notify' entries")
    alert = AlertMessage(
        bed=config.beds[0].name if config.beds else "test",
        night="test",
        time=datetime.now(UTC),
        rule="test",
        state="raised",
        severity="info",
        message="This is a test alert from streamstage.",
        epoch=None,
    )
    senders = list(_senders(config))
    errors = await asyncio.gather(*(_attempt(sender, alert) for *_, sender in senders))
    return [
        {"target": label, "error": error and str(error)}
        for (_, label, _), error in zip(senders, errors, strict=True)
    ]


class _Meters:
    def __init__(self, registry: CollectorRegistry) -> None:
        def counter(name: str, text: str) -> Counter:
            return Counter(f"streamstage_notify_{name}", text, ("target",), registry=registry)

        self.counters = {
            "delivered": counter("delivered", "Alerts that a notify entry has accepted"),
            "failures": counter("failures", "Attempts to reach a notify entry that failed"),
            "dropped": counter("dropped", "Alerts that were given up on"),
        }
        self.pending = Gauge(
            "streamstage_notify_pending", "Alerts still to deliver", ("target",), registry=registry
        )


class _Route:
    """One entry's queue. A dead entry holds up no other."""

    def __init__(
        self, target: Target, label: str, sender: Sender, journal: Journal, meters: _Meters
    ) -> None:
        self.target, self.label, self.sender = target, label, sender
        self._key, self._journal = target.key, journal
        self._counters = {name: c.labels(label) for name, c in meters.counters.items()}
        self._counts = dict.fromkeys(self._counters, 0)
        self._waiting = deque(map(AlertMessage.model_validate_json, journal.undelivered(self._key)))
        meters.pending.labels(label).set_function(lambda: len(self._waiting))
        self._more = asyncio.Event()
        self._error: str | None = None

    def describe(self) -> dict[str, Any]:
        waiting = len(self._waiting)
        return {"target": self.label, "pending": waiting, **self._counts, "error": self._error}

    def _count(self, what: str) -> None:
        self._counts[what] += 1
        self._counters[what].inc()

    def report(self, error: str | None) -> None:
        if error:
            self._count("failures")
        if error and error != self._error:
            log.error("notify: cannot reach %s: %s", self.label, error)
        elif self._error and not error:
            log.info("notify: %s works again", self.label)
        self._error = error

    def add(self, alert: AlertMessage) -> None:
        self._waiting.append(alert)
        if len(self._waiting) > _MOST_WAITING:
            self._settle(self._waiting[1], "dropped")  # the first may be on its way
        self._more.set()

    def _settle(self, alert: AlertMessage, outcome: str) -> None:
        self._waiting.remove(alert)
        self._journal.queue_delivered(self._key, alert.night, alert.seq)
        self._count(outcome)
        if outcome == "dropped":
            log.error("notify: gave up on sending %s to %s", alert.rule, self.label)

    async def run(self) -> None:
        failures = 0
        while True:
            while not self._waiting:
                self._more.clear()
                await self._more.wait()
            alert = self._waiting[0]
            if datetime.now(UTC) - alert.time > _STALE:
                self._settle(alert, "dropped")
                continue
            error = await _attempt(self.sender, alert)
            self.report(str(error) if error else None)
            if error is None or error.hopeless:
                self._settle(alert, "dropped" if error else "delivered")
                failures = 0
            else:
                await asyncio.sleep(max(error.wait_s, _RETRY_S[min(failures, len(_RETRY_S) - 1)]))
                failures += 1


class Notifier:
    """Keeps a queue for each `notify` entry."""

    def __init__(self, config: Config, journal: Journal, registry: CollectorRegistry) -> None:
        self._config, meters = config, _Meters(registry)
        self._routes = [_Route(*made, journal, meters) for made in _senders(config)]
        self._brokers = {r: r.sender for r in self._routes if isinstance(r.sender, Mqtt)}
        journal.keep_only_targets([target.key for target in config.notify])
        rules = (*config.alerts, *(rule for bed in config.beds for rule in bed.alerts))
        names = {*BUILT_IN, *(rule.name for rule in rules)}
        for route in self._routes:
            for name in sorted(set(route.target.rules) - names):
                log.warning("notify: %s asks for %r, but no alert has that name", route.label, name)
            if isinstance(route.sender, Command) and route.sender.missing():
                route.report("there is no such program")

    def start(self, task: Callable[[str, Coroutine[Any, Any, None]], object]) -> None:
        for route in self._routes:
            task(f"notify {route.label}", route.run())
        for route, broker in self._brokers.items():
            task(f"the connection of {route.label}", broker.keep_current(route.report))

    def post(self, message: Message) -> None:
        if isinstance(message, AlertMessage):
            for route in self._routes:
                if route.target.wants(message):
                    route.add(message)

    @property
    def shows_beds(self) -> bool:
        return bool(self._brokers)

    def show(self, bed: dict[str, Any]) -> None:
        for broker in self._brokers.values():
            broker.show(bed)

    def describe(self) -> list[dict[str, Any]]:
        return [route.describe() for route in self._routes]

    async def test(self) -> list[dict[str, Any]]:
        return await send_test(self._config)

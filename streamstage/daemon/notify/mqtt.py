"""MQTT: alerts, each bed's retained stage, and the messages by which Home Assistant finds them."""

import asyncio
import hashlib
import json
import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any
from urllib.parse import unquote, urlsplit

from streamstage import __version__
from streamstage.daemon.notify.senders import Undelivered
from streamstage.errors import UserError, needs_extra
from streamstage.settings.notify import Target
from streamstage.stages import STAGES
from streamstage.wire import AlertMessage

if TYPE_CHECKING:
    from streamstage.daemon.notify.mqtt_client import Client

_DISCOVERY = "homeassistant"
_NO_STAGE = "None"  # what Home Assistant takes for unknown
_RECONNECT_S = (1, 2, 5, 10, 30)


def topic_level(name: str) -> str:
    """A name as one level of a topic, whatever it holds: wildcards and `$` are %-escaped."""
    return re.sub(r"[%+#/$]", lambda found: f"%{ord(found[0]):02X}", name)


def _discovery(base: str, bed: str) -> dict[str, str]:
    """By topic, what describes one bed to Home Assistant. Ids there are plain ASCII."""
    topic = f"{base}/{topic_level(bed)}"
    slug = re.sub(r"[^A-Za-z0-9]+", "_", bed).strip("_")[:30]
    node = f"streamstage_{slug}_{hashlib.sha256(topic.encode()).hexdigest()[:8]}"
    entities: dict[tuple[str, str], dict[str, Any]] = {
        ("sensor", "stage"): {"name": "Sleep stage", "device_class": "enum", "options": STAGES},
        ("sensor", "state"): {"name": "Signal"},
        ("binary_sensor", "alarm"): {"name": "Alarm"},
        ("binary_sensor", "problem"): {"name": "Problem", "device_class": "problem"},
    }
    common = {
        "availability_topic": f"{base}/status",
        "device": {"identifiers": [node], "name": bed, "model": "streamstage"},
        "origin": {"name": "streamstage", "sw_version": __version__},
    }
    return {
        f"{_DISCOVERY}/{component}/{node}/{what}/config": json.dumps(
            {**fields, **common, "unique_id": f"{node}_{what}", "state_topic": f"{topic}/{what}"}
        )
        for (component, what), fields in entities.items()
    }


class Mqtt:
    """A `Sender` with one lasting connection for the retained topics, and one for each alert."""

    def __init__(self, target: Target, label: str, beds: Sequence[str]) -> None:
        if not find_spec("aiomqtt"):
            raise needs_extra("notify by MQTT", "notify")
        self._url = urlsplit(target.url)
        self._base = unquote(self._url.path).strip("/") or "streamstage"
        if re.search(r"[+#\0]", self._base):
            raise UserError(f"notify: the topic of {label} cannot hold + or #")
        self._beds = beds
        self._retained: dict[str, str] = {}
        self._on_change: Callable[[], object] = lambda: None
        # Under the same ID, a new session ends the old one, whose will would otherwise come later.
        self._identifier = f"streamstage{hashlib.sha256(self._base.encode()).hexdigest()[:12]}"

    def show(self, bed: dict[str, Any]) -> None:
        """Take a bed's present state, in the form of the API's. Only changes are sent."""
        problem = any(a["severity"] != "info" and not a["alarm"] for a in bed["alerts"])
        values = {
            "stage": bed["stage"] or _NO_STAGE,
            "state": bed["state"],
            "alarm": "ON" if any(sound["alarm"] for sound in bed["sounding"]) else "OFF",
            "problem": "ON" if problem else "OFF",
        }
        for what, value in values.items():
            topic = f"{self._base}/{topic_level(bed['bed'])}/{what}"
            if self._retained.get(topic) != value:
                self._retained[topic] = value
                with suppress(RuntimeError):  # the connection's loop has closed
                    self._on_change()

    async def send(self, alert: AlertMessage) -> None:
        from streamstage.daemon.notify.mqtt_client import connected, on_selector_loop

        async def publish() -> None:
            topic = f"{self._base}/{topic_level(alert.bed)}/alert"
            async with connected(self._url) as client:
                if denial := await client.deliver(topic, alert.model_dump_json()):
                    raise Undelivered(f"the broker denied it: {denial}")

        await on_selector_loop(publish())

    async def keep_current(self, report: Callable[[str | None], None]) -> None:
        """Stay connected, and keep the retained topics true. `report` is told of faults."""
        from streamstage.daemon.notify.mqtt_client import connected, on_selector_loop

        ours = asyncio.get_running_loop()

        def tell(fault: str | None) -> None:
            ours.call_soon_threadsafe(report, fault)

        async def stay_connected() -> None:
            failures = 0
            while True:
                try:
                    async with connected(self._url, self._identifier, self._status) as client:
                        failures = 0
                        await self._serve(client, tell)
                except Undelivered as error:
                    tell(str(error))
                await asyncio.sleep(_RECONNECT_S[min(failures, len(_RECONNECT_S) - 1)])
                failures += 1

        await on_selector_loop(stay_connected())

    @property
    def _status(self) -> str:
        return f"{self._base}/status"

    async def _serve(self, client: "Client", tell: Callable[[str | None], object]) -> None:
        import aiomqtt

        async def until_lost() -> None:
            with suppress(aiomqtt.MqttError):
                async for _ in client.messages:  # there are none, but a lost connection ends it
                    pass
            changed.set()

        changed, sent = asyncio.Event(), dict[str, str]()
        self._on_change = partial(asyncio.get_running_loop().call_soon_threadsafe, changed.set)
        lost = asyncio.create_task(until_lost())
        try:
            for bed in self._beds:  # a broker without Home Assistant may well deny these
                for topic, value in _discovery(self._base, bed).items():
                    await client.deliver(topic, value, retain=True)
            denial = await client.deliver(self._status, "online", retain=True)
            tell(denial and f"the broker denied it: {denial}")
            while not lost.done():
                changed.clear()
                for topic, value in self._retained.copy().items():
                    if sent.get(topic) != value:
                        await client.deliver(topic, value, retain=True)
                        sent[topic] = value
                await changed.wait()
            raise Undelivered("the broker has closed the connection")
        except asyncio.CancelledError:  # a clean goodbye does not set off the will
            last = {topic: v for topic, v in self._retained.copy().items() if sent.get(topic) != v}
            with suppress(aiomqtt.MqttError, TimeoutError):
                async with asyncio.timeout(1):
                    for topic, value in {self._status: "offline", **last}.items():
                        await client.deliver(topic, value, retain=True)
            raise
        finally:
            lost.cancel()

"""MQTT: alerts, each bed's retained stage, and the messages by which Home Assistant finds them."""

import asyncio
import hashlib
import json
import logging
import re
import ssl
from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import asynccontextmanager, suppress
from typing import TYPE_CHECKING, Any
from urllib.parse import unquote, urlsplit

from streamstage import __version__
from streamstage.daemon.notify.senders import TIMEOUT_S, Undelivered, network_fault
from streamstage.errors import UserError, needs_extra
from streamstage.settings.notify import Target
from streamstage.stages import STAGES
from streamstage.wire import AlertMessage

if TYPE_CHECKING:
    import aiomqtt

_DISCOVERY = "homeassistant"
_NO_STAGE = "None"  # what Home Assistant takes for unknown
_RECONNECT_S = (1, 2, 5, 10, 30)
_QUIET = logging.Logger("mqtt", logging.CRITICAL + 1)  # the client's lines hold the address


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
    """A `Sender` that keeps one connection to a broker."""

    def __init__(self, target: Target, label: str, beds: Sequence[str]) -> None:
        try:
            import aiomqtt
        except ImportError as error:
            raise needs_extra("notify by MQTT", "notify") from error
        self._url = urlsplit(target.url)
        self._base = unquote(self._url.path).strip("/") or "streamstage"
        if re.search(r"[+#\0]", self._base):
            raise UserError(f"notify: the topic of {label} cannot hold + or #")
        self._beds = beds
        self._retained: dict[str, str] = {}
        self._changed = asyncio.Event()
        self._client: aiomqtt.Client | None = None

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
                self._changed.set()

    @asynccontextmanager
    async def _connected(self, will: bool) -> AsyncIterator["aiomqtt.Client"]:
        import aiomqtt

        url, secure = self._url, self._url.scheme == "mqtts"
        try:
            async with aiomqtt.Client(
                url.hostname or "",
                url.port or (8883 if secure else 1883),
                username=url.username and unquote(url.username),
                password=url.password and unquote(url.password),
                tls_context=ssl.create_default_context() if secure else None,
                will=aiomqtt.Will(f"{self._base}/status", "offline", 1, True) if will else None,
                timeout=TIMEOUT_S,
                keepalive=30,
                logger=_QUIET,
            ) as client:
                yield client
        except aiomqtt.exceptions.MqttConnectError as error:
            raise Undelivered(f"the broker refused the connection: {error.rc}") from None
        except aiomqtt.MqttError as error:
            raise Undelivered(network_fault(error)) from None

    async def send(self, alert: AlertMessage) -> None:
        import aiomqtt

        topic, body = f"{self._base}/{topic_level(alert.bed)}/alert", alert.model_dump_json()
        if self._client:
            with suppress(aiomqtt.MqttError):
                await self._client.publish(topic, body, qos=1)
                return
        async with self._connected(will=False) as client:
            await client.publish(topic, body, qos=1)

    async def keep_current(self, report: Callable[[str | None], None]) -> None:
        """Stay connected, and keep the retained topics true. `report` is told of faults."""
        failures = 0
        while True:
            try:
                async with self._connected(will=True) as client:
                    self._client, failures = client, 0
                    report(None)
                    await self._serve(client)
            except Undelivered as error:
                report(str(error))
            finally:
                self._client = None
            await asyncio.sleep(_RECONNECT_S[min(failures, len(_RECONNECT_S) - 1)])
            failures += 1

    async def _serve(self, client: "aiomqtt.Client") -> None:
        import aiomqtt

        async def until_lost() -> None:
            with suppress(aiomqtt.MqttError):
                async for _ in client.messages:  # there are none, but a lost connection ends it
                    pass
            self._changed.set()

        lost, sent = asyncio.create_task(until_lost()), dict[str, str]()
        status = f"{self._base}/status"
        found = {k: v for bed in self._beds for k, v in _discovery(self._base, bed).items()}
        try:
            for topic, value in {**found, status: "online"}.items():
                await client.publish(topic, value, qos=1, retain=True)
            while not lost.done():
                self._changed.clear()
                for topic, value in list(self._retained.items()):
                    if sent.get(topic) != value:
                        await client.publish(topic, value, qos=1, retain=True)
                        sent[topic] = value
                await self._changed.wait()
            raise Undelivered("the broker has closed the connection")
        except asyncio.CancelledError:  # a clean goodbye does not set off the will
            last = {topic: v for topic, v in self._retained.items() if sent.get(topic) != v}
            with suppress(aiomqtt.MqttError, TimeoutError):
                async with asyncio.timeout(1):
                    for topic, value in {status: "offline", **last}.items():
                        await client.publish(topic, value, qos=1, retain=True)
            raise
        finally:
            lost.cancel()

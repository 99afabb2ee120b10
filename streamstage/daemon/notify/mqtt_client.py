"""A connection to an MQTT broker that reports a publish which the broker denies."""

import asyncio
import logging
import ssl
import threading
from collections.abc import AsyncIterator, Coroutine
from contextlib import AsyncExitStack, asynccontextmanager
from typing import Any
from urllib.parse import SplitResult, unquote

import aiomqtt

from streamstage.daemon.notify.senders import TIMEOUT_S, Undelivered, network_fault

_QUIET = logging.Logger("mqtt", logging.CRITICAL + 1)  # the client's lines hold the address
_UNSUPPORTED_VERSION = 132


class Client(aiomqtt.Client):
    """Only MQTT 5 tells of a denial, and aiomqtt passes over what it tells."""

    denial: str | None = None

    def _on_publish(self, client: Any, userdata: Any, mid: int, reason: Any, *more: Any) -> None:
        if reason.is_failure:
            self.denial = str(reason).lower()
        super()._on_publish(client, userdata, mid, reason, *more)

    async def deliver(self, topic: str, body: str, retain: bool = False) -> str | None:
        """Returns the broker's reason if it denies it. One at a time."""
        self.denial = None
        await self.publish(topic, body, qos=1, retain=retain)
        return self.denial


@asynccontextmanager
async def connected(
    url: SplitResult, identifier: str | None = None, will_topic: str | None = None
) -> AsyncIterator[Client]:
    """Raises Undelivered. A broker that lacks MQTT 5 is asked again in 3.1.1."""
    secure = url.scheme == "mqtts"

    def client(version: aiomqtt.ProtocolVersion) -> Client:
        return Client(
            url.hostname or "",
            url.port or (8883 if secure else 1883),
            username=url.username and unquote(url.username),
            password=url.password and unquote(url.password),
            identifier=identifier,
            protocol=version,
            tls_context=ssl.create_default_context() if secure else None,
            will=aiomqtt.Will(will_topic, "offline", 1, True) if will_topic else None,
            timeout=TIMEOUT_S,
            keepalive=30,
            logger=_QUIET,
        )

    try:
        async with AsyncExitStack() as stack:
            try:
                made = await stack.enter_async_context(client(aiomqtt.ProtocolVersion.V5))
            except aiomqtt.exceptions.MqttConnectError as error:
                if error.rc != _UNSUPPORTED_VERSION:
                    raise
                made = await stack.enter_async_context(client(aiomqtt.ProtocolVersion.V311))
            yield made
    except aiomqtt.exceptions.MqttConnectError as error:
        raise Undelivered(f"the broker refused the connection: {error.rc}") from None
    except aiomqtt.MqttError as error:
        raise Undelivered(network_fault(error)) from None


async def on_selector_loop(work: Coroutine[Any, Any, None]) -> None:
    """aiomqtt needs a selector loop, which Windows' default is not; so it gets one on a thread."""
    loop = asyncio.SelectorEventLoop()
    task = loop.create_task(work)

    def run() -> None:
        loop.run_until_complete(asyncio.wait([task]))
        loop.close()

    ended, ours = asyncio.Event(), asyncio.get_running_loop()
    task.add_done_callback(lambda _: ours.is_closed() or ours.call_soon_threadsafe(ended.set))
    threading.Thread(target=run, name="mqtt", daemon=True).start()
    try:
        await ended.wait()
    except asyncio.CancelledError:
        if not task.done():
            loop.call_soon_threadsafe(task.cancel)
        await asyncio.wait([asyncio.ensure_future(ended.wait())], timeout=2)
        raise
    task.result()

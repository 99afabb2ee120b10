"""One attempt to deliver one alert. No failure's text repeats an address or an argument."""

import asyncio
import base64
import logging
import os
import shutil
import signal
import ssl
import sys
import threading
import time
from concurrent.futures import Future
from contextlib import suppress
from email.utils import parsedate_to_datetime
from typing import Protocol
from urllib.parse import unquote_to_bytes, urlsplit

import aiohttp

from streamstage import __version__
from streamstage.errors import UserError, needs_extra
from streamstage.settings.notify import Target
from streamstage.wire import AlertMessage

TIMEOUT_S = 10.0
_COMMAND_TIMEOUT_S = 60.0  # it may be playing a sound
# The request itself is at fault, so sending it again would only hold up the alerts behind it.
_HOPELESS = (400, 413, 415, 422)
_LONGEST_WAIT_S = 3600.0
_NTFY_URGENT = "max"  # the one priority that rings through a phone's Do Not Disturb


class Undelivered(Exception):
    """An attempt failed. A `hopeless` one is not tried again, and no other before `wait_s`."""

    def __init__(self, why: str, hopeless: bool = False, wait_s: float = 0.0) -> None:
        super().__init__(why)
        self.hopeless, self.wait_s = hopeless, wait_s


class Sender(Protocol):
    """One way to deliver alerts."""

    async def send(self, alert: AlertMessage) -> None:
        """Returns once it has been accepted, or raises Undelivered."""


def network_fault(error: BaseException) -> str:
    """The libraries' own messages hold the address."""
    cause = getattr(error, "os_error", None) or error.__context__ or error
    if isinstance(error, TimeoutError) or isinstance(cause, TimeoutError):
        return "no answer in time"
    if isinstance(error, ssl.SSLError) or isinstance(cause, ssl.SSLError):
        return "the TLS handshake or its certificate failed"
    if isinstance(cause, OSError) and cause.errno:
        return os.strerror(cause.errno).lower() if cause.errno > 0 else "the host's name is unknown"
    return f"the connection failed ({type(error).__name__})"


def _is_urgent(alert: AlertMessage) -> bool:
    return alert.severity == "critical" and alert.state == "raised"


def _wait_s(retry_after: str) -> float:
    """From the header of that name, which holds seconds or a date."""
    try:
        is_seconds = retry_after.strip().isdecimal()
        wait_s = (
            float(retry_after)
            if is_seconds
            else parsedate_to_datetime(retry_after).timestamp() - time.time()
        )
    except ValueError:
        return 0.0
    return min(wait_s, _LONGEST_WAIT_S)


class Webhook:
    """Posts the alert's JSON to a URL."""

    def __init__(self, target: Target) -> None:
        url = urlsplit(target.url)
        login, _, host = url.netloc.rpartition("@")
        self._url, self._login = url._replace(netloc=host).geturl(), {}
        if login:  # as UTF-8, which browsers and curl send too; aiohttp would use Latin-1
            pair = unquote_to_bytes(login if ":" in login else f"{login}:")
            self._login = {"Authorization": f"Basic {base64.b64encode(pair).decode()}"}

    async def send(self, alert: AlertMessage) -> None:
        headers = {
            "Content-Type": "application/json",
            "User-Agent": f"streamstage/{__version__}",
            "Idempotency-Key": f"{alert.night}-{alert.seq or alert.time.timestamp()}",
            **self._login,
            **({"X-Priority": _NTFY_URGENT} if _is_urgent(alert) else {}),
        }
        try:
            async with (
                aiohttp.ClientSession(timeout=aiohttp.ClientTimeout(TIMEOUT_S)) as session,
                session.post(
                    self._url, data=alert.model_dump_json(), headers=headers, allow_redirects=False
                ) as response,
            ):
                status, retry_after = response.status, response.headers.get("Retry-After", "")
        except (aiohttp.ClientError, OSError, ValueError) as error:
            raise Undelivered(network_fault(error)) from None
        if not 200 <= status < 300:
            raise Undelivered(
                f"the server answered {status}", status in _HOPELESS, _wait_s(retry_after)
            )


class Command:
    """Runs a program for each alert."""

    def __init__(self, target: Target) -> None:
        self._arguments = target.command or ()

    def missing(self) -> bool:
        return shutil.which(self._arguments[0]) is None

    async def send(self, alert: AlertMessage) -> None:
        try:
            process = await asyncio.create_subprocess_exec(
                *self._arguments,
                stdin=asyncio.subprocess.PIPE,
                stdout=asyncio.subprocess.DEVNULL,
                stderr=asyncio.subprocess.DEVNULL,
                env={k: v for k, v in os.environ.items() if not _is_our_token(k)},
                start_new_session=True,
            )
        except (OSError, ValueError) as error:
            why = getattr(error, "strerror", None) or "bad arguments"
            raise Undelivered(f"cannot start it: {why.lower()}") from None
        try:
            async with asyncio.timeout(_COMMAND_TIMEOUT_S):
                await process.communicate(f"{alert.model_dump_json()}\n".encode())
        except TimeoutError:
            # It has had the alert; running it again and again would be no better.
            raise Undelivered(f"still running after {_COMMAND_TIMEOUT_S:g} s", True) from None
        finally:
            if process.returncode is None:
                _kill(process)
                await process.wait()
        if process.returncode:
            raise Undelivered(f"it exited with status {process.returncode}")


def _is_our_token(variable: str) -> bool:
    return variable.startswith("STREAMSTAGE_") and variable.endswith("TOKEN")


def _kill(process: asyncio.subprocess.Process) -> None:
    """With its children, where the system has process groups."""
    with suppress(ProcessLookupError):
        if sys.platform == "win32":
            process.kill()
        else:
            os.killpg(process.pid, signal.SIGKILL)


class Apprise:
    """Sends through any service that Apprise knows."""

    def __init__(self, target: Target, label: str) -> None:
        try:
            import apprise
        except ImportError as error:
            raise needs_extra("notify by Apprise", "notify") from error
        logging.getLogger("apprise").disabled = True  # its lines quote the URL
        self._service = apprise.Apprise()
        if not self._service.add(target.url):
            raise UserError(f"notify: Apprise does not know the URL of {label}")
        self._urgent = self._service
        if target.url.lower().startswith("ntfy") and "priority=" not in target.url.lower():
            joint = "&" if "?" in target.url else "?"
            self._urgent = apprise.Apprise(f"{target.url}{joint}priority={_NTFY_URGENT}")

    async def send(self, alert: AlertMessage) -> None:
        kinds = {"critical": "failure", "warning": "warning"}
        kind = kinds.get(alert.severity, "info") if alert.state == "raised" else "success"
        title = f"{alert.bed}: {alert.rule}{' cleared' if alert.state == 'cleared' else ''}"
        outcome: Future[bool] = Future()
        outcome.set_running_or_notify_cancel()

        def notify() -> None:
            try:
                # As text, which Apprise escapes for the services that take HTML.
                service = self._urgent if _is_urgent(alert) else self._service
                sent = service.notify(alert.message, title, kind, body_format="text")
                outcome.set_result(bool(sent))
            except Exception:
                outcome.set_result(False)

        # Not the loop's pool: a service that hangs must hold up neither the API nor a stop.
        threading.Thread(target=notify, daemon=True).start()
        if not await asyncio.wrap_future(outcome):
            raise Undelivered("the service could not be reached, or refused it")

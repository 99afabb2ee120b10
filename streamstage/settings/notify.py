"""The `notify` section of the configuration. Its keys are described in docs/notifications.md.

An address or an argument often holds a password, so no error and no label repeats one.
"""

import hashlib
from typing import Annotated, Any, Literal, Self, get_args
from urllib.parse import urlsplit

from pydantic import BeforeValidator, Field, model_validator

from streamstage.settings.yaml_files import Settings
from streamstage.wire import AlertMessage

Way = Literal["webhook", "mqtt", "apprise", "command"]
Severity = Literal["info", "warning", "critical"]
_SEVERITIES: tuple[Severity, ...] = get_args(Severity)
_SCHEMES = {"webhook": ("http", "https"), "mqtt": ("mqtt", "mqtts")}


def _listed(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


def _severities(value: Any) -> Any:
    """One severity means that one and worse; a list means just those."""
    names = [str(name).strip().lower() for name in _listed(value)]
    if isinstance(value, str) and names[0] in _SEVERITIES:
        return _SEVERITIES[_SEVERITIES.index(names[0]) :]
    return names


class Target(Settings):
    """One entry of `notify`: where alerts go, and which."""

    webhook: str | None = Field(None, repr=False)
    mqtt: str | None = Field(None, repr=False)
    apprise: str | None = Field(None, repr=False)
    command: tuple[str, ...] | None = Field(None, repr=False)
    name: str | None = Field(None, min_length=1, max_length=80)
    rules: Annotated[tuple[str, ...], BeforeValidator(_listed)] = ()
    severity: Annotated[tuple[Severity, ...], BeforeValidator(_severities)] = _SEVERITIES
    cleared: bool = True

    @model_validator(mode="before")
    @classmethod
    def _command_is_a_list(cls, data: Any) -> Any:
        if isinstance(data, dict) and isinstance(cls.tidy_keys(data).get("command"), str):
            raise ValueError("write the command as a list, [PROGRAM, ARG, ...]; no shell is used")
        return data

    @model_validator(mode="after")
    def _one_way(self) -> Self:
        if sum(bool(getattr(self, way)) for way in get_args(Way)) != 1:
            raise ValueError("an entry needs exactly one of webhook, mqtt, apprise and command")
        if schemes := _SCHEMES.get(self.way):
            try:
                url = urlsplit(self.url)
                fits = url.scheme in schemes and url.hostname and url.port != 0
            except ValueError:
                fits = False
            if not fits:
                raise ValueError(f"{self.way} needs a URL such as {schemes[0]}://HOST:PORT/PATH")
        return self

    @property
    def way(self) -> Way:
        ways: tuple[Way, ...] = get_args(Way)
        return next(way for way in ways if getattr(self, way))

    @property
    def url(self) -> str:
        return self.webhook or self.mqtt or self.apprise or ""

    @property
    def key(self) -> str:
        """Names this target in the journal, however the list is reordered."""
        return hashlib.sha256(repr((self.way, self.url, self.command)).encode()).hexdigest()[:16]

    def label(self, number: int) -> str:
        """For logs, pages and metrics. Even a host's name can be a secret, so it has none."""
        return self.name or f"{self.way}-{number}"

    def wants(self, alert: AlertMessage) -> bool:
        return (
            (not self.rules or alert.rule in self.rules)
            and alert.severity in self.severity
            and (self.cleared or alert.state == "raised")
        )


def _entries(value: Any) -> Any:
    """A bare address becomes an empty entry, whose error says what is needed and shows nothing."""

    def is_entry(entry: Any) -> bool:
        return isinstance(entry, Target) or (isinstance(entry, dict) and "://" not in str([*entry]))

    return [entry if is_entry(entry) else {} for entry in _listed(value)]


Targets = Annotated[tuple[Target, ...], BeforeValidator(_entries)]

"""What a bundle's model.json says. Reading it needs no torch."""

import hashlib
import json
from contextlib import suppress
from copy import deepcopy
from typing import Any

from pydantic import Field, PositiveFloat

from streamstage.settings.blueprint import Blueprint
from streamstage.settings.yaml_files import Settings
from streamstage.signals.channels import Role
from streamstage.signals.view import MIN_RATE_HZ

FORMAT_VERSION = 3
TWO_VIEW_GRAPH, CAUSAL_GRAPH, DELAYED_GRAPH = "model.onnx", "causal.onnx", "delayed.onnx"


class Traits(Settings):
    """What the stager must know of a network; `networks.base.SleepNetwork` explains each."""

    flexible: bool
    slots: tuple[Role, ...]
    lookback: int = Field(ge=0, le=100)
    lookahead: int = Field(ge=0, le=100)
    scale_size: int = Field(ge=0, le=1 << 20)
    hidden_size: int = Field(ge=0, le=1 << 20)
    quality_size: int = Field(0, ge=0, le=1 << 20)
    """The size of a channel's quality state, which only a two-view network has."""

    @property
    def graphs(self) -> tuple[str, ...]:
        return (TWO_VIEW_GRAPH,) if self.quality_size else (CAUSAL_GRAPH, DELAYED_GRAPH)


class PartWeight(Settings):
    """The weight of a part's prediction: `cold` in the first epoch that it sees of a sleeper, and
    half way to `warm` after `settling_epochs` more."""

    cold: PositiveFloat = 1
    warm: PositiveFloat = 1
    settling_epochs: PositiveFloat = 10

    def weight(self, seen: int) -> float:
        return self.cold + (self.warm - self.cold) * seen / (seen + self.settling_epochs)


class PartDescription(Settings):
    """One network of a bundle."""

    name: str = Field("", pattern=r"^[\w-]*$")
    """Leads the names of the part's files; a bundle's first part has none."""
    spec: Blueprint
    trust: PartWeight = PartWeight()
    graph: Traits | None = None
    """Absent where the network could not be exported."""
    judges: bool = False
    """Its quality outputs passed their test in training, and decide which channels are used."""

    def file(self, kind: str) -> str:
        return f"{self.name}-{kind}" if self.name else kind


class Description(Settings):
    """The whole of model.json."""

    format_version: int = FORMAT_VERSION
    name: str
    parts: tuple[PartDescription, ...] = Field(min_length=1, max_length=16)
    subjects: tuple[str, ...] = ()
    """Everyone whose nights went into the weights, so that evaluation can warn of overlap."""
    training: dict[str, Any] = {}  # noqa: RUF012 - pydantic copies defaults
    sha256: dict[str, str] = {}  # noqa: RUF012

    @property
    def model_name(self) -> str:
        """The same weights keep their name, and so their saved states, when graphs are added."""
        weights = {n: digest for n, digest in self.sha256.items() if not n.endswith(".onnx")}
        return f"{self.name}@{hashlib.sha256(json.dumps(weights).encode()).hexdigest()[:8]}"


def migrated(written: dict[str, Any]) -> dict[str, Any]:
    """Version 1 had one network and no graph. Up to version 2, a `min_rate_hz` of 64 was only
    the default of its time, and did not keep slower sources out."""
    if written["format_version"] == 1 and "spec" in written:
        rest = {key: value for key, value in written.items() if key != "spec"}
        written = rest | {"parts": [{"spec": written["spec"]}]}
    if written["format_version"] < FORMAT_VERSION:
        written = deepcopy(written)
        with suppress(KeyError, TypeError):  # validation names what is wrong
            for view in (part["spec"]["view"] for part in written["parts"]):
                view["min_rate_hz"] = (
                    MIN_RATE_HZ if view["min_rate_hz"] == 64 else view["min_rate_hz"]
                )
    return written

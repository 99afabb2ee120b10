"""What a model is made of, as data: the part of a recipe that travels with the weights."""

from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import Field, model_validator

from streamstage.settings.yaml_files import Settings
from streamstage.signals.channels import ROLES, Role
from streamstage.signals.view import View

TWO_VIEW = "twoview"
"""The kind of network that judges its own input."""


class Blueprint(Settings):
    """Features and network are taken as written; `networks.spec.ModelSpec` checks and builds."""

    view: View
    channels: dict[Role, Annotated[int, Field(ge=0, le=32)]]
    """The most channels of each role that the model takes."""
    features: tuple[dict[str, Any], ...] = Field(min_length=1)
    network: dict[str, Any]
    lookahead: int = Field(4, ge=0, le=20)
    artifact_removal: bool = True
    """Whether tones, drift, transients and heartbeat are removed before the network sees them."""

    @model_validator(mode="before")
    @classmethod
    def _migrated(cls, written: Any) -> Any:
        """Version 2 of bundles has `view.lifts`, for a step that made no measurable difference."""
        if not isinstance(written, dict):
            return written
        view, network = written.get("view"), written.get("network")
        if isinstance(view, dict):
            written = written | {"view": {key: view[key] for key in view if key != "lifts"}}
        kind = network.get("kind") if isinstance(network, dict) else network
        return {"artifact_removal": kind != TWO_VIEW} | written

    @property
    def is_two_view(self) -> bool:
        return self.network.get("kind") == TWO_VIEW

    @property
    def limits(self) -> dict[Role, int]:
        return {role: self.channels[role] for role in ROLES if self.channels.get(role)}


def slots_of(limits: Mapping[Role, int]) -> tuple[Role, ...]:
    """A role for each channel that a model can take, in the order of ROLES."""
    return tuple(role for role in ROLES for _ in range(limits.get(role, 0)))


def slot_indices(roles: tuple[Role, ...], slots: tuple[Role, ...]) -> list[int]:
    """Where each channel goes: the nth channel of a role takes that role's nth slot."""
    return [slots.index(role) + roles[:at].count(role) for at, role in enumerate(roles)]

"""All that the stager remembers of one night, in a form that can be saved and resumed."""

import base64
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from streamstage.notices import Notice
from streamstage.quality.channel import ChannelState, Quality
from streamstage.signals.channels import Samples
from streamstage.staging.events import Staged


def _pack(values: Samples | None) -> str | None:
    return None if values is None else base64.b64encode(values.astype("<f4").tobytes()).decode()


def _unpack(text: str) -> Samples:
    return np.frombuffer(base64.b64decode(text), "<f4").astype(np.float32)


class Baseline(NamedTuple):
    """A channel's usual log spectrum, and for how many epochs in a row it has been far from it."""

    usual: Samples
    seen: int = 1
    strange: int = 0


class Memory(NamedTuple):
    """What a part's delayed head needs of one epoch, and the weight of its prediction on it. For a
    two-view network, the values are its log probabilities so far."""

    values: Samples
    weight: float


@dataclass
class PartState:
    """What one part of the model knows of the sleeper."""

    scales: dict[str, Samples] = field(default_factory=dict)
    """Running statistics, by channel name."""
    hidden: Samples | None = None
    memory: list[Memory | None] = field(default_factory=list)
    """Of the last few epochs, ending with the newest; None for one that it did not stage."""
    seen: int = 0
    unscored_run: int = 0
    baselines: dict[str, Baseline] = field(default_factory=dict)
    judged: dict[str, Samples] = field(default_factory=dict)
    """A two-view network's quality state for each channel, by its `Lead.key`."""
    afresh: dict[str, tuple[Samples, int]] = field(default_factory=dict)
    """The same for a second opinion that is going on, with the epochs that it has seen."""

    def copy(self) -> "PartState":
        return replace(
            self,
            scales=dict(self.scales),
            memory=list(self.memory),
            baselines=dict(self.baselines),
            judged=dict(self.judged),
            afresh=dict(self.afresh),
        )

    def to_json(self) -> dict[str, Any]:
        return {
            "scales": {name: _pack(values) for name, values in self.scales.items()},
            "hidden": _pack(self.hidden),
            "memory": [kept and _pack(kept.values) for kept in self.memory],
            "weights": [kept and kept.weight for kept in self.memory],
            "seen": self.seen,
            "unscored_run": self.unscored_run,
            "baselines": {
                name: [_pack(h.usual), h.seen, h.strange] for name, h in self.baselines.items()
            },
            "judged": {key: _pack(values) for key, values in self.judged.items()},
            "afresh": {key: [_pack(values), n] for key, (values, n) in self.afresh.items()},
        }

    @classmethod
    def from_json(cls, saved: dict[str, Any]) -> "PartState":
        return cls(
            {name: _unpack(text) for name, text in saved["scales"].items()},
            None if saved["hidden"] is None else _unpack(saved["hidden"]),
            [
                None if text is None else Memory(_unpack(text), weight)
                for text, weight in zip(saved["memory"], saved["weights"], strict=True)
            ],
            saved["seen"],
            saved["unscored_run"],
            {
                n: Baseline(_unpack(usual), *rest)
                for n, (usual, *rest) in saved["baselines"].items()
            },
            {key: _unpack(text) for key, text in saved["judged"].items()},
            {key: (_unpack(text), n) for key, (text, n) in saved["afresh"].items()},
        )


@dataclass
class StagerState:
    """One night's state: of the model's parts, of the channels, and the pending stages."""

    parts: list[PartState] = field(default_factory=list)
    """One for each part of the model, from the first epoch on; then one for the judge of the
    channels, unless that is one of them."""
    channels: dict[str, ChannelState] = field(default_factory=dict)
    """Of each derivation that has been judged, by its `Lead.key`."""
    electrodes: dict[str, ChannelState] = field(default_factory=dict)
    pending: list[Staged] = field(default_factory=list)
    """Provisional stages that await their final."""

    def copy(self) -> "StagerState":
        """Arrays are replaced and never changed in place, so the copy can share them."""
        parts = [part.copy() for part in self.parts]
        return StagerState(parts, dict(self.channels), dict(self.electrodes), list(self.pending))

    def unit_notices(self) -> list[Notice]:
        return [
            Notice("unit_repaired", channel=name, gain=state.unit_gain)
            for name, state in self.channels.items()
            if state.unit_gain not in (None, 1)
        ]

    def to_json(self) -> dict[str, Any]:
        return {
            "parts": [part.to_json() for part in self.parts],
            "channels": {key: vars(state) for key, state in self.channels.items()},
            "electrodes": {name: vars(state) for name, state in self.electrodes.items()},
            "pending": [
                [
                    p.epoch,
                    p.probabilities,
                    p.reason,
                    p.context_s,
                    {name: vars(quality) for name, quality in p.quality.items()},
                ]
                for p in self.pending
            ],
        }

    @classmethod
    def from_json(cls, saved: dict[str, Any], same_model: bool = True) -> "StagerState":
        """Under another model the parts start afresh, and pending stages become final unrevised."""
        pending = [
            Staged(
                "provisional",
                epoch,
                values and tuple(values),
                reason,
                context_s,
                {name: Quality.from_json(fields) for name, fields in quality.items()},
            )
            for epoch, values, reason, context_s, quality in saved["pending"]
        ]
        parts = map(PartState.from_json, saved["parts"] if same_model else [])
        channels, electrodes = (
            {key: _channel_state(fields) for key, fields in saved[group].items()}
            for group in ("channels", "electrodes")
        )
        return cls(list(parts), channels, electrodes, pending)


def _channel_state(fields: dict[str, Any]) -> ChannelState:
    fingerprints = tuple(map(tuple, fields.get("fingerprints", ())))
    return replace(ChannelState(**fields), fingerprints=fingerprints)

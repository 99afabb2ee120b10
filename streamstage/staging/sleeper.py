"""All that the stager remembers of one night, in a form that can be saved and resumed."""

import base64
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from streamstage.signals.channels import Samples
from streamstage.signals.quality import Quality
from streamstage.staging.events import Staged
from streamstage.staging.recovery import Habit


def _pack(values: Samples | None) -> str | None:
    return None if values is None else base64.b64encode(values.astype("<f4").tobytes()).decode()


def _unpack(text: str) -> Samples:
    return np.frombuffer(base64.b64decode(text), "<f4").astype(np.float32)


def _quality(fields: dict[str, Any]) -> Quality:
    return replace(Quality(**fields), cleaned=tuple(fields.get("cleaned", ())))


class Memory(NamedTuple):
    """What a part's delayed head needs of one epoch, and the weight of its vote on it."""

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
    habits: dict[str, Habit] = field(default_factory=dict)

    def copy(self) -> "PartState":
        return replace(
            self, scales=dict(self.scales), memory=list(self.memory), habits=dict(self.habits)
        )

    def to_json(self) -> dict[str, Any]:
        return {
            "scales": {name: _pack(values) for name, values in self.scales.items()},
            "hidden": _pack(self.hidden),
            "memory": [kept and _pack(kept.values) for kept in self.memory],
            "weights": [kept and kept.weight for kept in self.memory],
            "seen": self.seen,
            "unscored_run": self.unscored_run,
            "habits": {
                name: [_pack(h.usual), h.seen, h.strange] for name, h in self.habits.items()
            },
        }

    @classmethod
    def from_json(cls, saved: dict[str, Any]) -> "PartState":
        weights = saved.get("weights") or [1.0] * len(saved["memory"])
        return cls(
            {name: _unpack(text) for name, text in saved["scales"].items()},
            None if saved["hidden"] is None else _unpack(saved["hidden"]),
            [
                None if text is None else Memory(_unpack(text), weight)
                for text, weight in zip(saved["memory"], weights, strict=True)
            ],
            saved.get("seen", 0),
            saved["unscored_run"],
            {
                n: Habit(_unpack(usual), *rest)
                for n, (usual, *rest) in saved.get("habits", {}).items()
            },
        )


@dataclass
class Sleeper:
    parts: list[PartState] = field(default_factory=list)
    """One for each part of the model, from the first epoch on."""
    unit_fixes: dict[str, float] = field(default_factory=dict)
    """By channel name, the factor that mends its declared unit; settled by its first epoch."""
    leads: dict[str, Any] = field(default_factory=dict)
    """What `choose_leads` remembers."""
    refused: dict[str, bool] = field(default_factory=dict)
    """By channel name, whether its last judged epoch held no brain."""
    pending: list[Staged] = field(default_factory=list)
    """Provisional stages that await their final."""
    doubts: dict[str, float] = field(default_factory=dict)
    """By channel name, how much its last minutes have looked like noise that swells."""
    jolts: dict[str, float] = field(default_factory=dict)
    """By channel name, the sudden edges that cleaning has left in its last minutes."""
    slow: dict[str, Sequence[float]] = field(default_factory=dict)
    """By channel name, the summed `Signs` that its slow waves are not the sleeper's."""

    def copy(self) -> "Sleeper":
        """Arrays are replaced and never changed in place, so the copy can share them."""
        parts = [part.copy() for part in self.parts]
        return Sleeper(
            parts,
            dict(self.unit_fixes),
            dict(self.leads),
            dict(self.refused),
            list(self.pending),
            dict(self.doubts),
            dict(self.jolts),
            dict(self.slow),
        )

    def unit_notes(self) -> list[str]:
        return [
            f"the amplitude of {name} contradicts its unit; scaled by {factor:g}"
            for name, factor in self.unit_fixes.items()
            if factor != 1
        ]

    def to_json(self) -> dict[str, Any]:
        return {
            "parts": [part.to_json() for part in self.parts],
            "unit_fixes": self.unit_fixes,
            "leads": self.leads,
            "refused": self.refused,
            "doubts": self.doubts,
            "jolts": self.jolts,
            "slow": self.slow,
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
    def from_json(cls, saved: dict[str, Any], same_model: bool = True) -> "Sleeper":
        """Under another model the parts start afresh, and pending stages become final unrevised."""
        pending = [
            Staged(
                "provisional",
                epoch,
                values and tuple(values),
                reason,
                context_s,
                {name: _quality(fields) for name, fields in quality.items()},
            )
            for epoch, values, reason, context_s, quality in saved["pending"]
        ]
        # Version 1 of the journal held one part's state, at the top.
        parts = map(PartState.from_json, saved.get("parts", [saved]) if same_model else [])
        return cls(
            list(parts),
            saved["unit_fixes"],
            saved.get("leads", {}),
            saved.get("refused", {}),
            pending,
            saved.get("doubts", {}),
            saved.get("jolts", {}),
            saved.get("slow", {}),
        )

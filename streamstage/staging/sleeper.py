"""All that the stager remembers of one night, in a form that can be saved and resumed."""

import base64
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from streamstage.signals.channels import Samples
from streamstage.signals.quality import Quality
from streamstage.staging.events import Staged


def _pack(values: Samples | None) -> str | None:
    return None if values is None else base64.b64encode(values.astype("<f4").tobytes()).decode()


def _unpack(text: str) -> Samples:
    return np.frombuffer(base64.b64decode(text), "<f4").astype(np.float32)


@dataclass
class Sleeper:
    scales: dict[str, Samples] = field(default_factory=dict)
    """Running statistics, by channel name."""
    unit_fixes: dict[str, float] = field(default_factory=dict)
    """By channel name, the factor that mends its declared unit; settled by its first epoch."""
    hidden: Samples | None = None
    memory: list[Samples | None] = field(default_factory=list)
    """What the delayed head needs of the last few epochs; None for an unscored one."""
    pending: list[Staged] = field(default_factory=list)
    """Provisional stages that await their final."""
    unscored_run: int = 0

    def copy(self) -> "Sleeper":
        """Arrays are replaced and never changed in place, so the copy can share them."""
        return Sleeper(
            dict(self.scales),
            dict(self.unit_fixes),
            self.hidden,
            list(self.memory),
            list(self.pending),
            self.unscored_run,
        )

    def to_json(self) -> dict[str, Any]:
        return {
            "scales": {name: _pack(values) for name, values in self.scales.items()},
            "unit_fixes": self.unit_fixes,
            "hidden": _pack(self.hidden),
            "memory": [_pack(values) for values in self.memory],
            "pending": [
                [
                    p.epoch,
                    p.probabilities,
                    p.reason,
                    p.context_s,
                    {n: vars(q) for n, q in p.quality.items()},
                ]
                for p in self.pending
            ],
            "unscored_run": self.unscored_run,
        }

    @classmethod
    def from_json(cls, saved: dict[str, Any], same_model: bool = True) -> "Sleeper":
        """Under another model only the pending epochs carry over; their stages become final."""
        pending = [
            Staged(
                "provisional",
                epoch,
                values and tuple(values),
                reason,
                context_s,
                {name: Quality(**fields) for name, fields in quality.items()},
            )
            for epoch, values, reason, context_s, quality in saved["pending"]
        ]
        if not same_model:
            return cls(pending=pending, memory=[None] * len(pending))
        return cls(
            {name: _unpack(text) for name, text in saved["scales"].items()},
            saved["unit_fixes"],
            None if saved["hidden"] is None else _unpack(saved["hidden"]),
            [None if text is None else _unpack(text) for text in saved["memory"]],
            pending,
            saved["unscored_run"],
        )

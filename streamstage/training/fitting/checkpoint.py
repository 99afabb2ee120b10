"""The state of a fit after a pass, in one safetensors file."""

import json
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import safetensors.torch
import torch
from torch import Tensor

from streamstage.files.atomic import replacing


@dataclass
class Progress:
    """The passes done, and the best one so far with its weights."""

    passes: int = 0
    best_pass: int = 0
    best_score: float = -1.0
    best: dict[str, Tensor] = field(default_factory=dict)


@dataclass(frozen=True)
class Checkpoint:
    """Saves and restores the weights, their average and the optimiser."""

    path: Path
    network: torch.nn.Module
    average: torch.nn.Module
    optimiser: torch.optim.Optimizer

    def save(self, progress: Progress) -> None:
        groups = {
            "network": self.network.state_dict(),
            "average": self.average.state_dict(),
            "best": progress.best,
            **{str(index): state for index, state in self.optimiser.state_dict()["state"].items()},
        }
        tensors = {
            f"{g}/{k}": v.cpu().contiguous().clone()
            for g, group in groups.items()
            for k, v in group.items()
        }
        numbers = json.dumps([progress.passes, progress.best_pass, progress.best_score])
        with replacing(self.path) as temporary:
            temporary.write_bytes(safetensors.torch.save(tensors, {"progress": numbers}))

    def restore(self) -> Progress:
        """A missing or unreadable checkpoint means starting from the first pass."""
        groups: dict[str, dict[str, Any]] = {}
        try:
            with safetensors.safe_open(self.path, "pt") as file:
                passes, best_pass, best_score = json.loads(file.metadata()["progress"])
                for name in file.keys():  # noqa: SIM118 - not a dict
                    group, key = name.split("/")
                    groups.setdefault(group, {})[key] = file.get_tensor(name)
        except (OSError, safetensors.SafetensorError):
            return Progress()
        self.network.load_state_dict(groups["network"])
        self.average.load_state_dict(groups["average"])
        state = {int(index): group for index, group in groups.items() if index.isdigit()}
        self.optimiser.load_state_dict({**self.optimiser.state_dict(), "state": state})
        return Progress(passes, best_pass, best_score, groups.get("best", {}))

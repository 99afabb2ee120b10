"""Runs a network in torch: on a GPU, and on the CPU where a bundle has no graph."""

import torch
from torch import Tensor

from streamstage.networks.base import SleepNetwork
from streamstage.networks.steps import CausalStep, DelayedStep
from streamstage.signals.arrays import Array
from streamstage.signals.channels import Samples
from streamstage.staging.description import Traits
from streamstage.staging.runtime import CausalInput, CausalOutput


def has_device(name: str) -> bool:
    return bool(torch.cuda.is_available() if name == "cuda" else torch.backends.mps.is_available())


class TorchRuntime:
    def __init__(self, network: SleepNetwork, device: str = "cpu") -> None:
        self.network, self._device = network.eval().to(device), device
        self.traits = Traits(**{name: getattr(network, name) for name in Traits.model_fields})
        self._causal, self._delayed = CausalStep(network), DelayedStep(network)

    def _tensor(self, values: Array) -> Tensor:
        return torch.as_tensor(values, device=self._device)

    def to_device(self, samples: Samples) -> Array:
        """On the CPU, conditioning stays in numpy, so that a panel can mix the two runtimes."""
        return samples if self._device == "cpu" else self._tensor(samples)

    @torch.inference_mode()
    def causal(self, given: CausalInput) -> CausalOutput:
        results = self._causal(*map(self._tensor, given))
        return CausalOutput(*(result.cpu().numpy() for result in results))

    @torch.inference_mode()
    def delayed(self, memory: Samples) -> Samples:
        return self._delayed.forward(self._tensor(memory)).cpu().numpy()

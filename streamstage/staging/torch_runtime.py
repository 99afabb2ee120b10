"""Runs a network in torch: on a GPU, and on the CPU where a bundle has no graph."""

import torch
from torch import Tensor

from streamstage.networks.base import SleepNetwork
from streamstage.networks.steps import CausalStep, DelayedStep
from streamstage.networks.two_view import TwoViewNet
from streamstage.signals.channels import Samples
from streamstage.staging.description import Traits
from streamstage.staging.runtime import CausalInput, CausalOutput, StepInput, StepOutput


def has_device(name: str) -> bool:
    """Whether torch can use `cuda` or `mps`."""
    return bool(torch.cuda.is_available() if name == "cuda" else torch.backends.mps.is_available())


class TorchRuntime:
    """A `Runtime`. It takes and gives numpy arrays, whatever the device."""

    def __init__(self, network: SleepNetwork, device: str = "cpu") -> None:
        self.network, self._device = network.eval().to(device), device
        traits = {name: getattr(network, name, 0) for name in Traits.model_fields}
        if isinstance(network, TwoViewNet):
            traits |= {
                "quality_size": network.full_band.state_size,
                "scale_size": network.channel_state_size,
                "hidden_size": network.bed_state_size,
            }
        self.traits = Traits.model_validate(traits)
        self._causal, self._delayed = CausalStep(network), DelayedStep(network)

    def _tensor(self, values: object) -> Tensor:
        return torch.as_tensor(values, device=self._device)

    @torch.inference_mode()
    def step(self, given: StepInput) -> StepOutput:
        results = self.network(*map(self._tensor, given))
        return StepOutput(*(result.cpu().numpy() for result in results))

    @torch.inference_mode()
    def causal(self, given: CausalInput) -> CausalOutput:
        results = self._causal(*map(self._tensor, given))
        return CausalOutput(*(result.cpu().numpy() for result in results))

    @torch.inference_mode()
    def delayed(self, memory: Samples) -> Samples:
        return self._delayed.forward(self._tensor(memory)).cpu().numpy()

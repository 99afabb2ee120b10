"""A network's two live steps, each as one module: what torch runs, and what is exported."""

from torch import Tensor, nn

from streamstage.features.running_scale import Scale
from streamstage.networks.base import SleepNetwork


class CausalStep(nn.Module):
    """From `staging.runtime.CausalInput` to `CausalOutput`."""

    def __init__(self, network: SleepNetwork) -> None:
        super().__init__()
        self.network = network

    def forward(
        self, signal: Tensor, usable: Tensor, roles: Tensor, scale_state: Tensor, hidden: Tensor
    ) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        """Shapes are those of `staging.runtime.CausalInput` and `CausalOutput`.

        Unusable channels are computed too and masked afterwards: they are rare, and finite.
        """
        network, grid = self.network, usable.shape
        values, summary = network.extract(signal.flatten(0, 2))
        scale, scale_state = network.follow(
            summary.reshape(*grid, network.summary_size), usable, scale_state
        )
        by_row = Scale(*(part.flatten(0, 2) for part in scale))
        channels = network.encode(values, summary, by_row, roles.expand(grid).flatten())
        embedding = network.fuse(channels.reshape(*grid, channels.shape[-1]), usable, roles)
        logits, memory, hidden = network.causal(embedding, hidden)
        return (logits / network.temperature[0]).log_softmax(-1), memory, scale_state, hidden


class DelayedStep(nn.Module):
    """From (spans, epochs, size) of memories to (spans, stages) of log probabilities."""

    def __init__(self, network: SleepNetwork) -> None:
        super().__init__()
        self.network = network

    def forward(self, memory: Tensor) -> Tensor:
        return (self.network.delayed(memory) / self.network.temperature[1]).log_softmax(-1)

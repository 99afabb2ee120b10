"""The default network: one small encoder for every channel, a GRU, and a look-ahead head."""

import torch
from torch import Tensor, nn
from torch.nn import functional

from streamstage.features.frames import SpectralFrames
from streamstage.features.running_scale import Scale
from streamstage.networks.base import Inputs, SleepNetwork
from streamstage.stages import STAGES

_KINDS = 3  # EEG, EOG and EMG, the first three of ROLES


class FrameNet(SleepNetwork):
    """Built from few, plain operations, since per-call overhead is most of a live epoch's cost."""

    flexible = True
    kinds: Tensor
    settling: Tensor

    def __init__(
        self, inputs: Inputs, *, width: int = 64, hidden: int = 96, dropout: float = 0.15
    ) -> None:
        super().__init__(inputs)
        frames = inputs.features[0]
        if (
            len(inputs.features) != 1
            or not isinstance(frames, SpectralFrames)
            or "ecg" in inputs.slots
        ):
            raise ValueError("framenet takes the 'frames' feature alone, from EEG, EOG and EMG")
        self._describe, self._bins, self._dropout = frames.describe, frames.bins, dropout
        self.summary_size, self.hidden_size = frames.summary_size, hidden
        context = 3 * frames.summary_size + 2
        self.register_buffer("kinds", torch.arange(_KINDS), persistent=False)
        self.register_buffer("settling", torch.tensor([10.0, 100.0]), persistent=False)
        self.seconds = nn.Linear(frames.size, width)
        self.biases = nn.Linear(context + _KINDS, 2 * width)
        self.pairs = nn.Linear(2 * width, width, bias=False)
        self.neighbours = nn.Linear(3 * width, width)
        self.norm = nn.LayerNorm(2 * width)
        self.channel = nn.Linear(2 * width + context + _KINDS, _KINDS * hidden)
        self.channel_out = nn.Linear(hidden, len(STAGES))
        self.attention = nn.Linear(hidden, hidden)
        self.join = nn.Linear(_KINDS * hidden, hidden)
        self.forwards = nn.GRU(hidden, hidden, batch_first=True)
        self.causal_out = nn.Linear(2 * hidden, len(STAGES))
        self.backwards = nn.Linear((inputs.lookahead + 1) * hidden, hidden)
        self.delayed_out = nn.Linear(3 * hidden, len(STAGES))

    def _drop(self, values: Tensor) -> Tensor:
        return functional.dropout(values, self._dropout) if self.training else values

    def extract(self, signal: Tensor) -> tuple[Tensor, Tensor]:
        return self._describe(signal)

    def encode(self, values: Tensor, summary: Tensor, scale: Scale, roles: Tensor) -> Tensor:
        kind = (roles[:, None] == self.kinds).to(summary.dtype)
        spectrum, modulation = summary.tensor_split([2 * self._bins], 1)
        shape = (spectrum - spectrum[:, 2 : self._bins].mean(1, keepdim=True)) * 0.5
        unusual = (summary - scale.mean).clamp(-6, 6)
        known = scale.count / (scale.count + self.settling)
        context = torch.cat([shape, modulation, unusual, scale.spread, known, kind], 1)
        first, second = self.biases(context)[:, None].chunk(2, -1)
        steps = self.seconds(values).add_(first).relu_()
        steps = self.pairs(steps.view(len(steps), -1, 2 * steps.shape[-1])).add_(second).relu_()
        around = torch.cat([steps[:, :-2], steps[:, 1:-1], steps[:, 2:]], -1)
        local = self.neighbours(around).relu_()
        pooled = self.norm(
            torch.cat([steps.mean(1) + local.mean(1), steps.amax(1) + local.amax(1)], 1).float()
        )
        every = self.channel(self._drop(torch.cat([pooled, context], 1))).view(
            len(steps), _KINDS, -1
        )
        return functional.gelu((every * kind[..., None]).sum(1))

    def auxiliary(self, channels: Tensor) -> Tensor:
        return self.channel_out.forward(channels)

    def fuse(self, channels: Tensor, usable: Tensor, roles: Tensor) -> Tensor:
        """Channels of one role are averaged with learned weights; an absent role is all zeros."""
        weight = self.attention(channels).clamp(-8, 8).exp() * usable[..., None]
        members = (self.kinds[:, None] == roles).to(weight.dtype)
        total, mass = (members @ torch.cat([weight * channels, weight], -1)).chunk(2, -1)
        return self._drop(functional.gelu(self.join((total / (mass + 1e-9)).flatten(2))))

    def causal(self, embedding: Tensor, hidden: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        past, state = self.forwards(embedding, hidden[None])
        memory = torch.cat([past, embedding], -1)
        return self.causal_out(memory), memory, state[0]

    def delayed(self, memory: Tensor) -> Tensor:
        """The past arrives through the GRU's state, the future through the next few embeddings."""
        future = functional.gelu(self.backwards(memory[..., self.hidden_size :].flatten(1)))
        return self.delayed_out.forward(torch.cat([memory[:, 0], future], 1))

"""The default network: one small encoder for every channel, a GRU, and a look-ahead head."""

from contextlib import nullcontext
from functools import partial

import torch
from torch import Tensor, nn
from torch.nn import functional

from streamstage.features.frames import SpectralFrames
from streamstage.features.running_scale import Scale
from streamstage.networks.base import Inputs, SleepNetwork
from streamstage.stages import EPOCH_S, STAGES

_KINDS = 3  # EEG, EOG and EMG, the first three of ROLES
_gelu = partial(functional.gelu, approximate="tanh")  # the exact one costs 50 µs a call to set up


def _apply(layer: nn.Linear, values: Tensor) -> Tensor:
    """Calling the module would cost as much as the product itself."""
    return functional.linear(values, layer.weight, layer.bias)


def _levelling(frames: SpectralFrames) -> Tensor:
    """The matrix that takes the overall level out of a summary's two spectra, and halves them."""
    matrix, spectra = torch.eye(frames.summary_size), 2 * frames.bins
    matrix[: frames.bins, :spectra] -= frames.level
    matrix[:, :spectra] /= 2
    return matrix


class FrameNet(SleepNetwork):
    """Built from few, plain operations, since per-call overhead is most of a live epoch's cost."""

    flexible = True
    kinds: Tensor
    settling: Tensor
    levelling: Tensor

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
        self._describe, self._dropout = frames.describe, dropout
        self.summary_size, self.hidden_size = frames.summary_size, hidden
        context = 3 * frames.summary_size + 2
        self.register_buffer("kinds", torch.eye(_KINDS), persistent=False)
        self.register_buffer("levelling", _levelling(frames), persistent=False)
        self.register_buffer("settling", torch.tensor([10.0, 100.0]), persistent=False)
        self.seconds = nn.Linear(frames.size, width)
        self.biases = nn.Linear(context + _KINDS, 2 * width)
        self.pairs = nn.Linear(2 * width, width, bias=False)
        self.neighbours = nn.Linear(3 * width, width)
        self.norm = nn.LayerNorm(2 * width)
        self.channel = nn.Linear(2 * width + context + _KINDS, hidden)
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
        unusual = (summary - scale.mean).clamp_(-6, 6)
        known = scale.seen / (scale.seen + self.settling)
        kind = self.kinds.index_select(0, roles)
        with torch.autocast(summary.device.type, enabled=False) if self.training else nullcontext():
            shape = summary @ self.levelling  # a small difference of large logs: not for bfloat16
        context = torch.cat([shape, unusual, scale.spread, known, kind], 1)
        first, second = _apply(self.biases, context)[:, None].chunk(2, -1)
        steps = _apply(self.seconds, values).add_(first).relu_().view(len(values), EPOCH_S // 2, -1)
        steps = _apply(self.pairs, steps).add_(second).relu_()
        middle = steps[:, 1:-1]
        around = torch.cat([steps[:, :-2], middle, steps[:, 2:]], -1)
        steps = _apply(self.neighbours, around).relu_() + middle
        pooled = self.norm(torch.cat([steps.sum(1) / steps.shape[1], steps.amax(1)], 1).float())
        return _gelu(_apply(self.channel, self._drop(torch.cat([pooled, context], 1))))

    def auxiliary(self, channels: Tensor) -> Tensor:
        return _apply(self.channel_out, channels)

    def fuse(self, channels: Tensor, usable: Tensor, roles: Tensor) -> Tensor:
        """Channels of one role are averaged with learned weights; an absent role is all zeros."""
        weight = _apply(self.attention, channels).clamp_(-8, 8).exp() * usable[..., None]
        members = self.kinds.index_select(1, roles)
        total, mass = (members @ torch.cat([weight * channels, weight], -1)).chunk(2, -1)
        return self._drop(_gelu(_apply(self.join, (total / (mass + 1e-9)).flatten(2))))

    def causal(self, embedding: Tensor, hidden: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        if embedding.shape[1] == 1:  # live: the bare cell costs a third of the layer
            weights = self.forwards.all_weights[0]
            past = torch.gru_cell(embedding[:, 0], hidden, *weights)[:, None]
        else:
            past = self.forwards(embedding, hidden[None])[0]
        memory = torch.cat([past, embedding], -1)
        return _apply(self.causal_out, memory), memory, past[:, -1]

    def delayed(self, memory: Tensor) -> Tensor:
        """The past arrives through the GRU's state, the future through the next few embeddings."""
        future = _gelu(_apply(self.backwards, memory[..., self.hidden_size :].flatten(1)))
        return _apply(self.delayed_out, torch.cat([memory[:, 0], future], 1))

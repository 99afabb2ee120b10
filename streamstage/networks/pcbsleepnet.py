"""PCBSleepNet: parallel convolution branches over the waveforms, dilated convolutions, a BiLSTM."""

import math

import torch
from torch import Tensor, nn

from streamstage.features.base import averaging
from streamstage.features.running_scale import Scale
from streamstage.networks.base import Inputs
from streamstage.networks.lstm_heads import LstmNetwork

_POOLED_STEPS = 16
_BRANCH_STRIDE = 16  # four layers that each halve the rate


def _layer(inputs: int, outputs: int, kernel: int, stride: int = 1, dilation: int = 1) -> nn.Module:
    padding = dilation * (kernel // 2)
    convolution = nn.Conv1d(inputs, outputs, kernel, stride, padding, dilation, bias=False)
    return nn.Sequential(convolution, nn.BatchNorm1d(outputs), nn.ReLU())


class _Pair(nn.Module):
    """Two layers with a residual link round them."""

    def __init__(self, inputs: int, outputs: int, kernel: int) -> None:
        super().__init__()
        self.body = nn.Sequential(
            _layer(inputs, outputs, kernel, 2), _layer(outputs, outputs, kernel, 2)
        )
        self.skip = nn.Conv1d(inputs, outputs, 1, stride=4)

    def forward(self, signal: Tensor) -> Tensor:
        output: Tensor = self.body(signal) + self.skip(signal)
        return output


class PcbSleepNet(LstmNetwork):
    """It reads the waveforms, and no features."""

    pooling: Tensor

    def __init__(self, inputs: Inputs, *, width: int = 64, hidden: int = 128) -> None:
        super().__init__(inputs, 2 * width, hidden, layers=3)
        self.branches = nn.ModuleList(
            nn.Sequential(_Pair(len(inputs.slots), width // 2, k), _Pair(width // 2, width, k))
            for k in (3, 5, 7)
        )
        self.dilated = nn.Sequential(
            *(_layer((3 if d == 1 else 2) * width, 2 * width, 3, dilation=d) for d in (1, 2, 4))
        )
        steps = math.ceil(inputs.features[0].samples / _BRANCH_STRIDE)
        self.register_buffer("pooling", averaging(steps, _POOLED_STEPS), persistent=False)

    def encode(self, values: Tensor, summary: Tensor, scale: Scale, roles: Tensor) -> Tensor:
        return (values * (-scale.mean / 2).exp()).clamp(-20, 20)

    def fuse(self, channels: Tensor, usable: Tensor, roles: Tensor) -> Tensor:
        signal = (channels * usable[..., None]).flatten(0, 1)
        pooled = [branch(signal) @ self.pooling for branch in self.branches]
        embedding: Tensor = self.dilated(torch.cat(pooled, 1)).mean(-1)
        return embedding.reshape(*channels.shape[:2], -1)

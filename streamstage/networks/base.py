"""The steps that every model goes through, live and in training.

extract   one channel's window         -> features, and a summary to keep running statistics of
follow    summaries, their state       -> the running scale: what is usual for this channel
encode    features and running scale   -> one vector for the channel
fuse      the channels of an epoch     -> one embedding
causal    embeddings, recurrent state  -> logits at once, and a memory of the epoch
delayed   the memories around an epoch -> logits, after the look-ahead
"""

from collections.abc import Sequence
from dataclasses import dataclass

import torch
from torch import Tensor, nn

from streamstage.features.base import TINY, Feature
from streamstage.features.running_scale import MAX_STEPS, Scale, running_scale, state_size
from streamstage.signals.channels import Role


@dataclass(frozen=True)
class Inputs:
    """What a network is built for. `lookahead` is in epochs."""

    features: Sequence[Feature]
    slots: tuple[Role, ...]
    lookahead: int


class SleepNetwork(nn.Module):
    """Extracts features, encodes and fuses the channels, and has a causal and a delayed head."""

    flexible = False
    """True: takes any mix of channels. False: sees `slots`, with the absent ones masked."""
    exportable = True
    lookback = 0
    """How many epochs before the one being staged the delayed head is shown."""
    summary_size = 1
    hidden_size = 0
    temperature: Tensor

    def __init__(self, inputs: Inputs) -> None:
        super().__init__()
        self.features = nn.ModuleList(inputs.features)
        self.slots = inputs.slots
        self.lookahead = inputs.lookahead
        self.register_buffer("temperature", torch.ones(2))

    def extract(self, signal: Tensor) -> tuple[Tensor, Tensor]:
        """(rows, samples) to features (rows, ...) and a summary: by default, the log variance."""
        values = [feature(signal) for feature in self.features]
        summary = (signal.square().mean(-1, keepdim=True) + TINY).log()
        return values[0] if len(values) == 1 else torch.cat(values, -1), summary

    @property
    def scale_size(self) -> int:
        """The size of one channel's state in `follow`."""
        return state_size(self.summary_size)

    def follow(self, summary: Tensor, weight: Tensor, state: Tensor) -> tuple[Scale, Tensor]:
        """The running scale of (beds, epochs, channels, summary_size), and its new state."""
        return running_scale(summary, weight, state)

    def follow_night(self, summary: Tensor, weight: Tensor) -> Scale:
        """As `follow`, from an empty state and for any number of epochs."""
        state = summary.new_zeros(len(summary), summary.shape[2], self.scale_size)
        scales = []
        for part in zip(summary.split(MAX_STEPS, 1), weight.split(MAX_STEPS, 1), strict=True):
            scale, state = self.follow(*part, state)
            scales.append(scale)
        return Scale(*(torch.cat(column, 1) for column in zip(*scales, strict=True)))

    def encode(self, values: Tensor, summary: Tensor, scale: Scale, roles: Tensor) -> Tensor:
        """To (rows, size). `roles` holds each row's index into ROLES."""
        raise NotImplementedError

    def fuse(self, channels: Tensor, usable: Tensor, roles: Tensor) -> Tensor:
        """(beds, epochs, channels, size) to (beds, epochs, size). By default, the mean."""
        weight = usable[..., None].to(channels.dtype)
        return (channels * weight).sum(2) / weight.sum(2).clamp_min(1)

    def causal(self, embedding: Tensor, hidden: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Logits (beds, epochs, 5), memory (beds, epochs, size) and the new (beds, hidden_size)."""
        raise NotImplementedError

    def delayed(self, memory: Tensor) -> Tensor:
        """(epochs, lookback + 1 + lookahead, size) to logits. Absent epochs are all zeros.

        By default there is no sequence model, and the memory is the causal head's logits.
        """
        return memory[:, self.lookback]

    def auxiliary(self, channels: Tensor) -> Tensor | None:
        """Logits from one channel's vector alone, where the network trains with such a loss."""
        return None

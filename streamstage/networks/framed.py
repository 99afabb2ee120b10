"""What our own networks share: an encoder over an epoch's frames, and the two recurrent heads."""

from typing import Literal

import torch
from torch import Tensor, nn
from torch.nn import functional

from streamstage.networks.base import Inputs, SleepNetwork
from streamstage.stages import STAGES

Future = Literal["dense", "gru"]
"""How the delayed head reads the look-ahead: by a GRU that runs backwards, or by one layer."""


class FramedNetwork(SleepNetwork):
    """It takes any mix of channels."""

    flexible = True

    def __init__(
        self,
        inputs: Inputs,
        frame_size: int,
        context_size: int,
        width: int,
        hidden: int,
        dropout: float,
        future: Future,
    ) -> None:
        super().__init__(inputs)
        self.hidden_size = hidden
        self.gelu = nn.GELU("tanh")
        self.drop = nn.Dropout(dropout)
        self.seconds = nn.Linear(frame_size, width)
        self.biases = nn.Linear(context_size, 2 * width)
        self.pairs = nn.Linear(2 * width, width, bias=False)
        self.neighbours = nn.Linear(3 * width, width)
        self.norm = nn.LayerNorm(2 * width)
        self.channel = nn.Linear(2 * width + context_size, hidden)
        self.channel_out = nn.Linear(hidden, len(STAGES))
        self.forwards = nn.GRU(hidden, hidden, batch_first=True)
        self.causal_out = nn.Linear(2 * hidden, len(STAGES))
        ahead = hidden // 2 if future == "gru" else hidden
        self.backwards = (
            nn.GRU(hidden, ahead, batch_first=True)
            if future == "gru"
            else nn.Linear((inputs.lookahead + 1) * hidden, ahead)
        )
        self.delayed_out = nn.Linear(2 * hidden + ahead, len(STAGES))

    def encode_frames(self, frames: Tensor, context: Tensor) -> Tensor:
        """Seconds, then pairs of them, then each pair with its neighbours; then their mean and
        their most. The context (rows, size) says what to make of the frames."""
        width = self.seconds.out_features
        second_bias, pair_bias = self.biases(context)[:, None].split(width, -1)
        seconds = functional.relu(self.seconds(frames) + second_bias)
        in_twos = seconds.reshape(-1, frames.shape[1] // 2, 2 * width)
        pairs = functional.relu(self.pairs(in_twos) + pair_bias)
        before, middle, after = pairs[:, :-2], pairs[:, 1:-1], pairs[:, 2:]
        steps = middle + functional.relu(self.neighbours(torch.cat([before, middle, after], -1)))
        pooled = self.norm(torch.cat([steps.mean(1), steps.amax(1)], 1).float())
        return self.gelu.forward(self.channel(self.drop(torch.cat([pooled, context], 1))))

    def auxiliary(self, channels: Tensor) -> Tensor:
        return self.channel_out.forward(channels)

    def causal(self, embedding: Tensor, hidden: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        past = self.forwards(embedding, hidden[None])[0]
        memory = torch.cat([past, embedding], -1)
        return self.causal_out(memory), memory, past[:, -1]

    def delayed(self, memory: Tensor) -> Tensor:
        """The past arrives through the forward GRU's state, the future from the look-ahead's end.

        An absent epoch is all zeros, in training as live, so the head learns to step over it.
        """
        embeddings = memory[..., self.hidden_size :]
        if isinstance(self.backwards, nn.GRU):
            future = self.backwards(embeddings.flip(1))[1][0]
        else:
            future = self.gelu(self.backwards(embeddings.flatten(1)))
        return self.delayed_out.forward(torch.cat([memory[:, 0], future], 1))

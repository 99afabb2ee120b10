"""FrameNet: any mix of EEG, EOG and EMG, each second's spectrum set against the night so far."""

import torch
from torch import Tensor, nn

from streamstage.features.frames import LOG_GAIN, SpectralFrames
from streamstage.features.running_scale import Scale
from streamstage.networks.base import Inputs
from streamstage.networks.framed import FramedNetwork, Future

_KINDS = 3  # EEG, EOG and EMG, the first three of ROLES
_SETTLING_EPOCHS = (10.0, 100.0)  # two paces at which the running scale becomes trustworthy
_MOST_UNUSUAL = 6.0  # in log power; further from the usual is an artefact of any size
_MOST_ATTENTION = 8.0  # keeps the exponentials finite


class FrameNet(FramedNetwork):
    """Each channel is encoded by itself, and attention fuses them."""

    kinds: Tensor
    settling: Tensor

    def __init__(
        self,
        inputs: Inputs,
        *,
        width: int = 64,
        hidden: int = 96,
        dropout: float = 0.15,
        future: Future = "dense",
    ) -> None:
        frames, *others = inputs.features
        if others or not isinstance(frames, SpectralFrames) or "ecg" in inputs.slots:
            raise ValueError("framenet takes the 'frames' feature alone, from EEG, EOG and EMG")
        context = 3 * frames.summary_size + len(_SETTLING_EPOCHS) + _KINDS
        super().__init__(inputs, frames.size, context, width, hidden, dropout, future)
        self.frames = frames  # also in `features`; it has no weights to be saved twice
        self.summary_size = frames.summary_size
        self.register_buffer("kinds", torch.eye(_KINDS), persistent=False)
        self.register_buffer("settling", torch.tensor(_SETTLING_EPOCHS), persistent=False)
        self.attention = nn.Linear(hidden, hidden)
        self.join = nn.Linear(_KINDS * hidden, hidden)

    def extract(self, signal: Tensor) -> tuple[Tensor, Tensor]:
        return self.frames.describe(signal)

    def encode(self, values: Tensor, summary: Tensor, scale: Scale, roles: Tensor) -> Tensor:
        """The context is the epoch's shape, how unusual it is, and how well that is known."""
        spectra, modulation = summary[:, : 2 * self.frames.bins], summary[:, 2 * self.frames.bins :]
        shape = LOG_GAIN * (spectra - self.frames.level(summary))
        unusual = (summary - scale.mean).clamp(-_MOST_UNUSUAL, _MOST_UNUSUAL)
        known = scale.seen / (scale.seen + self.settling)
        context = [shape, modulation, unusual, scale.spread, known, self.kinds[roles]]
        return self.encode_frames(values, torch.cat(context, 1))

    def fuse(self, channels: Tensor, usable: Tensor, roles: Tensor) -> Tensor:
        """Channels of one role are averaged with learned weights; an absent role is all zeros."""
        attention = self.attention(channels).clamp(-_MOST_ATTENTION, _MOST_ATTENTION)
        weight = attention.exp() * usable[..., None]
        members = self.kinds[roles].T
        by_role = (members @ (weight * channels)) / (members @ weight + 1e-9)
        return self.drop.forward(self.gelu(self.join(by_role.flatten(2))))

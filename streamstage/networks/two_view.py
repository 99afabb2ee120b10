"""The default network: it sees each channel in two views, stages sleep, and judges its input.

The decimated view is FrameNet's, which knows the whole night and combines EEG, EOG and EMG, but is
easily misled by artifacts. The full-band view has learned to stage through them, and to predict
how far they move either view's answer. Those predictions weigh the two.
"""

import torch
from torch import Tensor

from streamstage.features.running_scale import Scale, state_size
from streamstage.networks.base import Inputs
from streamstage.networks.framed import FramedNetwork, Future
from streamstage.networks.framenet import FrameNet
from streamstage.networks.full_band import FullBandNet
from streamstage.signals.conditioning import EPOCH_VIEW
from streamstage.stages import STAGES

# A channel has its full say in the decimated view up to the first harm, and none from the second.
_HARMLESS, _HARMFUL = 0.35, 0.55
# Each view's weight in a night's first epoch, and later: the decimated one must know the sleeper.
_DECIMATED_WEIGHT, _FULL_BAND_WEIGHT, _SETTLING_EPOCHS = (0.35, 0.7), (1.0, 0.7), 4
_LOST_WITH_DECIMATED_SOURCE = 0.6  # of the full-band view's weight
# By role: EEG, EOG, EMG. The full-band view goes by the EEG wherever there is one.
_DECIMATED_SHARES, _FULL_BAND_SHARES = (1.0, 0.5, 1e-3), (1.0, 0.02, 1e-5)
_RISK_SHARES = (1.0, 1.0, 0.4)  # a stage seldom hangs on the EMG, whatever is done to it


class TwoViewNet(FrameNet):
    """As a FrameNet, it is the decimated view alone. `forward` is the whole of a live epoch."""

    shares: Tensor
    spans: Tensor

    def __init__(
        self,
        inputs: Inputs,
        *,
        width: int = 64,
        hidden: int = 96,
        dropout: float = 0.15,
        future: Future = "gru",
        full_band_width: int = 96,
        full_band_hidden: int = 128,
    ) -> None:
        super().__init__(inputs, width=width, hidden=hidden, dropout=dropout, future=future)
        self.full_band = FullBandNet(inputs.lookahead, full_band_width, full_band_hidden)
        self.decimation = round(EPOCH_VIEW.rate_hz / self.frames.rate_hz)
        self._channel_sizes = [EPOCH_VIEW.samples // self.decimation, state_size(self.summary_size)]
        self._kept_sizes = [2 * hidden, 2 * full_band_hidden, 2]
        self.channel_state_size = sum(self._channel_sizes)
        self.bed_state_size = hidden + self.lookahead * sum(self._kept_sizes)
        shares = torch.tensor([_DECIMATED_SHARES, _FULL_BAND_SHARES, _RISK_SHARES]).T
        self.register_buffer("shares", shares.contiguous(), persistent=False)
        places = torch.arange(self.lookahead + 1)
        spans = (places[:, None] + places).clamp_max(self.lookahead + 1)
        self.register_buffer("spans", spans, persistent=False)

    def forward(
        self,
        signal: Tensor,
        roles: Tensor,
        use: Tensor,
        quality_state: Tensor,
        channel_state: Tensor,
        bed_state: Tensor,
    ) -> tuple[Tensor, ...]:
        """Shapes are those of `staging.runtime.StepInput` and `StepOutput`. The quality outputs
        do not depend on `use`, so a caller can decide on them and then ask again."""
        beds, channels = use.shape
        row_roles, used = roles.expand(beds, channels).flatten(), use.float()
        memories, quality, quality_state = self.full_band(
            signal.flatten(0, 1)[:, None], row_roles, quality_state.flatten(0, 1)
        )
        not_eeg, harm, decimated_harm, decimated_source = (
            logits.sigmoid().reshape(beds, channels) for logits in quality[:-1]
        )
        shares = self.shares[roles]
        full_shares = _normalised(used * shares[:, 1] * (1.05 - harm))
        memories = memories.reshape(beds, channels, self._kept_sizes[1])
        full_memory = (full_shares[:, None] @ memories)[:, 0]

        say = used * ((_HARMFUL - decimated_harm) / (_HARMFUL - _HARMLESS)).clamp(0, 1)
        hidden, kept = bed_state.split(
            [self.hidden_size, self.bed_state_size - self.hidden_size], 1
        )
        memory, seen, channel_state, hidden = self._decimated(
            signal, roles, row_roles, say > 0, channel_state, hidden
        )
        warmth = seen / (seen + _SETTLING_EPOCHS)
        unharmed = (_normalised(used * shares[:, 0]) * say).sum(1, keepdim=True)
        redundant = (full_shares * decimated_source).sum(1, keepdim=True) * unharmed
        weights = torch.cat(
            [
                _between(_DECIMATED_WEIGHT, warmth) * unharmed,
                _between(_FULL_BAND_WEIGHT, warmth) * (1 - _LOST_WITH_DECIMATED_SOURCE * redundant),
            ],
            1,
        )
        weights = weights / weights.sum(1, keepdim=True).clamp_max(1)

        newest = torch.cat([memory, full_memory, weights], 1)[:, None]
        kept = torch.cat([kept.reshape(beds, self.lookahead, sum(self._kept_sizes)), newest], 1)
        provisional = weights[:, :1] * _provisional(self, memory)
        provisional = provisional + weights[:, 1:] * _provisional(self.full_band, full_memory)
        return (
            provisional.log_softmax(-1),
            self._finals(kept),
            not_eeg,
            harm * shares[:, 2],
            quality.artifact.softmax(-1).reshape(beds, channels, -1),
            quality_state.reshape(beds, channels, self.full_band.state_size),
            channel_state,
            torch.cat([hidden, kept[:, 1:].flatten(1)], 1),
        )

    def _decimated(
        self,
        signal: Tensor,
        roles: Tensor,
        row_roles: Tensor,
        admitted: Tensor,
        channel_state: Tensor,
        hidden: Tensor,
    ) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        """The epoch's memory, how many earlier epochs this view knows, and its two new states.

        A channel's state holds its last epoch as context; without one, a mirror image stands in.
        """
        beds, channels = admitted.shape
        epoch = signal[..., :: self.decimation]
        previous, scale_state = channel_state.split(self._channel_sizes, -1)
        previous = torch.where(previous.abs().sum(-1, keepdim=True) > 0, previous, epoch.flip(-1))
        values, summary = self.extract(torch.cat([previous, epoch], -1).flatten(0, 1))
        summaries = summary.reshape(beds, 1, channels, self.summary_size)
        scale, scale_state = self.follow(summaries, admitted[:, None], scale_state)
        by_row = Scale(*(part.flatten(0, 2) for part in scale))
        encoded = self.encode(values, summary, by_row, row_roles)
        encoded = encoded.reshape(beds, 1, channels, self.hidden_size)
        embedding = self.fuse(encoded, admitted[:, None], roles)
        _, memory, stepped = self.causal(embedding, hidden.contiguous())
        taken = admitted.float()
        present = taken.amax(1, keepdim=True)
        return (
            memory[:, 0] * present,
            ((scale.seen[:, 0, :, 0] - 1) * taken).amax(1, keepdim=True),
            torch.cat([epoch * taken[..., None], scale_state], -1),
            hidden + present * (stepped - hidden),
        )

    def _finals(self, kept: Tensor) -> Tensor:
        """For each of the kept epochs (beds, lookahead + 1, size), from those that follow it."""
        count = self.lookahead + 1
        padded = torch.cat([kept, torch.zeros_like(kept[:, :1])], 1)
        spans = padded[:, self.spans].flatten(0, 1)
        memory, full_memory, weights = spans.split(self._kept_sizes, -1)
        logits: Tensor = weights[:, 0, :1] * self.delayed(memory) / self.temperature[1]
        logits = logits + weights[:, 0, 1:] * self.full_band.delayed(full_memory)
        return logits.log_softmax(-1).reshape(-1, count, len(STAGES))


def _provisional(view: FramedNetwork, memory: Tensor) -> Tensor:
    return view.causal_out.forward(memory) / view.temperature[0]


def _normalised(weights: Tensor) -> Tensor:
    return weights / (weights.sum(1, keepdim=True) + 1e-12)


def _between(ends: tuple[float, float], share: Tensor) -> Tensor:
    return ends[0] + (ends[1] - ends[0]) * share

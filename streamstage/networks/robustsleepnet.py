"""RobustSleepNet (Guillot and Thorey, 2021), written from its description, and made to run live."""

import torch
from torch import Tensor, nn

from streamstage.features.running_scale import Scale
from streamstage.features.spectrogram import BINS, FRAMES, LogSpectrogram, moments
from streamstage.networks.base import Inputs, SleepNetwork
from streamstage.stages import STAGES

IN_VIEW = 21
"""The epochs over which each bin is standardised, and which the sequence model reads."""
EPOCH_SIZE = 50
_BANDS, _VIRTUAL_CHANNELS, _FRAME_HIDDEN = 32, 4, 64
_CLIP_IQR = 20
_LEAST_VARIANCE = 1e-8
_SHUT_OUT = 1e4  # taken off an attention score


def _attention(size: int, hidden: int) -> nn.Module:
    return nn.Sequential(nn.Linear(size, hidden), nn.Tanh(), nn.Linear(hidden, 1, bias=False))


class _SkipGru(nn.Module):
    def __init__(self, size: int) -> None:
        super().__init__()
        self.gru = nn.GRU(size, EPOCH_SIZE, batch_first=True, bidirectional=True)
        self.skip = nn.Linear(size, 2 * EPOCH_SIZE)

    def forward(self, epochs: Tensor) -> Tensor:
        mean: Tensor = (self.gru(epochs)[0] + self.skip(epochs)) / 2
        return mean


class Member(nn.Module):
    """One of the published networks."""

    def __init__(self) -> None:
        super().__init__()
        self.bands = nn.Linear(BINS, _BANDS)
        self.channels = nn.ModuleList(_attention(_BANDS, 30) for _ in range(_VIRTUAL_CHANNELS))
        self.frames = nn.GRU(
            _VIRTUAL_CHANNELS * _BANDS, _FRAME_HIDDEN, batch_first=True, bidirectional=True
        )
        self.reduce = nn.Linear(2 * _FRAME_HIDDEN, EPOCH_SIZE)
        self.pool = _attention(EPOCH_SIZE, 25)
        self.sequence = nn.Sequential(_SkipGru(EPOCH_SIZE), _SkipGru(2 * EPOCH_SIZE))
        self.out = nn.Linear(2 * EPOCH_SIZE, len(STAGES))

    def embed(self, standardised: Tensor, usable: Tensor) -> Tensor:
        """(epochs, channels, FRAMES, BINS) and (epochs, channels) to (epochs, EPOCH_SIZE)."""
        bands = self.bands(standardised)
        shut_out = _SHUT_OUT * (1 - usable.float())[..., None, None]
        virtual = [((score(bands) - shut_out).softmax(1) * bands).sum(1) for score in self.channels]
        frames = self.reduce(self.frames(torch.cat(virtual, -1))[0])
        embedding: Tensor = (self.pool(frames).softmax(1) * frames).sum(1)
        return embedding

    def forward(self, embeddings: Tensor) -> Tensor:
        """(runs, epochs, EPOCH_SIZE) to logits for every epoch."""
        return self.out.forward(self.sequence(embeddings))


def _pooled(windows: Tensor, weight: Tensor, dim: int) -> tuple[Tensor, Tensor]:
    """The mean and the deviation of each bin over several epochs, from their `moments`."""
    means, variances = windows.split(BINS, -1)
    epochs = weight.sum(dim, keepdim=True).clamp_min(1)
    mean = (weight * means).sum(dim, keepdim=True) / epochs
    squares = FRAMES * (weight * (variances + (means - mean).square())).sum(dim, keepdim=True)
    deviation = (squares / (FRAMES * epochs - 1) + _LEAST_VARIANCE).sqrt()
    return mean.squeeze(dim), deviation.squeeze(dim)


class RobustSleepNet(SleepNetwork):
    """Live, each epoch is standardised by the 21 that end with it, and encoded once. The end of
    the sequence model gives the provisional stage; a look-ahead later it gives the final one."""

    flexible = True
    summary_size = 2 * BINS

    def __init__(self, inputs: Inputs, *, members: int = 7) -> None:
        super().__init__(inputs)
        if [type(feature) for feature in inputs.features] != [LogSpectrogram]:
            raise ValueError("robustsleepnet takes the 'spectrogram' feature alone")
        self.members = nn.ModuleList(Member() for _ in range(members))
        self.lookback = IN_VIEW - 1 - inputs.lookahead
        self.hidden_size = (IN_VIEW - 1) * members * EPOCH_SIZE

    @property
    def ensemble(self) -> list[Member]:
        return [member for member in self.members if isinstance(member, Member)]

    @property
    def scale_size(self) -> int:
        return (IN_VIEW - 1) * (self.summary_size + 1)

    def extract(self, signal: Tensor) -> tuple[Tensor, Tensor]:
        """The clipping goes by the window's interquartile range, not the night's."""
        ordered, quarter = signal.sort(-1).values, signal.shape[-1] // 4
        limit = _CLIP_IQR * (ordered[:, 3 * quarter] - ordered[:, quarter])[:, None]
        spectrogram = self.features[0](torch.minimum(torch.maximum(signal, -limit), limit))
        return spectrogram, moments(spectrogram)

    def follow(self, summary: Tensor, weight: Tensor, state: Tensor) -> tuple[Scale, Tensor]:
        """The state is the last 20 summaries, each with its weight."""
        earlier = state.reshape(*state.shape[:2], IN_VIEW - 1, self.summary_size + 1).transpose(
            1, 2
        )
        epochs = torch.cat([earlier, torch.cat([summary, weight[..., None].float()], -1)], 1)
        windows, weights = _in_view(epochs).split([self.summary_size, 1], -1)
        state = epochs[:, 1 - IN_VIEW :].transpose(1, 2).flatten(2)
        return Scale(*_pooled(windows, weights, 2), weights.sum(2)), state

    def encode(self, values: Tensor, summary: Tensor, scale: Scale, roles: Tensor) -> Tensor:
        return ((values - scale.mean[:, None]) / scale.spread[:, None]).flatten(1)

    def fuse(self, channels: Tensor, usable: Tensor, roles: Tensor) -> Tensor:
        standardised = channels.reshape(-1, channels.shape[2], FRAMES, BINS)
        each = [member.embed(standardised, usable.flatten(0, 1)) for member in self.ensemble]
        return torch.cat(each, -1).reshape(*channels.shape[:2], len(each) * EPOCH_SIZE)

    def _read(self, spans: Tensor, at: int) -> Tensor:
        """The members' mean log probabilities at one place. It stands in for absent epochs."""
        present = spans.abs().sum(-1, keepdim=True) > 0
        spans = torch.where(present, spans, spans[:, at : at + 1])
        each = zip(self.ensemble, spans.split(EPOCH_SIZE, -1), strict=True)
        return torch.stack([member(own)[:, at].log_softmax(-1) for member, own in each]).mean(0)

    def causal(self, embedding: Tensor, hidden: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        size = len(self.members) * EPOCH_SIZE
        epochs = torch.cat([hidden.reshape(-1, IN_VIEW - 1, size), embedding], 1)
        logits = self._read(_in_view(epochs).flatten(0, 1), IN_VIEW - 1)
        hidden = epochs[:, 1 - IN_VIEW :].flatten(1)
        return logits.reshape(*embedding.shape[:2], len(STAGES)), embedding, hidden

    def delayed(self, memory: Tensor) -> Tensor:
        return self._read(memory, self.lookback)

    @staticmethod
    def with_hindsight(member: Member, spectrogram: Tensor) -> tuple[Tensor, Tensor]:
        """Logits and embeddings of (runs, epochs, channels, FRAMES, BINS), each epoch standardised
        by the 21 nearest to it. For a run of 21, that is the published network."""
        runs, epochs, channels = spectrogram.shape[:3]
        windows = _in_view(
            moments(spectrogram.flatten(0, 2)).unflatten(0, (runs, epochs, channels))
        )
        mean, deviation = _pooled(windows, torch.ones_like(windows[..., :1]), 2)
        nearest = (torch.arange(epochs) - IN_VIEW // 2).clamp(0, epochs - IN_VIEW)
        standardised = (spectrogram - mean[:, nearest, :, None]) / deviation[:, nearest, :, None]
        usable = spectrogram.new_ones(runs * epochs, channels)
        embeddings = member.embed(standardised.flatten(0, 1), usable).unflatten(0, (runs, epochs))
        return member(embeddings), embeddings


def _in_view(epochs: Tensor) -> Tensor:
    """(beds, epochs, ...) to (beds, epochs - 20, 21, ...): every run of 21."""
    return torch.stack([epochs[:, at : at + 1 - IN_VIEW or None] for at in range(IN_VIEW)], 2)

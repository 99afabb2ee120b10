"""The full-band view of a two-view network: it stages one channel, and judges it."""

from contextlib import nullcontext
from typing import NamedTuple

import torch
from torch import Tensor, nn

from streamstage.features import full_band
from streamstage.features.full_band import (
    BAND_EDGES,
    BINS,
    SLOW_BANDS,
    FullBand,
    FullBandFrames,
    level,
)
from streamstage.features.running_scale import Fading
from streamstage.networks.base import Inputs
from streamstage.networks.framed import FramedNetwork
from streamstage.quality.causes import ARTIFACTS
from streamstage.stages import STAGES

_RECENT_EPOCHS, _USUAL_EPOCHS = 14, 60
_SETTLING_EPOCHS = (1.0, 8.0)
_LEAST_VARIANCE = 0.01  # of log10 power; noise alone has 0.3, and a bin that was cut off has none
_ROLES = 3  # EEG, EOG and EMG, the first three of ROLES
_BANDS, _PAIRS = len(BAND_EDGES) - 1, BINS // 2
_CONTEXT_SIZE, _QUALITY_WIDTH = 160, 96
_STATISTICS = (BINS + _BANDS + SLOW_BANDS, BINS + _BANDS, BINS, 1, 1, 1)


class QualityLogits(NamedTuple):
    """Each is (rows, epochs), but for the last."""

    not_eeg: Tensor
    harm: Tensor
    """How far artifacts have moved this view's probabilities, as a total variation distance."""
    decimated_harm: Tensor
    """How far they have moved the decimated view's logits. It is the more easily harmed."""
    decimated_source: Tensor
    """The source itself is decimated, so that this view sees no more than the other."""
    artifact: Tensor
    """(rows, epochs, ARTIFACTS)"""


class Description(NamedTuple):
    """What the layers are shown, with a row for each epoch of each sequence."""

    frames: Tensor
    context: Tensor
    aliasing: Tensor


class FullBandNet(FramedNetwork):
    """Standardising each bin over the last minutes hides gain, filters and steady tones. The
    context keeps what that hides: the spectrum's shape, and how it varies within and between
    epochs, which in noise is only by chance. Every channel has its own recurrent state."""

    pair_means: Tensor
    band_means: Tensor
    settling: Tensor
    one_hot: Tensor

    def __init__(self, lookahead: int, width: int, hidden: int) -> None:
        frame_size = BINS + full_band.WAVEFORM_MEASURES
        inputs = Inputs([FullBandFrames()], ("eeg",), lookahead)
        super().__init__(inputs, frame_size, _CONTEXT_SIZE, width, hidden, 0.0, "dense")
        context = BINS + 6 * _PAIRS + 3 * _BANDS + 2 * SLOW_BANDS + full_band.MOMENTS
        context += len(_SETTLING_EPOCHS) + _ROLES
        self.context = nn.Sequential(nn.Linear(context, _CONTEXT_SIZE), self.gelu)
        self.quality = nn.Sequential(
            nn.Linear(2 * hidden + context + full_band.ALIASING + len(STAGES), _QUALITY_WIDTH),
            self.gelu,
            nn.Linear(_QUALITY_WIDTH, _QUALITY_WIDTH),
            self.gelu,
            nn.Linear(_QUALITY_WIDTH, len(QualityLogits._fields) - 1 + len(ARTIFACTS)),
        )
        self.state_size = sum(_STATISTICS) + hidden
        tables = {
            "pair_means": full_band.band_means(tuple(range(1, BINS + 1, 2))),
            "band_means": full_band.band_means(BAND_EDGES),
            "settling": _SETTLING_EPOCHS,
            "one_hot": torch.eye(_ROLES).tolist(),
        }
        for name, values in tables.items():
            self.register_buffer(name, torch.tensor(values, dtype=torch.float32), persistent=False)

    def describe(self, signal: Tensor, state: Tensor) -> tuple[Description, Tensor]:
        """The part without weights. From (rows, epochs, 3000) and (rows, state_size) to the
        description and the new running statistics."""
        rows, epochs = signal.shape[:2]
        found: FullBand = self.features[0](signal.flatten(0, 1))
        swings = (found.spectrogram - found.background[:, None]) @ self.band_means
        variance, flux = found.variance, swings.square().mean(1)

        def in_time(values: Tensor) -> Tensor:
            return values.reshape(rows, epochs, 1, values.shape[-1])

        old = state[:, None, None, : sum(_STATISTICS)].split(list(_STATISTICS), -1)
        old_means, old_variances, old_usual, recent_mass, usual_mass, old_count = old
        own, weight = in_time(found.background), torch.ones_like(signal[..., :1])
        recently = Fading(weight, recent_mass, _RECENT_EPOCHS)
        usually = Fading(weight, usual_mass, _USUAL_EPOCHS)
        log_flux, slow = in_time((flux + 1e-3).log10()), in_time(found.slow)
        means = recently.mean(torch.cat([own, log_flux, slow], -1), old_means)
        recent, recent_flux, recent_slow = means.split([BINS, _BANDS, SLOW_BANDS], -1)
        change = own - recent
        squares = [in_time(variance) + change.square(), (change @ self.band_means).square()]
        variances = recently.mean(torch.cat(squares, -1), old_variances)
        spread, between = variances.split([BINS, _BANDS], -1)
        deviation = (spread + _LEAST_VARIANCE).sqrt()
        usual, seen = usually.mean(own, old_usual), old_count + recently.steps
        by_pairs = [
            2 * in_time(found.events) - 0.5,
            2 * in_time(variance).sqrt() - 1,
            2 * (own - usual),
            2 * change,
            2 * deviation - 1,
            (usual - level(usual)) / 1.5,
        ]
        context = [
            (own - level(own)) / 1.5,
            (torch.cat(by_pairs, 2) @ self.pair_means).reshape(rows, epochs, 1, 6 * _PAIRS),
            2 * (torch.cat([log_flux, recent_flux], -1) + 1),
            (between + 1e-4).log10() + 2,
            torch.cat([slow, recent_slow], -1) + 1,
            in_time(found.moments),
            seen / (seen + self.settling),
        ]
        standardised = (found.spectrogram - recent.flatten(0, 1)) / deviation.flatten(0, 1)
        statistics = [means, variances, usual, recently.mass, usually.mass, seen]
        described = Description(
            torch.cat([standardised, found.waveform], -1).clamp(-8, 8),
            torch.cat(context, -1).flatten(0, 2).clamp(-5, 5),
            found.aliasing.clamp(-6, 6) / 2,
        )
        return described, torch.cat(statistics, -1)[:, -1, 0]

    def forward(
        self, signal: Tensor, roles: Tensor, state: Tensor
    ) -> tuple[Tensor, QualityLogits, Tensor]:
        """From (rows, epochs, 3000), each row's index into ROLES, and (rows, state_size), to the
        memories (rows, epochs, size) that both stage heads read, the quality, and the new state."""
        described, statistics = self.describe(signal, state)
        memory, quality, hidden = self.read(described, roles, state[:, sum(_STATISTICS) :])
        return memory, quality, torch.cat([statistics, hidden], -1)

    def read(
        self, described: Description, roles: Tensor, hidden: Tensor, in_bfloat16: bool = False
    ) -> tuple[Tensor, QualityLogits, Tensor]:
        """The part with weights. It takes and gives the recurrent state alone."""
        frames, context, aliasing = described
        rows = roles.shape[0]
        epochs = frames.shape[0] // rows
        role = self.one_hot[roles[:, None].expand(rows, epochs).flatten()]
        context = torch.cat([context, role], -1)
        with torch.autocast(frames.device.type, torch.bfloat16) if in_bfloat16 else nullcontext():
            embedding = self.encode_frames(frames, self.context(context))
        embedding = embedding.float().reshape(rows, epochs, self.hidden_size)
        logits, memory, hidden = self.causal(embedding, hidden.contiguous())
        stages = logits.detach().softmax(-1)
        shown = torch.cat([memory.flatten(0, 1), context, aliasing, stages.flatten(0, 1)], -1)
        outputs = self.quality(shown).reshape(rows, epochs, -1)
        singles = len(QualityLogits._fields) - 1
        quality = QualityLogits._make(
            [*(outputs[..., at] for at in range(singles)), outputs[..., singles:]]
        )
        return memory, quality, hidden

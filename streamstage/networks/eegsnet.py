"""EEGSNet: residual convolutions over a time-frequency image, then a BiLSTM."""

import torch
from torch import Tensor, nn
from torch.nn import functional

from streamstage.features.running_scale import Scale
from streamstage.networks.base import Inputs, SleepNetwork
from streamstage.networks.lstm_heads import LstmNetwork
from streamstage.stages import STAGES

Widths = tuple[int, int, int, int]
_IMAGE_SPREAD = 4  # of log power, over the pixels of an image that is not centred


class _Block(nn.Module):
    def __init__(self, inputs: int, outputs: int, dropout: float) -> None:
        super().__init__()
        self.body = nn.Sequential(
            nn.Conv2d(inputs, outputs, 3, stride=2, padding=1, bias=False),
            nn.BatchNorm2d(outputs),
            nn.GELU(),
            nn.Dropout2d(dropout),
            nn.Conv2d(outputs, outputs, 3, padding=1, bias=False),
            nn.BatchNorm2d(outputs),
        )
        self.skip = nn.Conv2d(inputs, outputs, 1)

    def forward(self, image: Tensor) -> Tensor:
        # A slice, not a stride: with few channels, oneDNN's strided 1 x 1 convolution corrupts
        # memory in the backward pass (github.com/uxlfoundation/oneDNN/issues/6035).
        return functional.gelu(self.body(image) + self.skip(image[..., ::2, ::2]))


class _Centring(nn.Module):
    """Takes away the mean training image, whose slopes dwarf what tells the stages apart."""

    usual: Tensor
    batches: Tensor

    def __init__(self, inputs: Inputs) -> None:
        super().__init__()
        images = [feature(torch.ones(1, feature.samples)) for feature in inputs.features]
        self.register_buffer("usual", torch.zeros_like(torch.cat(images, -1)))
        self.register_buffer("batches", torch.tensor(0))

    def forward(self, images: Tensor) -> Tensor:
        if self.training:
            self.batches += 1
            self.usual += (images.mean(0) - self.usual) / self.batches
        return images - self.usual


class _ImageEncoder(nn.Module):
    def __init__(
        self, inputs: Inputs, widths: Widths, dropout: float, patch: int, centred: bool
    ) -> None:
        super().__init__()
        self.centring = _Centring(inputs) if centred else None
        self.stem = nn.Conv2d(2, widths[0], patch, stride=patch)
        sizes = zip((widths[0], *widths), widths, strict=False)
        self.blocks = nn.Sequential(*(_Block(a, b, dropout) for a, b in sizes))

    def forward(self, images: Tensor, scale: Scale) -> Tensor:
        # The images are log power, so a running z-score of the signal is a subtraction here.
        scored = images - scale.mean[..., None]
        scored = self.centring(scored) if self.centring else scored / _IMAGE_SPREAD
        # Pooling forgets where a pattern was; a second plane tells each pixel its frequency.
        height = torch.linspace(-1, 1, images.shape[1], device=images.device)[:, None]
        planes = torch.stack([scored, height.expand_as(scored)], -1).permute(0, 3, 1, 2)
        pooled: Tensor = self.blocks(self.stem(planes)).mean((2, 3))
        return pooled


class EegsNet(LstmNetwork):
    """`widths` are the channels of its four residual stages."""

    def __init__(
        self,
        inputs: Inputs,
        *,
        widths: Widths = (32, 64, 128, 256),
        hidden: int = 128,
        dropout: float = 0.1,
        patch: int = 1,
        centred: bool = False,
    ) -> None:
        super().__init__(inputs, widths[-1], hidden, layers=2)
        self.encoder = _ImageEncoder(inputs, widths, dropout, patch, centred)
        self.auxiliary_out = nn.Linear(widths[-1], len(STAGES))

    def encode(self, values: Tensor, summary: Tensor, scale: Scale, roles: Tensor) -> Tensor:
        return self.encoder.forward(values, scale)

    def auxiliary(self, channels: Tensor) -> Tensor:
        return self.auxiliary_out.forward(channels)


class EegsCnn(SleepNetwork):
    """The CNN-only variant. It has no sequence model, so its two heads agree."""

    def __init__(
        self,
        inputs: Inputs,
        *,
        widths: Widths = (32, 64, 128, 256),
        dropout: float = 0.1,
        patch: int = 1,
        centred: bool = False,
    ) -> None:
        super().__init__(inputs)
        self.encoder = _ImageEncoder(inputs, widths, dropout, patch, centred)
        self.out = nn.Linear(widths[-1], len(STAGES))

    def encode(self, values: Tensor, summary: Tensor, scale: Scale, roles: Tensor) -> Tensor:
        return self.encoder.forward(values, scale)

    def causal(self, embedding: Tensor, hidden: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        logits = self.out(embedding)
        return logits, logits, hidden

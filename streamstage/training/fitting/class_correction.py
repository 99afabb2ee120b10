"""Keeps fine-tuning on naps or excerpts from unlearning the stages that they lack.

Plain cross-entropy learns how common each stage is along with what it looks like, so nights
without REM teach that there is none.
"""

import torch
from torch import Tensor
from torch.nn import functional

_SCARCE_UNDER = (0.05, 0.03, 0.25, 0.07, 0.1)  # W to REM: half their shares of an adult's night
_ABSENT = 1e-13  # as good as zero, but with a logarithm


def class_correction(counts: Tensor) -> Tensor:
    """What to add to each stage's logit in the loss, given how many epochs it has.

    The offset explains why a stage is seldom the answer, so the network need not.
    """
    shares = counts / counts.sum()
    return (shares / torch.tensor(_SCARCE_UNDER)).clamp(_ABSENT, 1).log()


def drift(logits: Tensor, before: Tensor, absent: Tensor) -> Tensor:
    """How far the absent stages' probabilities have moved, as a mean KL divergence.

    No label holds their borders in place, so the model that is being tuned does. The other stages
    count as one, and are left to the labels.
    """

    def lumped(logits: Tensor) -> Tensor:
        each = logits.log_softmax(1)
        return torch.cat([each[:, absent], each[:, ~absent].logsumexp(1, keepdim=True)], 1)

    return functional.kl_div(lumped(logits), lumped(before), reduction="batchmean", log_target=True)

"""Fits a network by gradient descent."""

import copy
import logging
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from streamstage.networks.base import SleepNetwork
from streamstage.nights.agreement import confusion, macro_f1
from streamstage.signals.channels import ROLES, Role
from streamstage.stages import STAGES, UNSCORED
from streamstage.training.data.augmentation import Random, channel_subsets
from streamstage.training.data.balancing import adasyn
from streamstage.training.data.cache import CachedNight
from streamstage.training.data.sequences import Cutter, Epochs, stack
from streamstage.training.fitting.calibration import fit_temperature
from streamstage.training.fitting.checkpoint import Checkpoint
from streamstage.training.fitting.class_correction import class_correction, drift
from streamstage.training.fitting.optimiser import Optimiser, diverged

log = logging.getLogger(__name__)
OnProgress = Callable[[float, str], None]
_WILD_LOSS = 20.0  # to guess costs 1.6 for each of up to three heads


def has_bfloat16(device: torch.device) -> bool:
    """Only where the hardware has it; emulated, it is far slower than float32."""
    if device.type == "cuda":
        return bool(torch.cuda.is_bf16_supported(including_emulation=False))
    return device.type == "cpu" and bool(getattr(torch.cpu, "_is_avx512_bf16_supported", bool)())


def _stage_counts(nights: Sequence[CachedNight]) -> Tensor:
    counts = torch.zeros(len(STAGES))
    for night in nights:
        counts += torch.bincount(night.stages[night.stages != UNSCORED], minlength=len(STAGES))
    return counts


class Outputs(NamedTuple):
    """Logits have one row for each epoch of each sequence."""

    causal: Tensor
    delayed: Tensor
    alone: Tensor | None
    """From each usable channel by itself, where the network has such a head."""
    embedding: Tensor


def run_network(
    network: SleepNetwork,
    batch: Epochs,
    slots: tuple[Role, ...],
    masks: Tensor,
    in_bfloat16: bool = False,
) -> Outputs:
    """`masks` may stack several channel subsets of the batch, which share one encoding."""
    device = network.temperature.device
    batch, masks = Epochs(*(tensor.to(device) for tensor in batch)), masks.to(device)
    roles, usable = torch.tensor([ROLES.index(role) for role in slots], device=device), batch.usable
    copies, kinds = len(masks) // len(usable), roles.expand_as(usable)[usable]
    with torch.autocast(device.type, torch.bfloat16, in_bfloat16):
        encoded = network.encode(
            batch.values[usable].float(), batch.summary[usable], batch.scale.at(usable), kinds
        )
        channels = encoded.new_zeros(*usable.shape, encoded.shape[-1])
        channels[usable] = encoded
        embedding = network.fuse(channels.repeat(copies, 1, 1, 1), masks, roles)
    embedding = embedding.float()
    hidden = torch.zeros(len(masks), network.hidden_size, device=device)
    causal, memory, _ = network.causal(embedding, hidden)
    present = masks.any(-1, keepdim=True)
    padded = functional.pad(memory * present, (0, 0, network.lookback, network.lookahead))
    spans = padded.unfold(1, network.lookback + 1 + network.lookahead, 1).transpose(2, 3)
    delayed = network.delayed(spans.flatten(0, 1))
    return Outputs(causal.flatten(0, 1), delayed, network.auxiliary(encoded.float()), embedding)


def forward(
    network: SleepNetwork, batch: Epochs, slots: tuple[Role, ...], masks: Tensor
) -> list[tuple[Tensor, Tensor]]:
    """(logits, stages) of the causal head, the delayed head and any auxiliary one."""
    in_bfloat16 = network.training and has_bfloat16(network.temperature.device)
    outputs = run_network(network, batch, slots, masks, in_bfloat16)
    copies = len(masks) // len(batch.usable)
    stages = batch.stages.repeat(copies, 1).masked_fill(~masks.any(-1), UNSCORED).flatten()
    heads = [(outputs.causal, stages), (outputs.delayed, stages)]
    if outputs.alone is not None:
        is_emg = torch.tensor([role == "emg" for role in slots])
        each = batch.stages[..., None].expand_as(batch.usable).masked_fill(is_emg, UNSCORED)
        heads.append((outputs.alone, each[batch.usable]))
    return [(logits, stages.to(logits.device)) for logits, stages in heads]


class Fit:
    """One network's fit on its stages. `is_tuning` says that it starts from trained weights."""

    def __init__(
        self,
        cutter: Cutter,
        training: Sequence[CachedNight],
        validation: Sequence[CachedNight],
        is_tuning: bool = False,
    ) -> None:
        self._cutter, self._training, self._validation = cutter, training, validation
        self._network, self._fitting = cutter.network, cutter.recipe.fitting
        self._optimiser = Optimiser(self._network, self._fitting)
        self._average = self._optimiser.average
        whole = [night for night in training if not night.is_fragment]
        self._fragments = [night for night in training if night.is_fragment] if whole else []
        self._whole = whole or list(training)
        device = self._network.temperature.device
        counts = _stage_counts(self._whole).clamp_min(1)
        weights = (counts.mean() / counts) ** self._fitting.class_weighting
        self._weights = (weights * torch.tensor(self._fitting.emphasis)).to(device)
        drawn = (
            _stage_counts(self._whole) + _stage_counts(self._fragments) * self._fitting.fragments
        )
        self._offsets = (class_correction(drawn) if is_tuning else torch.zeros(len(STAGES))).to(
            device
        )
        self._absent = (drawn == 0).to(device)
        is_anchored = is_tuning and self._absent.any()
        self._start = copy.deepcopy(self._network).eval() if is_anchored else None
        self._synthetic = self._adasyn() if cutter.recipe.balancing == "adasyn" else None

    def _adasyn(self) -> Epochs | None:
        """Synthetic epochs have no neighbours in time, so each trains as a sequence of one."""
        rng, parts = np.random.default_rng(self._fitting.seed), []
        share = self._fitting.max_epochs / sum(len(night.stages) for night in self._training)
        for night in self._training:
            epochs = self._cutter.whole(night)
            kept = (epochs.stages != UNSCORED) & torch.from_numpy(
                rng.random(len(epochs.stages)) < share
            )
            parts.append(epochs.part(kept))
        real = Epochs(*(torch.cat(column) for column in zip(*parts, strict=True)))
        scored = (
            real.values.flatten(2).float()
            * (-real.mean[..., :1] / 2).exp()
            * real.usable[..., None]
        )
        rows, stages = adasyn(scored.flatten(1).numpy(), real.stages.numpy(), self._fitting.seed)
        if not len(rows):
            return None
        values = torch.from_numpy(rows).view(-1, *real.values.shape[1:])
        zeros = [tensor.new_zeros(len(rows), *tensor.shape[1:]) for tensor in real[1:5]]
        return Epochs(values, *zeros, (values != 0).flatten(2).any(-1), torch.from_numpy(stages))  # type: ignore[call-arg]

    def _batches(self, rng: Random) -> Iterator[tuple[float, Epochs]]:
        """One pass, with how far through it each batch is. Nights load as memory allows."""
        fitting = self._fitting
        nights = [
            *self._whole,
            *(night for night in self._fragments if rng.random() < fitting.fragments),
        ]
        donors = [night for night in self._fragments if "eeg" in night.roles]
        loaded: list[Epochs] = []
        size = first = 0
        for count, index in enumerate(rng.permutation(len(nights)), 1):
            pieces = list(self._cutter.cut(nights[index], donors, rng))
            loaded += pieces
            size += sum(tensor.nbytes for piece in pieces for tensor in piece)
            if loaded and (size > fitting.memory_mb << 20 or count == len(nights)):
                groups = np.array_split(
                    rng.permutation(len(loaded)), max(1, len(loaded) // fitting.batch)
                )
                for at, group in enumerate(groups):
                    yield (
                        (first + (count - first) * at / len(groups)) / len(nights),
                        stack([loaded[i] for i in group]),
                    )
                loaded, size, first = [], 0, count

    def _cross_entropy(self, logits: Tensor, stages: Tensor) -> Tensor:
        return functional.cross_entropy(
            logits + self._offsets, stages, self._weights, ignore_index=UNSCORED
        )

    def _loss(self, batch: Epochs, rng: Random) -> Tensor:
        masks = batch.usable
        if self._cutter.recipe.augmentation.channel_subsets:
            # Leaving some channels out of the encoder too saves a fifth of the time.
            kept = torch.from_numpy(rng.random((len(masks), 1, masks.shape[2])) < 0.75)
            kept[..., 0] = True
            batch = batch._replace(usable=masks & (kept | ~(masks & kept).any(-1, keepdim=True)))
            masks = channel_subsets(batch.usable, self._cutter.slots, rng)
        heads = forward(self._network, batch, self._cutter.slots, masks)
        losses = [
            weight * self._cross_entropy(logits, stages)
            for weight, (logits, stages) in zip(
                (1, 1, self._fitting.auxiliary), heads, strict=False
            )
            if (stages != UNSCORED).any()
        ]
        if self._start is not None:
            with torch.no_grad():
                before = run_network(self._start, batch, self._cutter.slots, masks)
            (causal, stages), (delayed, _), *_ = heads
            if (scored := stages != UNSCORED).any():
                losses.append(drift(causal[scored], before.causal[scored], self._absent))
                losses.append(drift(delayed[scored], before.delayed[scored], self._absent))
        return torch.stack(losses).sum()

    def _step(self, batch: Epochs, done: float, rng: Random) -> float:
        loss = self._loss(batch, rng)
        if self._synthetic is not None:
            drawn = torch.from_numpy(
                rng.integers(len(self._synthetic.stages), size=(batch.stages.numel() // 2 + 2, 1))
            )
            loss = loss + 0.5 * self._loss(self._synthetic.part(drawn), rng)
        return self._optimiser.step(loss, done)

    @torch.no_grad()
    def _validate(self) -> float:
        """The delayed head's macro-F1; also sets the averaged network's temperatures."""
        parts = []
        for night in self._validation:
            epochs = self._cutter.whole(night)
            for start in range(0, len(epochs.stages), 240):
                batch = stack([epochs.part(slice(start, start + 240))])
                parts.append(forward(self._average, batch, self._cutter.slots, batch.usable)[:2])
        for head, pairs in enumerate(zip(*parts, strict=True)):
            logits, stages = (torch.cat(column).cpu() for column in zip(*pairs, strict=True))
            self._average.temperature[head] = fit_temperature(logits, stages)
        return macro_f1(confusion(stages.numpy(), logits.argmax(1).numpy())) or 0.0

    def run(self, checkpoint_path: Path, on_progress: OnProgress) -> dict[str, Any]:
        fitting = self._fitting
        checkpoint = Checkpoint(checkpoint_path, self._network, self._average, self._optimiser.adam)
        progress = checkpoint.restore()
        if progress.passes:
            log.info("resuming after pass %d", progress.passes)
        while progress.passes < min(fitting.passes, progress.best_pass + fitting.patience):
            # Seeding each pass afresh makes a resumed fit the same as an unbroken one.
            rng = np.random.default_rng([fitting.seed, progress.passes])
            torch.manual_seed(int(rng.integers(2**31)))
            self._network.train()
            losses = []
            for within, batch in self._batches(rng):
                done = (progress.passes + within) / fitting.passes
                losses.append(loss := self._step(batch, done, rng))
                on_progress(done, f"pass {progress.passes + 1}/{fitting.passes}, loss {loss:.2f}")
            progress.passes += 1
            if progress.passes == fitting.passes and losses and np.mean(losses) > _WILD_LOSS:
                log.warning(
                    "the loss ended at %.3g, far worse than guessing: the model is of no use; "
                    "lower fitting.learning_rate",
                    np.mean(losses),
                )
            score = self._validate() if self._validation else progress.passes
            if score > progress.best_score:
                progress.best_pass, progress.best_score = progress.passes, score
                progress.best = copy.deepcopy(self._average.state_dict())
            checkpoint.save(progress)
        self._network.load_state_dict(progress.best)
        if not all(values.isfinite().all() for values in self._network.parameters()):
            raise diverged(fitting)
        validated = (
            {"validation_macro_f1": round(progress.best_score, 4)} if self._validation else {}
        )
        return {"passes": progress.passes, "kept_pass": progress.best_pass, **validated}

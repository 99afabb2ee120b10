"""Fits the full-band view, once the decimated view has been fitted.

Stages are learned from the clean sequence's label, whatever has been done to the signal. Harm is
learned from the network itself: it is how far a view's answer has moved from its own answer for the
clean sequence. That is near zero for clean but ambiguous sleep, which low confidence is not.
"""

import copy
import logging
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from streamstage.features.running_scale import Scale
from streamstage.networks.full_band import Description, FullBandNet, QualityLogits
from streamstage.networks.two_view import TwoViewNet
from streamstage.quality.channel import NOT_EEG_LIMIT, RISK_LIMIT
from streamstage.signals.channels import ROLES
from streamstage.signals.conditioning import EPOCH_EDGE_S, EPOCH_VIEW, taper
from streamstage.stages import STAGES
from streamstage.training.data.sequences import Epochs
from streamstage.training.fitting.checkpoint import Checkpoint
from streamstage.training.fitting.class_correction import class_correction, drift
from streamstage.training.fitting.gradient import OnProgress, has_bfloat16, run_network
from streamstage.training.fitting.optimiser import Optimiser
from streamstage.training.quality.batches import Batch, Batches
from streamstage.training.recipe import Recipe

log = logging.getLogger(__name__)
_LENGTHS = (48, 40, 32, 24, 24, 16, 8)  # in epochs; every sequence starts from an empty state
_USES, _KEPT_BATCHES = 3, 100  # to make a batch takes three times as long as to learn from it
_THREADS_FOR_A_GPU = 4
_LOGIT_SCALE = 2.0
_HARM_FROM = 0.05  # of the fit; until then the answers mean nothing
_HARM_EPOCHS = 5
_TEST_BATCHES, _TEST_EPOCHS = 24, 24
_MOST_FALSE_ALARMS, _MOST_MISSES = 0.05, 0.15


class _Example(NamedTuple):
    """A batch, with all that does not depend on the weights being fitted."""

    batch: Batch
    described: Description
    decimated_harm: Tensor


def _run(
    network: FullBandNet, example: _Example, in_bfloat16: bool = False
) -> tuple[Tensor, Tensor, QualityLogits]:
    """Provisional and final logits, (sequences, epochs, stages), and the quality."""
    batch = example.batch
    hidden = batch.stages.new_zeros(len(batch.roles), network.hidden_size)
    memory, quality, _ = network.read(example.described, batch.roles, hidden, in_bfloat16)
    kept = functional.pad(memory * (1 - batch.not_eeg[..., None]), (0, 0, 0, network.lookahead))
    spans = kept.unfold(1, network.lookahead + 1, 1).transpose(2, 3).flatten(0, 1)
    return network.causal_out(memory), network.delayed(spans).view_as(batch.stages), quality


@torch.no_grad()
def _decimated_logits(network: TwoViewNet, batch: Batch) -> Tensor:
    """The decimated view's final logits, with each sequence as the only channel."""
    size, grid = EPOCH_VIEW.samples, batch.not_eeg.shape
    fade = taper(np.arange(0, size, network.decimation), size, EPOCH_VIEW.rate_hz, EPOCH_EDGE_S)
    epochs = batch.signal[..., :: network.decimation] * batch.signal.new_tensor(fade)
    previous = torch.cat([epochs[:, :1].flip(-1), epochs[:, :-1]], 1)
    extracted = network.extract(torch.cat([previous, epochs], -1).flatten(0, 1))
    values, summary = (part.unflatten(0, (*grid, 1)) for part in extracted)
    scale: Scale = network.follow_night(summary, torch.ones_like(summary[..., 0]))
    slots = ROLES[:-1]
    usable = functional.one_hot(batch.roles, len(slots)).bool()[:, None].expand(*grid, -1)
    in_slots = (part.expand(*usable.shape, *part.shape[3:]) for part in (values, summary, *scale))
    shown = Epochs._make([*in_slots, usable, batch.not_eeg])
    in_bfloat16 = has_bfloat16(usable.device)
    return run_network(network, shown, slots, usable, in_bfloat16).delayed.view_as(batch.stages)


def _harm(logits: Tensor, batch: Batch) -> Tensor:
    """(sequences, epochs): the total variation distance from the clean sequence's answer."""
    probabilities = logits.detach().softmax(-1)
    return _smoothed((probabilities - probabilities[batch.clean]).abs().sum(-1) / 2, batch)


def _decimated_harm(logits: Tensor, batch: Batch) -> Tensor:
    """By the logits, which also show a push that this sleeper's stage happens to withstand. The
    decimated view has learned these nights by heart, and is less steady on any other."""
    pushes = (logits - logits[batch.clean]).std(-1)
    return _smoothed(1 - (-pushes / _LOGIT_SCALE).exp(), batch)


def _smoothed(distance: Tensor, batch: Batch) -> Tensor:
    """In part averaged over the last epochs, since an artifact that lasts should not be excluded
    in some epochs and trusted in others. It is 1 where there is no EEG."""
    is_eeg = 1 - batch.not_eeg
    sums, counts = (
        functional.avg_pool1d(functional.pad(part, (_HARM_EPOCHS - 1, 0)), _HARM_EPOCHS, 1)
        for part in (distance * is_eeg, is_eeg)
    )
    return (0.4 * distance + 0.6 * sums / counts.clamp_min(1e-6)) * is_eeg + batch.not_eeg


@dataclass
class QualityFit:
    """The second phase of a two-view network's training."""

    network: TwoViewNet
    recipe: Recipe
    batches: Batches
    is_tuning: bool = False

    def __post_init__(self) -> None:
        self._device = self.network.temperature.device
        stages = np.concatenate([night.stages for night in self.batches.nights])
        counts = torch.from_numpy(np.bincount(stages, minlength=len(STAGES))).to(self._device)
        self._offsets = class_correction(counts.cpu()).to(self._device) * self.is_tuning
        self._absent = counts == 0
        is_anchored = self.is_tuning and bool(self._absent.any())
        self._start = copy.deepcopy(self.network.full_band).eval() if is_anchored else None
        epochs = sum(len(night.stages) for night in self.batches.nights if "emg" not in night.roles)
        settings = self.recipe.quality
        self._steps = max(1, round((epochs or len(stages)) * settings.repeats / settings.batch))

    def _batch(self, rng: np.random.Generator, length: int | None = None) -> Batch:
        length = length or int(rng.choice(_LENGTHS))
        return self.batches.batch(max(3, self.recipe.quality.batch // length), length, rng)

    @torch.no_grad()
    def _example(self, made: Batch) -> _Example:
        batch, network = Batch._make(tensor.to(self._device) for tensor in made), self.network
        state = batch.signal.new_zeros(len(batch.signal), network.full_band.state_size)
        described = network.full_band.describe(batch.signal, state)[0]
        harm = _decimated_harm(_decimated_logits(network, batch), batch)
        return _Example(batch._replace(signal=state[:, :0]), described, harm)

    def _examples(self, rng: np.random.Generator) -> Iterator[_Example]:
        """Those of one pass. Each is used several times, in a shuffled order. Batches are made on
        several cores, or a GPU would wait for them."""
        threads = torch.get_num_threads() if self._device.type == "cpu" else _THREADS_FOR_A_GPU
        for first in range(0, self._steps, _USES * _KEPT_BATCHES):
            steps = min(self._steps - first, _USES * _KEPT_BATCHES)
            with ThreadPoolExecutor(threads) as pool:
                batches = pool.map(self._batch, rng.spawn(-(-steps // _USES)))
                kept = list(map(self._example, batches))
            yield from (kept[at % len(kept)] for at in rng.permutation(steps).tolist())

    def _loss(self, example: _Example, done: float) -> Tensor:
        batch = example.batch
        *heads, quality = _run(self.network.full_band, example, has_bfloat16(self._device))
        target = (batch.stages * (1 - batch.not_eeg[..., None])).flatten(0, 1)
        binary = functional.binary_cross_entropy_with_logits
        is_decimated = batch.is_decimated[:, None].expand_as(batch.not_eeg)
        losses = [
            *(functional.cross_entropy((h + self._offsets).flatten(0, 1), target) for h in heads),
            1.5 * binary(quality.not_eeg, batch.not_eeg, batch.not_eeg_known),
            2 * binary(quality.decimated_harm, example.decimated_harm),
            0.1 * binary(quality.decimated_source, is_decimated),
            0.3
            * functional.cross_entropy(
                quality.artifact.flatten(0, 1), batch.artifact.flatten(0, 1)
            ),
        ]
        if self.is_tuning or done >= _HARM_FROM:
            losses.append(2 * binary(quality.harm, _harm(heads[1], batch)))
        if self._start is not None:
            with torch.no_grad():
                *before, _ = _run(self._start, example)
            for now, earlier in zip(heads, before, strict=True):
                losses.append(drift(now.flatten(0, 1), earlier.flatten(0, 1), self._absent))
        return torch.stack(losses).sum()

    def run(self, checkpoint_path: Path, on_progress: OnProgress) -> None:
        network, passes = self.network.full_band, self.recipe.fitting.passes
        pace = {"learning_rate": self.recipe.quality.learning_rate}
        optimiser = Optimiser(network, self.recipe.fitting.model_copy(update=pace))
        checkpoint = Checkpoint(checkpoint_path, network, optimiser.average, optimiser.adam)
        progress = checkpoint.restore()
        self.network.eval()
        while progress.passes < passes:
            rng = np.random.default_rng([self.recipe.fitting.seed, progress.passes, 1])
            for step, example in enumerate(self._examples(rng)):
                done = (progress.passes + step / self._steps) / passes
                network.train()
                loss = optimiser.step(self._loss(example, done), done)
                on_progress(
                    done, f"full band, pass {progress.passes + 1}/{passes}, loss {loss:.2f}"
                )
            progress.passes += 1
            checkpoint.save(progress)
        network.load_state_dict(optimiser.average.state_dict())

    @torch.no_grad()
    def test(self) -> tuple[bool, dict[str, Any]]:
        """Whether the quality outputs are fit to judge channels, on new draws of the same data."""
        rng, clean, noise = np.random.default_rng([self.recipe.fitting.seed, 0, 2]), [], []
        for _ in range(_TEST_BATCHES):
            example = self._example(self._batch(rng, _TEST_EPOCHS))
            batch, quality = example.batch, _run(self.network.full_band.eval(), example)[2]
            excluded = (quality.not_eeg.sigmoid() >= NOT_EEG_LIMIT) | (
                quality.harm.sigmoid() >= RISK_LIMIT
            )
            count = int(batch.clean.max()) + 1
            clean.append(excluded[:count][batch.roles[:count] != ROLES.index("emg")].flatten())
            noise.append(excluded[batch.not_eeg > 0])
        false_alarms, misses = torch.cat(clean).float().mean(), 1 - torch.cat(noise).float().mean()
        figures = {"clean_excluded": float(false_alarms), "not_eeg_passed": float(misses)}
        passed = bool(false_alarms <= _MOST_FALSE_ALARMS and misses <= _MOST_MISSES)
        return passed, {key: round(value, 4) for key, value in figures.items() if value == value}

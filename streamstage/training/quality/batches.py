"""Batches of one-channel sequences: clean ones, the same with artifacts, and ones without EEG."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import torch
from scipy import fft
from torch import Tensor

from streamstage.quality.causes import ARTIFACTS, Cause
from streamstage.signals.channels import ROLES, Role, Samples
from streamstage.signals.conditioning import EPOCH_VIEW
from streamstage.stages import STAGES
from streamstage.training.data.artifacts import (
    FAMILIES,
    Added,
    Draw,
    corrupt,
    pick,
    usual_size,
    white_noise,
)
from streamstage.training.data.augmentation import Random
from streamstage.training.data.headband import Headband
from streamstage.training.data.sources import Source, stretches
from streamstage.training.synthetic.distillation_set import KINSHIP, DistillationSet
from streamstage.training.synthetic.shapes import HZ, bends, log_amplitude, to_signal

_CLEAN, _NOT_EEG = 0.34, 0.2  # of a batch's sequences; of the others
_SYNTHETIC, _AWAKE = 0.68, 0.07  # of the clean ones, where there are such
_EMG_ODDS = 0.3  # beside 1 for an epoch of EEG and EOG
_FRAGMENT_ODDS = 1.5
_PART_OF_THE_TIME = 0.3
_UNCONNECTED, _LOOK_ALIKE = 0.18, 0.25  # of the sequences without EEG
_DROWNED = 2.5  # under an artifact of this size, whether there is EEG beneath is not asked
_DECIMATION = 5
_HIGH_PASS = 1 / (1 + (EPOCH_VIEW.low_hz / np.maximum(HZ, 1e-3)) ** (2 * EPOCH_VIEW.order))
_SCORED_LOGITS = 4 * KINSHIP + np.eye(len(STAGES), dtype=np.float32)


class Clean(NamedTuple):
    """One sequence (epochs, samples) without artifacts."""

    epochs: Samples
    logits: Samples
    """(epochs, stages): the label."""
    role: Role
    is_decimated: bool


class Batch(NamedTuple):
    """Each starts with the axis of sequences, and then, but for the last three, of epochs."""

    signal: Tensor
    stages: Tensor
    """Probabilities; those of the clean sequence."""
    not_eeg: Tensor
    not_eeg_known: Tensor
    artifact: Tensor
    """The share of each of ARTIFACTS; zeros where there is none."""
    roles: Tensor
    is_decimated: Tensor
    clean: Tensor
    """The index of the sequence that it was made from."""


def _decimated(epochs: Samples) -> Samples:
    """As a source at 20 Hz, without an anti-alias filter, reaches the network."""
    return to_signal(fft.rfft(epochs[:, ::_DECIMATION], norm="forward"))


def _on_another_rig(spectra: np.ndarray, draw: Draw) -> Samples:
    """What amplifiers do that harms nothing: mild filters, a lower rate and a little hiss."""
    rng, hz = draw.rng, draw.hz
    gain = np.exp(bends(1, rng.uniform(0, 0.2), rng)[0])
    if draw.chance(0.35):
        gain /= np.sqrt(1 + (rng.uniform(0.2, 0.7) / hz) ** rng.choice([2, 4]).item())
    if draw.chance(0.3):
        gain /= np.sqrt(1 + (hz / rng.uniform(25, 45)) ** rng.choice([4, 8, 16]).item())
    spectra = spectra * gain
    if draw.chance(0.35):
        level = np.abs(spectra[::4, (hz > 15) & (hz < 25)]).mean() * rng.uniform(0, 0.7)
        bins = white_noise(len(spectra), 2 * len(hz), rng)
        spectra += np.float32(level) * bins.view(np.complex64)
    if draw.chance(0.15):
        spectra[:, hz > rng.choice([25, 25, 32])] = 0
    epochs = to_signal(spectra)
    return epochs / usual_size(epochs)


def _at_full_rate(muscle: np.ndarray, draw: Draw) -> np.ndarray:
    """A decimated EMG still has its envelope, which is given a muscle's spectrum again.

    At times the envelope is flattened, as a resting muscle is no more than noise.
    """
    blocks = np.square(to_signal(muscle)).reshape(len(muscle), -1, 50).mean(2)
    if draw.chance(0.4):
        blocks = np.median(blocks, 1, keepdims=True) ** draw.rng.uniform(0.2, 1) + 0 * blocks
    envelope = draw.at_samples(np.sqrt(np.r_[blocks.ravel(), blocks[-1, -1]]))
    corner = (draw.between(3, 25) / draw.hz.astype(float)) ** draw.rng.choice([2, 4, 12]).item()
    gain = 1 / np.sqrt(1 + corner) + draw.between(0.001, 1) / (1 + draw.hz)
    return np.asarray(fft.rfft(envelope * draw.coloured(gain), norm="forward"))


@dataclass(frozen=True)
class Batches:
    """Draws batches from the real nights, the synthetic sequences and the headband signal."""

    nights: Sequence[Source]
    synthetic: DistillationSet | None
    headband: Headband
    families: Sequence[str]

    def _night(self, rng: Random) -> Source:
        odds = np.array(
            [
                len(night.stages)
                * (_EMG_ODDS if "emg" in night.roles else 1)
                * (1 if night.is_decimated else _FRAGMENT_ODDS)
                for night in self.nights
            ],
            float,
        )
        return self.nights[rng.choice(len(odds), p=odds / odds.sum())]

    def clean(self, draw: Draw) -> Clean:
        rng, length, lot = draw.rng, draw.shape[0], draw.rng.random()
        if self.synthetic and lot < _SYNTHETIC:
            epochs, logits, role = self.synthetic.draw(length, rng)
            return Clean(_on_another_rig(fft.rfft(epochs), draw), logits, role, False)
        is_awake = self.headband.awake and lot > 1 - _AWAKE
        source = _one_of(self.headband.awake, rng) if is_awake else self._night(rng)
        chosen, (weights, role) = stretches(source.stages, length, rng), source.derivation(rng)
        spectra = source.spectra(chosen, weights, rng.uniform(0.92, 1.08))
        is_decimated = source.is_decimated
        if role == "emg" and is_decimated and draw.chance(0.7):
            spectra, is_decimated = _at_full_rate(spectra, draw), False
        epochs, logits = _on_another_rig(spectra, draw), _SCORED_LOGITS[source.stages[chosen]]
        return Clean(_decimated(epochs) if is_decimated else epochs, logits, role, is_decimated)

    def not_eeg(self, draw: Draw, like: Samples) -> tuple[Samples, Cause]:
        """An unconnected input, noise with a spectrum much like this EEG's, or artifacts alone."""
        rng, lot = draw.rng, draw.rng.random()
        if lot < _UNCONNECTED and self.headband.unconnected:
            source = _one_of(self.headband.unconnected, rng)
            chosen = stretches(source.stages, len(like), rng)
            spectra = source.spectra(chosen, source.derivation(rng)[0], rng.uniform(0.92, 1.08))
            return _on_another_rig(spectra, draw), Cause.NOISE
        added = [name for name in self.families if isinstance(FAMILIES[name], Added)]
        added = [name for name in added if name != "poor_contact"]  # it has some EEG in it
        if lot > 1 - _LOOK_ALIKE or not added:
            gain = np.exp(log_amplitude(fft.rfft(like[:8])) + bends(1, rng.uniform(0, 0.4), rng)[0])
            epochs, kind = draw.modulated(draw.coloured(gain), 0.35), Cause.NOISE
        else:
            family = pick(draw, added)
            assert isinstance(family, Added)
            floor = draw.coloured(draw.hz.clip(0.3) ** -rng.uniform(0, 1))
            epochs, kind = family.make(draw) + draw.between(0.005, 1) * floor, family.kind
        if draw.chance(0.4):
            epochs = corrupt(
                draw, epochs, [n for n in self.families if n != "poor_contact"] or ["noise"]
            ).epochs
        return _on_another_rig(fft.rfft(epochs) * _HIGH_PASS, draw), kind

    def batch(self, sequences: int, length: int, rng: Random) -> Batch:
        shape = (length, EPOCH_VIEW.samples)
        draw = Draw(shape, EPOCH_VIEW.rate_hz, rng, self.headband.poor_contact)
        cleans = [self.clean(draw) for _ in range(max(1, round(_CLEAN * sequences)))]
        made_from = np.arange(sequences) % len(cleans)
        signal = np.array([cleans[at].epochs for at in made_from])
        not_eeg, known = np.zeros((2, sequences, length), np.float32)
        artifact = np.zeros((sequences, length, len(ARTIFACTS)), np.float32)
        for at in range(len(cleans), sequences):
            clean, span = cleans[made_from[at]], _span(draw)
            if clean.role != "emg" and draw.chance(_NOT_EEG):  # a resting muscle is noise
                epochs, kind = self.not_eeg(draw, clean.epochs)
                epochs, kinds, not_eeg[at, span] = epochs * draw.between(0.1, 10), [kind], 1
            else:
                epochs, kinds, added = corrupt(draw, clean.epochs, self.families)
                epochs, known[at, span] = draw.filtered(epochs, _HIGH_PASS), -(added > _DROWNED)
            signal[at, span] = (_decimated(epochs) if clean.is_decimated else epochs)[span]
            for kind in kinds:
                artifact[at, span, ARTIFACTS.index(kind)] += 1 / len(kinds)
        each = [cleans[at] for at in made_from]
        return Batch(
            torch.from_numpy(signal),
            torch.from_numpy(np.array([clean.logits for clean in each])).softmax(-1),
            torch.from_numpy(not_eeg),
            torch.from_numpy(known + 1),
            torch.from_numpy(artifact),
            torch.tensor([ROLES.index(clean.role) for clean in each]),
            torch.tensor([float(clean.is_decimated) for clean in each]),
            torch.from_numpy(made_from),
        )


def _one_of(sources: Sequence[Source], rng: Random) -> Source:
    return sources[int(rng.integers(len(sources)))]


def _span(draw: Draw) -> slice:
    """The epochs that are struck: all, or those before, after or between random ones."""
    if not draw.chance(_PART_OF_THE_TIME):
        return slice(None)
    start, stop = sorted(draw.rng.choice(draw.shape[0] + 1, 2, replace=False).tolist())
    return [slice(stop), slice(start, None), slice(start, stop)][draw.rng.integers(3)]

"""Synthetic sequences with what the teacher says of them, kept on disk. They are model-labelled."""

import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from pathlib import Path
from typing import Final

import numpy as np
import torch
from scipy import fft
from torch import Tensor

from streamstage.errors import UserError
from streamstage.features.spectrogram import RATE_HZ as TEACHER_RATE_HZ
from streamstage.files.atomic import replacing
from streamstage.networks.robustsleepnet import IN_VIEW, Member, RobustSleepNet
from streamstage.signals.channels import Role, Samples
from streamstage.stages import EPOCH_S, STAGES, W
from streamstage.staging.model import load_for_torch
from streamstage.staging.torch_bundles import networks_of
from streamstage.training.data.augmentation import Random
from streamstage.training.data.cache import CachedNight, fingerprint
from streamstage.training.data.sources import Source, sources_of
from streamstage.training.fitting.gradient import OnProgress
from streamstage.training.recipe import Recipe, SyntheticSleep
from streamstage.training.synthetic.broken_sleep import make_broken_sequence
from streamstage.training.synthetic.shapes import SAMPLES
from streamstage.training.synthetic.sleep import can_donate, make_sequence

KINSHIP: Final = np.array(
    [
        (1.0, 0.3, -0.3, -1.0, -0.3),
        (0.3, 1.0, 0.3, -1.0, 0.3),
        (-0.5, 0.2, 1.0, 0.3, -0.3),
        (-1.0, -1.0, 0.1, 1.0, -1.0),
        (-0.3, 0.3, -0.2, -1.0, 1.0),
    ],
    np.float32,
)
"""How near each stage lies to the one that an epoch was scored or made as: W, N1, N2, N3, REM."""
_ASLEEP = np.array([-0.5, 0.5, 1, 1, 1], np.float32)  # how surely an epoch so made is sleep
_SPAN_STEP = 5  # epochs


def teacher_for(recipe: Recipe, name: str | None) -> tuple[str, RobustSleepNet]:
    """The teacher's name and network. It labels with hindsight, so not any model will do."""
    model = load_for_torch(name) if name else None
    network = networks_of(model)[0] if model else None
    if model is None or not isinstance(network, RobustSleepNet):
        raise UserError(f"the recipe {recipe.name} needs --teacher robustsleepnet")
    return model.name, network


@dataclass(frozen=True)
class DistillationSet:
    """Reads random sequences from its files."""

    settings: SyntheticSleep
    files: Sequence[Path]
    """One for each pair of a whole night and a full-band recording."""

    @cached_property
    def _first(self) -> np.memmap:
        """All the files have its layout, and to parse each one's header would be slow."""
        first: np.memmap = np.load(self.files[0], mmap_mode="r")
        return first

    def __len__(self) -> int:
        return len(self.files) * len(self._first)

    def draw(self, length: int, rng: Random) -> tuple[Samples, Samples, Role]:
        """So many epochs of one sequence, the logits of their label, and the role."""
        first, settings = self._first, self.settings
        with self.files[int(rng.integers(len(self.files)))].open("rb") as file:
            file.seek(first.offset + first.itemsize * int(rng.integers(len(first))))
            (run,) = np.frombuffer(file.read(first.itemsize), first.dtype)
        span = (
            rng.integers(max(1, settings.epochs - length + 1)) + np.arange(length)
        ) % settings.epochs
        stages, lean = (
            run["stages"][span],
            settings.scored_if_real if run["real"] else settings.scored,
        )
        logits = settings.taught * run["labels"][span] + lean * KINSHIP[stages]
        if run["broken"] and settings.broken:
            logits[:, W] -= settings.broken.wake * _ASLEEP[stages]
        signal = torch.from_numpy(run["signal"][span]).float().numpy()  # far faster than numpy
        return signal, logits, "eog" if run["eog"] else "eeg"


def distillation_set(
    recipe: Recipe,
    teacher: str | None,
    nights: Sequence[CachedNight],
    folder: Path,
    on_progress: OnProgress,
) -> DistillationSet:
    """A pair's sequences depend on that pair alone, so folds and seeds can share them."""
    name, network = teacher_for(recipe, teacher)
    settings = recipe.made_up or SyntheticSleep()
    with_eeg = [(n, source) for n in nights for source in sources_of(n) if "eeg" in source.roles]
    hosts = [(night, source) for night, source in with_eeg if not night.is_fragment]
    donors = [(night, source) for night, source in with_eeg if can_donate(source)]
    if not hosts or not donors:
        raise UserError(
            f"the recipe {recipe.name} needs a whole night of EEG, and a full-band recording "
            "with both W and N3"
        )
    pairs = [
        (zlib.crc32(_identity(a) + _identity(b)), a.path.stem + b.path.stem, host, donor)
        for (a, host), (b, donor) in product(hosts, donors)
    ]
    pairs = sorted(pairs, key=lambda pair: pair[0])[: settings.most_pairs]
    made = (settings.runs_per_pair, settings.broken and settings.broken.runs_per_pair)
    files: list[Path] = []
    for seed, key, host, donor in pairs:
        on_progress(0, f"making synthetic sleep, {len(files)}/{len(pairs)}")
        path = folder / f"{fingerprint(name, key, made, settings.epochs, settings.teachers)}.npy"
        if not path.exists():
            runs = _make(network, settings, host, donor, np.random.default_rng(seed))
            with replacing(path) as temporary, temporary.open("wb") as file:
                np.save(file, runs)
        files.append(path)
    return DistillationSet(settings, files)


def _identity(night: CachedNight) -> bytes:
    return night.subject.encode() + night.stages.numpy().tobytes()


@torch.no_grad()
def _make(
    teacher: RobustSleepNet, settings: SyntheticSleep, host: Source, donor: Source, rng: Random
) -> np.ndarray:
    """The teacher is small, and stays on the CPU."""
    epochs, broken = settings.epochs, settings.broken.runs_per_pair if settings.broken else 0
    makers = [make_sequence] * settings.runs_per_pair + [make_broken_sequence] * broken
    runs = [make(host, donor, epochs, rng) for make in makers]
    signal = np.array([run.signal for run in runs], np.float32)
    slower = fft.irfft(fft.rfft(signal), EPOCH_S * TEACHER_RATE_HZ)
    spectrogram = teacher.features[0](torch.from_numpy(slower).flatten(0, 1))
    spectrogram = spectrogram.unflatten(0, (len(runs), epochs, 1))
    chosen = rng.permutation(len(teacher.ensemble))[: settings.teachers]
    members = [teacher.ensemble[at] for at in chosen]
    labels = [_read(member, teacher.with_hindsight(member, spectrogram)[1]) for member in members]
    columns = {
        "signal": (signal.clip(-1e4, 1e4), np.float16, (epochs, SAMPLES)),
        "labels": (torch.stack(labels).mean(0).numpy(), np.float32, (epochs, len(STAGES))),
        "stages": ([run.stages for run in runs], np.int8, (epochs,)),
        "real": ([run.is_real for run in runs], np.bool_, ()),
        "eog": ([run.role == "eog" for run in runs], np.bool_, ()),
        "broken": ([make is make_broken_sequence for make in makers], np.bool_, ()),
    }
    table = np.empty(len(runs), [(name, *layout) for name, (_, *layout) in columns.items()])
    for name, (values, *_) in columns.items():
        table[name] = values
    return table


def _read(member: Member, embeddings: Tensor) -> Tensor:
    """Log probabilities, as the mean over overlapping spans of the length that the teacher was
    trained on. Given a whole sequence of light sleep, it drifts towards wake."""
    last = embeddings.shape[1] - IN_VIEW
    total = embeddings.new_zeros(*embeddings.shape[:2], len(STAGES))
    counts = embeddings.new_zeros(embeddings.shape[1], 1)
    for start in (*range(0, last, _SPAN_STEP), last):
        span = slice(start, start + IN_VIEW)
        total[:, span] += member.forward(embeddings[:, span]).log_softmax(-1)
        counts[span] += 1
    return total / counts

"""Made-up runs as a student sees them, with what the teacher says of them. Kept on disk."""

import zlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import NamedTuple

import numpy as np
import safetensors.torch
import torch
from torch import Tensor

from streamstage.formats.atomic import replacing
from streamstage.networks.base import SleepNetwork
from streamstage.networks.robustsleepnet import IN_VIEW, Member, RobustSleepNet
from streamstage.stages import STAGES
from streamstage.training.data.augmentation import Random
from streamstage.training.data.cache import CachedNight, fingerprint
from streamstage.training.fitting.gradient import OnProgress
from streamstage.training.recipe import MadeUp
from streamstage.training.teaching.broken_sleep import make_broken_run
from streamstage.training.teaching.hardships import disturbed
from streamstage.training.teaching.made_up import Run, Source, make_run

_SPAN_STEP = 5  # epochs


class Lessons(NamedTuple):
    """Tensors that start (runs, epochs), but for the last three."""

    values: Tensor
    summary: Tensor
    labels: Tensor
    """The teachers' mean log probabilities."""
    stages: Tensor
    hints: Tensor
    """Each teacher's own description of the epoch."""
    teachers: Tensor
    """(runs, teachers): which of the teacher's networks these are."""
    is_real: Tensor
    """(runs,)"""
    is_broken: Tensor
    """(runs,)"""

    @classmethod
    def together(cls, parts: Sequence["Lessons"]) -> "Lessons":
        return cls(*map(torch.cat, zip(*parts, strict=True)))


class Pair(NamedTuple):
    host: Source
    donor: Source
    key: str
    seed: int


def pairs_of(
    hosts: Sequence[tuple[CachedNight, Source]],
    donors: Sequence[tuple[CachedNight, Source]],
    most: int,
) -> list[Pair]:
    """A pair's runs depend on that pair alone, so folds and seeds share them without a leak."""
    every = [
        Pair(host, donor, a.path.stem + b.path.stem, zlib.crc32(_identity(a) + _identity(b)))
        for (a, host), (b, donor) in product(hosts, donors)
    ]
    return sorted(every, key=lambda pair: pair.seed)[:most]


def _identity(night: CachedNight) -> bytes:
    return night.subject.encode() + night.stages.numpy().tobytes()


def _read_whole(member: Member, embeddings: Tensor) -> Tensor:
    return member.forward(embeddings).log_softmax(-1)


def _read_in_spans(member: Member, embeddings: Tensor) -> Tensor:
    """The mean over overlapping spans of the length that the teacher was trained on. Given a whole
    run of light sleep, it drifts towards wake."""
    last = embeddings.shape[1] - IN_VIEW
    total = embeddings.new_zeros(*embeddings.shape[:2], len(STAGES))
    counts = embeddings.new_zeros(embeddings.shape[1], 1)
    for start in (*range(0, last, _SPAN_STEP), last):
        span = slice(start, start + IN_VIEW)
        total[:, span] += _read_whole(member, embeddings[:, span])
        counts[span] += 1
    return total / counts


class Topic(NamedTuple):
    """A kind of run, and how the teacher reads it."""

    name: str
    make: Callable[[Source, Source, int, Random], Run]
    read: Callable[[Member, Tensor], Tensor]
    seed: int
    """Added to the pair's."""


SLEEP = Topic("runs", make_run, _read_whole, 0)
BROKEN_SLEEP = Topic("runs of broken sleep", make_broken_run, _read_in_spans, 1)


@dataclass(frozen=True)
class Classroom:
    teacher: RobustSleepNet
    student: SleepNetwork
    settings: MadeUp
    folder: Path
    key: str
    """Names the teacher and the student's features."""

    def lessons(
        self,
        pairs: Sequence[Pair],
        on_progress: OnProgress,
        topic: Topic = SLEEP,
        runs_per_pair: int | None = None,
    ) -> Lessons:
        parts, grid = [], (runs_per_pair or self.settings.runs_per_pair, self.settings.epochs)
        for done, pair in enumerate(pairs):
            on_progress(0, f"making up {topic.name}, {done}/{len(pairs)}")
            key = fingerprint(self.key, pair.key, topic.name, grid, self.settings.teachers)
            path = self.folder / f"{key}.lessons"
            if not path.exists():
                made = self._make(pair, topic, grid)
                with replacing(path) as temporary:
                    safetensors.torch.save_file(made._asdict(), temporary)
            parts.append(Lessons(**safetensors.torch.load_file(path)))
        return Lessons.together(parts)

    @torch.no_grad()
    def _make(self, pair: Pair, topic: Topic, grid: tuple[int, int]) -> Lessons:
        rng = np.random.default_rng(pair.seed + topic.seed)
        runs = [topic.make(pair.host, pair.donor, grid[1], rng) for _ in range(grid[0])]
        clean = torch.from_numpy(np.concatenate([run.signal for run in runs]))
        shown = torch.from_numpy(np.concatenate([disturbed(run.signal, rng) for run in runs]))
        values, summary = (part.unflatten(0, grid) for part in self.student.extract(shown))
        spectrogram = self.teacher.features[0](clean).unflatten(0, (*grid, 1))
        chosen = rng.permutation(len(self.teacher.ensemble))[: self.settings.teachers]
        members = [self.teacher.ensemble[at] for at in chosen]
        hints = [self.teacher.with_hindsight(member, spectrogram)[1] for member in members]
        return Lessons(
            values.half(),
            summary,
            torch.stack(list(map(topic.read, members, hints))).mean(0),
            torch.from_numpy(np.array([run.stages for run in runs])),
            torch.stack(hints, 2).half(),
            torch.from_numpy(chosen).repeat(grid[0], 1),
            torch.tensor([run.is_real for run in runs]),
            torch.full(grid[:1], topic is BROKEN_SLEEP),
        )

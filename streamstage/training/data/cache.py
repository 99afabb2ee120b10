"""Conditioned windows and features on disk, so that a cohort need not fit in memory."""

import hashlib
import json
import logging
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from streamstage import __version__
from streamstage.files.atomic import replacing, write_text
from streamstage.formats.cohorts.manifest import ScoredNight
from streamstage.networks.base import SleepNetwork
from streamstage.networks.spec import ModelSpec
from streamstage.notices import warnings_in
from streamstage.quality.summary import Tally
from streamstage.signals.channels import Role, Samples
from streamstage.signals.conditioning import phases_of
from streamstage.signals.montage.derivations import Picks
from streamstage.stages import UNSCORED
from streamstage.staging.ensemble import Model
from streamstage.staging.judging import Judge
from streamstage.staging.preparation import Lead, Prepared, prepare
from streamstage.staging.shipped import judge_of
from streamstage.staging.stager import batches
from streamstage.staging.state import PartState, StagerState
from streamstage.staging.views import Windows
from streamstage.training.data.nights import OpenNight, open_night

log = logging.getLogger(__name__)
_EXTRACT_ROWS = 256


def fingerprint(*parts: object) -> str:
    """A short hash for a file's name. It changes with each release."""
    return hashlib.sha256(repr((__version__, parts)).encode()).hexdigest()[:24]


def night_identity(night: ScoredNight) -> tuple[object, ...]:
    """What a night's cache depends on, with its files' sizes and times."""
    files = [path.resolve() for path in (night.recording, night.hypnogram) if path]
    return (
        night.subject,
        night.reading,
        *((str(p), p.stat().st_size, p.stat().st_mtime_ns) for p in files),
    )


def extract(network: SleepNetwork, signal: Tensor) -> tuple[Tensor, Tensor]:
    """The network's features of (epochs, channels, samples), a few rows at a time, on the CPU."""
    device = network.temperature.device
    parts = [network.extract(rows.to(device)) for rows in signal.flatten(0, 1).split(_EXTRACT_ROWS)]
    values, summary = (
        torch.cat(part).cpu().unflatten(0, signal.shape[:2]) for part in zip(*parts, strict=True)
    )
    return values, summary


@dataclass(frozen=True)
class CachedNight:
    """The epochs of a night in which some channel is usable."""

    path: Path
    subject: str
    roles: tuple[Role, ...]
    stages: Tensor
    usable: Tensor
    phases: int
    gaps: bool
    rate_hz: float
    names: tuple[str, ...] = ()

    @property
    def is_fragment(self) -> bool:
        """Excerpts of one or two stages, which must not be mistaken for a night."""
        return self.gaps and len(set(self.stages.tolist()) - {UNSCORED}) <= 2

    def signal(self, phase: int = 0) -> Tensor:
        """(epochs, channels, samples)."""
        return torch.from_numpy(np.array(self._stored()[:, :, phase]))

    def epochs(self, places: np.ndarray, channels: list[int]) -> Samples:
        """(epochs, channels, samples) of a two-view network's night: each epoch without its
        context, and with its phases interleaved again."""
        stored = self._stored()
        own = stored[..., stored.shape[-1] // 2 :][places[:, None], channels]
        return np.asarray(own.swapaxes(2, 3).reshape(len(places), len(channels), -1))

    def _stored(self) -> Samples:
        return np.memmap(self.path, np.float32, "r").reshape(*self.usable.shape, self.phases, -1)

    def features(self, network: SleepNetwork, spec: ModelSpec) -> tuple[Tensor, Tensor]:
        path = self.path.with_name(
            f"{self.path.stem}-{fingerprint(spec.features, spec.network['kind'])}.npz"
        )
        if not path.exists():
            values, summary = extract(network, self.signal())
            values = values.half() if values.dim() > 3 else values  # images are large, and are logs
            with replacing(path) as temporary, temporary.open("wb") as file:
                np.savez(file, values=values.numpy(), summary=summary.numpy())
        with np.load(path) as stored:
            return torch.from_numpy(stored["values"]), torch.from_numpy(stored["summary"])


def _judged(opened: OpenNight, spec: ModelSpec, judge: Model | None) -> Iterator[Prepared]:
    """As live staging judges them."""
    stager_state, state = StagerState(), PartState()
    judging = Judge(judge_of(judge) if judge else None, opened.view.window_s, spec.limits)
    for batch in batches(opened.windows()):
        for epoch in prepare([batch])[0]:
            judging.judge([(stager_state, state, epoch)])
            yield epoch


def _in_two_views(leads: list[Lead], before: dict[str, Samples], fold: int, phases: int) -> Samples:
    """(leads, phases, samples), as a two-view network joins each epoch to the one before."""
    contexts = [before.get(lead.name, lead.signal[::-1]) for lead in leads]
    joined = np.concatenate([contexts, [lead.signal for lead in leads]], 1)
    return np.asarray(joined.reshape(len(leads), -1, fold).swapaxes(1, 2)[:, :phases])


def _fill(path: Path, opened: OpenNight, spec: ModelSpec, judge: Model | None) -> dict[str, object]:
    """What the network is shown live, with every phase of a decimated view."""
    view, montage = opened.view, opened.montage
    roles = [d.role for source in montage.columns for d in montage.of_source(source)]
    phases = max(phases_of(view, montage.sources[source].rate_hz) for source in montage.columns)
    stages, usable, tally = [], [], Tally()
    before: dict[str, Samples] = {}
    with replacing(path) as temporary, temporary.open("wb") as file:
        for epoch in _judged(opened, spec, judge):
            tally.add(epoch.quality)
            leads, flags = epoch.leads, [lead.usable for lead in epoch.leads]
            if any(flags):
                if spec.is_two_view:
                    shown = _in_two_views(leads, before, view.fold, phases)
                else:
                    shown = Windows(leads).shown(leads, view, spec.artifact_removal, phases)
                file.write(shown.tobytes())
                stages.append(int(opened.stages[epoch.epoch]))
                usable.append(flags)
            before = {lead.name: lead.signal for lead in leads if lead.usable}
    notices = list(map(str, warnings_in(tally.notices())))
    return {"roles": roles, "stages": stages, "usable": usable, "phases": phases, "notes": notices}


def cached_nights(
    nights: Iterable[ScoredNight],
    spec: ModelSpec,
    picks: Picks | None,
    folder: Path,
    judge: Model | None,
) -> Iterator[CachedNight]:
    """Without a `judge`, only the exact checks and the comparison of electrodes count."""
    shown_as = (spec.view, spec.is_two_view, spec.artifact_removal, judge and judge.name)
    for night in nights:
        opened = open_night(night, spec.view, spec.limits, picks)
        read_as = (opened.montage.derivations, opened.stages.tobytes(), opened.skip_s)
        path = folder / f"{fingerprint(night_identity(night), shown_as, read_as)}.f32"
        index = path.with_suffix(".json")
        for note in opened.notices:
            log.warning("%s: %s", night.recording.name, note)
        log.info("%s", opened.montage.describe())
        if not (path.exists() and index.exists()):
            write_text(index, json.dumps(_fill(path, opened, spec, judge)))
        about = json.loads(index.read_text())
        for note in about.get("notes", ()):
            log.warning("%s: %s", night.recording.name, note)
        if set(about["stages"]) <= {UNSCORED}:
            log.warning("%s: no scored epoch has usable signal; left out", night.recording.name)
            continue
        stages, usable = torch.tensor(about["stages"]), torch.tensor(about["usable"])
        yield CachedNight(
            path,
            night.subject,
            tuple(about["roles"]),
            stages,
            usable,
            about["phases"],
            bool(opened.recording.gaps),
            spec.view.input_rate_hz,
            tuple(derivation.name for derivation in opened.montage.derivations),
        )

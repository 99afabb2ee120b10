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
from streamstage.formats.atomic import replacing, write_text
from streamstage.formats.cohorts.manifest import ScoredNight
from streamstage.networks.base import SleepNetwork
from streamstage.networks.spec import ModelSpec
from streamstage.signals.channels import Role
from streamstage.signals.conditioning import phases_of
from streamstage.signals.montage.derivations import Picks
from streamstage.signals.montage.verdict import NOTABLY_LEFT_OUT, Tally
from streamstage.stages import UNSCORED
from streamstage.staging.preparation import condition, prepare
from streamstage.staging.sleeper import Sleeper
from streamstage.staging.stager import batches
from streamstage.training.data.nights import OpenNight, open_night

log = logging.getLogger(__name__)
_EXTRACT_ROWS = 256


def fingerprint(*parts: object) -> str:
    return hashlib.sha256(repr((__version__, parts)).encode()).hexdigest()[:24]


def night_identity(night: ScoredNight) -> tuple[object, ...]:
    files = [path.resolve() for path in (night.recording, night.hypnogram) if path]
    return (
        night.subject,
        night.coding,
        night.epoch_s,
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
        stored = np.memmap(self.path, np.float32, "r").reshape(*self.usable.shape, self.phases, -1)
        return torch.from_numpy(np.array(stored[:, :, phase]))

    def features(self, network: SleepNetwork, spec: ModelSpec) -> tuple[Tensor, Tensor]:
        path = self.path.with_name(
            f"{self.path.stem}-{fingerprint(spec.features, spec.network['kind'] == 'framenet')}.npz"
        )
        if not path.exists():
            values, summary = extract(network, self.signal())
            values = values.half() if values.dim() > 3 else values  # images are large, and are logs
            with replacing(path) as temporary, temporary.open("wb") as file:
                np.savez(file, values=values.numpy(), summary=summary.numpy())
        with np.load(path) as stored:
            return torch.from_numpy(stored["values"]), torch.from_numpy(stored["summary"])


def _fill(path: Path, opened: OpenNight) -> dict[str, object]:
    """The same judging, cleaning and conditioning as live, with every phase of a folded view."""
    view, montage, sleeper = opened.view, opened.montage, Sleeper()
    roles = [d.role for source in montage.columns for d in montage.of_source(source)]
    phases = max(phases_of(view, montage.sources[source].rate_hz) for source in montage.columns)
    stages, usable, tally = [], [], Tally()
    with replacing(path) as temporary, temporary.open("wb") as file:
        for batch in batches(opened.windows()):
            (epochs,) = prepare([(sleeper, batch)], view.window_s)
            for epoch in epochs:
                tally.add({lead.name: lead.quality for lead in epoch.leads})
            if epochs := [e for e in epochs if any(lead.usable for lead in e.leads)]:
                leads = [lead for epoch in epochs for lead in epoch.leads]
                file.write(condition(leads, view, phases).tobytes())
                stages += [int(opened.stages[epoch.epoch]) for epoch in epochs]
                usable += [[lead.usable for lead in epoch.leads] for epoch in epochs]
    notes = tally.notes(NOTABLY_LEFT_OUT)
    return {"roles": roles, "stages": stages, "usable": usable, "phases": phases, "notes": notes}


def cached_nights(
    nights: Iterable[ScoredNight], spec: ModelSpec, picks: Picks | None, folder: Path
) -> Iterator[CachedNight]:
    for night in nights:
        opened = open_night(night, spec.view, spec.limits, picks)
        read_as = (opened.montage.derivations, opened.stages.tobytes(), opened.skip_s)
        path = folder / f"{fingerprint(night_identity(night), spec.view, read_as)}.f32"
        index = path.with_suffix(".json")
        for note in opened.notes:
            log.warning("%s: %s", night.recording.name, note)
        log.info("%s", opened.montage.describe())
        if not (path.exists() and index.exists()):
            write_text(index, json.dumps(_fill(path, opened)))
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

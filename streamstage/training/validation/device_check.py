"""Checks a device end to end: its stages against the CPU's, a short training, and its speed."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory
from time import perf_counter

import numpy as np

from streamstage.formats.cohorts.manifest import ScoredNight
from streamstage.formats.recordings.detect import open_recording
from streamstage.offline import simulator
from streamstage.signals.timing.windows import Window
from streamstage.stages import STAGES
from streamstage.staging.ensemble import Model
from streamstage.staging.model import GPU_TOLERANCE, load_for_torch, load_model
from streamstage.staging.stager import Stager
from streamstage.staging.state import StagerState
from streamstage.staging.torch_bundles import save_model
from streamstage.training.recipe import load_recipe
from streamstage.training.setting import Setting
from streamstage.training.train import train

BATCH_SIZES = (1, 8, 64, 256)
_NIGHT = [0] * 8 + [1] * 6 + [2] * 14 + [3] * 10 + [4] * 10
_RATE_HZ = 256
_TIMED_EPOCHS = 3
_SHORT = ["fitting.passes=6", "fitting.batch=1", "fitting.averaging=0.5", "quality.batch=120"]
_FEW_SEQUENCES = ["made_up.runs_per_pair=2", "made_up.broken.runs_per_pair=1", "quality.repeats=4"]


@dataclass(frozen=True)
class Agreement:
    """Between a model in torch on the device, and the same model as the CPU runs it."""

    stages: int
    equal: int
    largest_difference: float
    """Of a probability."""

    @property
    def passed(self) -> bool:
        return self.stages == self.equal > 0 and self.largest_difference <= GPU_TOLERANCE


@dataclass(frozen=True)
class Speed:
    """Milliseconds of wall time for each bed's epoch, from its window to its stages."""

    beds: int
    device_ms: float
    cpu_ms: float


@dataclass(frozen=True)
class DeviceReport:
    """The result of `streamstage gpu`."""

    device: str
    staging: Agreement
    first_loss: float
    last_loss: float
    training_s: float
    trained: Agreement
    """Of the model that the short training made."""
    speed: list[Speed]

    @property
    def passed(self) -> bool:
        return self.staging.passed and self.trained.passed and self.last_loss < self.first_loss


def _agreement(on_device: Model, on_cpu: Model, windows: list[Window]) -> Agreement:
    pairs = list(zip(*(Stager(model).run(windows) for model in (on_device, on_cpu)), strict=True))
    both = [(a, b) for a, b in pairs if a.probabilities and b.probabilities]
    differences = [np.abs(np.subtract(a.probabilities, b.probabilities)).max() for a, b in both]
    equal = sum(a.stage == b.stage for a, b in pairs) if both else 0
    return Agreement(len(pairs), equal, float(max(differences, default=0)))


def _milliseconds(model: Model, windows: list[Window], beds: int) -> float:
    """The first epoch is not timed, since a device prepares itself for each new size."""
    stager, stager_states, times = Stager(model), [StagerState() for _ in range(beds)], []
    for window in windows[: _TIMED_EPOCHS + 1]:
        began = perf_counter()
        stager.stage([(stager_state, [window]) for stager_state in stager_states])
        times.append(perf_counter() - began)
    return 1000 * median(times[1:]) / beds


def _simulated(folder: Path, seed: int) -> ScoredNight:
    recording, hypnogram = folder / f"{seed}.edf", folder / f"{seed}.txt"
    simulator.write_night(recording, _NIGHT, _RATE_HZ, seed)
    hypnogram.write_text("\n".join(STAGES[stage] for stage in _NIGHT))
    return ScoredNight(recording, hypnogram, f"simulated-{seed}")


def check_device(
    device: str,
    model: str | None = None,
    teacher: str | None = None,
    on_progress: Callable[[float, str], None] = lambda done, text: None,
    batch_sizes: tuple[int, ...] = BATCH_SIZES,
) -> DeviceReport:
    """All signal is simulated. With a `teacher`, the training is that of the shipped model."""
    on_device, on_cpu = load_for_torch(model, device), load_model(model, "cpu")
    losses: list[float] = []

    def on_step(done: float, text: str) -> None:
        on_progress(0.8 * done, text)
        if text.startswith("pass"):
            losses.append(float(text.rpartition(" ")[2]))

    with TemporaryDirectory() as temporary:
        folder = Path(temporary)
        nights = [_simulated(folder, seed) for seed in range(2)]
        recording = open_recording(nights[0].recording)
        montage = recording.montage(on_cpu.view, on_cpu.limits)
        windows = list(recording.windows(montage, on_cpu.view.window_epochs))
        name, more = ("two-views", _FEW_SEQUENCES) if teacher else ("default", [])
        recipe, began = load_recipe(name, settings=[*_SHORT, *more]), perf_counter()
        setting = Setting(device=device, cache_dir=folder / "cache", teacher=teacher)
        trained = train(recipe, nights, setting, on_progress=on_step)
        training_s = perf_counter() - began
        save_model(trained, folder / "model")
        exported = _agreement(trained, load_model(folder / "model", "cpu"), windows)
    speed = []
    for beds in batch_sizes:
        on_progress(0.9, f"timing {beds} beds")
        speed.append(Speed(beds, *(_milliseconds(m, windows, beds) for m in (on_device, on_cpu))))
    first, last = (float(part.mean()) for part in np.array_split(np.array(losses), 4)[::3])
    staging = _agreement(on_device, on_cpu, windows)
    return DeviceReport(device, staging, first, last, training_s, exported, speed)

"""From a model's name to a model that runs, on the lightest runtime that will do."""

import logging
from collections.abc import Sequence
from os.path import expanduser
from pathlib import Path

from platformdirs import user_data_path

from streamstage.errors import UserError, require_torch
from streamstage.settings.shipped import shipped
from streamstage.settings.yaml_files import validate
from streamstage.staging.bundle import CLASSIFIER, DESCRIPTION, WEIGHTS, Bundle, read_bundle
from streamstage.staging.description import (
    Description,
    PartDescription,
    migrated,
)
from streamstage.staging.devices import likely_gpu, require_gpu
from streamstage.staging.ensemble import Model
from streamstage.staging.graph_runtime import GraphRuntime
from streamstage.staging.runtime import Runtime
from streamstage.staging.self_test import disagreement

log = logging.getLogger(__name__)

SHIPPED = ("default", "default-1")
FETCHED = ("robustsleepnet",)
NAMES = (*SHIPPED, *FETCHED, "gssc")
GPU_TOLERANCE = 2e-3


def fetched_folder(name: str) -> Path:
    """Where `fetch` puts a published model by default."""
    return user_data_path("streamstage", appauthor=False) / "models" / name


def _is_one_path(path: Path) -> bool:
    """It exists, or at least all its pluses lie in folders that do."""
    return path.exists() or ("+" not in path.name and path.parent.is_dir())


def _members(name: str, base: Path = Path()) -> Sequence[str]:
    """A folder may have a plus in its path, so the longest run of parts that fits is one."""
    parts, members = name.split("+"), []
    while parts:
        runs = ("+".join(parts[:count]).strip() for count in range(len(parts), 1, -1))
        found = (run for run in runs if _is_one_path(base / expanduser(run)))
        members.append(next(found, parts[0].strip()))
        del parts[: members[-1].count("+") + 1]
    if not all(members):
        raise UserError(f"the model {name!r} has an empty member; write an ensemble as A+B")
    return members


def resolved(name: str, base: Path) -> str:
    """The name, with any folders in it counted from `base`. They become absolute, or `./default`
    would be taken for the shipped model."""
    members, base = _members(name, base), base.absolute()
    return "+".join(m if m in NAMES else str(base / expanduser(m)) for m in members)


def as_argument(folder: Path) -> str:
    """How to name this folder, so that it is not taken for a model of ours."""
    return f"./{folder}" if str(folder) in NAMES else str(folder)


def model_folder(name: str) -> Path:
    """The bundle that a name or a path stands for."""
    if name in SHIPPED:
        return shipped(f"models/{name}")
    if name in FETCHED:
        fetched = (f for f in (fetched_folder(name), Path(name)) if (f / DESCRIPTION).is_file())
        if folder := next(fetched, None):
            return folder
        raise UserError(f"the model {name} is not here yet: run streamstage fetch {name}")
    folder = Path(expanduser(name))
    if not folder.exists():
        raise UserError(f"{name} is not a model: give a folder, or one of {', '.join(NAMES)}")
    return folder.parent if folder.name in (DESCRIPTION, WEIGHTS) else folder


def _runtime(bundle: Bundle, part: PartDescription, device: str, in_torch: bool) -> Runtime:
    if part.graph and not in_torch:
        return GraphRuntime.of(bundle, part)
    extra = "train" if part.file(CLASSIFIER) in bundle.files else None
    require_torch(f"the model {bundle.folder}, which has no exported graph,", extra)
    from streamstage.staging.torch_bundles import load_network
    from streamstage.staging.torch_runtime import TorchRuntime

    return TorchRuntime(load_network(bundle, part), device)


def _load_one(name: str, device: str, in_torch: bool) -> Model:
    if name == "gssc":
        require_torch("--model gssc", "gssc")
        from streamstage.staging.torch_bundles import gssc

        return gssc(device)
    bundle = read_bundle(model_folder(name))
    description = validate(Description, migrated(bundle.written), str(bundle.folder / DESCRIPTION))
    runtimes = [_runtime(bundle, part, device, in_torch) for part in description.parts]
    return Model.of(description, runtimes, device)


def _warn_of_namesakes(members: Sequence[str]) -> None:
    for name in members:
        if name in NAMES and (Path(name) / DESCRIPTION).is_file():
            if name == "gssc" or not model_folder(name).samefile(name):
                log.warning("%s is taken as a name; for the folder here, write ./%s", name, name)


def _load(name: str | Path | None, device: str, in_torch: bool) -> Model:
    members = _members(str(name or "default"))
    _warn_of_namesakes(members if name else ())
    models = [_load_one(member, device, in_torch) for member in members]
    return models[0] if len(models) == 1 else Model.ensemble(models)


def load_for_torch(name: str | Path | None, device: str = "cpu") -> Model:
    """With its torch networks, whether or not it has graphs."""
    return _load(name, device, in_torch=True)


def load_model(name: str | Path | None = None, device: str = "auto") -> Model:
    """One of NAMES (None is `default`), a bundle's folder, or an ensemble of them, `A+B`."""
    if device not in ("auto", "cpu"):
        require_gpu(device)
        return load_for_torch(name, device)
    on_cpu = _load(name, "cpu", in_torch=False)
    if device == "cpu" or (gpu := likely_gpu()) is None:
        return on_cpu
    try:
        require_gpu(gpu)
        on_gpu = load_for_torch(name, gpu)
        error = disagreement(on_gpu, on_cpu)
        if error <= GPU_TOLERANCE:
            return on_gpu
        why = f"in a self-test its probabilities differed from the CPU's by {error:.1g}"
    except Exception as problem:  # drivers fail in many ways, and the CPU is always there
        why = " ".join(str(problem).split())[:200]
    log.warning("staging on the CPU, not on the %s device: %s", gpu, why)
    return on_cpu

"""Networks out of bundles and into them. This is the side of a bundle that needs torch."""

import logging
from collections.abc import Sequence
from pathlib import Path

import safetensors.torch

from streamstage.networks.base import Inputs, SleepNetwork
from streamstage.networks.classical import Classical
from streamstage.networks.export import ExportError, export, export_two_view
from streamstage.networks.spec import ModelSpec
from streamstage.networks.two_view import TwoViewNet
from streamstage.settings.blueprint import slots_of
from streamstage.settings.yaml_files import validate
from streamstage.signals.channels import Role
from streamstage.signals.view import View
from streamstage.stages import EPOCH_S
from streamstage.staging import bundle as bundles
from streamstage.staging.bundle import CLASSIFIER, DESCRIPTION, WEIGHTS, Bundle
from streamstage.staging.description import (
    FORMAT_VERSION,
    Description,
    PartDescription,
)
from streamstage.staging.ensemble import Model, Part
from streamstage.staging.graph_runtime import GraphRuntime
from streamstage.staging.runtime import StepInput, StepOutput
from streamstage.staging.self_test import disagreement
from streamstage.staging.torch_runtime import TorchRuntime

log = logging.getLogger(__name__)
_EXPORT_TOLERANCE = 1e-4


def load_network(bundle: Bundle, part: PartDescription) -> SleepNetwork:
    """A part's network with its weights, on the CPU and in evaluation mode."""
    spec = validate(ModelSpec, part.spec.model_dump(), str(bundle.folder / DESCRIPTION))
    try:
        network = spec.build()
        network.load_state_dict(safetensors.torch.load(bundle.files[part.file(WEIGHTS)]))
        if isinstance(network, Classical):
            network.pipeline = bundles.load_estimator(bundle.files[part.file(CLASSIFIER)])
    except (RuntimeError, KeyError, TypeError, ValueError, safetensors.SafetensorError) as error:
        raise bundle.damaged(error) from error
    return network.eval()


def model_of(description: Description, networks: Sequence[SleepNetwork], device: str) -> Model:
    """A model that runs these networks in torch, one for each part."""
    runtimes = [TorchRuntime(network, device) for network in networks]
    return Model.of(description, runtimes, device)


def networks_of(model: Model) -> list[SleepNetwork]:
    """Of a model that was loaded for torch."""
    return [p.runtime.network for p in model.parts if isinstance(p.runtime, TorchRuntime)]


def gssc(device: str) -> Model:
    """The installed GSSC package's network, as a model."""
    from streamstage.networks.gssc import EPOCH_SAMPLES, Gssc

    limits: dict[Role, int] = {"eeg": 1, "eog": 1}
    view = View(rate_hz=EPOCH_SAMPLES / EPOCH_S, low_hz=0.2, high_hz=32.0, order=4)
    network = Gssc(Inputs([], slots_of(limits), lookahead=4))
    return Model("gssc", ((Part(view, limits, TorchRuntime(network, device)),),), device)


def _checked_graphs(part: PartDescription, runtime: TorchRuntime) -> tuple[bytes, ...]:
    network = runtime.network
    graphs = (
        (export_two_view(network, StepInput._fields, StepOutput._fields),)
        if isinstance(network, TwoViewNet)
        else export(network, part.spec.view.samples)
    )
    try:
        exported = GraphRuntime(runtime.traits, *graphs)
        pair = (Part.of(part, each) for each in (exported, runtime))
        error = disagreement(*(Model(part.name, ((each,),)) for each in pair))
    except Exception as problem:  # ONNX Runtime's errors share no narrower base
        raise ExportError(str(problem)) from problem
    if not error <= _EXPORT_TOLERANCE:
        raise ExportError(f"the graph's probabilities differ from torch's by {error:.1g}")
    return graphs


def save_model(model: Model, folder: Path, quietly: bool = False) -> None:
    """Save a model that runs in torch, with a graph of each part that can be exported."""
    if model.description is None:
        raise ValueError(f"{model.name} is not one bundle, and cannot be saved")
    files, parts = {}, []
    for part, network in zip(model.description.parts, networks_of(model), strict=True):
        runtime, graph = TorchRuntime(network, "cpu"), None
        weights = {key: value.contiguous() for key, value in network.state_dict().items()}
        files[part.file(WEIGHTS)] = safetensors.torch.save(weights)
        if isinstance(network, Classical):
            files[part.file(CLASSIFIER)] = bundles.dump_estimator(network.pipeline)
        try:
            graphs = _checked_graphs(part, runtime)
            files |= dict(zip(map(part.file, runtime.traits.graphs), graphs, strict=True))
            graph = runtime.traits
        except ExportError as error:
            reason = " ".join(str(error).split())[:160]
            level = logging.DEBUG if quietly else logging.WARNING
            log.log(
                level, "%s will not run in the lite install: %s", model.description.name, reason
            )
        network.to(model.device)
        parts.append(part.model_copy(update={"graph": graph}))
    description = model.description.model_copy(
        update={"parts": tuple(parts), "format_version": FORMAT_VERSION}
    )
    bundles.write_bundle(folder, description.model_dump(mode="json"), files)

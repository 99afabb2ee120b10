"""A network's live work as ONNX graphs, for any number of beds and channels."""

import io
import warnings
from collections.abc import Sequence

import torch
from torch import Tensor, nn

from streamstage.networks.base import SleepNetwork
from streamstage.networks.steps import CausalStep, DelayedStep
from streamstage.networks.two_view import TwoViewNet
from streamstage.signals.channels import ROLES
from streamstage.signals.conditioning import EPOCH_VIEW

_OPSET = 20
_BEDS, _EPOCHS = 2, 3  # an example with a size of 1 could be traced as a special case


class ExportError(Exception):
    """This network can run only in torch."""


def _trace(
    step: nn.Module, inputs: dict[str, Tensor], outputs: list[str], axes: dict[str, list[str]]
) -> bytes:
    """By tracing, which is over ten times faster than `torch.export`, keeps a recurrent layer as
    one operation, and writes no source paths into the graph."""
    graph = io.BytesIO()
    with warnings.catch_warnings(), torch.no_grad():
        warnings.simplefilter("ignore")  # the graph is checked against torch instead
        torch.onnx.export(
            step.eval(),
            tuple(inputs.values()),
            graph,  # type: ignore[arg-type]
            input_names=list(inputs),
            output_names=outputs,
            dynamic_axes={name: dict(enumerate(names)) for name, names in axes.items()},
            opset_version=_OPSET,
            dynamo=False,
        )
    return graph.getvalue()


def export_two_view(network: TwoViewNet, inputs: Sequence[str], outputs: Sequence[str]) -> bytes:
    """The one graph, with these names for the arguments and results of its `forward`."""
    grid = (_BEDS, _EPOCHS)
    example = (
        torch.randn(*grid, EPOCH_VIEW.samples, generator=torch.Generator().manual_seed(0)),
        torch.arange(grid[1]),
        torch.ones(grid, dtype=torch.bool),
        torch.zeros(*grid, network.full_band.state_size),
        torch.zeros(*grid, network.channel_state_size),
        torch.zeros(_BEDS, network.bed_state_size),
    )
    axes = {name: ["beds", "channels"] for name in (*inputs, *outputs)} | {"roles": ["channels"]}
    axes |= {name: ["beds"] for name in ("provisional", "final", "bed_state", "new_bed_state")}
    try:
        return _trace(network, dict(zip(inputs, example, strict=True)), list(outputs), axes)
    except (RuntimeError, TypeError, ValueError, AssertionError) as error:
        raise ExportError(str(error)) from error


def export(network: SleepNetwork, samples: int) -> tuple[bytes, bytes]:
    """The causal graph and the delayed one, of any other network."""
    if not network.exportable:
        raise ExportError("only a neural network can be exported")
    grid = (_BEDS, _EPOCHS, len(network.slots))
    inputs = {
        "signal": torch.randn(*grid, samples, generator=torch.Generator().manual_seed(0)),
        "usable": torch.ones(grid, dtype=torch.bool),
        "roles": torch.tensor([ROLES.index(role) for role in network.slots]),
        "scale": torch.zeros(_BEDS, grid[2], network.scale_size),
        "hidden": torch.zeros(_BEDS, network.hidden_size),
    }
    channels = ["channels"] if network.flexible else []
    axes = {
        "signal": ["beds", "epochs", *channels],
        "usable": ["beds", "epochs", *channels],
        "roles": channels,
        "scale": ["beds", *channels],
        "hidden": ["beds"],
        "log_probabilities": ["beds", "epochs"],
        "memory": ["beds", "epochs"],
        "new_scale": ["beds", *channels],
        "new_hidden": ["beds"],
    }
    step = CausalStep(network)
    try:
        causal = _trace(step, inputs, [name for name in axes if name not in inputs], axes)
        memory = step(*inputs.values())[1].detach()
        span = memory[:, :1].repeat(1, network.lookback + 1 + network.lookahead, 1)
        spans = {"memory": ["spans"], "log_probabilities": ["spans"]}
        return causal, _trace(DelayedStep(network), {"memory": span}, ["log_probabilities"], spans)
    except (RuntimeError, TypeError, ValueError, AssertionError) as error:
        raise ExportError(str(error)) from error

"""Runs a bundle's exported graphs on the CPU, in ONNX Runtime."""

import os
from typing import Any

import numpy as np

from streamstage.signals.channels import Samples
from streamstage.signals.conditioning import EPOCH_VIEW
from streamstage.staging.bundle import Bundle
from streamstage.staging.description import PartDescription, Traits
from streamstage.staging.runtime import CausalInput, CausalOutput, StepInput, StepOutput

_ERRORS_ONLY = 3


def _session(graph: bytes) -> Any:
    # Left to itself, ONNX Runtime reports its use to its maker over the network.
    os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")
    import onnxruntime

    onnxruntime.disable_telemetry_events()
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = 1  # the tensors are small, so a pool would only spin
    options.enable_cpu_mem_arena = False  # it would keep the largest batch's memory for good
    options.log_severity_level = _ERRORS_ONLY
    session = onnxruntime.InferenceSession(graph, options, ["CPUExecutionProvider"])
    session.disable_fallback()
    session._model_bytes = None  # a second copy of the weights, kept only for that fallback
    return session


class GraphRuntime:
    """A `Runtime` that needs no torch."""

    def __init__(self, traits: Traits, *graphs: bytes) -> None:
        """`graphs` are in the order of `Traits.graphs`."""
        self.traits, self._sessions = traits, [_session(graph) for graph in graphs]
        # An input that a graph does not use has been pruned from it.
        self._inputs = {node.name: node.shape[-1] for node in self._sessions[0].get_inputs()}

    @classmethod
    def of(cls, bundle: Bundle, part: PartDescription) -> "GraphRuntime":
        assert part.graph
        try:
            runtime = cls(part.graph, *(bundle.files[part.file(n)] for n in part.graph.graphs))
            runtime._check(part.spec.view.samples)
            return runtime
        except ImportError:
            raise
        except Exception as error:  # ONNX Runtime's errors share no narrower base
            raise bundle.damaged(error) from error

    def _check(self, samples: int) -> None:
        """Raise a ValueError unless the graphs take these traits, and windows of this size."""
        traits, taken = self.traits, dict(self._inputs)
        if traits.quality_size:
            described = {
                "signal": EPOCH_VIEW.samples,
                "quality_state": traits.quality_size,
                "channel_state": traits.scale_size,
                "bed_state": traits.hidden_size,
            }
            taken["span"] = self._sessions[0].get_outputs()[1].shape[1]
        else:
            described = {
                "signal": samples,
                "scale": traits.scale_size,
                "hidden": traits.hidden_size,
            }
            taken["span"] = self._sessions[1].get_inputs()[0].shape[1]
        described["span"] = traits.lookback + 1 + traits.lookahead
        for name, size in described.items():
            if taken.get(name, size) != size:
                raise ValueError(
                    f"it describes a {name} of {size} values, but its graph takes {taken[name]}"
                )

    def step(self, given: StepInput) -> StepOutput:
        feed = {name: getattr(given, name) for name in self._inputs}
        return StepOutput(*self._sessions[0].run(StepOutput._fields, feed))

    def causal(self, given: CausalInput) -> CausalOutput:
        feed = {name: getattr(given, name) for name in self._inputs}
        return CausalOutput(*self._sessions[0].run(CausalOutput._fields, feed))

    def delayed(self, memory: Samples) -> Samples:
        return np.asarray(self._sessions[1].run(None, {"memory": memory})[0])

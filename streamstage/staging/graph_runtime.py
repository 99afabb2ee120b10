"""Runs a bundle's exported graphs on the CPU, in ONNX Runtime."""

import os
from typing import Any

import numpy as np

from streamstage.signals.channels import Samples
from streamstage.staging.description import Traits
from streamstage.staging.runtime import CausalInput, CausalOutput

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
    def __init__(self, traits: Traits, causal: bytes, delayed: bytes) -> None:
        self.traits = traits
        self._causal, self._delayed = _session(causal), _session(delayed)
        self._inputs = [node.name for node in self._causal.get_inputs()]  # unused ones are pruned

    def check(self, samples: int) -> None:
        """Raise a ValueError unless the graphs take these traits, and windows of this size."""
        traits = self.traits
        described = {"signal": samples, "scale": traits.scale_size, "hidden": traits.hidden_size}
        taken = {node.name: node.shape[-1] for node in self._causal.get_inputs()}
        described["span"] = traits.lookback + 1 + traits.lookahead
        taken["span"] = self._delayed.get_inputs()[0].shape[1]
        for name, size in described.items():
            if taken.get(name, size) != size:
                raise ValueError(
                    f"it describes a {name} of {size} values, but its graph takes {taken[name]}"
                )

    def to_device(self, samples: Samples) -> Samples:
        return samples

    def causal(self, given: CausalInput) -> CausalOutput:
        feed = {name: getattr(given, name) for name in self._inputs}
        return CausalOutput(*self._causal.run(CausalOutput._fields, feed))

    def delayed(self, memory: Samples) -> Samples:
        return np.asarray(self._delayed.run(None, {"memory": memory})[0])

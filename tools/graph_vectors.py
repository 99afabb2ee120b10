"""Writes browser/vectors.json: what a port of the conditioning, the default model's graph and the
decision must give. docs/browser.md describes the file."""

import json
import math
from pathlib import Path
from typing import Any

import numpy as np

from streamstage.quality.causes import ARTIFACTS
from streamstage.quality.channel import ChannelState, Evidence, decide
from streamstage.signals.channels import ROLES, Role, Samples
from streamstage.signals.conditioning import EPOCH_EDGE_S, EPOCH_VIEW, in_view, transform
from streamstage.stages import EPOCH_S
from streamstage.staging.model import load_model
from streamstage.staging.runtime import StepInput

PATH = Path(__file__).resolve().parents[1] / "browser/vectors.json"
TOLERANCE = 2e-3
_MODULUS, _MULTIPLIER = 2**31 - 1, 48271
_EVERY = 230
_RATES_HZ = (64, 100, 125, 128, 250, 256)
_CHANNELS: tuple[tuple[Role, float], ...] = (("eeg", 10), ("eog", 1), ("emg", 31))
_USE = ((1, 1, 1), (1, 1, 1), (1, 0, 1), (0, 0, 0), (1, 0, 0), (1, 1, 1))
_OUTPUTS = ("provisional", "final", "not_eeg", "risk", "artifact")
# Each is (not_eeg, risk, artifact). They step over and under both limits and the hysteresis.
_JUDGED = (
    *((0.59, 0.39, 0), (0.61, 0.1, 1), (0.43, 0.1, 0), (0.41, 0.27, 0), (0.0, 0.39, 4)),
    *((0.0, 0.41, 4), (0.0, 0.29, 5), (0.0, 0.27, 5)),
    *((not_eeg, 0.9, kind) for not_eeg in (0.44, 0.46) for kind in range(len(ARTIFACTS))),
)


def signal(seed: int, tone_hz: float, rate_hz: float, epochs: int) -> Samples:
    """Red noise and a tone, from a formula that any language can follow exactly."""
    samples, noise = [], 0.0
    for at in range(round(epochs * EPOCH_S * rate_hz)):
        seed = seed * _MULTIPLIER % _MODULUS
        noise = 0.95 * noise + 20 * (seed / _MODULUS - 0.5)
        samples.append(noise + 5 * math.sin(2 * math.pi * tone_hz * at / rate_hz))
    return np.array(samples, np.float32)


def _rounded(values: Samples) -> Any:
    return values.astype(float).round(4).tolist()


def _conditioning(rate_hz: int) -> dict[str, Any]:
    spectra = transform(signal(1, 50, rate_hz, 1)[None], rate_hz, EPOCH_S, EPOCH_EDGE_S)
    kept = _rounded(in_view(spectra, EPOCH_VIEW)[0, 0, ::_EVERY])
    return {"seed": 1, "tone_hz": 50, "rate_hz": rate_hz, "every": _EVERY, "signal": kept}


def _graph() -> dict[str, Any]:
    runtime = load_model("default", "cpu").parts[0].runtime
    traits, count = runtime.traits, len(_CHANNELS)
    seeded = list(enumerate(_CHANNELS, 1))
    signals = np.array(
        [signal(seed, hz, EPOCH_VIEW.rate_hz, len(_USE)) for seed, (_, hz) in seeded]
    )
    roles = np.array([ROLES.index(role) for role, _ in _CHANNELS], np.int64)
    quality = np.zeros((1, count, traits.quality_size), np.float32)
    channel = np.zeros((1, count, traits.scale_size), np.float32)
    bed, steps = np.zeros((1, traits.hidden_size), np.float32), []
    for use, epoch in zip(np.array(_USE, bool), np.split(signals, len(_USE), 1), strict=True):
        output = runtime.step(StepInput(epoch[None], roles, use[None], quality, channel, bed))
        quality, channel = output.new_quality_state, output.new_channel_state
        bed = output.new_bed_state
        outputs = {name: _rounded(getattr(output, name)[0]) for name in _OUTPUTS}
        steps.append({"use": use.tolist(), **outputs})
    channels = [{"role": role, "seed": seed, "tone_hz": hz} for seed, (role, hz) in seeded]
    return {"channels": channels, "steps": steps}


def _decision() -> list[dict[str, Any]]:
    state, steps = ChannelState(), []
    for not_eeg, risk, artifact in _JUDGED:
        state = decide(state, Evidence.judged(not_eeg, risk, ARTIFACTS[artifact]))
        cause = state.cause and {"fault": state.cause.fault, "reason": state.cause.reason}
        steps.append({"not_eeg": not_eeg, "risk": risk, "artifact": artifact, "cause": cause})
    return steps


def vectors() -> dict[str, Any]:
    bundle = json.loads((PATH.parents[1] / "models/default/model.json").read_text())
    return {
        "sha256": bundle["sha256"]["model.onnx"],
        "tolerance": TOLERANCE,
        "conditioning": [_conditioning(rate_hz) for rate_hz in _RATES_HZ],
        "graph": _graph(),
        "decision": _decision(),
    }


def _laid_out(value: Any, indent: str = "") -> str:
    """JSON with a line for each case, so that a change is easy to read in a diff."""
    line, inner = json.dumps(value), indent + " "
    if isinstance(value, dict) and "[{" in line:
        items = (f'{inner}"{key}": {_laid_out(item, inner)}' for key, item in value.items())
        return "{\n" + ",\n".join(items) + f"\n{indent}}}"
    if line.startswith("[{"):
        return "[\n" + ",\n".join(inner + json.dumps(item) for item in value) + f"\n{indent}]"
    return line


if __name__ == "__main__":
    PATH.write_text(_laid_out(vectors()) + "\n")

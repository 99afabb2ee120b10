"""One timing in one process, for benchmark.py: `timings.py NAME FILE` prints a JSON number.

The peers' functions run in the peers' own environment, so nothing is imported at the top.
"""

import json
import sys
import time
import warnings
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from statistics import median
from typing import Any
from unittest.mock import patch

CHANNELS = {"eeg_name": "EEG C4-M1", "eog_name": "EOG E1-E2", "emg_name": "EMG Chin"}


def _cpu_ms(function: Callable[[], object], repeats: int) -> float:
    times = []
    for _ in range(repeats + 1):
        began = time.process_time()
        function()
        times.append(time.process_time() - began)
    return 1000 * median(times[1:])


def _yasa(raw: Any) -> None:
    import yasa

    yasa.SleepStaging(raw, **CHANNELS).predict()


def _raw(path: Path) -> Any:
    import mne

    return mne.io.read_raw_edf(path, preload=True, verbose="error")


def yasa_live(path: Path) -> float:
    last_15_min = _raw(path).crop(0, 900)
    return _cpu_ms(lambda: _yasa(last_15_min), 9)


def yasa_score(path: Path) -> float:
    return _cpu_ms(lambda: _yasa(_raw(path)), 2) / 1000


def yasa_first(path: Path) -> float:
    _yasa(_raw(path))
    return 0


def _gssc_step(path: Path) -> Callable[[], object]:
    """Its networks alone, on one EEG and one EOG epoch, with no filtering or resampling counted."""
    import gssc
    import torch

    folder = Path(gssc.__file__).parent / "nets"
    signals, context = (
        torch.load(folder / f"{n}_net_v1.pt", weights_only=False).eval() for n in ("sig", "gru")
    )
    data = _raw(path).get_data(stop=7680)[:2, ::3]
    epoch = torch.tensor(data / data.std(1, keepdims=True), dtype=torch.float32)[:, None, None]
    hidden = torch.zeros(10, 1, 256)

    @torch.inference_mode()
    def step() -> object:
        return context(
            signals({"eeg": epoch[0], "eog": epoch[1]}, rep_output="rep_only").swapaxes(-1, 1),
            hidden,
        )

    return step


def gssc_live(path: Path) -> float:
    return _cpu_ms(_gssc_step(path), 60)


def _live_step(path: Path, beds: int, name: str = "default") -> Callable[[], object]:
    """From a cut window to both heads' messages as JSON, alert rules included."""
    from streamstage.daemon.live_night import LiveNight
    from streamstage.daemon.message_log import MessageLog
    from streamstage.formats.recordings.detect import open_recording
    from streamstage.nights.rules import with_signal_rules
    from streamstage.staging.model import load_model
    from streamstage.staging.stager import Stager

    model, recording = load_model(name, "cpu"), open_recording(path)
    windows = list(recording.windows(recording.montage(model.view, model.limits)))
    stager, turns = Stager(model), iter(range(len(windows)))
    nights = [LiveNight(with_signal_rules(())) for _ in range(beds)]
    messages = MessageLog("bed")

    def step() -> None:
        turn = next(turns)
        jobs = [(night.stager_state, [windows[turn + 7 * n]]) for n, night in enumerate(nights)]
        for night, events in zip(nights, stager.stage(jobs), strict=True):
            for event in events:
                messages.add_stage(event, model.name)
                for alert in night.add_stage(event, model.name):
                    messages.add_alert(alert)
        messages.take()

    return step


def _live(path: Path, beds: int, epochs: int, name: str = "default") -> float:
    return _cpu_ms(_live_step(path, beds, name), epochs) / beds


def _compiled_calls(step: Callable[[], object], ffts: bool) -> list[Callable[[], object]]:
    """The calls that one step makes to ONNX Runtime, and to numpy's FFTs."""
    import numpy as np
    import onnxruntime

    calls: list[Callable[[], object]] = []

    def noting(function: Callable[..., object]) -> Callable[..., object]:
        def noted(*arguments: object, **options: object) -> object:
            calls.append(partial(function, *arguments, **options))
            return calls[-1]()

        return noted

    transforms = [(np.fft, name) for name in ("fft", "ifft", "rfft", "irfft") if ffts]
    with ExitStack() as stack:
        for owner, name in [(onnxruntime.InferenceSession, "run"), *transforms]:
            stack.enter_context(patch.object(owner, name, noting(getattr(owner, name))))
        step()
    return calls


def _floor(path: Path, ffts: bool) -> float:
    """Those calls again, back to back: what an epoch would cost if all else were free."""
    step = _live_step(path, 1)
    epochs = iter([_compiled_calls(step, ffts) for _ in range(201)])
    return _cpu_ms(lambda: [call() for call in next(epochs)], 200)


def ours_graphs(path: Path) -> float:
    return _floor(path, ffts=False)


def ours_floor(path: Path) -> float:
    return _floor(path, ffts=True)


def ours_live(path: Path) -> float:
    return _live(path, 1, 400)


def first_live(path: Path) -> float:
    return _live(path, 1, 400, "default-1")


def ours_batched(path: Path) -> float:
    return _live(path, 64, 30)


def ours_score(path: Path) -> float:
    from streamstage.offline.score import Task, score

    return _cpu_ms(lambda: score(Task(path, path.with_suffix(".csv"), device="cpu")), 5) / 1000


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    if sys.argv[1].startswith(("ours", "first")):
        from streamstage.settings.process import tune_process

        tune_process()
    print(json.dumps(globals()[sys.argv[1]](Path(sys.argv[2]))))

"""Measures streamstage beside YASA and GSSC, on one thread and the same 256 Hz signal.

The peers are installed into an environment of their own on the first run.
"""

import argparse
import compileall
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from live_load import Load, floor, idle_share, measure
from rigging import COMMAND, isolate_lsl

from streamstage.offline import simulator

ROOT = Path(__file__).parent.parent
TIMINGS = str(ROOT / "tools/timings.py")
ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS"), "1"
)


def _peers(folder: Path) -> str:
    python = str(folder / "bin/python")
    if not (folder / "ready").exists():
        subprocess.run([sys.executable, "-m", "venv", folder], check=True)
        install = [python, "-m", "pip", "install", "--quiet", "-c", str(ROOT / "constraints.txt")]
        subprocess.run(
            [*install, "torch", "yasa", "gssc==0.0.9", "importlib_resources"], check=True
        )
        (folder / "ready").touch()
    return python


def _timing(python: str, name: str, path: Path) -> float:
    done = subprocess.run([python, TIMINGS, name, path], check=True, stdout=subprocess.PIPE)
    return float(json.loads(done.stdout.splitlines()[-1]))


def _process(*command: object) -> tuple[float, float]:
    """Wall seconds and peak MB of a whole process."""
    began = time.perf_counter()
    process = subprocess.Popen(
        list(map(str, command)), stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
    )
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"failed: {command}")
    return time.perf_counter() - began, usage.ru_maxrss * 1024 / 1e6


def _compare(what: str, ours: float, peer: str, theirs: float) -> None:
    print(f"{what}: {ours:.3g}; {peer} {theirs:.3g}; {theirs / ours:.1f}x", flush=True)


def _night(folder: Path, hours: float) -> Path:
    simulator.write_night(
        path := folder / f"{hours}h.edf", simulator.hypnogram(round(hours * 120)), 256
    )
    return path


def against_peers(folder: Path, peers: str) -> None:
    night, short, here = _night(folder, 8), _night(folder, 0.1), sys.executable
    # A shared machine's speed wanders, so the quick timings take turns and each keeps its best.
    own = ("ours_live", "first_live", "ours_batched", "ours_graphs", "ours_floor")
    quick = {"gssc_live": peers, **dict.fromkeys(own, here)}
    rounds = [[_timing(python, name, night) for name, python in quick.items()] for _ in range(3)]
    gssc, live, first, batched, graphs, least = np.min(rounds, axis=0).tolist()
    _compare("CPU ms per live epoch", live, "GSSC", gssc)
    _compare("  its graph alone", graphs, "GSSC", gssc)
    _compare("  its floor: the graph and the FFTs", least, "GSSC", gssc)
    _compare("CPU ms per live epoch, default-1", first, "GSSC", gssc)
    _compare("CPU ms per live epoch", live, "YASA", _timing(peers, "yasa_live", night))
    _compare("CPU ms per epoch, 64 beds", batched, "GSSC", gssc)
    _compare(
        "s to score 8 h",
        _timing(here, "ours_score", night),
        "YASA",
        _timing(peers, "yasa_score", night),
    )
    ours = min(_process(*COMMAND, "score", short, "-o", folder / "out.csv")[0] for _ in range(3))
    theirs = min(_process(peers, TIMINGS, "yasa_first", short)[0] for _ in range(3))
    _compare("s from start to first result", ours, "YASA", theirs)
    print(f"GSSC's peak memory: {_process(peers, TIMINGS, 'gssc_live', short)[1]:.0f} MB")


def long_files(folder: Path) -> None:
    for hours in (0.1, 8, 80):
        seconds, peak_mb = _process(
            *COMMAND, "score", _night(folder, hours), "-o", folder / "out.csv"
        )
        print(f"score, {hours} h, whole process: {seconds:.2f} s, {peak_mb:.0f} MB", flush=True)


def _p99_ms(load: Load) -> float:
    return float(np.percentile(load.latencies_ms or [np.nan], 99))


def _shown(what: str, load: Load) -> Load:
    print(
        f"{load.beds} beds, {what}: {load.core_share:.1%} of a core, {load.memory_mb:.0f} MB, "
        f"latency p50 {np.median(load.latencies_ms or [np.nan]):.1f} ms, "
        f"p99 {_p99_ms(load):.1f} ms of {len(load.latencies_ms)}, {load.lost_epochs} lost",
        flush=True,
    )
    return load


def many_beds(folder: Path, beds: int) -> None:
    load, least = _shown("real time", measure(folder, beds, 1)), floor(folder, beds)
    print(f"  {load.core_share / least:.1f} times a bare liblsl reader's {least:.1%}")
    if beds == 64:
        _shown("all epochs ending together", measure(folder, beds, 2, staggered=False))


def main() -> None:
    parts = ["peers", "files", "latency", "beds"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    parser.add_argument("--beds", type=int, nargs="+", default=[1, 64, 256])
    parser.add_argument("--peers", type=Path, default=ROOT / ".venv-peers")
    options = parser.parse_args()
    os.environ.update(ONE_THREAD)
    compileall.compile_dir(ROOT / "streamstage", quiet=1)  # as pip has done for the peers
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        isolate_lsl(folder, max(32, 2 * max(options.beds) + 8) if "beds" in options.only else 32)
        if "peers" in options.only:
            against_peers(folder, _peers(options.peers))
        if "files" in options.only:
            long_files(folder)
        if "latency" in options.only:
            _shown(
                "each epoch's last quarter second at real time",
                measure(folder, 1, 150, 0.25, False),
            )
        for beds in options.beds if "beds" in options.only else ():
            many_beds(folder, beds)
        if "latency" in options.only:
            isolate_lsl(folder, 32)
            print(f"idle: {idle_share(folder):.2%} of a core")


if __name__ == "__main__":
    main()

"""What the benchmark and the soak share: a private LSL session, outlets and a daemon."""

import os
import re
import secrets
import subprocess
import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import psutil
import pylsl
import yaml

COMMAND = [sys.executable, "-m", "streamstage"]


def isolate_lsl(folder: Path, port_range: int) -> None:
    """Keep LSL on loopback and apart from real devices, here and in every child process."""
    (folder / "lsl_api.cfg").write_text(
        f"[ports]\nIPv6 = disable\nPortRange = {port_range}\n"
        "[multicast]\nResolveScope = machine\nListenAddress = 127.0.0.1\n"
        f"[lab]\nKnownPeers = {{127.0.0.1}}\nSessionID = {secrets.token_hex(8)}\n[log]\n"
        "level = -3\n"
    )
    os.environ["LSLAPICFG"] = str(folder / "lsl_api.cfg")


def make_outlet(name: str, labels: list[str], rate_hz: float, buffer_s: int) -> Any:
    info = pylsl.StreamInfo(name, "EEG", len(labels), rate_hz, "float32", name)
    info.set_channel_labels(labels)
    info.set_channel_units("microvolts")
    return pylsl.StreamOutlet(info, max_buffered=buffer_s)


@contextmanager
def daemon(
    folder: Path, beds: Sequence[object], command: Sequence[str] = COMMAND, **settings: object
) -> Iterator[tuple[Any, str, str]]:
    """Yields the process, and its publish and history endpoints. A bed that is only a name reads
    the stream of that name."""
    name, anywhere = secrets.token_hex(4), "tcp://127.0.0.1:*"
    listed = [{"name": bed, "streams": [bed]} if isinstance(bed, str) else bed for bed in beds]
    config = {"beds": listed, "data_dir": name}
    config |= {"publish": anywhere, "history": anywhere, "http": "127.0.0.1:0"}
    (path := folder / f"{name}.yaml").write_text(yaml.safe_dump({**config, **settings}))
    with (log := folder / f"{name}.log").open("wb") as errors:
        process = psutil.Popen([*command, "run", str(path)], stdin=subprocess.PIPE, stderr=errors)
    try:
        while not (found := re.search(r"publishing on (\S+), history on (\S+)", log.read_text())):
            if process.poll() is not None:
                raise SystemExit(log.read_text())
            time.sleep(0.05)
        yield process, found[1], found[2]
    finally:
        with suppress(psutil.NoSuchProcess):
            process.terminate()
        process.wait()

"""Imitates devices in a process of its own: each JSON file given describes one outlet."""

import json
import sys
import threading
import time
from pathlib import Path

import numpy as np
import pylsl


def play(path):
    spec = json.loads(path.read_text())
    with np.load(path.with_suffix(".npz")) as data:
        samples, stamps = data["samples"], data["stamps"]
    info = pylsl.StreamInfo(
        spec["name"],
        spec["type"],
        samples.shape[1],
        spec["rate_hz"],
        spec["format"],
        spec["source_id"],
    )
    channels = info.desc().append_child("channels")
    for fields in spec["channels"]:
        channel = channels.append_child("channel")
        for key, value in fields.items():
            channel.append_child_value(key, value)
    outlet = pylsl.StreamOutlet(info, max_buffered=1800)
    while not outlet.wait_for_consumers(1):
        pass
    time.sleep(0.3)
    began, size = time.monotonic(), spec["chunk"]
    for start in range(0, len(samples), size):
        part = slice(start, start + size)
        time.sleep(
            max(0, began + start / (spec["rate_hz"] or 128) / spec["speed"] - time.monotonic())
        )
        outlet.push_chunk(samples[part], stamps[part].tolist() if len(stamps) else 0.0)
    time.sleep(600)  # silent but connected, until the test ends the process


for argument in sys.argv[1:]:
    threading.Thread(target=play, args=(Path(argument),)).start()

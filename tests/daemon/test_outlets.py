"""Our own outlets end without taking the process with them."""

import subprocess
import sys

# In a process of its own, since an outlet that is left open would be seen by later tests.
DROP_OUTLETS = """
import numpy as np
from streamstage.settings.liblsl import SafeOutlet, pylsl

def outlet(name):
    return SafeOutlet(pylsl.StreamInfo(name, "Misc", 64, 128, "float32", name))

def connect(name):
    inlet = pylsl.StreamInlet(pylsl.resolve_byprop("name", name, timeout=30)[0], recover=False)
    inlet.open_stream(30)
    return inlet

busy, idle, closed = map(outlet, ("busy", "idle", "closed"))
reader, other = connect("busy"), connect("closed")
assert busy.wait_for_consumers(30) and closed.wait_for_consumers(30)
closed.close()
busy.push_chunk(np.ones((20_000, 64), "float32"))
del busy, idle, closed
print(len(reader.pull_chunk(30, 20_000)[1]))
print(*[name for name in ("idle", "closed") if pylsl.resolve_byprop("name", name, timeout=1)])
"""


def test_an_outlet_is_not_destroyed_under_the_samples_that_it_is_sending():
    ran = subprocess.run([sys.executable, "-c", DROP_OUTLETS], capture_output=True, text=True)
    assert (ran.returncode, ran.stdout) == (0, "20000\n\n"), ran.stderr

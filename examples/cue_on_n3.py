"""Cue a stimulus each time deep sleep has held for a minute.

python examples/cue_on_n3.py [PUBLISH_ENDPOINT]
"""

import sys

from streamstage.client import Subscriber
from streamstage.wire import DEFAULT_PUBLISH, Provisional

held: dict[str, int] = {}
# No history endpoint: a cue for an epoch that is long past would come at the wrong moment.
with Subscriber(sys.argv[1] if len(sys.argv) > 1 else DEFAULT_PUBLISH, history=None) as messages:
    for message in messages:
        if isinstance(message, Provisional):
            deep = message.probabilities is not None and message.probabilities["N3"] >= 0.7
            held[message.bed] = held.get(message.bed, 0) + 1 if deep else 0
            if held[message.bed] == 2:
                print(f"cue: {message.bed} is in N3 at epoch {message.epoch}", flush=True)

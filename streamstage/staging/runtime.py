"""What the stager asks of a network, whichever library runs it."""

from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from streamstage.signals.arrays import Array
from streamstage.signals.channels import Samples
from streamstage.staging.description import Traits


class CausalInput(NamedTuple):
    signal: Array
    """(beds, epochs, channels, samples)"""
    usable: NDArray[np.bool_]
    """(beds, epochs, channels)"""
    roles: NDArray[np.int64]
    """(channels,), as indices into ROLES"""
    scale: Samples
    """(beds, channels, scale_size); zeros where nothing has been seen"""
    hidden: Samples
    """(beds, hidden_size)"""


class CausalOutput(NamedTuple):
    log_probabilities: Samples
    """(beds, epochs, stages)"""
    memory: Samples
    """(beds, epochs, size): what the delayed head will need"""
    new_scale: Samples
    new_hidden: Samples


class Runtime(Protocol):
    traits: Traits

    def to_device(self, samples: Samples) -> Array: ...

    def causal(self, given: CausalInput) -> CausalOutput: ...

    def delayed(self, memory: Samples) -> Samples:
        """(spans, lookback + 1 + lookahead, size), with zeros for absent epochs, to log
        probabilities."""
        ...

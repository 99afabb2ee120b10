"""What the stager asks of a network, whichever library runs it."""

from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from streamstage.signals.channels import Samples
from streamstage.staging.description import Traits


class CausalInput(NamedTuple):
    """Consecutive epochs for any network but a two-view one."""

    signal: Samples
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
    """The provisional predictions, and the state after the last epoch."""

    log_probabilities: Samples
    """(beds, epochs, stages)"""
    memory: Samples
    """(beds, epochs, size): what the delayed head will need"""
    new_scale: Samples
    new_hidden: Samples


class StepInput(NamedTuple):
    """One epoch for a two-view network. Every state starts as zeros."""

    signal: Samples
    """(beds, channels, 3000), in EPOCH_VIEW and in any unit"""
    roles: NDArray[np.int64]
    """(channels,), as indices into ROLES"""
    use: NDArray[np.bool_]
    """(beds, channels): those to stage from. All are judged."""
    quality_state: Samples
    """(beds, channels, quality_size)"""
    channel_state: Samples
    """(beds, channels, scale_size)"""
    bed_state: Samples
    """(beds, hidden_size)"""


class StepOutput(NamedTuple):
    """A two-view network's predictions, quality outputs and new state."""

    provisional: Samples
    """(beds, stages): log probabilities"""
    final: Samples
    """(beds, lookahead + 1, stages): the same for the last epochs, ending with this one. The
    first has had all its look-ahead, and the others as much as there is."""
    not_eeg: Samples
    """(beds, channels): probabilities"""
    risk: Samples
    """(beds, channels): the probability that artifacts change the stage"""
    artifact: Samples
    """(beds, channels, ARTIFACTS): the probability of each kind, if there is one"""
    new_quality_state: Samples
    new_channel_state: Samples
    new_bed_state: Samples


class Runtime(Protocol):
    """A two-view network has `step`, and any other has `causal` and `delayed`."""

    traits: Traits

    def step(self, given: StepInput) -> StepOutput: ...

    def causal(self, given: CausalInput) -> CausalOutput: ...

    def delayed(self, memory: Samples) -> Samples:
        """(spans, lookback + 1 + lookahead, size), with zeros for absent epochs, to log
        probabilities."""
        ...

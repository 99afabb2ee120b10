"""What lets one piece of signal processing run in numpy and, on a GPU, in torch."""

from typing import Any

import numpy as np

Array = Any
"""A numpy array or a torch tensor."""


def namespace(array: Array) -> Any:
    """numpy 2 follows the array API by itself, which spares the CPU path an import."""
    if isinstance(array, np.ndarray):
        return np
    from array_api_compat import array_namespace

    return array_namespace(array)


def beside(table: np.ndarray, array: Array) -> Array:
    """A numpy table, where `array` lives."""
    if isinstance(array, np.ndarray):
        return table
    return namespace(array).asarray(table, device=array.device)

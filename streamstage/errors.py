"""The one error that means "the user can fix this"."""

from collections.abc import Sequence
from importlib.util import find_spec


class UserError(Exception):
    """Bad input or a bad setting. The message names the cause and, where there is one, the fix."""


def first_few(items: Sequence[str], most: int, between: str = ", ", then: str = " ") -> str:
    """A list that fits in a message: `a, b and 3 more`."""
    rest = len(items) - most
    return between.join(items[:most]) + (f"{then}and {rest} more" if rest > 0 else "")


def _has_torch() -> bool:
    return find_spec("torch") is not None


def needs_extra(feature: str, extra: str) -> UserError:
    """The error for a feature whose optional dependencies are not installed."""
    project = "." if _has_torch() else "./lite"
    return UserError(
        f"{feature} needs the '{extra}' extra: run pip install '{project}[{extra}]' in the checkout"
    )


def require_torch(feature: str, extra: str | None = None) -> None:
    """`extra` is one that only the full install has, and that the feature needs too."""
    if _has_torch():
        return
    fix = (
        "run pip install torch onnx safetensors PyWavelets (on Linux, several GB unless it is "
        "torch's CPU build)"
    )
    if extra:
        fix = f"in another environment, run pip install '.[{extra}]' in the checkout"
    raise UserError(f"{feature} needs torch, which the lite install leaves out: {fix}")

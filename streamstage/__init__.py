"""Live sleep staging. The Python API is in docs/python.md."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from streamstage.errors import UserError

if TYPE_CHECKING:
    from streamstage.api import ArrayStager, Night, Staged, read_night, score, score_file
    from streamstage.client import AsyncSubscriber, Subscriber

__version__ = "0.5.0"
__all__ = [
    "ArrayStager",
    "AsyncSubscriber",
    "Night",
    "Staged",
    "Subscriber",
    "UserError",
    "read_night",
    "score",
    "score_file",
]


def __getattr__(name: str) -> Any:
    """Import on first use, so that the client and the command line start without torch."""
    if name not in __all__:
        raise AttributeError(f"module 'streamstage' has no attribute {name!r}")
    return getattr(
        import_module("streamstage.client" if "Subscriber" in name else "streamstage.api"), name
    )

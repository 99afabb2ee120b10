"""Where, on which channels and with which teacher a model is trained."""

from dataclasses import dataclass, field
from pathlib import Path

from platformdirs import user_cache_path

from streamstage.signals.montage.derivations import Picks


def default_cache_dir() -> Path:
    """The user's cache folder."""
    return user_cache_path("streamstage", appauthor=False)


@dataclass(frozen=True)
class Setting:
    """What the command line adds to a recipe."""

    picks: Picks | None = None
    device: str = "auto"
    cache_dir: Path = field(default_factory=default_cache_dir)
    teacher: str | None = None
    teacher_picks: Picks | None = None
    headband: Path | None = None
    """A folder of real signal without sleep; see `data.headband`."""

"""The stage vocabulary. Arrays of stages hold indices into STAGES, or UNSCORED."""

from typing import Final, Literal

Stage = Literal["W", "N1", "N2", "N3", "REM"]
STAGES: Final[tuple[Stage, ...]] = ("W", "N1", "N2", "N3", "REM")
W, N1, N2, N3, REM = range(5)
UNSCORED: Final = -1
EPOCH_S: Final = 30


def stage_name(code: int) -> str:
    """`?` for UNSCORED."""
    return "?" if code == UNSCORED else STAGES[code]


def stage_code(name: str | None) -> int:
    """UNSCORED for None, or for any name that is no stage."""
    return STAGES.index(name) if name in STAGES else UNSCORED

"""Finds a recording that a cohort holds twice, which would be both learned and tested on."""

import filecmp
from collections import defaultdict
from collections.abc import Iterator, Sequence

from streamstage.formats.cohorts.manifest import ScoredNight

_SAMPLE_BYTES = 4096


def _glance(night: ScoredNight) -> tuple[int, bytes]:
    """The size and some bytes from the middle, so that only likely copies are read whole."""
    size = night.recording.stat().st_size
    with night.recording.open("rb") as file:
        file.seek(size // 2)
        return size, file.read(_SAMPLE_BYTES)


def copies(nights: Sequence[ScoredNight]) -> Iterator[tuple[ScoredNight, ScoredNight]]:
    """Each night whose file has the bytes of an earlier one's, and that one."""
    alike: dict[tuple[int, bytes], list[ScoredNight]] = defaultdict(list)
    for night in nights:
        try:
            earlier = alike[_glance(night)]
            same = (e for e in earlier if filecmp.cmp(e.recording, night.recording, shallow=False))
            first = next(same, None)
        except OSError:  # a folder of channels; or unreadable, which whoever opens it reports
            continue
        if first:
            yield night, first
        else:
            earlier.append(night)


def copy_warning(night: ScoredNight, first: ScoredNight) -> str:
    return (
        f"{night.recording} ({night.subject}) is the same recording as {first.recording} "
        f"({first.subject}), so figures on nights left out may be flattered; list it once"
    )

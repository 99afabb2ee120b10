"""Knows a recording under another name, so that it is not both learned and tested on."""

import filecmp
import hashlib
from collections import defaultdict
from collections.abc import Iterator, Sequence

from streamstage.formats.cohorts.manifest import ScoredNight

_SAMPLE_BYTES = 4096
_DIGEST_PLACES = 32


def digest(night: ScoredNight) -> str:
    """Of some bytes from all over the signal, and not of the header, which may be anonymised."""
    found, path = hashlib.sha256(), night.recording
    for file_path in sorted(path.iterdir()) if path.is_dir() else [path]:
        if file_path.is_file() and file_path != night.hypnogram:
            size = file_path.stat().st_size
            with file_path.open("rb") as file:
                for place in range(1, _DIGEST_PLACES):
                    file.seek(size * place // _DIGEST_PLACES)
                    found.update(file.read(_SAMPLE_BYTES))
    return found.hexdigest()[:16]


def copies(nights: Sequence[ScoredNight]) -> Iterator[tuple[ScoredNight, ScoredNight]]:
    """Each night whose file has the bytes of an earlier one's, and that one."""
    alike: dict[str, list[ScoredNight]] = defaultdict(list)
    for night in nights:
        try:
            earlier = alike[digest(night)]  # so that only likely copies are read whole
            same = (e for e in earlier if filecmp.cmp(e.recording, night.recording, shallow=False))
            first = next(same, None)
        except OSError:  # unreadable, which whoever opens it reports
            continue
        if first:
            yield night, first
        else:
            earlier.append(night)


def copy_warning(night: ScoredNight, first: ScoredNight) -> str:
    """What to say of a night that repeats an earlier one's recording."""
    return (
        f"{night.recording} ({night.subject}) is the same recording as {first.recording} "
        f"({first.subject}), so figures on nights left out may be flattered; list it once"
    )

"""Downloads Sleep-EDF Expanded, resuming and checking against its published checksums."""

import hashlib
import re
from collections.abc import Callable
from http.client import HTTPException
from pathlib import Path
from urllib.error import HTTPError
from urllib.request import Request, urlopen

from streamstage.errors import UserError

SLEEP_EDF_URL = "https://physionet.org/files/sleep-edfx/1.0.0/"
_ENTRY = re.compile(
    r"(?m)^([0-9a-f]{64})\s+\*?(sleep-(?:cassette|telemetry)/(S[CT]\d{3})\w{3}-(?:PSG|Hypnogram)\.edf)\s*$"
)
_TIMEOUT_S = 30
Progress = Callable[[int, int | None], None]


def list_files(base_url: str, subjects: int | None) -> dict[str, str]:
    """The path and SHA-256 of each file of the first `subjects` subjects."""
    url = f"{base_url.rstrip('/')}/SHA256SUMS.txt"
    try:
        with urlopen(url, timeout=_TIMEOUT_S) as response:
            entries = _ENTRY.findall(response.read(4 << 20).decode(errors="replace"))
    except (OSError, HTTPException, ValueError) as error:
        raise UserError(f"cannot fetch {url}: {error}") from error
    if not entries:
        raise UserError(f"{url} lists no Sleep-EDF recordings")
    wanted = sorted({subject for *_, subject in entries})[:subjects]
    return {name: digest for digest, name, subject in entries if subject in wanted}


def _matches(path: Path, digest: str) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest() == digest


def _continue(url: str, part: Path, progress: Progress) -> None:
    have = part.stat().st_size if part.exists() else 0
    request = Request(url, headers={"Range": f"bytes={have}-"} if have else {})
    with urlopen(request, timeout=_TIMEOUT_S) as response:
        have = have if response.status == 206 else 0
        length = response.headers.get("Content-Length", "")
        total = have + int(length) if length.isdecimal() else None
        with part.open("ab" if have else "wb") as file:
            while block := response.read1(1 << 18):
                have += file.write(block)
                progress(have, total)
    if total is not None and have < total:
        raise ConnectionError("the connection closed early")


def download(url: str, target: Path, digest: str, progress: Progress) -> None:
    """`target` appears only once it is whole and right."""
    if _matches(target, digest):
        return
    part, problem = target.with_name(target.name + ".part"), ""
    for _ in range(4):
        try:
            target.parent.mkdir(parents=True, exist_ok=True)
            _continue(url, part, progress)
        except HTTPError as error:
            error.close()
            if error.code != 416:  # 416: the part is already as long as the file
                problem = str(error)
                continue
        except (OSError, HTTPException) as error:
            problem = str(error)
            continue
        except ValueError as error:
            raise UserError(f"{url} is no URL; it must start with https:// or file://") from error
        if _matches(part, digest):
            part.replace(target)
            return
        part.unlink(missing_ok=True)
        problem = "its checksum is not the published one"
    advice = "; run the command again to resume" * part.exists()
    raise UserError(f"cannot fetch {url}: {problem}{advice}")

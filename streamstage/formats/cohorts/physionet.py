"""Downloads Sleep-EDF Expanded, and checks it against its published checksums."""

import re
import shutil
from http.client import HTTPException
from pathlib import Path
from urllib.request import urlopen

import pooch

from streamstage.errors import UserError

SLEEP_EDF_URL = "https://physionet.org/files/sleep-edfx/1.0.0/"
_ENTRY = re.compile(
    r"(?m)^([0-9a-f]{64})\s+\*?(sleep-(?:cassette|telemetry)/(S[CT]\d{3})\w{3}-(?:PSG|Hypnogram)\.edf)\s*$"
)
_TIMEOUT_S, _RETRIES = 30, 2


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


def download(url: str, target: Path, digest: str) -> None:
    """`target` appears only once it is whole and matches the SHA-256 `digest`."""
    pooch.get_logger().setLevel("WARNING")
    store = pooch.create(
        target.parent,
        "",
        None,
        registry={target.name: digest},
        urls={target.name: url},
        retry_if_failed=_RETRIES,
    )
    try:
        store.fetch(target.name, downloader=_copy)
    except ValueError as error:
        why = error.__cause__ or "its checksum is not the published one"
        raise UserError(f"cannot fetch {url}: {why}") from error


def _copy(url: str, part: str, store: object) -> None:
    """pooch's own downloaders take no file:// mirror. It tries again after a ValueError."""
    try:
        with urlopen(url, timeout=_TIMEOUT_S) as response, open(part, "wb") as file:
            shutil.copyfileobj(response, file)
    except (OSError, HTTPException) as error:
        raise ValueError(error) from error

"""How far LSL looks, and how a replay's outlets identify themselves."""

import ipaddress
import os
import re
import socket
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from streamstage.errors import UserError
from streamstage.files.text import read_text

Scope = Literal["machine", "link", "site", "organization", "global"]
WIDEN = "Only this machine is searched; widen that with --lsl-scope site or --lsl-peer HOST."
_QUIET = "[log]\nlevel = -3\n"  # liblsl logs each closed connection as an error


def configure(
    scope: Scope | None = None, peers: Sequence[str] = (), port_range: int | None = None
) -> str:
    """Call before any other use of LSL. Returns a sentence on where streams are looked for."""
    own = os.environ.get("LSLAPICFG")
    own_text = read_text(Path(own)) if own and Path(own).is_file() else None
    if own and not (scope or peers or port_range):
        # liblsl would fall back to searching the whole network, and only log it.
        if own_text is None:
            raise UserError(f"LSLAPICFG names {own}, which is not a file; correct or unset it")
        # It would do the same for a byte-order mark or UTF-16, so it gets the text from us.
        _apply(own_text if re.search(r"(?m)^\[log\]", own_text) else f"{own_text}\n{_QUIET}")
        return f"LSLAPICFG ({own}) sets where to search; widen it there, or use --lsl-scope site."
    peers = [peer.strip("[]") for peer in peers]
    ipv6 = [peer for peer in peers if _needs_ipv6(peer)]
    alone = scope in (None, "machine") and not peers
    lines = [
        "[ports]",
        f"IPv6 = {'allow' if ipv6 else 'disable'}",
        f"PortRange = {port_range or 32}",
        "[multicast]",
        f"ResolveScope = {scope or 'machine'}",
        # With peers, our own outlets must hear the broadcast by which other machines look.
        *(["ListenAddress = 127.0.0.1"] if alone else []),
        "[lab]",
        # Without known peers, only one of several outlets on this machine answers.
        f"KnownPeers = {{{', '.join(['127.0.0.1', *peers])}}}",
        *re.findall(r"(?m)^SessionID *= *\S+", own_text or "")[:1],
    ]
    _apply("\n".join([*lines, _QUIET]))
    if alone:
        return WIDEN
    return f"Searching with scope {scope or 'machine'}{''.join(f', {peer}' for peer in peers)}."


def _needs_ipv6(peer: str) -> bool:
    if re.fullmatch(r"[\w.-]+", peer):
        try:
            return all(found[0] == socket.AF_INET6 for found in socket.getaddrinfo(peer, None))
        except (OSError, UnicodeError):  # the name may come to resolve later
            return False
    try:
        ipaddress.IPv6Address(peer)
    except ValueError:
        raise UserError(
            f"the LSL peer {peer!r} is not a host name or an address; give it without a port"
        ) from None
    return True


def _is_this_machine(text: str) -> bool:
    """Whether liblsl, with these settings, looks nowhere else."""
    peers = "".join(re.findall(r"(?m)^\s*KnownPeers\s*=(.*)", text))
    others = set(re.findall(r"[^\s{},]+", peers)) - {"127.0.0.1", "localhost", "::1"}
    return bool(re.search(r"(?m)^\s*ResolveScope\s*=\s*machine\s*$", text)) and not others


def _apply(text: str) -> None:
    from streamstage.settings.liblsl import SafeOutlet, pylsl

    SafeOutlet.stays_local = _is_this_machine(text)
    try:
        pylsl.util.set_config_content(text)
    except NotImplementedError:  # before 1.17.7, liblsl takes its settings only from a file
        _apply_by_file(text)


def _apply_by_file(text: str) -> None:
    from streamstage.settings.liblsl import pylsl

    before = os.environ.get("LSLAPICFG")
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "lsl_api.cfg")).write_text(text, "utf-8")
        os.environ["LSLAPICFG"] = str(path)
        pylsl.protocol_version()  # makes liblsl read it, which it does once
    del os.environ["LSLAPICFG"]
    if before is not None:
        os.environ["LSLAPICFG"] = before


@dataclass(frozen=True)
class ReplayTag:
    """Carried in an outlet's source_id, which a resolver can see without connecting."""

    run: str
    """`FILE_TOKEN`: a digest of the file's path, and a token of this playing of it."""
    index: int
    outlets: int
    speed: float
    duration_s: int

    @property
    def file(self) -> str:
        """Empty from the first release's player."""
        return self.run.rpartition("_")[0]

    def __str__(self) -> str:
        return (
            f"streamstage-replay:{self.run}:{self.index}:{self.outlets}:{self.speed:f}:"
            f"{self.duration_s}"
        )

    @classmethod
    def parse(cls, source_id: str) -> "ReplayTag | None":
        tag = re.fullmatch(
            r"streamstage-replay:(\w+):(\d{1,3}):(\d{1,3}):(\d{1,9}\.\d+):(\d{1,9})", source_id
        )
        return tag and cls(tag[1], int(tag[2]), int(tag[3]), float(tag[4]), int(tag[5]))

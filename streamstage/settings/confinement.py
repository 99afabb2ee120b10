"""Keeps our LSL outlets on this machine.

Whatever the scope, liblsl listens on every interface, and has no setting against that. So its
sockets are found by their ports, and tied to the loopback interface.
"""

import os
import re
import socket
import stat
import sys
from contextlib import suppress

_PORTS = re.compile(r"<v[46](?:data|service)_port>([1-9]\d*)<")
_DISCOVERY_PORT = 16571
_IP_BOUND_IF, _IPV6_BOUND_IF = 25, 125  # macOS's, which the socket module does not name


def _tie(found: socket.socket) -> None:
    if sys.platform == "linux":
        if not found.getsockopt(socket.SOL_SOCKET, socket.SO_BINDTODEVICE, 16):
            found.setsockopt(socket.SOL_SOCKET, socket.SO_BINDTODEVICE, b"lo")
    elif found.family == socket.AF_INET:
        found.setsockopt(socket.IPPROTO_IP, _IP_BOUND_IF, socket.if_nametoindex("lo0"))
    else:
        found.setsockopt(socket.IPPROTO_IPV6, _IPV6_BOUND_IF, socket.if_nametoindex("lo0"))


def confine(outlet_xml: str) -> bool:
    """For an outlet with this description. False where the system does not allow it."""
    if sys.platform not in ("linux", "darwin"):
        return False
    wanted, tied = set(map(int, _PORTS.findall(outlet_xml))), set()
    for descriptor in map(int, os.listdir("/dev/fd")):
        with suppress(OSError):
            if stat.S_ISSOCK(os.fstat(descriptor).st_mode):
                with socket.socket(fileno=os.dup(descriptor)) as found:
                    if found.family not in (socket.AF_INET, socket.AF_INET6):
                        continue
                    host, port, *_ = found.getsockname()
                    if host in ("0.0.0.0", "::") and port in (*wanted, _DISCOVERY_PORT):
                        _tie(found)
                        tied.add(port)
    return bool(wanted) and wanted <= tied

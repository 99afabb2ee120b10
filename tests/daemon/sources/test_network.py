"""A daemon and a device on two hosts, which are network namespaces."""

import os
import re
import subprocess
import sys

import pytest

from streamstage.errors import UserError
from streamstage.settings import lsl
from tests.helpers import COMMAND, signal, until
from tests.lab import outlet

FIND_MARKERS = "import pylsl; print(pylsl.resolve_byprop('type', 'Markers', timeout=20)[0].name())"


@pytest.fixture
def unconfigured(tmp_path):
    """liblsl's defaults, as a device's program or LabRecorder has them."""
    (tmp_path / "default.cfg").write_text("[log]\nlevel = -3\n")
    return os.environ | {"LSLAPICFG": str(tmp_path / "default.cfg")}


def output(*command, **options):
    return subprocess.run(command, check=True, capture_output=True, text=True, **options).stdout


def test_a_late_name_an_outage_and_markers_across_a_network(lab, unconfigured, tmp_path):
    here, there = lab.hosts()
    (names := tmp_path / "hosts").write_text("127.0.0.1 localhost\n")
    (lookup := tmp_path / "nsswitch.conf").write_text("hosts: files\n")
    mounts = f"mount --bind {names} /etc/hosts && mount --bind {lookup} /etc/nsswitch.conf"
    heard = lab.listen(publish := f"ipc://{tmp_path}/publish")
    lab.device(outlet(signal(40), speed=10), prefix=there, env=unconfigured)
    lab.spawn(
        *(*here, "unshare", "--mount", "sh", "-c", f'{mounts} && exec "$@"', "-"),
        *(*COMMAND, "run", "--lsl-peer", "amplifier", "--markers", "--publish", publish),
        *("--data-dir", tmp_path / "data"),
        env=unconfigured,
    )
    until(lambda: any("Seen:" in m["detail"] for m in heard.of("status")))
    with names.open("a") as file:
        file.write("10.99.0.2 amplifier\n")
    found = output(*there, sys.executable, "-c", FIND_MARKERS, env=unconfigured)
    assert found == "streamstage bed-1\n"
    heard.wait("stage.provisional")

    # The connection does not outlive the outage, and the daemon is never told so.
    ports = re.findall(r"10\.99\.0\.1:(\d+)", output(*there, "ss", "-Htn", "state", "established"))
    output(*there, "ip", "rule", "add", "to", "10.99.0.1", "priority", "1", "blackhole")
    for port in ports:
        output(*there, "ip", "rule", "add", "ipproto", "tcp", "dport", port, "blackhole")
    heard.wait("alert", rule="signal_lost", state="raised")
    output(*there, "ip", "rule", "delete", "priority", "1")
    heard.wait("alert", rule="signal_lost", state="cleared")

    def staged():
        return "".join("s" if m["stage"] else "-" for m in heard.of("stage.provisional"))

    until(lambda: re.fullmatch("s+-+s+", staged()))
    assert len({m["night"] for m in heard.of("stage.provisional")}) == 1


def test_an_ipv6_peer_is_reached(lab, unconfigured):
    here, there = lab.hosts()
    lab.device(outlet(signal(1), name="remote"), prefix=there, env=unconfigured)
    command = (*here, *COMMAND, "streams", "--lsl-peer", "fd00::2")
    assert "EEG" in until(lambda: output(*command, env=unconfigured)).split("preset")[1]


def test_a_peer_with_a_port_is_refused():
    with pytest.raises(UserError, match="without a port"):
        lsl.configure(peers=["amplifier:16572"])


CONNECT = "import socket, sys; print(socket.socket().connect_ex((sys.argv[1], int(sys.argv[2]))))"


def test_outlets_stay_on_this_machine_at_the_default_scope(lab, night_file, tmp_path):
    here, there = lab.hosts()
    plain = {key: value for key, value in os.environ.items() if key != "LSLAPICFG"}
    heard = lab.listen(publish := f"ipc://{tmp_path}/publish")
    for command in (
        ("run", "--markers", "--publish", publish, "--data-dir", tmp_path, "--stream", "night"),
        ("replay", night_file, "--name", "night", "--speed", 60),
        ("bridge", "synthetic"),
    ):
        lab.spawn(*here, *COMMAND, *command, env=plain, stderr=subprocess.DEVNULL)
    heard.wait("stage.provisional")
    ports = set(re.findall(r":(165\d\d)\b", output(*here, "ss", "-Hltn")))
    assert len(ports) >= 3
    for port in ports:
        assert output(*here, sys.executable, "-c", CONNECT, "127.0.0.1", port) == "0\n"
        assert output(*there, sys.executable, "-c", CONNECT, "10.99.0.1", port) != "0\n"

import os
import secrets
import subprocess
import tempfile
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from streamstage.settings.process import tune_process

FIRST_RELEASE = "79a16d41db4b56689683af0970d6badcb1f0a2d6"
SECOND_RELEASE = "9801ee617d3fb87faa4f4367763d6917b74d3e9d"

tune_process()
# Before anything loads liblsl, here or in a child: loopback only, and hidden from other runs.
_HOME = Path(tempfile.mkdtemp(prefix="streamstage-tests-"))
(_HOME / "lsl_api.cfg").write_text(
    "[ports]\nIPv6 = disable\nPortRange = 64\n"
    "[multicast]\nResolveScope = machine\nListenAddress = 127.0.0.1\n"
    f"[lab]\nKnownPeers = {{127.0.0.1}}\nSessionID = {secrets.token_hex(8)}\n[log]\nlevel = -3\n"
)
os.environ.update(
    LSLAPICFG=str(_HOME / "lsl_api.cfg"),
    ORT_DISABLE_TELEMETRY="1",
    XDG_DATA_HOME=str(_HOME / "data"),
    XDG_CACHE_HOME=str(_HOME / "cache"),
)
settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=40,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def pytest_unconfigure():
    import shutil

    shutil.rmtree(_HOME, ignore_errors=True)


@pytest.fixture(scope="session")
def shared():
    from tests.helpers import ROOT, require

    folder = Path(os.environ.get("STREAMSTAGE_TEST_DATA", ROOT.parent / "shared"))
    require((folder / "nights").is_dir(), f"no real recordings in {folder}")
    return folder


@pytest.fixture(scope="session")
def ucd(shared):
    return shared / "nights/ucd/ucddb018.edf"


@pytest.fixture(scope="session")
def model():
    from streamstage.staging.model import load_model

    return load_model(device="cpu")


@pytest.fixture(scope="session")
def unsure_model(tmp_path_factory):
    """The folder of a model that hedges every answer."""
    from streamstage.staging.model import load_for_torch
    from streamstage.staging.torch_bundles import networks_of, save_model

    model, folder = load_for_torch("default-1"), tmp_path_factory.mktemp("unsure") / "model"
    networks_of(model)[0].temperature.mul_(6)
    save_model(model, folder)
    return folder


@pytest.fixture(scope="session")
def night_file(tmp_path_factory):
    """100 simulated minutes."""
    from streamstage.offline import simulator

    path = tmp_path_factory.mktemp("night") / "synthetic.edf"
    simulator.write_night(path, simulator.hypnogram(200))
    return path


@pytest.fixture(scope="session")
def cohort(tmp_path_factory):
    """Six short simulated nights with every channel kind, at 200 Hz."""
    from streamstage.offline import simulator
    from streamstage.stages import STAGES

    folder, rows = tmp_path_factory.mktemp("cohort"), ["recording,hypnogram,subject,age,ahi,odi"]
    stages = [0] * 8 + [1] * 7 + [2] * 14 + [3] * 8 + [4] * 8
    for n in range(6):
        simulator.write_night(folder / f"s{n}.edf", stages, 200, seed=n, channels=4)
        (folder / f"s{n}.txt").write_text("\n".join(STAGES[stage] for stage in stages))
        ahi = 2 if n % 2 else 40
        rows.append(f"s{n}.edf,s{n}.txt,s{n},{25 if n < 3 else 60},{ahi},{ahi - 1}")
    (folder / "cohort.csv").write_text("\n".join(rows))
    return folder / "cohort.csv"


@pytest.fixture
def lab(tmp_path):
    from tests.lab import Lab

    with Lab(tmp_path) as lab:
        yield lab


def _tree(commit, tmp_path_factory):
    """A release's tree, from git. Run its code with this folder as PYTHONPATH."""
    from tests.helpers import ROOT, require

    archive = subprocess.run(["git", "archive", commit], cwd=ROOT, capture_output=True)
    require(archive.returncode == 0, f"this checkout lacks the commit {commit}")
    folder = tmp_path_factory.mktemp("release")
    subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
    return folder


@pytest.fixture(scope="session")
def first_release(tmp_path_factory):
    return _tree(FIRST_RELEASE, tmp_path_factory)


@pytest.fixture(scope="session")
def second_release(tmp_path_factory):
    return _tree(SECOND_RELEASE, tmp_path_factory)


@pytest.fixture(scope="session")
def teacher(shared):
    """RobustSleepNet, fetched by its name into the tests' data folder."""
    from tests.helpers import cli

    cli("fetch", "robustsleepnet", "--base-url", (shared / "robustsleepnet").resolve().as_uri())
    return "robustsleepnet"

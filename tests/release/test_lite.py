"""The second distribution, run from its wheel where torch cannot be imported."""

import re
import signal
import subprocess
import sys
import sysconfig
import tomllib
import urllib.request
from pathlib import Path

import edfio
import numpy as np
import pytest
from sklearn.metrics import cohen_kappa_score

from streamstage.api import score_file
from streamstage.offline import artifacts as bedroom
from tests.head import real_lead
from tests.helpers import ROOT, read_csv
from tests.signals.test_cleaning import add_artifacts

FULL_ONLY = "torch|onnx|matplotlib|safetensors|PyWavelets"
LEFT_OUT = re.compile(
    rf"({FULL_ONLY}|pywt|functorch|torchgen|onnxscript|onnx_ir)(-.*)?|.*streamstage.*"
)


@pytest.fixture(scope="module")
def lite_python(tmp_path_factory):
    """The command for a bare interpreter, with the wheel and all of this environment but torch."""
    folder = tmp_path_factory.mktemp("lite")
    pip = [sys.executable, "-m", "pip", "--quiet", "--disable-pip-version-check"]
    build = ["wheel", "--no-deps", "--no-build-isolation", "-w", folder, ROOT / "lite"]
    subprocess.run([*pip, *build], check=True)
    subprocess.run([sys.executable, "-m", "venv", "--without-pip", folder / "venv"], check=True)
    (site,) = folder.glob("venv/lib/*/site-packages")
    wheels = list(folder.glob("streamstage_lite-*.whl"))
    subprocess.run([*pip, "install", "--no-deps", "--no-compile", "-t", site, *wheels], check=True)
    for entry in Path(sysconfig.get_path("purelib")).iterdir():
        if not LEFT_OUT.fullmatch(entry.name) and not (site / entry.name).exists():
            (site / entry.name).symlink_to(entry)
    return ["env", "-C", folder, "-u", "PYTHONPATH", f"TMPDIR={folder}", folder / "venv/bin/python"]


@pytest.fixture(scope="module")
def lite(lite_python):
    def start(*arguments):
        return subprocess.Popen(
            list(map(str, [*lite_python, *arguments])),
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
        )

    return start


def finish(process, status=0):
    output, errors = process.communicate(timeout=200)
    assert process.returncode == status, errors
    return output, errors


def test_it_needs_what_the_full_package_needs_but_torch():
    full, lite = (
        tomllib.loads((folder / "pyproject.toml").read_text())["project"]
        for folder in (ROOT, ROOT / "lite")
    )
    assert lite["dependencies"] == [
        d for d in full["dependencies"] if not re.match(rf"({FULL_ONLY})>", d)
    ]
    assert lite["optional-dependencies"].items() <= full["optional-dependencies"].items()


def test_the_full_wheel_holds_the_same_files(tmp_path):
    from zipfile import ZipFile

    def files(project):
        build = ["-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path / project.name]
        subprocess.run([sys.executable, *build], cwd=project, check=True, capture_output=True)
        with ZipFile(next((tmp_path / project.name).glob("*.whl"))) as wheel:
            return {name for name in wheel.namelist() if name.startswith("streamstage/")}

    full = files(ROOT)
    assert full == files(ROOT / "lite")
    for name in ("py.typed", "daemon/web/static/app.js", "_data/configs/recipes/default.yaml"):
        assert f"streamstage/{name}" in full


def test_it_scores_a_real_night_as_the_full_package_does(lite, ucd, model, tmp_path):
    _, imports = finish(
        lite("-X", "importtime", "-m", "streamstage", "score", ucd, "-o", tmp_path / "n.csv")
    )
    assert not re.search(r"\| +(torch|scipy|matplotlib)$", imports, re.M)
    stages = [row["stage"] for row in read_csv(tmp_path / "n.csv")]
    assert stages == [event.stage or "?" for event in score_file(ucd, model=model)]


def test_it_stages_a_live_night_through_artifacts_and_says_why_it_cannot(
    lite_python, lab, ucd, tmp_path
):
    truth = np.array([row["stage"] for row in read_csv(ucd.with_suffix(".csv"))])
    lead = real_lead(ucd, 0, len(truth))
    epochs = add_artifacts(lead, 128, bedroom.tone(20, 31.25), bedroom.sweat(60, 0.25)).reshape(
        822, -1
    )
    stretches = {
        "not_eeg": slice(300, 330),
        "repeated": slice(450, 470),
        "artifact": slice(600, 630),
    }
    epochs[300:330] = add_artifacts(np.zeros(30 * 3840), 128, bedroom.noise(20, 1)).reshape(30, -1)
    epochs[450:470] = epochs[449]
    smoothed = add_artifacts(lead, 128, bedroom.filtered("lowpass", 1.5, 4))
    epochs[600:630] = smoothed.reshape(822, -1)[600:630]
    sent = edfio.EdfSignal(epochs.ravel(), 128, label="C4-M1", physical_dimension="uV")
    edfio.Edf([sent]).write(path := tmp_path / "bedroom.edf")

    command = [*lite_python, "-m", "streamstage"]
    daemon = lab.daemon("--stream", "bedroom", "--record", "bdf", command=command)
    lab.replay(path, 6000, "--name", "bedroom")
    heard = daemon.heard.wait("stage.final", len(truth))
    stages = np.array([message["stage"] or "?" for message in heard])
    usable = np.ones(len(truth), bool)
    alerts = [alert["message"] for alert in daemon.heard.of("alert", rule="bad_channel")]
    for fault, stretch in stretches.items():
        usable[stretch] = False
        faults = [message["quality"]["C4-M1"]["fault"] for message in heard[stretch]]
        assert np.mean(stages[stretch] == "?") >= 0.8 and faults.count(fault) > len(faults) / 2
        assert any(m["reason"] in alert for m in heard[stretch] if m["reason"] for alert in alerts)
    assert cohen_kappa_score(truth[usable], stages[usable]) >= 0.8
    assert daemon.stop() == 0
    (raw,) = edfio.read_bdf(*(daemon.data_dir / "recordings").iterdir()).signals
    np.testing.assert_allclose(raw.data[: epochs.size], sent.data, atol=0.05)


def test_what_needs_torch_says_so_in_one_line(lite, cohort, first_release, night_file):
    commands = [
        ("train", cohort, "-o", "m"),
        ("evaluate", cohort, "--folds", 2),
        ("study", "compare", cohort, "--recipe", "default"),
        ("screen", "train", cohort),
        ("gpu",),
        ("fetch", "robustsleepnet", "--base-url", "file:///absent"),
        ("score", night_file, "-o", "n.csv", "--model", "gssc"),
        ("score", night_file, "-o", "n.csv", "--model", first_release / "models/default"),
        ("score", night_file, "-o", "n.csv", "--device", "cuda"),
    ]
    for command in commands:
        (line,) = finish(lite("-m", "streamstage", *command), status=2)[1].splitlines()
        assert "needs torch" in line
    plots = lite("-m", "streamstage", "evaluate", cohort, "--plots", "p")
    assert "pip install matplotlib" in finish(plots, status=2)[1]
    assert (
        "By night" in finish(lite("-m", "streamstage", "evaluate", cohort, "--subsets", "none"))[0]
    )


def test_the_demo_shows_progress_and_stays_until_it_is_stopped(lite):
    with lite("-m", "streamstage", "demo", "--hours", 0.5, "--speed", 600, "--stay") as demo:
        lines = []
        while not (lines and "until Ctrl-C" in lines[-1]):
            lines.append(demo.stdout.readline())
            assert lines[-1], demo.stderr.read()
        address = lines[0].removeprefix("Dashboard: ").strip()
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(address) as page:
            assert page.status == 200
        demo.send_signal(signal.SIGINT)
        last = finish(demo)[0].splitlines()[-1]
    assert any(re.match(r" +2% .*0:00:00  provisional", line) for line in lines)
    report = Path(last.removeprefix("Report: ")).read_text()
    assert "Synthetic" in report and re.search(r"Time in bed(<[^>]+>|\s)*30(\s|&nbsp;)min", report)

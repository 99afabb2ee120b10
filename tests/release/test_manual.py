"""The commands of the README and the guides are run as they are written, and every link holds."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import edfio
import pytest

from tests.helpers import ROOT, until
from tests.lab import Lab, free_port

PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", ROOT / "models/README.md"]
PAGES += sorted((ROOT / "docs").rglob("*.md"))
GUIDES = ["README.md", *(f"docs/guides/{page.name}" for page in (ROOT / "docs/guides").iterdir())]
# These install the project. The lite wheel has its own tests.
SET_UP = ("make ", "pip install", "python3 -m venv")
QUICK_TRAINING = "--set fitting.passes=1 --set quality.repeats=0.2"


def anchors(page):
    headings = re.findall(r"(?m)^#+ (.*)", page.read_text(encoding="utf-8"))
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_every_link_leads_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / path if path else page
        assert target.exists() and (not anchor or anchor in anchors(target)), f"{path}#{anchor}"


def steps(page):
    """Each command, Python block and file to save, in the page's order."""
    text = (ROOT / page).read_text(encoding="utf-8")
    for name, kind, block in re.findall(r"(?s)(?:as `(\S+)`[^\n]*\n\n)?```(\w+)\n(.*?)```", text):
        if kind == "sh":
            lines = block.replace("\\\n", "").splitlines()
            yield from (("sh", line) for line in lines if not line.startswith(SET_UP))
        else:
            yield name or kind, block


def write_users_files(folder, cohort):
    shutil.copytree(cohort.parent, folder, dirs_exist_ok=True)
    edfio.Edf(edfio.read_edf(folder / "s0.edf").signals).write(folder / "night.edf")
    shutil.copy(folder / "s0.txt", folder / "scored.csv")
    (folder / "examples").symlink_to(ROOT / "examples")
    (folder / "cohort.csv").write_text(
        "recording,hypnogram,subject\ns0.edf,s0.txt,a\ns1.edf,s1.txt,b"
    )
    for n in (2, 3):
        eeg, eog, _, _ = (one.data for one in edfio.read_edf(folder / f"s{n}.edf").signals)
        rows = {"C4-M1": eeg, "E1-M2": eog, "HB_1": eeg + 0.3 * eog, "HB_2": eeg - 0.3 * eog}
        leads = [edfio.EdfSignal(v, 200, label=k, physical_dimension="uV") for k, v in rows.items()]
        edfio.Edf(leads).write(folder / f"worn{n}.edf")
    (folder / "worn.csv").write_text(
        "recording,hypnogram,subject\nworn2.edf,s2.txt,a\nworn3.edf,,b"
    )


class Terminal:
    """Runs a page's lines. It keeps them to this machine, to free ports and to replayed devices,
    and does what the page leaves to the user: switching a device on, and correcting an epoch."""

    def __init__(self, lab: Lab):
        self.lab, self.daemon, self.background = lab, None, []
        self.environment = os.environ | {
            "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
            "XDG_DATA_HOME": str(lab.folder / "data"),
        }
        self.http = f"127.0.0.1:{free_port()}"

    def _start(self, line, **options):
        line = line.partition("  #")[0].replace("127.0.0.1:8765", self.http)
        if re.search(r"streamstage (beds|nights (mark|end))", line):
            line = re.sub(r"\)?$", lambda end: f" --http {self.http}{end[0]}", line, count=1)
        command = ["bash", "-c", f"exec {line}"]
        return self.lab.spawn(*command, cwd=self.lab.folder, env=self.environment, **options)

    def finish(self, line):
        process = self._start(line, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)
        output, errors = process.communicate(timeout=200)
        assert process.returncode == 0 and "Traceback" not in errors, (line, errors)
        return output

    def _run_daemon(self, line):
        if self.daemon:
            self.daemon.terminate()
            assert self.daemon.wait(30) == 0
        ports = f"--publish tcp://127.0.0.1:{free_port()} --history off --http {self.http}"
        with (log := self.lab.folder / "daemon.log").open("w") as file:
            self.daemon = self._start(f"{line.partition('  #')[0]} {ports}", stderr=file)
        until(lambda: "publishing on" in log.read_text() or self.daemon.poll() is not None)
        assert self.daemon.poll() is None, log.read_text()

    def run(self, line):
        if found := re.fullmatch(r"(?:export )?(\w+)=(.*)", line):
            inner = re.fullmatch(r"\$\((.*)\)", found[2])
            self.environment[found[1]] = self.finish(inner[1]).strip() if inner else found[2]
        elif line.startswith("streamstage run"):
            self._run_daemon(line)
        elif line.startswith("streamstage check"):
            device = self._start("streamstage replay night.edf --name amp-1 --speed 60 --wait")
            self.finish(line)
            device.terminate()
        elif line.startswith("streamstage nights list"):
            self.finish("streamstage replay night.edf --speed 1000 --wait")
            until(lambda: "bedroom" in self.finish(line))
        elif line.startswith("streamstage nights manifest"):
            self.finish("streamstage nights correct room-1 3 N1")
            self.finish(line)
        elif line.startswith("streamstage train"):
            self.finish(f"{line} {QUICK_TRAINING}")
        elif line.endswith("&"):
            self.background.append(self._start(line[:-1]))
        else:
            self.finish(re.sub("--speed 60", "--speed 600", line))


@pytest.mark.parametrize("page", sorted(GUIDES))
def test_the_commands_run(page, lab, cohort):
    write_users_files(lab.folder, cohort)
    terminal, found = Terminal(lab), list(steps(page))
    assert len(found) >= 4
    for kind, text in found:
        if kind == "sh":
            terminal.run(text)
        elif kind == "python":
            (lab.folder / "notebook.py").write_text(text)
            terminal.finish("python notebook.py")
        else:
            (lab.folder / kind).write_text(re.sub(r"(?m)^.*(scope: site|board:).*\n", "", text))
    assert all(process.wait(60) == 0 for process in terminal.background)

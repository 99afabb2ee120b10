import json
import re
import subprocess
import sys

import pytest

from streamstage.daemon.config import BedConfig, Config, LslConfig, Security, StreamConfig
from streamstage.nights.rules import Rule
from streamstage.wire import json_schema
from tests.helpers import ROOT, cli, refused


def test_help_loads_nothing_heavy():
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "streamstage", "run", "--help"],
        capture_output=True,
        text=True,
    )
    assert "--data-dir" in done.stdout
    assert not re.search(r"\b(torch|numpy|scipy|zmq)\b", done.stderr)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["score"], "Missing argument"),
        (["inspect", "absent.edf"], "cannot read absent.edf"),
        (["run", "absent.yaml"], "cannot read absent.yaml"),
        (["run", "--bed", "a/b"], "bed's name"),
        (["run", "--preset", "nope"], "muse-lsl"),
        (["run", "--device", "tpu"], "--device"),
        (["watch", "nonsense"], "tcp://"),
        (["train", "x.csv", "-o", "m", "--recipe", "nope"], "full-band"),
    ],
)
def test_a_mistake_gets_one_line(arguments, cause):
    assert cause in refused(*arguments)


def test_inspect(shared):
    recording = json.loads(
        cli("inspect", shared / "formats/recordings/short_psg.edf", "--json").stdout
    )
    assert (recording["duration_s"], recording["gaps"]) == (300, [])
    assert recording["channels"][0] == {
        "label": "EEG Fpz-Cz",
        "rate": 100,
        "unit": "uV",
        "role": "eeg",
    }
    assert [channel["role"] for channel in recording["channels"]] == [
        "eeg",
        "eeg",
        "eog",
        "airflow",
        "emg",
        None,
        None,
    ]
    assert "EMG submental is left out" in recording["montage"]
    hypnogram = json.loads(
        cli("inspect", shared / "formats/hypnograms/cap_nfle1.txt", "--json").stdout
    )
    assert (hypnogram["epochs"], hypnogram["counts"]) == (
        964,
        {"W": 23, "N1": 11, "N2": 425, "N3": 279, "REM": 217, "?": 9},
    )


def test_inspect_says_what_it_assumes_of_a_cohorts_files(shared, tmp_path):
    dreams, manifest = shared / "nights/dreams", tmp_path / "cohort.csv"
    (tmp_path / "vague.txt").write_text("0\n2\n4\n")
    manifest.write_text(
        "recording,hypnogram,subject\n"
        f"{dreams}/excerpt3.edf,{dreams}/Hypnogram_excerpt3.txt,a\n"
        f"{shared}/formats/recordings/short_psg.edf,vague.txt,b\n"
    )
    told = cli("inspect", manifest).stderr
    assert "excerpt3.edf: its numbers are assumed to be in the coding dreams" in told
    assert re.search("short_psg.edf: it cannot be used: .*more than one way", told)
    told = cli("inspect", manifest, "--coding", "rk").stderr
    assert "short_psg.edf: the hypnogram ends 7 epochs before" in told and "cannot" not in told
    (tmp_path / "vague.txt").write_text("?\n?\n?\n")
    assert re.search("cannot be used: .*scores no epoch", cli("inspect", manifest).stderr)


def test_the_docs_keep_up():
    assert json.loads((ROOT / "docs/messages.schema.json").read_text()) == json.loads(json_schema())
    manual = "".join((ROOT / f"docs/{page}.md").read_text() for page in ("configuration", "alerts"))
    keys = [
        key
        for model in (Config, BedConfig, StreamConfig, LslConfig, Security, Rule)
        for key in model.model_fields
    ]
    assert [key for key in keys if not re.search(rf"[`.]{key}[`.]", manual)] == []

from pathlib import Path

import pytest

from streamstage.daemon.config import load_config
from streamstage.errors import UserError
from tests.helpers import ROOT

BOMB = "a: &a [x,x,x,x,x,x,x,x,x]\n" + "".join(
    f"{b}: &{b} [{', '.join([f'*{a}'] * 9)}]\n" for a, b in zip("abcdefgh", "bcdefghi", strict=True)
)


@pytest.fixture
def load(tmp_path):
    def load(text, encoding="utf-8"):
        (tmp_path / "c.yaml").write_bytes(text.encode(encoding))
        return load_config(tmp_path / "c.yaml")

    return load


@pytest.mark.parametrize("name", ["bedside", "lab"])
def test_the_examples_load(name):
    assert load_config(ROOT / f"configs/{name}.yaml").alerts


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_ways_of_saving(load, encoding, tmp_path):
    text = (
        "Beds:\r\n\t- Name: Büro \r\n\t  streams: 007\r\nhttp: off\r\ndata-dir: d\r\n"
        "alerts:\r\n- {Kind: Smart_Alarm, start: 6:30, end: 07:00}\r\n"
    )
    config = load(text, encoding)
    assert (config.beds[0].name, config.beds[0].streams[0].name, config.http) == (
        "Büro",
        "007",
        "off",
    )
    assert (str(config.alerts[0].start), config.data_dir) == ("06:30:00", tmp_path / "d")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("publsh: x", "unknown key 'publsh' .did you mean 'publish'"),
        ("beds: [{name: a, streams: [{nmae: x}]}]", r"beds\[0\].streams\[0\]: unknown key 'nmae'"),
        (
            "alerts: [{kind: stage, stages: N3, min_probability: 80}]",
            r"alerts\[0\].min_probability",
        ),
        ("alerts: [{kind: stage}]", "needs 'stages'"),
        ("alerts: [sleep_onset, sleep_onset]", "its own 'name'"),
        ("beds: [{name: ../x}]", r"beds\[0\].name"),
        ("beds: [{name: a}, {name: b}]", "must name its streams"),
        ("stall_s: 1\nstall_s: 2", "line 2: the key 'stall_s' is given twice"),
        ("version: 2", "version"),
        ("a: [", "line 1: not valid YAML"),
        ("- 1", "key: value"),
        (BOMB, "aliases"),
        ("a: &a [*a]", "aliases"),
    ],
    ids=range(13),
)
def test_errors_name_the_key(load, text, cause):
    with pytest.raises(UserError, match=cause):
        load(text)


def test_a_preset_file_beside_a_config_is_not_taken_for_a_shipped_one(tmp_path, monkeypatch):
    (tmp_path / "openbci").write_text("version: 1\n")
    config = "beds: [{name: a, streams: [{name: x, preset: ./openbci}]}]"
    (tmp_path / "rig.yaml").write_text(config)
    monkeypatch.chdir(tmp_path)
    (stream,) = load_config(Path("rig.yaml")).beds[0].streams
    assert stream.preset == str(tmp_path / "openbci")

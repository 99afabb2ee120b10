import json

import edfio
import numpy as np
import pytest
import yaml

from streamstage.offline import artifacts as bedroom
from tests.head import electrodes, simulated_lead, spoilt
from tests.helpers import cli, refused
from tests.lab import outlet
from tests.signals.test_cleaning import add_artifacts


@pytest.fixture(scope="module")
def scalp():
    found = electrodes(simulated_lead([2] * 4))
    found["Pz"] = spoilt(found["O1"], ("flat", 50))
    found["C4"][7680:] = spoilt(found["C4"][7680:], ("swing", 1000))
    return found


def test_a_file(scalp, tmp_path):
    signals = [
        edfio.EdfSignal(samples - samples[0], 128, label=site, physical_range=(-3000, 3000))
        for site, samples in scalp.items()
    ]
    edfio.Edf(signals).write(path := tmp_path / "night.edf")
    first = json.loads(cli("check", path, "--json", "--strict").stdout)
    assert first["ready"] and first["leads"] == ["C4-M1", "F4-M1", "O2-M1"]
    assert [(e["name"], e["use"]) for e in first["electrodes"] if e["state"] != "ok"] == [
        ("Pz", "unused")
    ]
    assert len(first["electrodes"]) == 9
    later = cli("check", path, "--start", 60, "--strict", status=1).stdout
    (line,) = (line for line in later.splitlines() if line.startswith(" C4 "))
    assert "(no unit)" in line and "BAD: swinging far more than its neighbours" in line
    assert "µV" not in later
    assert "Try for C4: Press it on" in later
    assert "Not ready. Staging would use C3-M2 (for C4-M1), F4-M1, O2-M1." in later
    assert "the signal ends at 120 s" in refused("check", path, "--start", 100)


def test_a_live_stream_with_the_daemons_config(scalp, lab):
    samples = np.array(list(scalp.values()))[:, 7680:]
    lab.device(outlet(samples, name="check-me", labels=()))
    beds = [{"name": "a", "streams": ["another"]}]
    beds += [{"name": "b", "streams": [{"name": "check-me", "labels": list(scalp), "unit": "uV"}]}]
    (config := lab.folder / "lab.yaml").write_text(yaml.safe_dump({"beds": beds}))
    assert "--bed: a, b" in refused("check", config)
    found = json.loads(cli("check", config, "--bed", "b", "--json", "--wait", 60).stdout)
    c4 = next(e for e in found["electrodes"] if e["name"] == "C4")
    assert (c4["state"], c4["bad_epochs"], c4["calibrated"]) == ("noise", 2, True)
    assert 1000 < c4["amplitude"] < 2000 and not found["ready"]


def test_a_high_pass_that_takes_the_slow_waves_is_noted(tmp_path):
    eeg = simulated_lead([2] * 2)
    filtered = add_artifacts(eeg - eeg.mean(), 128, bedroom.filtered("highpass", 1, 2))
    signals = [edfio.EdfSignal(x, 128, label=n) for n, x in (("C4-M1", eeg), ("F4-M1", filtered))]
    edfio.Edf(signals).write(path := tmp_path / "night.edf")
    assert "slow waves are missing from F4-M1, as behind a high-pass" in cli("check", path).stderr


def test_a_good_chin_lead_alone_is_not_ready(tmp_path):
    chin = np.random.default_rng(0).normal(0, 5, 60 * 128)
    edfio.Edf([edfio.EdfSignal(chin, 128, label="Chin")]).write(path := tmp_path / "chin.edf")
    done = cli("check", path, "--strict", status=1)
    assert "Not ready. Nothing could be staged." in done.stdout
    named = cli("check", path, "--strict", "--emg", "Chin", status=1)
    assert "Not ready. Staging would use Chin." in named.stdout
    assert "on the EMG alone" in named.stderr

"""The manual's command for each paper, on a tiny folder in its data set's layout; and real ECG."""

import json
import re
import shlex

import antropy
import edfio
import numpy as np
import pytest
import pywt
from scipy import signal as dsp
from scipy import stats

from streamstage.api import score_file
from streamstage.formats.cohorts.folders import read_cohort
from streamstage.formats.cohorts.manifest import ScoredNight
from streamstage.offline import simulator
from streamstage.stages import STAGES
from streamstage.training.data.cache import cached_nights
from streamstage.training.recipe import load_recipe
from streamstage.training.setting import Setting
from streamstage.training.train import train
from tests.formats.test_layouts import clock
from tests.formats.test_other_recordings import START, edf
from tests.helpers import ROOT, cli
from tests.training.test_recipes import NARROW

PAGE = (ROOT / "docs/methods.md").read_text(encoding="utf-8").replace("\\\n", "")
PROTOCOLS = re.findall(r"(?m)^streamstage (study .*)$", PAGE)
SCORED = [0, 1, 2, 3, 4] * 4


def night(n, rate_hz):
    return np.concatenate(list(simulator.simulate(SCORED, rate_hz, n)), axis=1).astype(float)


def dreamt(folder):
    (folder / "data_100Hz").mkdir()
    for n in range(4):
        stages = np.repeat([["W", "N1", "N2", "N3", "R"][s] for s in SCORED[:10]], 3000)
        rows = zip(night(n, 100)[0], stages, strict=False)
        lines = (f"{at / 100},{uv * 1e-6:.3e},{stage}" for at, (uv, stage) in enumerate(rows))
        text = "\n".join(["TIMESTAMP,C4-M1,Sleep_Stage", *lines])
        (folder / f"data_100Hz/S00{n}_PSG_df.csv").write_text(text)
    (folder / "participant_info.csv").write_text("SID,AHI\nS000,2\nS001,3\nS002,40\nS003,50\n")


def sleep_edf(folder):
    (folder := folder / "sleep-cassette").mkdir()
    marks = [
        edfio.EdfAnnotation(30 * n, 30, f"Sleep stage {'W123R'[s]}") for n, s in enumerate(SCORED)
    ]
    for n in range(2):
        leads = ["EEG Fpz-Cz", "EOG horizontal"]
        edf(night(n, 100)[:2], leads, 100).write(folder / f"SC40{n}1E0-PSG.edf")
        edf([], [], annotations=marks).write(folder / f"SC40{n}1EC-Hypnogram.edf")


def cap(folder):
    rows = ["RemLogic Event Export\n\nSleep Stage\tTime [hh:mm:ss]\tEvent\tDuration[s]\tLocation"]
    for n, name in enumerate(["S0", "S1", "S2", "S3", "REM"][stage] for stage in SCORED):
        rows.append(f"{name}\t{clock(30 * n, '%H.%M.%S', START)}\tSLEEP-{name}\t30\tROC-LOC")
    for n in range(2):
        leads = ["C4-A1", "ROC-LOC", "EMG1-EMG2", "ECG1-ECG2"]
        edf(night(n, 512), leads, 512).write(folder / f"ins{n}.edf")
        (folder / f"ins{n}.txt").write_text("\n".join(rows))


def clinic(folder):
    """Two of the papers used their own clinics' nights, which a manifest stands in for."""
    rows = ["recording,hypnogram,subject,age"]
    (folder / "stages.txt").write_text("\n".join(STAGES[stage] for stage in SCORED))
    for n in range(4):
        simulator.write_night(folder / f"{n}.edf", SCORED, 200, n)
        rows.append(f"{n}.edf,stages.txt,s{n},{25 if n < 2 else 60}")
    (folder / "clinic.csv").write_text("\n".join(rows))


FOLDERS = {"dreamt": dreamt, "sleep-edf": sleep_edf, "cap": cap, "clinic.csv": clinic}


def test_each_paper_has_its_command():
    assert len(PROTOCOLS) == 5


@pytest.mark.parametrize("command", PROTOCOLS, ids=lambda command: command.split()[4])
def test_a_papers_protocol_runs_on_its_data_sets_layout(command, tmp_path):
    words = shlex.split(command)
    FOLDERS[words[2]](tmp_path)
    words[2] = tmp_path / words[2] if words[2].endswith(".csv") else tmp_path
    kind = load_recipe(words[words.index("--recipe") + 1]).model.network["kind"]
    small = [f"--set={setting}" for setting in ["fitting.passes=1", *NARROW.get(kind, [])]]
    once = ["--folds", 2, "--fold", 1, "--repeats", 1, "--device", "cpu", "--json"]
    found = json.loads(cli(*words, *small, *once).stdout)
    if words[1] == "compare":
        arms = list(found["recipes"].values())
    else:
        arms = [group for tested in found["trained_on"].values() for group in tested.values()]
    assert len(arms) > 1
    assert all(arm["delayed"]["epochs"] >= 10 for arm in arms)


AT_50_HZ = ["model.view.rate_hz=50", "model.view.high_hz=20"]
BANDS = [(0.5, 4), (4, 8), (8, 13), (13, 20)]


@pytest.mark.parametrize("name", ["ecg-svm", "multimodal-knn"])
def test_an_ecg_recipe_sees_a_real_ecg_as_other_libraries_do(name, shared, cohort, tmp_path):
    """The licence of this recording rules out training on it, so the fit is on simulated nights."""
    path = shared / "nights/dreams/excerpt3.edf"
    bands = [f"model.features.1.bands={json.dumps(BANDS)}"] if name == "multimodal-knn" else []
    recipe = load_recipe(name, settings=[*AT_50_HZ, *bands])
    scored = ScoredNight(path, path.with_name("Hypnogram_excerpt3.txt"), "s")
    (cached,) = cached_nights([scored], recipe.model, None, tmp_path, None)
    lead = cached.roles.index("ecg")
    ecg = cached.signal()[:, lead].numpy().astype(float)
    ours = cached.features(recipe.model.build(), recipe.model)[0][:, lead].numpy()

    band_pass = dsp.butter(4, [0.5, 20], "bandpass", fs=50, output="sos")
    filtered = dsp.sosfiltfilt(band_pass, edfio.read_edf(path).get_signal("ECG").data)
    assert np.corrcoef(ecg.ravel(), filtered)[0, 1] > 0.95

    theirs = []
    for c in pywt.wavedec(ecg, "db4", level=5):
        theirs += [c.mean(1), c.max(1), c.min(1)]
        theirs += [c.std(1), stats.kurtosis(c, 1, fisher=False)] if bands else [(c**2).sum(1)]
    hz = np.fft.rfftfreq(ecg.shape[1], 1 / 50)
    for low, high in BANDS if bands else ():
        part = np.fft.irfft(np.fft.rfft(ecg) * ((hz >= low) & (hz < high)))
        theirs += [(part**2).sum(1), part.var(1), *antropy.hjorth_params(part, axis=1)]
    np.testing.assert_allclose(ours, np.transpose(theirs), rtol=2e-3, atol=2e-3)

    model = train(recipe, read_cohort(cohort)[:2], Setting(device="cpu"))
    events = score_file(path, model=model)
    assert len(events) == 60 and all(e.stage and e.quality["ECG"].state == "ok" for e in events)

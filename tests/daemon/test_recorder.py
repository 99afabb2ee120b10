import os
import shutil
import time
from datetime import datetime
from pathlib import Path

import edfio
import mne
import numpy as np
import pytest

from streamstage.api import score_file
from streamstage.daemon.store.recorder import Recorder
from streamstage.errors import UserError
from streamstage.formats.recordings.detect import open_recording
from streamstage.formats.recordings.own import night_files, open_night
from streamstage.formats.recordings.own_header import Origin
from streamstage.signals.channels import Channel, Source
from streamstage.signals.montage.choice import choose_montage
from streamstage.signals.montage.overview import DEFAULT_LIMITS, DEFAULT_VIEW
from streamstage.signals.timing.timeline import Run
from tests.helpers import cli, read_csv, signal, texts

NIGHT, START = "20260101-0a1b2c3d", datetime(2026, 1, 1, 23, 0, 0, 700_000)
RELEASED = Path(__file__).parent / f"released/{NIGHT}-0.0-000045000.edf"


def source(*labels, rate_hz=128, unit="uV"):
    return Source("amp", rate_hz, tuple(Channel(label, unit, "EEG") for label in labels))


def record(folder, sources, runs, bed="bed-1", bdf=True, **picks):
    """`runs` are (source, run), and each makes a file."""
    montage = choose_montage(sources, DEFAULT_VIEW, DEFAULT_LIMITS, picks)
    for index, run in runs:
        origin = Origin(bed, NIGHT, f"0.{index}", START)
        recorder = Recorder(folder, origin, montage, index, range(len(run.samples)), bdf)
        recorder.add(run)
        recorder.close()
    return montage


def read(recording, source=0):
    count = round(recording.duration_s * recording.sources[source].rate_hz)
    samples = np.full((len(recording.sources[source].channels), count), np.nan)
    for _, run in recording.runs({source: range(len(samples))}):
        samples[:, run.position : run.position + run.samples.shape[1]] = run.samples
    return samples


@pytest.mark.parametrize(
    ("labels", "picks"),
    [
        (["ch1", "ch2", "ch3"], {"eeg": ["ch3-ch1"], "eog": ["ch2", "ch3-ch2"]}),
        (["Cz", "Fz", "Pz"], {"eeg": ["Cz-average"]}),
        (["左", "右", "a label of over sixteen letters"], {"eeg": ["右-左"]}),
        (["C3", "C3", "LOC"], {"eeg": ["C3#2"]}),
        (["M1", "C4", "E1"], {}),
    ],
)
def test_the_montage_is_carried(tmp_path, labels, picks):
    live = record(tmp_path, [source(*labels)], [(0, Run(0, signal(1)))], **picks)
    again = open_recording(*tmp_path.iterdir()).montage(DEFAULT_VIEW, DEFAULT_LIMITS)
    assert [(d.role, d.terms, d.named) for d in again.derivations] == [
        (d.role, d.terms, d.named) for d in live.derivations
    ]


@pytest.mark.parametrize("bdf", [False, True])
def test_the_bed_is_in_the_name_and_the_header_and_other_readers_agree(tmp_path, bdf):
    samples = signal(1)
    record(tmp_path, [source("C4", "M1", "E1")], [(0, Run(0, samples))], "..\\Zimmer 3: Bü*", bdf)
    (path,) = tmp_path.iterdir()
    assert path.stem == f"{NIGHT}-_Zimmer_3_Bü_-0.0-000000000"
    assert texts(open_recording(path).notices) == [f"night {NIGHT} of ..\\Zimmer 3: Bü*"]
    theirs = (edfio.read_bdf if bdf else edfio.read_edf)(path)
    assert (theirs.recording.hospital_administration_code, theirs.startdate) == (
        NIGHT,
        START.date(),
    )
    np.testing.assert_allclose([s.data for s in theirs.signals], samples, atol=0.06)
    raw = mne.io.read_raw(path, verbose="error")
    np.testing.assert_allclose(raw.get_data() * 1e6, samples, atol=0.06)


def test_holes_and_stretches_come_back_in_their_places(tmp_path):
    samples = signal(4)
    samples[:, 1000:1040] = samples[:, 7000:9001] = np.nan
    stretches = [(0, Run(0, samples[:, :7000])), (0, Run(9001, samples[:, 9001:]))]
    record(tmp_path, [source("C4", "M1", "E1")], stretches)
    first, second = night_files(tmp_path, NIGHT)
    (tmp_path / f"{NIGHT}-bed-1-0.0-000999000.bdf").touch()
    for recording in (open_recording(first), open_recording(second), open_night(tmp_path, NIGHT)):
        np.testing.assert_allclose(read(recording)[:, : samples.shape[1]], samples, atol=0.05)
        assert "000999000.bdf is left out" in texts(recording.notices)[-1]
    assert min(run.position for _, run in recording.runs({0: [0]}, 90, 120)) >= 9001
    (tmp_path / "apart").mkdir()
    apart = open_recording(Path(shutil.copy(second, tmp_path / "apart/renamed.bdf")))
    assert "from its epoch 2 on" in texts(apart.notices)[0]
    np.testing.assert_allclose(read(apart)[:, :7680], samples[:, 7680:], atol=0.05)


def test_a_folder_gives_one_csv_for_a_night_and_a_new_one_when_the_night_has_grown(tmp_path):
    samples, folder, out = signal(4), tmp_path / "recordings", tmp_path / "out"
    stretches = [(0, Run(0, samples[:, :7680])), (0, Run(7680, samples[:, 7680:]))]
    record(folder, [source("C4", "M1", "E1")], stretches)
    first, second = night_files(folder, NIGHT)
    assert "1 scored, 0 skipped" in cli("score", folder, "-o", out).stderr
    (stages,) = out.iterdir()
    assert stages.stem == first.stem and len(read_csv(stages)) == 4
    assert "0 scored, 1 skipped" in cli("score", folder, "-o", out).stderr
    os.utime(second, (time.time() + 5,) * 2)
    assert "1 scored, 0 skipped" in cli("score", folder, "-o", out).stderr


def test_a_mastoid_in_another_file_is_found_or_missed_aloud(tmp_path):
    sources = [source("C4", rate_hz=256), source("M1")]
    record(tmp_path, sources, [(0, Run(0, signal(1, 256)[:1])), (1, Run(0, signal(1)[1:2]))])
    lead, mastoid = night_files(tmp_path, NIGHT)
    assert [d.name for d in open_recording(lead).staged] == ["C4-M1"]
    mastoid.unlink()
    assert "C4 was staged less M1" in texts(open_recording(lead).notices)[-1]


def test_a_channel_that_starts_at_its_rail_is_not_clipped_later(tmp_path):
    samples = signal(1)[:1] - 150_000
    samples[:, :256] = 187_500
    record(tmp_path, [source("ch1")], [(0, Run(0, samples))])
    np.testing.assert_allclose(read(open_night(tmp_path, NIGHT)), samples, atol=0.1)


def test_version_1(model):
    assert [list(event.quality) for event in score_file(RELEASED, model=model)] == [["ch1"]] * 2
    assert night_files(RELEASED.parent, NIGHT) == [RELEASED]
    missing = np.isnan(read(open_night(RELEASED.parent, NIGHT))[0])
    assert missing[:2880].all() and missing[3880:3980].all() and missing.sum() < 2880 + 103


def test_a_later_version_is_refused(tmp_path):
    record(tmp_path, [source("C4", "M1", "E1")], [(0, Run(0, signal(1)))])
    (path,) = tmp_path.iterdir()
    path.write_bytes(path.read_bytes().replace(b"streamstage 2 ", b"streamstage 3 "))
    with pytest.raises(UserError, match="newer streamstage"):
        open_recording(path)


@pytest.mark.parametrize("kind", ["edf", "bdf"])
def test_every_signal_of_a_clinical_recording_is_kept_in_its_rate_and_unit(lab, tmp_path, kind):
    seconds = np.arange(120 * 16) / 16
    others = [
        ("SpO2", "%", 1, np.linspace(97, 80, 120).round()),
        ("Flow", "mV", 16, 900 * np.sin(seconds) * (seconds > 40)),
        ("Position", "", 128, np.repeat([0.0, 3, 250], 40 * 128)),
    ]
    signals = [edfio.EdfSignal(signal(4)[0], 128, label="C4-M1", physical_dimension="uV")]
    signals += [edfio.EdfSignal(x, hz, label=n, physical_dimension=u) for n, u, hz, x in others]
    edfio.Edf(signals).write(path := tmp_path / "psg.edf")
    daemon = lab.daemon("--record", kind)
    lab.replay(path, 60)
    daemon.heard.wait("stage.final", 4)
    assert daemon.stop() == 0
    recording = open_recording(min((daemon.data_dir / "recordings").iterdir()))
    found = {
        channel.label: (channel.unit, source.rate_hz, read(recording, at)[column])
        for at, source in enumerate(recording.sources)
        for column, channel in enumerate(source.channels)
    }
    for label, unit, rate_hz, values in others:
        assert found[label][:2] == (unit, rate_hz)
        np.testing.assert_allclose(found[label][2], values, atol=values.max() / 2000)

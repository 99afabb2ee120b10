"""Recordings other than plain EDF, mostly written by each format's own library."""

import gzip
import json
import re
import struct
import tracemalloc
import zipfile
from datetime import UTC, datetime, timedelta

import edfio
import eeglabio.raw
import mne
import numpy as np
import pybv
import pytest
import scipy.io

from streamstage.api import score_file
from streamstage.cli.files.inspect import inspect
from streamstage.errors import UserError
from streamstage.formats.cohorts.folders import read_cohort
from streamstage.formats.hypnograms.files import read_hypnogram
from streamstage.formats.recordings.detect import open_recording
from streamstage.formats.recordings.others import text_blocks
from streamstage.formats.recordings.others.text_layout import text_layout
from streamstage.signals.montage.units import microvolts_per_unit
from streamstage.training.data.nights import open_night
from tests.formats.test_recordings import read_all, write_xdf
from tests.helpers import signal, texts

START = datetime(2024, 3, 2, 23, 59, 30)
RATE_HZ = 256
LABELS = ["C4-M1", "E1-M2"]
MUSE = ["TP9", "AF7", "AF8", "TP10"]


@pytest.fixture(scope="module")
def samples():
    """Two minutes of two channels, in µV."""
    return signal(4, RATE_HZ, channels=2, bout=1).astype(float).round(2)


def edf(samples, labels=LABELS, rate_hz=RATE_HZ, start=START, **more):
    signals = [
        edfio.EdfSignal(row, rate_hz, label=label, physical_dimension="uV")
        for row, label in zip(samples, labels, strict=True)
    ]
    recording = edfio.Recording(startdate=start.date())
    return edfio.Edf(signals, recording=recording, starttime=start.time(), **more)


def write_gz(folder, samples):
    (folder / "n.edf.gz").write_bytes(gzip.compress(edf(samples).to_bytes(), 1))
    return folder / "n.edf.gz"


def write_brainvision(folder, samples):
    pybv.write_brainvision(
        data=samples / 1e6,
        sfreq=RATE_HZ,
        ch_names=LABELS,
        fname_base="n",
        folder_out=folder,
        meas_date=START.replace(tzinfo=UTC),
    )
    return folder / "n.vhdr"


def write_fif(folder, samples):
    raw = mne.io.RawArray(
        samples / 1e6, mne.create_info(LABELS, RATE_HZ, ["eeg", "eog"]), 2560, verbose="error"
    )
    raw.set_meas_date(START.replace(tzinfo=UTC) - timedelta(seconds=10))
    raw.set_annotations(mne.Annotations([0, 60], [60, 60], ["Sleep stage W", "Sleep stage 2"]))
    raw.save(folder / "n_raw.fif", verbose="error")
    return folder / "n_raw.fif"


def write_eeglab(folder, samples, **saving):
    eeglabio.raw.export_set(str(folder / "n.set"), samples / 1e6, RATE_HZ, LABELS)
    if saving:
        fields = {k: v for k, v in scipy.io.loadmat(folder / "n.set").items() if k[0] != "_"}
        if saving.pop("fdt", False):
            fields["data"].astype("<f4").T.tofile(folder / "n.fdt")
            fields["data"] = "n.fdt"
        scipy.io.savemat(folder / "n.set", fields, appendmat=False, **saving)
    return folder / "n.set"


def write_zmax(folder, samples):
    (folder := folder / "zmax night").mkdir()
    for row, label in zip(samples, ("EEG L", "EEG R"), strict=True):
        edf([row], [label]).write(folder / f"{label}.edf")
    edf([np.arange(samples.shape[1] // RATE_HZ) % 9.0], ["dX"], 1).write(folder / "dX.edf")
    return folder


def write_rows(path, head, cells, samples, rate_hz=RATE_HZ, mark=","):
    """`cells` makes a row from its index, its time and its values."""
    rows = (
        mark.join(map(str, cells(n, START + timedelta(seconds=n / rate_hz), values)))
        for n, values in enumerate(samples.T.tolist())
    )
    path.write_text("\n".join([head, *rows]) + "\n")
    return path


def write_mind_monitor(folder, samples):
    def cells(n, when, values):
        # Packets of twelve samples are stamped on arrival, and events have rows of their own.
        when -= timedelta(seconds=n % 12 / RATE_HZ)
        stamp = f"{when:%F %T.%f}"[:-3]
        blink = f"\n{stamp},,,,,,,/muse/elements/blink" if n % 999 == 0 else ""
        return stamp, 0.5, *values, *values, f"88{blink}"

    head = f"TimeStamp,Delta_TP9,{','.join(f'RAW_{name}' for name in MUSE)},Battery,Elements"
    return write_rows(folder / "n.csv", head, cells, samples)


def write_zipped(folder, samples):
    with zipfile.ZipFile(folder / "n.zip", "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.write(table := write_mind_monitor(folder, samples), "n.csv")
    table.unlink()
    return folder / "n.zip"


def write_muse_lsl(folder, samples):
    head = f"timestamps,{','.join(MUSE)},Right AUX"
    return write_rows(
        folder / "n.csv", head, lambda n, t, v: (f"{t.timestamp():.3f}", *v, *v, 0), samples
    )


OPENBCI = "%OpenBCI Raw EEG Data\n%Number of channels = 2\n%Sample Rate = 256 Hz\n"


def write_openbci(folder, samples):
    head = "Sample Index, EXG Channel 0, EXG Channel 1, Other, Timestamp, Timestamp (Formatted)"

    def cells(n, when, values):
        return n % 256, *values, 192.0, when.timestamp(), f"{when:%F %T.%f}"[:-3]

    return write_rows(folder / "n.txt", OPENBCI + head, cells, samples, mark=", ")


def write_old_openbci(folder, samples):
    def cells(n, when, values):
        return n % 256, *values, 0.0, 0.0, 0.0, f"{when:%T.%f}"[:-3], int(when.timestamp() * 1000)

    return write_rows(
        folder / "n.txt", OPENBCI + "%Last Column = Timestamp", cells, samples, mark=", "
    )


def write_table(folder, samples):
    def cells(n, when, values):
        return (f"{value:.6f}".replace(".", ",") for value in (n / RATE_HZ, *values))

    head = "Night 1\n\nTime (s);C4-M1 (µV);E1-M2 [uV]"
    return write_rows(folder / "n.csv", head, cells, samples, mark=";")


WRITERS = {
    "edf.gz": (write_gz, START),
    "brainvision": (write_brainvision, START),
    "fif": (write_fif, START),
    "eeglab": (write_eeglab, None),
    "eeglab compressed": (lambda *given: write_eeglab(*given, do_compression=True), None),
    "eeglab fdt": (lambda *given: write_eeglab(*given, fdt=True), None),
    "zmax": (write_zmax, START),
    "mind monitor": (write_mind_monitor, START),
    "mind monitor zip": (write_zipped, START),
    "muse-lsl": (write_muse_lsl, START),
    "openbci": (write_openbci, START),
    "old openbci": (write_old_openbci, START),
    "table": (write_table, None),
}


@pytest.mark.parametrize("kind", WRITERS)
def test_each_kind_is_read_found_in_a_folder_and_staged(tmp_path, samples, model, kind):
    write, start = WRITERS[kind]
    recording = open_recording(path := write(tmp_path, samples))
    source = recording.sources[0]
    assert (recording.start, recording.duration_s, recording.gaps) == (start, 120, [])
    assert source.rate_hz == RATE_HZ
    assert [microvolts_per_unit(channel.unit) for channel in source.channels[:2]] == [1, 1]
    np.testing.assert_allclose(read_all(recording)[:2], samples, atol=0.02)
    (tmp_path / f"{path.name.split('.')[0]}.annot").write_text("W\nN2\nN3\nR\n")
    (night,) = read_cohort(tmp_path)
    opened = open_night(night, model.view, model.limits, None)
    assert (night.recording, opened.stages[:4].tolist()) == (path, [0, 2, 3, 4])
    assert len(score_file(path, model=model)) == 4


@pytest.mark.parametrize("kind", ["edf.gz", "brainvision", "eeglab", "zmax"])
def test_length_costs_no_memory(tmp_path, samples, kind):
    long = np.tile(samples, 120)  # four hours; 29 MB as float32
    path = WRITERS[kind][0](tmp_path, long)
    assert peak_of_reading(path, long.shape[1]) < 12e6


def test_length_costs_no_memory_in_text(tmp_path, samples, monkeypatch):
    monkeypatch.setattr(text_blocks, "_BLOCK_BYTES", 1 << 13)  # so that a short file is long
    head = "Sample rate: 256\nC4-M1"
    path = write_rows(tmp_path / "n.csv", head, lambda n, t, v: v, samples[:1])
    recording = open_recording(path)
    tracemalloc.start()
    count = sum(run.samples.shape[1] for _, run in recording.runs({0: [0]}))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert count == samples.shape[1]
    assert peak < 25 * count  # a line of text alone takes over 50 bytes


def peak_of_reading(path, expected):
    tracemalloc.start()
    try:
        assert sum(r.samples.shape[1] for _, r in open_recording(path).runs({0: [0]})) == expected
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def test_stages_among_a_recordings_annotations(tmp_path, samples):
    path = write_fif(tmp_path, samples)
    hypnogram = read_hypnogram(read_cohort(tmp_path)[0].hypnogram)
    assert (hypnogram.first_s, hypnogram.stages().tolist()) == (0, [0, 0, 2, 2])
    path.with_name("n_raw-1.fif").write_bytes(path.read_bytes())
    assert len(read_cohort(tmp_path)) == 1


def test_a_lost_connection_stays_a_gap_and_a_cut_row_is_told(tmp_path, samples):
    lines = (path := write_muse_lsl(tmp_path, samples)).read_text().splitlines()
    path.write_text("\n".join([*lines[: 1 + 40 * RATE_HZ], *lines[1 + 70 * RATE_HZ :]])[:-15])
    recording = open_recording(path)
    assert recording.gaps == [(40, 70)]
    assert "1 cut or malformed rows are skipped" in texts(recording.notices)


def test_mind_monitor_at_its_default_interval_is_refused(tmp_path, samples):
    head = "TimeStamp," + ",".join(f"RAW_{name}" for name in MUSE)
    write_rows(tmp_path / "n.csv", head, lambda n, t, v: (t, *v, *v), samples[:, :99], rate_hz=1)
    with pytest.raises(UserError, match="Recording Interval to Constant"):
        open_recording(tmp_path / "n.csv")


def test_a_cut_gzip_keeps_its_whole_records_and_a_damaged_one_is_refused(tmp_path, samples):
    data = (path := write_gz(tmp_path, samples)).read_bytes()
    path.write_bytes(data[: len(data) // 2])
    assert 55 < open_recording(path).duration_s < 65
    assert read_all(open_recording(path))[0][:99] == pytest.approx(samples[0, :99], abs=0.02)
    path.write_bytes(data[:-999] + bytes([data[-999] ^ 1]) + data[-998:])
    with pytest.raises(UserError, match="damaged"):
        open_recording(path)


def test_a_missing_companion_is_named(tmp_path, samples):
    path = write_brainvision(tmp_path, samples)
    for suffix in (".eeg", ".vmrk"):
        with pytest.raises(UserError, match=r"BrainVision .* give its \.vhdr"):
            inspect(path.with_suffix(suffix))
    path.with_suffix(".eeg").unlink()
    with pytest.raises(UserError, match=r"missing or was renamed: .*n\.eeg"):
        open_recording(path)


@pytest.fixture
def inspected(capsys):
    def inspected(path):
        inspect(path, as_json=True)
        return json.loads(capsys.readouterr().out)

    return inspected


def test_inspect_on_shared_files(shared, inspected):
    muse = inspected(shared / "inputs/mind-monitor.csv")
    assert [(c["label"], c["rate"], c["role"]) for c in muse["channels"]] == [
        (label, 256, "eeg") for label in MUSE
    ]
    notes = inspected(shared / "nights/dreams/excerpt3.edf")["notes"]
    assert any("hypnogram as a signal: 'hypnogram'" in note for note in notes)
    manifest = inspected(shared / "nights/sleep-edf.csv")
    assert (manifest["kind"], len(manifest["nights"])) == ("manifest", 27)


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("a.mat", b"MATLAB 5.0 MAT-file", "a MATLAB file"),
        ("a.h5", b"\x89HDF\r\n\x1a\n\0\0", "an HDF5 file"),
        ("a.gdf", b"GDF 2.20\0\0", "read_raw_gdf"),
        ("a.edf", b"version https://git-lfs.github.com/spec/v1\n", "git lfs pull"),
        ("a.edf", b"<!DOCTYPE html><html>", "a web page"),
        ("a.xls", b"\xd0\xcf\x11\xe0\xa1\xb1", "save it as xlsx"),
        ("a.hea", b"a 2 250 1000\n", "a WFDB header"),
        ("a.bin", bytes(range(256)), "not a text file"),
        ("a.csv", b"recording,hypnogram,subject\na,b,c\n", "a manifest"),
        ("a.csv", b"TIMESTAMP,BVP,ACC_X,Sleep_Stage\n0,1,2,P\n", "wristband"),
        (
            "a.txt",
            b"[CZ-A1]\n" + "".join(f"{np.sin(n) * 20}\n" for n in range(99)).encode(),
            "bare",
        ),
    ],
    ids=range(11),
)
def test_files_that_are_not_read_are_named(tmp_path, name, content, cause):
    (tmp_path / name).write_bytes(content)
    for read in (open_recording, read_hypnogram):
        with pytest.raises(UserError, match=cause):
            read(tmp_path / name)


@pytest.fixture
def xdf(tmp_path):
    """Five minutes in 30 chunks, whose samples count themselves."""
    count = np.arange(300 * 20)
    write_xdf(tmp_path / "n.xdf", [(["C4-M1"], 20, count[None].astype("f4"), count / 20, 0)])
    return tmp_path / "n.xdf"


def test_a_damaged_byte_in_xdf_costs_one_chunk_at_most(xdf):
    data, chunk_bytes = xdf.read_bytes(), 16 + 200 * 13
    third = len(data) - 28 * chunk_bytes
    for at in range(third, third + 26):
        for value in (0, data[at] ^ 0x08, 0xFF):
            xdf.write_bytes(data[:at] + bytes([value]) + data[at + 1 :])
            recording = open_recording(xdf)
            assert recording.duration_s == 300
            assert recording.gaps in ([], [(20, 30)])
            assert bool(texts(recording.notices)) == bool(recording.gaps)
            for _, run in recording.runs({0: [0]}):
                assert (run.samples[0] != np.arange(run.position, run.end)).sum() <= 1


def test_a_stream_that_is_too_wide_is_left_out(tmp_path):
    stamps, wide = np.arange(90) / 3, [f"c{n}" for n in range(1100)]
    streams = [
        (wide, 3, np.ones((1100, 90), "f4"), stamps, 0),
        (["C4-M1"], 3, np.ones((1, 90), "f4"), stamps, 0),
    ]
    write_xdf(tmp_path / "n.xdf", streams)
    recording = open_recording(tmp_path / "n.xdf")
    assert (len(recording.order), recording.duration_s) == (1, 30)
    assert (
        [note for note in texts(recording.notices) if "1100 channels" in note]
        == texts(recording.notices)
        != []
    )


def test_a_sender_that_restarts_twice_is_placed_by_the_recorders_clock(xdf):
    data = xdf.read_bytes()
    parts = [data[: data.index(b"</desc></info>") + 14]]
    for began_s in (0, 100, 260):  # each time, the sender's clock starts again at 50 s
        for at_s in range(0, 60, 5):
            stamps = 50 + at_s + np.arange(100) / 20
            body = b"".join(struct.pack("<Bdf", 8, stamp, began_s) for stamp in stamps)
            parts.append(struct.pack("<BBHIdd", 1, 22, 4, 0, stamps[0], 950 + began_s))
            parts.append(struct.pack("<BIHIBB", 4, len(body) + 8, 3, 0, 1, 100) + body)
    xdf.write_bytes(b"".join(parts))
    recording = open_recording(xdf)
    assert (recording.duration_s, recording.gaps) == (320, [(60, 100), (160, 260)])


def test_numbers_that_are_not_understood_are_refused(tmp_path, samples):
    path = write_muse_lsl(tmp_path, samples[:, :999])
    path.write_text(re.sub(r",-([\d.]+)", r",(\1)", path.read_text()))
    with pytest.raises(UserError, match="in TP9 is not a number"):
        open_recording(path)


@pytest.mark.parametrize("kind", ["mind monitor", "muse-lsl", "openbci"])
def test_both_parsers_of_text_agree(tmp_path, samples, monkeypatch, kind):
    path = WRITERS[kind][0](tmp_path, samples[:, :3000])
    lines = path.read_text().splitlines()
    cells = lines[900].split(",")
    lines[500] = lines[500][:12]
    lines[900] = cells[0] + "," * (len(cells) - 1) + "blink"
    lines[1400] += ",1,2,3"
    lines[1900] = ",".join([cells[0], *["nan"] * (len(cells) - 1)])
    lines[2400] = ",".join(["", *cells[1:]])
    path.write_text("\n".join(lines))
    monkeypatch.setattr(text_blocks, "_BLOCK_BYTES", 1 << 12)

    def read():
        layout = text_layout(path)
        blocks = list(reader := text_blocks.Blocks(path, layout, list(layout.channels)[1:3]))
        table = np.hstack([np.vstack([block.stamps, block.values]) for block in blocks])
        return table, reader.malformed, np.mean([not block.rows for block in blocks])

    table, malformed, fast_share = read()
    monkeypatch.setattr(text_blocks.Blocks, "_at_once", lambda *_: None)
    expected = read()
    np.testing.assert_array_equal(table, expected[0])
    assert malformed == expected[1] > 0
    assert fast_share > 0.7


def test_stamps_in_whole_seconds_give_the_true_rate(tmp_path, samples):
    def cells(n, when, values):
        return (f"{when + timedelta(seconds=0.6):%Y-%m-%d %H:%M:%S}", *values)

    recording = open_recording(write_rows(tmp_path / "n.csv", "time,C4,E1", cells, samples))
    assert (recording.sources[0].rate_hz, recording.gaps) == (RATE_HZ, [])
    assert recording.duration_s == pytest.approx(120, abs=0.1)

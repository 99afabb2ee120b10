import hashlib
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import openpyxl
import pytest

from streamstage.errors import UserError
from streamstage.formats.cohorts.folders import read_cohort
from streamstage.formats.hypnograms.options import HypnogramOptions
from tests.helpers import cli, refused


def touch(folder, *names):
    for name in names:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).touch()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252", "xlsx"])
def test_manifests_as_people_save_them(tmp_path, encoding):
    touch(tmp_path, "d/Müller.edf", "d/a.txt", "b.edf")
    rows = [
        ["Study 2024"],
        [],
        [" Subject", "RECORDING", "Hypnogram", "AHI (/h)"],
        ["s1", "d\\Müller.edf", "d/a.txt", "12,5"],
        ["", "", ""],
        ["S1 ", "b.edf", "d/a.txt", "n/a"],
    ]
    path = tmp_path / "manifest"
    if encoding == "xlsx":
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append(row)
        book.save(path)
    else:
        path.write_bytes("\r\n".join(map(";".join, rows)).encode(encoding))
    assert [(n.recording.name, n.subject, n.ahi) for n in read_cohort(path)] == [
        ("Müller.edf", "s1", 12.5),
        ("b.edf", "s1", None),
    ]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("recording,hypnogram\na.edf,a.txt", "no 'subject' column"),
        ("recording,subject\nb.edf,s", "line 2: no file 'b.edf'"),
        ("recording,subject\nb.edf,s\na.edf,t\nc.edf,u", "line 2: no file.*line 4: no file"),
        ("recording,subject" + "\nb.edf,s" * 7, "line 6: no file[^;]*; and 2 more$"),
        ("recording,subject,age\na.edf,s,old", "line 2: age is 'old'"),
        ("recording,subject,ahi\na.edf,s,12,5", "more cells"),
        ("recording,subject\na.edf,s\n./a.edf,t", "line 3: a.edf is listed twice"),
    ],
)
def test_a_bad_manifest_names_the_line(tmp_path, text, cause):
    touch(tmp_path, "a.edf")
    (tmp_path / "m.csv").write_text(text)
    with pytest.raises(UserError, match=cause):
        read_cohort(tmp_path / "m.csv")


LAYOUTS = {
    "sleep-edf": [
        ("c/SC4001E0-PSG.edf", "c/SC4001EC-Hypnogram.edf", "SC400"),
        ("c/SC4002E0-PSG.edf", "c/SC4002EH-Hypnogram.edf", "SC400"),
        ("t/ST7011J0-PSG.edf", "t/ST7011JP-Hypnogram.edf", "ST701"),
    ],
    "cap": [("n1.edf", "n1.txt", "n1"), ("n10.edf", "n10.txt", "n10")],
    "isruc": [
        ("I/1/1.rec", "I/1/1_1.txt", "I/1"),
        ("II/1/1/1.rec", "II/1/1/1_1.txt", "II/1"),
        ("II/1/2/2.rec", "II/1/2/2_1.txt", "II/1"),
    ],
    "hmc": [("recordings/SN001.edf", "recordings/SN001_sleepscoring.edf", "SN001")],
    "nsrr": [
        (
            f"polysomnography/edfs/{visit}/{name}.edf",
            f"polysomnography/annotations-events-{kind}/{visit}/{name}-{kind}.xml",
            subject,
        )
        for visit, name, kind, subject in (
            ("shhs1", "shhs1-200001", "nsrr", "shhs-200001"),
            ("shhs2", "shhs2-200001", "profusion", "shhs-200001"),
            ("visit2", "mros-visit2-aa2201", "nsrr", "mros-aa2201"),
        )
    ],
    "ucd": [("ucddb002.rec", "ucddb002_stage.txt", "ucddb002")],
    "mass": [("rec/01-02-0001 PSG.edf", "states/01-02-0001 Base.edf", "01-02-0001")],
    "dreams": [
        ("excerpt3.edf", "Hypnogram_excerpt3.txt", "excerpt3"),
        ("subject1.edf", "HypnogramAASM_subject1.txt", "subject1"),
    ],
    "boas": [
        (
            f"sub-1/eeg/sub-1_task-Sleep_acq-{kind}_eeg.edf",
            "sub-1/eeg/sub-1_task-Sleep_acq-psg_events.tsv",
            "sub-1",
        )
        for kind in ("headband", "psg")
    ],
    "eesm23": [
        (
            "sub-001/ses-001/eeg/sub-001_ses-001_task-sleep_acq-PSG_eeg.set",
            "sub-001/ses-001/eeg/sub-001_ses-001_task-sleep_acq-scoring_events.tsv",
            "sub-001",
        )
    ],
    "by name": [
        ("a_night1.edf.gz", "a_night1.TXT", "a"),
        ("a_night2.vhdr", "a_night2_hypnogram.csv", "a"),
        ("b/night1/psg.edf", "b/night1/hypnogram.txt", "b"),
        ("c_raw.fif", "hypnograms/c.csv", "c_raw"),
    ],
    "bids": [
        (
            f"sub-1/ses-{n}/eeg/sub-1_ses-{n}_task-sleep_acq-PSG_eeg.edf",
            f"sub-1/ses-{n}/eeg/sub-1_ses-{n}_task-sleep_acq-{kind}_events.tsv",
            "sub-1",
        )
        for n, kind in ((1, "PSG"), (2, "scoring"))
    ],
}


ALSO_PUBLISHED = {
    "sleep-edf": ["RECORDS", "SC-subjects.xls", "SHA256SUMS.txt"],
    "cap": ["n1.edf.st", "n10.edf.st", "gender-age.xlsx"],
    "isruc": ["I/1/1_2.txt", "I/1/1_1.xlsx"],
    "nsrr": ["polysomnography/annotations-events-profusion/shhs1/shhs1-200001-profusion.xml"],
    "ucd": ["ucddb002_lifecard.edf", "ucddb002_respevt.txt"],
    "dreams": ["HypnogramR&K_subject1.txt", "Visual_scoring1_excerpt3.txt"],
    "boas": ["sub-1/eeg/sub-1_task-Sleep_acq-headband_events.tsv"],
    "eesm23": ["sub-001/ses-001/eeg/sub-001_ses-001_task-sleep_acq-PSGtrigger_events.tsv"],
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_folders(tmp_path, layout):
    touch(tmp_path, *(name for night in LAYOUTS[layout] for name in night[:2]))
    touch(tmp_path, *ALSO_PUBLISHED.get(layout, ()))
    found = [
        (str(n.recording.relative_to(tmp_path)), str(n.hypnogram.relative_to(tmp_path)), n.subject)
        for n in read_cohort(tmp_path)
    ]
    assert found == LAYOUTS[layout]


def test_nsrr_from_its_folder_of_recordings_alone(tmp_path):
    touch(tmp_path, *LAYOUTS["nsrr"][0][:2])
    (night,) = read_cohort(tmp_path / "polysomnography/edfs/shhs1")
    assert night.hypnogram == tmp_path / LAYOUTS["nsrr"][0][1]


def test_stages_in_an_output_folder_are_no_hypnograms(tmp_path):
    touch(tmp_path, "a.edf", "stages/a.csv", "a.edf.review.csv")
    assert read_cohort(tmp_path)[0].hypnogram is None


def test_a_file_may_start_with_a_tilde(tmp_path):
    touch(tmp_path, "~night.edf", "~night.txt")
    (tmp_path / "m.csv").write_text("recording,hypnogram,subject\n~night.edf,~night.txt,a\n")
    (night,) = read_cohort(tmp_path / "m.csv")
    assert night.recording == tmp_path / "~night.edf"


def test_a_manifest_gives_codings_and_epochs(tmp_path):
    touch(tmp_path, "a.edf", "b.edf")
    (tmp_path / "m.csv").write_text(
        'recording,subject,coding,epoch_s\na.edf,a,"0=W,1=REM",5\nb.edf,b,,\n'
    )
    nights = read_cohort(tmp_path / "m.csv", HypnogramOptions("ucd", 20))
    assert [n.reading[:2] for n in nights] == [("0=w,1=rem", 5), ("ucd", 20)]


def test_a_manifest_in_another_code_page_is_told_what_to_do(tmp_path):
    touch(tmp_path, "Müller.edf", "a.txt")
    (path := tmp_path / "nights.csv").write_text(
        "recording,hypnogram,subject\nMüller.edf,a.txt,s1\n", "cp850"
    )
    with pytest.raises(UserError, match="save the manifest as UTF-8"):
        read_cohort(path)


@pytest.fixture
def mirror():
    names = [
        f"sleep-cassette/SC4{s}{kind}.edf"
        for s in ("001", "002", "011")
        for kind in ("E0-PSG", "EC-Hypnogram")
    ]
    files, asked = {name: name.encode() * 5000 for name in names}, []
    files["SHA256SUMS.txt"] = "".join(
        f"{hashlib.sha256(data).hexdigest()} {name}\n" for name, data in files.items()
    ).encode()

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            body = files[self.path[1:]]
            asked.append(self.path)
            self.send_response(200)
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            drops = len(asked) == 2  # the connection, part way through the first recording
            self.wfile.write(body[:100_000] if drops else body)

        def log_message(self, *arguments):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever).start()
        yield f"http://127.0.0.1:{server.server_port}", files, asked
        server.shutdown()


def test_fetch_retries_verifies_and_skips(tmp_path, mirror):
    url, files, asked = mirror
    cli("fetch", "sleep-edf", tmp_path, "--subjects", 1, "--base-url", url)
    nights = read_cohort(tmp_path)
    assert [night.subject for night in nights] == ["SC400", "SC400"]
    assert nights[0].recording.read_bytes() == files["sleep-cassette/SC4001E0-PSG.edf"]
    assert len(asked) == len(set(asked)) + 1 == 6
    asked.clear()
    cli("fetch", "sleep-edf", tmp_path, "--subjects", 1, "--base-url", url)
    assert asked == ["/SHA256SUMS.txt"]
    files["sleep-cassette/SC4011E0-PSG.edf"] = b"tampered"
    assert "checksum" in cli("fetch", "sleep-edf", tmp_path, "--base-url", url, status=2).stderr
    assert not list(tmp_path.rglob("SC4011*"))


def test_fetch_knows_one_data_set(tmp_path):
    assert "sleep-edf" in refused("fetch", "shhs", tmp_path)

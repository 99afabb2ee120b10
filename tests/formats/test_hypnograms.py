from contextlib import suppress
from datetime import datetime

import edfio
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamstage.errors import UserError
from streamstage.formats.hypnograms.alignment import Extent, align
from streamstage.formats.hypnograms.files import read_hypnogram
from streamstage.stages import STAGES
from tests.helpers import texts

SC4001 = [0, 1997, 58, 250, 220, 125]
STAND_INS = (
    "nsrr.xml",
    "isruc_1.txt",
    "luna.eannot",
    "luna.annot",
    "yasa.csv",
    "domino_sleep_profile.txt",
    "hmc_sleepscoring.txt",
    "profusion.xml",
)
ANSWERS = {  # unscored, W, N1, N2, N3, REM
    "SC4001EC-Hypnogram.edf": [230, *SC4001[1:]],
    "SC4001EC-Hypnogram.bdf": [230, *SC4001[1:]],
    "dreem_dodh_scorer1.json": [0, 50, 102, 512, 226, 104],
    "dreem_dodo_scorer1.json": [0, 780, 63, 310, 0, 0],
    "dreem_dodo_scorer3_unscored.json": [1, 325, 17, 636, 93, 81],
    "boas_psg_events.tsv": [1, 200, 57, 398, 172, 87],
    "boas_headband_events.tsv": [677, 78, 1, 97, 62, 0],
    "eesm23_scoring_events.tsv": [2, 64, 53, 355, 104, 209],
    "cap_nfle1.txt": [9, 23, 11, 425, 279, 217],
    "ST7011JP-Hypnogram.edf": [0, 204, 101, 529, 136, 122],
    **dict.fromkeys(STAND_INS, SC4001),
}


@pytest.fixture
def read(tmp_path):
    def read(content, coding=None, name="h.txt"):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_hypnogram(tmp_path / name, coding)

    return read


@pytest.mark.parametrize("name", ANSWERS)
def test_public_files(shared, name):
    stages = read_hypnogram(shared / "formats/hypnograms" / name).stages()
    assert np.bincount(stages + 1, minlength=6).tolist() == ANSWERS[name]
    if name in STAND_INS:
        assert (
            stages.tolist()
            == read_hypnogram(shared / "formats/hypnograms/SC4001EC-Hypnogram.edf")
            .stages()[:2650]
            .tolist()
        )


@pytest.mark.parametrize(
    "content",
    [
        "onset,duration,stage\n0,60,W\n90,30,REM\n",
        "Night 1\n\nStage ; Onset (s); DURATION\nwake;0,0;60,0\n;;\nr;90,0;30\n",
        'sep=;\r\n"onset";"duration";"stage"\r\n"90";"30";"REM"\r\n"0";"60";"W"\r\n',
        "onset,duration,stage\n(s),(s),\n0,60,W\n90,30,REM\n",
        "Epoch,Stage\n1,W\n2,W\n4,R\n",
        "Time,Stage\n2020-01-01 23:59:00,WAKE\n2020-01-01 23:59:30,WAKE\n2020-01-02 00:00:30,REM\n",
        "Rate: 30 s\n\n01/31/2020 11:59:00,000 PM; Wake\n01/31/2020 11:59:30,000 PM; "
        "Wake\n02/01/2020 12:00:00,000 AM; A\n02/01/2020 12:00:30,000 AM; Rem\n",
        "Stage\rW\rw \r?\rR\r\r",
        "onset\tduration\ttrial_type\n0\t60\tSleep stage W\n33\t0\tLights off\n"
        "90\t30\tSleep stage R\n",
        "0\n0\n9\n5\n",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le"])
def test_ways_of_saving(read, content, encoding):
    assert read(content.encode(encoding)).stages().tolist() == [0, 0, -1, 4]


def test_the_code_4_is_never_guessed(read):
    for content in ("0\n2\n4\n", "1\n2\n4\n5\n"):
        with pytest.raises(UserError, match="--coding"):
            read(content)
    assert [read("0\n4\n", coding).stages()[1] for coding in ("aasm", "rk")] == [4, 3]
    assert read("0\n4\n5\n").stages().tolist() == [0, 3, 4]


def test_a_bids_sidecar_defines_the_numbers(read, tmp_path):
    (tmp_path / "task-sleep_events.json").write_text(
        '{"stage": {"Levels": {"1": "Wake", "2": "REM", "3": "N1", "4": "N2"}}}'
    )
    assert read(
        "onset\tduration\tstage\n0\t30\t2\n30\t30\t4\n", name="sub-1_task-sleep_events.tsv"
    ).stages().tolist() == [4, 2]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("W\nN2\nN7\n", "line 3: 'N7'"),
        ('Epoch,Stage\n"1,008",W\n"1,009",W\n', "not a whole epoch number"),
        ("onset,duration,stage\n0,30,\n", "no sleep stages found in its column"),
        ("W\nW\n\nN2\n", "line 3 is empty"),
        ("onset,duration,stage\n0,60,W\n30,30,N2\n", "two different stages"),
        ("onset,duration,stage\n0,1e15,W\n", "impossible"),
        ("onset;duration;stage\n990;30;W\n1.020;30;W\n", "line 3: '1.020' is ambiguous"),
        ('<!DOCTYPE x [<!ENTITY a "aaaa"><!ENTITY b "&a;&a;&a;">]><x>&b;</x>', "entities"),
        ("[" * 100_000, "not valid JSON"),
        ("", "no sleep stages"),
        ("onset,duration,stage\n", "headings, but no sleep stages"),
    ],
    ids=range(11),
)
def test_refusals_name_the_cause(read, content, cause):
    with pytest.raises(UserError, match=cause):
        read(content)


def test_clock_times_are_placed_against_the_recording_across_midnight(read):
    hypnogram = read("00:00:30,000; N2\n00:01:00,000; N3\n")
    placed = align(hypnogram, Extent(150, datetime(2020, 1, 1, 23, 59, 30)))
    assert placed.on_grid(0, 5).tolist() == [-1, -1, 2, 3, -1]
    assert "the hypnogram ends 1 epochs before the recording; those are unscored" in texts(
        placed.notices
    )


def test_a_malformed_annotation_is_skipped_and_told(read):
    notes = [edfio.EdfAnnotation(30 * n, 30, f"Sleep stage {name}") for n, name in enumerate("W2R")]
    hypnogram = read(edfio.Edf([], annotations=notes).to_bytes().replace(b"+30\x15", b"x30\x15"))
    assert (hypnogram.stages().tolist(), texts(hypnogram.notices)) == (
        [0, -1, 4],
        ["1 malformed annotations are skipped"],
    )


@given(
    st.lists(st.integers(0, 4), min_size=1, max_size=60),
    st.sampled_from(",;\t"),
    st.sampled_from(["\n", "\r\n", "\r"]),
    st.floats(0, 900),
)
def test_tables_round_trip(read, stages, delimiter, end, first_s):
    rows = [
        ("onset", "duration", "stage"),
        *((f"{first_s + 30 * n:.2f}", "30", STAGES[s]) for n, s in enumerate(stages)),
    ]
    assert read(end.join(delimiter.join(row) for row in rows)).stages().tolist() == stages


@settings(max_examples=300)
@given(
    st.lists(
        st.sampled_from(
            [
                "onset",
                "stage",
                "duration",
                "epoch",
                "stop",
                "event",
                ",",
                ";",
                "\n",
                "\n",
                '"',
                "W",
                "4",
                "30",
                "-1",
                "1e9",
                "12:00:00",
                "<",
                "[",
                " ",
            ]
        ),
        max_size=25,
    )
)
def test_any_text_gives_stages_or_a_clear_error(read, words):
    with suppress(UserError):
        assert set(read("".join(words)).stages().tolist()) <= set(range(-1, 5))


@pytest.mark.parametrize(
    ("heading", "row"),
    [("0", "{code}.0"), ("0", "{word}"), (",0", "{n},{code}"), ("0,1", "{onset},{code}")],
)
def test_the_numbers_that_pandas_heads_columns_with_are_no_epoch(read, heading, row):
    codes = [2, 2, 3, 0, 0, 1, 2, 4]
    words = ["W", "N1", "N2", "N3", "R"]
    rows = [row.format(n=n, onset=30 * n, code=c, word=words[c]) for n, c in enumerate(codes)]
    assert read("\n".join([heading, *rows]), "aasm").stages().tolist() == codes


NIGHT = [2, 2, 3, 0, 0, 1, 2, 4] * 3


@pytest.mark.parametrize(
    ("row", "first_s"),
    [
        ("{n},{code}", 0),
        ("{code},{onset}", 0),
        ("{late},{code}", 600),
        ("{late},30,{code}", 600),
        ("{next},30,{code}", 30),
    ],
)
def test_times_that_rule_out_a_first_row_show_it_to_be_pandas_heading(read, row, first_s):
    rows = [
        row.format(n=n, onset=30 * n, next=30 * n + 30, late=30 * n + 600, code=code)
        for n, code in enumerate(NIGHT)
    ]
    heading = "0,1,2" if row.count(",") == 2 else "0,1"
    found = read("\n".join([heading, *rows]), "aasm")
    assert (found.stages().tolist(), found.first_s) == (NIGHT, first_s)
    assert "is taken for pandas' heading" in texts(found.notices)[0]


@pytest.mark.parametrize("row", ["{}.0,{}.0", "{}, {}", "{},{},", "{},,{}"])
def test_pandas_heading_is_known_after_a_spreadsheet_has_saved_it(read, row):
    rows = [(0, 1), *((600 + 30 * n, code) for n, code in enumerate(NIGHT))]
    assert read("\n".join(row.format(*cells) for cells in rows), "aasm").stages().tolist() == NIGHT


@pytest.mark.parametrize("step", [1, 30])
def test_a_first_row_that_may_be_pandas_heading_is_kept_and_noted(read, step):
    found = read("\n".join(f"{step * n},{code}" for n, code in enumerate([1, *NIGHT])), "aasm")
    assert found.stages().tolist() == [1, *NIGHT]
    assert "line 1 (0, 1) is read as a stage" in texts(found.notices)[0]


def test_a_first_bout_is_not_lost_to_changes_that_keep_pace_by_chance(read):
    assert read("0,1\n60,2\n90,3\n120,2", "aasm").stages().tolist() == [1, 1, 2, 3, 2]


def test_the_index_of_a_frame_of_one_row_is_no_epoch(read):
    lines = (["", *range(len(NIGHT))], [0, *NIGHT])
    text = "\n".join(",".join(map(str, line)) for line in lines)
    assert read(text, "aasm").stages().tolist() == NIGHT

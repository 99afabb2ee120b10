"""The layouts that labs write, and the notes on what was assumed."""

import json
from datetime import datetime, timedelta
from itertools import groupby

import edfio
import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamstage.errors import UserError
from streamstage.formats.hypnograms.files import read_hypnogram
from streamstage.stages import STAGES
from tests.helpers import texts

A, B = [0, 12, 4, 26, 12, 8], [0, 6, 2, 18, 8, 10]  # unscored, W, N1, N2, N3, REM
UCD_MAP = "0=W,1=REM,2=N1,3=N2,4=N3,5=N3"
DREAMS_3 = "../nights/dreams/Hypnogram_excerpt3.txt"
NIGHT = [0] * 5 + [1] * 2 + [2] * 9 + [3] * 4 + [2] * 3 + [4] * 6 + [0]
EVENING = datetime(2024, 3, 2, 23, 55)


def counts(hypnogram):
    return np.bincount(hypnogram.stages() + 1, minlength=6).tolist()


@pytest.mark.parametrize(
    ("name", "options", "expected", "note"),
    [
        ("changes.csv", {}, [0, 11, 4, 26, 12, 8], "a row at each change"),
        ("columns.csv", {}, B, None),
        ("units.csv", {}, A, None),
        ("epochlen.csv", {}, B, None),
        ("per-second.txt", {"epoch_s": 1, "coding": "aasm"}, A, None),
        ("per-second.txt", {"coding": "aasm"}, [30 * n for n in A], "repeated 60 times"),
        ("coding.txt", {}, [0, 12, 8, 4, 30, 8], "assumed to be in the coding rk"),
        ("coding.txt", {"coding": "ucd"}, A, "assumed to last 30 s"),
        ("coding.txt", {"coding": UCD_MAP, "epoch_s": 30}, A, None),
        ("visbrain.txt", {}, A, "at which each stage ends"),
        ("oneline.txt", {"coding": "aasm"}, A, "assumed to last 30 s"),
        ("luna.annot", {}, A, "read as Luna's columns"),
        ("twocol.txt", {"coding": "rk"}, A, "'column 2' holds no times"),
        ("word.csv", {}, [2, 10, 4, 26, 12, 8], None),
    ],
)
def test_reported_files(shared, name, options, expected, note):
    hypnogram = read_hypnogram(shared / "inputs" / name, **options)
    assert counts(hypnogram) == expected
    assert note in " ".join(texts(hypnogram.notices)) if note else texts(hypnogram.notices) == []


def test_dreams_as_text_and_as_a_signal(shared):
    text = read_hypnogram(shared / "inputs" / DREAMS_3)
    seconds = [sum(s.duration_s for s in text.spans if s.stage == stage) for stage in range(5)]
    assert seconds == [5 * values for values in (32, 88, 224, 16, 0)]
    assert "DREAMS" in texts(text.notices)[0]
    signal = read_hypnogram(shared / "nights/dreams/excerpt3.edf", "dreams")
    assert signal.stages().tolist() == text.stages().tolist()
    assert texts(signal.notices) == ["the stages are taken from its signal 'hypnogram'"]


def bouts(stages):
    """Onset (s), duration (s) and name."""
    found, onset_s = [], 0
    for stage, run in groupby(stages):
        found.append((onset_s, 30 * len(list(run)), STAGES[stage]))
        onset_s += found[-1][1]
    return found


def epochs(stages, length_s=30):
    return [(t, length_s, STAGES[stages[t // 30]]) for t in range(0, 30 * len(stages), length_s)]


def changes(stages):
    """The last stage needs an end."""
    return [*bouts(stages), (30 * len(stages), 0, "Lights on")]


def clock(seconds, pattern="%H:%M:%S", start=EVENING):
    return f"{start + timedelta(seconds=seconds):{pattern}}"


def elapsed(seconds, pattern="%H:%M:%S"):
    return clock(seconds, pattern, datetime(1970, 1, 1))


def code(name, order=("W", "N1", "N2", "N3", "REM")):
    return order.index(name)


# The headings, the rows, the cells of (onset, duration, name), and the options that it needs.
TABLES = {
    "ours": ("onset,duration,stage", bouts, lambda t, d, s: (t, d, s)),
    "changes": ("onset,stage", changes, lambda t, d, s: (t, s)),
    "clock changes": ("Time,Event", changes, lambda t, d, s: (clock(t), s)),
    "ends": ("stage,start_sec,end_sec", bouts, lambda t, d, s: (s, t, t + d)),
    "onset and offset": ("onset,offset,label", bouts, lambda t, d, s: (t, t + d, s)),
    "clock ends": ("From,To,Stage", bouts, lambda t, d, s: (clock(t), clock(t + d), s)),
    "only ends": ("Stage,End (s)", bouts, lambda t, d, s: (s, t + d)),
    "only durations": ("Stage,Duration (min)", bouts, lambda t, d, s: (s, d / 60)),
    "clock durations": ("Start,Length,Stage", bouts, lambda t, d, s: (clock(t), elapsed(d), s)),
    "ms": ("onset [ms],duration [ms],stage", bouts, lambda t, d, s: (1000 * t, 1000 * d, s)),
    "minutes": ("StartMin,EndMin,Stage", bouts, lambda t, d, s: (t / 60, (t + d) / 60, s)),
    "hours": ("time_h,stage", epochs, lambda t, d, s: (f"{t / 3600:.5f}", s)),
    "epoch ranges": (
        "start_epoch,end_epoch,stage",
        bouts,
        lambda t, d, s: (t // 30 + 1, (t + d) // 30, s),
    ),
    "epochs": ("Epoch #,Sleep Stage", epochs, lambda t, d, s: (t // 30 + 1, s)),
    "short epochs": (
        "epoch,epoch length,stage",
        lambda stages: epochs(stages, 10),
        lambda t, d, s: (t // 10, d, s),
    ),
    "every column": (
        "Epoch,Date,Clock time,Elapsed,Onset,Duration,Stage,Confidence",
        epochs,
        lambda t, d, s: (t // 30, clock(t, "%d.%m.%y"), clock(t), elapsed(t), t, d, s, 0.5),
    ),
    "us dates": ("Time,Stage", epochs, lambda t, d, s: (clock(t, "%m/%d/%Y %I:%M:%S %p"), s)),
    "iso dates": ("timestamp,state", epochs, lambda t, d, s: (clock(t, "%FT%T.000+01:00"), s)),
    "month names": ("Time,Stage", epochs, lambda t, d, s: (clock(t, "%d-%b-%Y %T"), s)),
    "12 hours": ("Time,Stage", epochs, lambda t, d, s: (clock(t + 3600, "%I:%M:%S"), s)),
    "mm:ss": ("Time (mm:ss),Stage", epochs, lambda t, d, s: (elapsed(t, "%M:%S"), s)),
    "pandas": ("Time,Stage", epochs, lambda t, d, s: (f"0 days {elapsed(t)}", s)),
    "unix": ("timestamp,stage", epochs, lambda t, d, s: (1709423700 + t, s)),
    "german": ("Zeit,Stadium", epochs, lambda t, d, s: (clock(t), s.replace("W", "Wach"))),
    "foreign": ("Czas,Faza", epochs, lambda t, d, s: (clock(t), s)),
    "words and codes": ("onset,stage,name", epochs, lambda t, d, s: (t, 5 - code(s), s)),
    "bare clock": (None, epochs, lambda t, d, s: (clock(t), s)),
    "bare table": (None, bouts, lambda t, d, s: (t, d, f"Sleep stage {s}")),
    "bare numbers": (None, epochs, lambda t, d, s: (t // 30 + 1, s)),
    "luna": (None, bouts, lambda t, d, s: (s, ".", ".", t, t + d, ".")),
    "luna by class": (
        None,
        lambda stages: sorted(bouts(stages), key=lambda row: row[2]),
        lambda t, d, s: (s, ".", ".", f"{t}", f"+{d}", "."),
    ),
    "run lengths": ("stage,n_epochs", bouts, lambda t, d, s: (s, d // 30)),
    "flags": (None, epochs, lambda t, d, s: (code(s), int(t % 90 == 0)), {"coding": "aasm"}),
    "column": (None, epochs, lambda t, d, s: (s,)),
    "titled": ("[Hypnogram]", epochs, lambda t, d, s: (s,)),
    "legend": ("0=W 1=N1 2=N2 3=N3 4=REM", epochs, lambda t, d, s: (code(s),)),
    "numpy": (None, epochs, lambda t, d, s: (f"{code(s):.18e}",), {"coding": "aasm"}),
    "ucd": (
        None,
        epochs,
        lambda t, d, s: (code(s, ("W", "REM", "N1", "N2", "N3")),),
        {"coding": "ucd"},
    ),
    "seconds": (None, lambda stages: epochs(stages, 1), lambda t, d, s: (s,), {"epoch_s": 1}),
    "stated epoch": ("Epoch length: 5 s", lambda stages: epochs(stages, 5), lambda t, d, s: (s,)),
}


def table(layout, stages):
    headings, rows, cells, *options = TABLES[layout]
    body = [[str(cell) for cell in cells(*row)] for row in rows(stages)]
    return ([headings.split(",")] if headings else []) + body, dict(*options)


def annotations(rows):
    return edfio.Edf([], annotations=[edfio.EdfAnnotation(*row) for row in rows]).to_bytes()


def workbook(rows):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    return book


DOCUMENTS = {
    "one line": lambda stages: " ".join(STAGES[s] for s in stages),
    "visbrain": lambda stages: (
        "*Duration_sec\t9\n*Datafile\tn.edf\n"
        + "".join(f"{s}\t{t + d - 1 / 128}\n" for t, d, s in bouts(stages))
    ),
    "elan": lambda stages: (
        "time_base 1.0\nsampling_period 0.01\nepoch_nb 9\nepoch_list\n"
        + "\n".join(s for _, _, s in epochs(stages, 1))
    ),
    "mne": lambda stages: (
        "# MNE-Annotations\n# onset, duration, description\n"
        + "".join(f"{t}.0,{d}.0,{s}\n" for t, d, s in bouts(stages))
    ),
    "edf": lambda stages: annotations(bouts(stages)),
    "edf changes": lambda stages: annotations((t, None, s) for t, _, s in changes(stages)),
    "json": json.dumps,
    "json object": lambda stages: json.dumps(
        {"epoch_s": 10, "stages": [s for _, _, s in epochs(stages, 10)]}
    ),
    "json records": lambda stages: json.dumps(
        [{"start": t, "end": t + d, "stage": s} for t, d, s in bouts(stages)]
    ),
    "profusion": lambda stages: (
        "<CMPStudyConfig><EpochLength>30</EpochLength>"
        + "".join(f"<SleepStage>{s + (s == 4)}</SleepStage>" for s in stages)
        + "</CMPStudyConfig>"
    ),
    "philips": lambda stages: (
        '<PatientStudy xmlns="urn:x"><UserStaging>'
        + "".join(f'<Stage Type="{s}" Start="{t}"/>' for t, _, s in epochs(stages))
        + "</UserStaging></PatientStudy>"
    ),
    "xlsx": lambda stages: workbook(
        [["Night 1"], ["Time", "Stage"]]
        + [[EVENING + timedelta(seconds=t), s] for t, _, s in epochs(stages)]
    ),
}


@st.composite
def nights(draw):
    lengths = draw(st.lists(st.integers(1, 12), min_size=4, max_size=9))
    steps = draw(st.lists(st.integers(1, 4), min_size=len(lengths), max_size=len(lengths)))
    return np.repeat(np.cumsum(steps) % 5, lengths).tolist()


@pytest.mark.parametrize("layout", TABLES)
@settings(max_examples=7)
@given(
    nights(),
    st.sampled_from([",", ";", "\t", " , "]),
    st.sampled_from(["\n", "\r\n"]),
    st.sampled_from(["", "Sleep study, night 2\n\n", "# Exported 2024-03-03 08:00\n"]),
    st.sampled_from([str, str.upper, str.lower]),
)
def test_any_hypnogram_in_any_table_reads_back(read, layout, stages, mark, end, title, case):
    rows, options = table(layout, stages)
    text = title + end.join(mark.join(row) for row in rows)
    assert read(case(text), **options).stages().tolist() == stages


@pytest.mark.parametrize("layout", DOCUMENTS)
@settings(max_examples=5)
@given(nights())
def test_any_hypnogram_in_any_document_reads_back(read, layout, stages):
    assert read(DOCUMENTS[layout](stages)).stages().tolist() == stages


@pytest.mark.parametrize(
    ("step", "unit"),
    [(30_000, "milliseconds"), (0.5, "minutes"), (7680, "samples at 256 Hz"), (1 / 2880, "days")],
)
def test_a_unit_that_only_the_pace_shows_is_said(read, step, unit):
    hypnogram = read(
        "time,stage\n" + "".join(f"{n * step},{STAGES[s]}\n" for n, s in enumerate(NIGHT))
    )
    assert hypnogram.stages().tolist() == NIGHT
    assert unit in texts(hypnogram.notices)[0]


def test_an_unknown_heading_over_times_is_used_and_said(read):
    hypnogram = read("zz,stage\n" + "".join(f"{t + 60},{s}\n" for t, _, s in changes(NIGHT)))
    assert (hypnogram.first_s, hypnogram.stages().tolist()) == (60, NIGHT)
    assert "'zz' is taken for onsets" in texts(hypnogram.notices)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("onset,stage\n0,W\n5,N1\n7,N2\n17,N3\n", "in seconds or in minutes; give its unit"),
        ("sample,stage\n0,W\n76800,N1\n107520,N2\n", "--time-unit"),
        ("onset,clock,stage\n0,23:00:00,W\n30,23:00:30,W\n60,23:05:00,W\n", "line 4: .* disagree"),
        ("onset,duration,end,stage\n0,30,30,W\n30,30,90,N1\n", "line 3: .* disagree"),
        ("onset,stage\n0,W\nsoon,N1\n", "line 3: 'soon'"),
        ("Time,Stage\n23:00,W\n23:00,W\n23:01,N1\n23:01,N2\n", "lost their seconds"),
        ("onset,duration,event\n0,30,Wake\n30,30,Light\n", "line 3: 'Light' .* --coding"),
        ("onset,stage\n0,W\n30,W\n60,Dozing\n", "line 4: 'Dozing'"),
        ("onset,duration,event\n3,1,Spindle\n", "no sleep stages found in it, only 'Spindle'"),
        ("onset,stage\n0,W\n30,W\n60,W\n90,Dozing\n120,W\n", "line 5: 'Dozing'"),
        ("subject,stage\n" + "a,W\n" * 4 + "b,R\n" * 4, "several nights"),
        ("stage,when\nW,PT0S\nN1,PT60S\nN2,PT90S\nR,PT300S\n", "looks like times"),
        ("W W W W W W W R\nW W W W W W R R\n", "one night or several scorings"),
        ("0\n1\n2\n12\n", "line 4: the number 12"),
    ],
    ids=range(14),
)
def test_what_cannot_be_known_is_refused(read, content, cause):
    with pytest.raises(UserError, match=cause):
        read(content)


def test_a_map_names_words_and_is_checked(read):
    assert read("Wake\nLight\nDeep\nOff\n", coding="light=N2; off=?").stages().tolist() == [
        0,
        2,
        3,
        -1,
    ]
    for coding, cause in (("usd", "can be one of"), ("0=X", "'X' is no stage"), ("0=W,0=R", "two")):
        with pytest.raises(UserError, match=cause):
            read("0\n", coding=coding)


@pytest.mark.parametrize(
    "content",
    [
        "onset,stage\n0,W\n30,W\n30,Lights Off\n60,N2\n70,Door opens\n90,N2\n90,LIGHTS ON\n",
        "onset,duration,stage,marks\n0,30,W,\n30,30,W,lights_off\n60,30,N2,\n90,30,N2,lights_on\n",
        "onset\tduration\ttrial_type\tstage\n0\t60\tSleep stage W\tW\n30\t0\tLights off\tn/a\n"
        "45\t0\tNote: lights on?\tn/a\n60\t60\tSleep stage N2\tN2\n90\t0\tLights on\tn/a\n"
        "119\t1\tSlow wave\tn/a\n",
        "W\nLights out\nW\nN2\nLights on\nN2\n",
        annotations(
            [(0, 60, "W"), (30, 0, "Lights off@@EEG F4-A1"), (60, 60, "N2"), (90, 0, "Lights on")]
        ),
    ],
    ids=range(5),
)
def test_lights_are_kept_and_are_no_stages(read, content):
    hypnogram = read(content)
    assert hypnogram.stages().tolist() == [0, 0, 2, 2]
    assert hypnogram.lights[:2] == (30, 90)


def test_a_mark_in_an_epochs_place_is_unscored(read):
    text = "start,end,stage\n0,30,Lights Off\n30,60,W\n60,90,W\n90,120,N1\n"
    assert read(text).stages().tolist() == [-1, 0, 0, 1]
    assert read("Lights On\nLights On\nW\n").stages().tolist() == [-1, -1, 0]
    assert read("epoch,stage\n1,Lights Off\n2,W\n3,W\n").stages().tolist() == [-1, 0, 0]


def test_stages_along_wrapped_or_headed_lines(read):
    names = [STAGES[stage] for stage in NIGHT]
    wrapped = "\n".join(" ".join(names[at : at + 8]) for at in range(0, len(names), 8))
    headed = f"epoch,{','.join(map(str, range(len(names))))}\nstage,{','.join(names)}"
    for text in (wrapped, headed, f"Night 3\n{names}"):
        assert read(text).stages().tolist() == NIGHT


def test_an_unscored_change_ends_the_stage_before_it(read):
    rows = [(0, "W"), (60, "?"), (120, "2"), (210, "R")]
    hypnogram = read(annotations((t, None, f"Sleep stage {s}") for t, s in rows))
    assert hypnogram.stages().tolist() == [0, 0, -1, -1, 2, 2, 2, 4]


def test_the_hour_that_summer_time_repeats(read):
    times = ["02:59:00", "02:59:30", "02:00:00", "02:00:30", "02:01:00"]
    hypnogram = read("".join(f"{t};{s}\n" for t, s in zip(times, "WWWRR", strict=True)))
    assert hypnogram.stages().tolist() == [0, 0, 0, 4, 4]
    assert "summer time" in " ".join(texts(hypnogram.notices))


def test_of_two_scorers_one_must_be_named(read):
    text = "epoch,auto_stage,scorer_1,scorer_2\n1,R,W,W\n2,R,N1,W\n3,R,N2,N2\n"
    with pytest.raises(UserError, match=r"'scorer_1' and 'scorer_2' .* --stage-column scorer_1"):
        read(text)
    assert read(text, stage_column="SCORER_2").stages().tolist() == [0, 0, 2]
    assert read(text, stage_column="3").stages().tolist() == [0, 1, 2]
    with pytest.raises(UserError, match="its columns are 'epoch', 'auto_stage'"):
        read(text, stage_column="mine")


def test_what_spreadsheets_and_chats_add(read):
    assert read("```\n0\t1\n2\t0\n5\t0\n2\t0\n```\n").stages().tolist() == [0, 2, 4, 2]
    assert read("stage,start,end\nW,0,60\nR,60,90\nTotal,60,150\n").stages().tolist() == [0, 0, 4]
    with pytest.raises(UserError, match="line 3: '#N/A'"):
        read("onset,stage\n0,W\n#N/A,N1\n420,N2\n")

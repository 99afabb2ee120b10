from datetime import UTC, datetime, timedelta

import pytest

from streamstage.errors import UserError
from streamstage.formats.hypnograms.alignment import Extent, align
from streamstage.formats.hypnograms.files import read_hypnogram
from streamstage.formats.night import Epoch, Night
from streamstage.formats.recordings.detect import open_recording
from streamstage.offline.night_files import night_from_file
from tests.formats.test_layouts import NIGHT, annotations, bouts, clock, epochs
from tests.helpers import texts

START = datetime(2024, 3, 2, 23, 45)
MIDNIGHT = datetime(2024, 3, 3)
LENGTH_S = 30 * len(NIGHT)


@pytest.fixture
def saved(tmp_path):
    def saved(start, pattern="%T", heading="Time", name="h.csv"):
        rows = "".join(f"{clock(t, pattern, start)},{stage}\n" for t, _, stage in epochs(NIGHT))
        (tmp_path / name).write_text(f"{heading},Stage\n{rows}")
        return tmp_path / name

    return saved


def night_of(path):
    return night_from_file(path, None, "cpu", {})


@pytest.mark.parametrize(
    ("recording", "hypnogram", "first_s", "note"),
    [
        ("align.edf", "midnight.csv", 900, "read as times of day"),
        ("align.edf", "dated1970.csv", 0, "dates of 1970"),
        ("late.edf", "late.csv", 46_800, "46800 s after the recording"),
    ],
)
def test_reported_files(shared, recording, hypnogram, first_s, note):
    extent = Extent.of_recording(open_recording(shared / "inputs" / recording))
    placed = align(read_hypnogram(shared / "inputs" / hypnogram), extent)
    assert placed.first_s == first_s
    assert note in " ".join(texts(placed.notices))


@pytest.mark.parametrize("names", [("scorer1", "scorer2"), ("scorer2", "scorer1")])
def test_two_scorers_from_different_times(shared, names):
    first, second = (shared / f"inputs/{name}.csv" for name in names)
    night = night_of(first)
    theirs = align(read_hypnogram(second), Extent.of_night(night)).on_grid(0, len(night.epochs))
    assert (theirs >= 0).sum() == (theirs == night.codes()).sum() == 100


@pytest.mark.parametrize(
    ("start", "pattern", "extent", "first_s", "note"),
    [
        (MIDNIGHT, "%T", Extent(LENGTH_S, START), 0, "elapsed time"),
        (MIDNIGHT, "%T", Extent(LENGTH_S + 900, START), 900, "elapsed time would fit too"),
        (MIDNIGHT, "%T", Extent(9000, START + timedelta(seconds=7)), 0, "elapsed time"),
        (MIDNIGHT + timedelta(minutes=10), "%T", Extent(LENGTH_S + 600, START), 600, "elapsed"),
        (MIDNIGHT + timedelta(minutes=10), "%T", Extent(9000), 600, "elapsed"),
        (START, "%T", Extent(20 * 3600, START - timedelta(hours=19)), 19 * 3600, "times of day"),
        (START, "%T", Extent(LENGTH_S, START + timedelta(minutes=2)), -120, "4 epochs before"),
        (START, "%F %T", Extent(3 * 86400, START - timedelta(days=2)), 2 * 86400, "by its date"),
        (START, "%F %T", Extent(LENGTH_S, START.replace(year=1999)), 0, "does not fit"),
        (START, "1970-01-01 %T", Extent(LENGTH_S, START), 0, "times of day"),
        (START, "%T", Extent(LENGTH_S), 0, "has no start time"),
        (START, "%T", Extent(LENGTH_S, datetime(1985, 1, 1)), 0, "has no start time"),
        (START, "%F %T", Extent(LENGTH_S, START + timedelta(hours=1)), 0, "another time zone"),
        (START, "%I:%M:%S", Extent(9000, START - timedelta(minutes=5)), 300, "12-hour clock"),
    ],
    ids=range(14),
)
def test_the_reading_that_fits_is_taken_and_said(saved, start, pattern, extent, first_s, note):
    placed = align(read_hypnogram(saved(start, pattern)), extent)
    assert (placed.first_s, placed.stages().tolist()) == (first_s, NIGHT)
    assert note in " ".join(texts(placed.notices))


def test_a_heading_settles_clock_or_elapsed(saved):
    extent = Extent(9000, START)
    firsts = [
        align(read_hypnogram(saved(MIDNIGHT, heading=heading)), extent).first_s
        for heading in ("Elapsed", "Clock time")
    ]
    assert firsts == [0, 900]


def test_no_overlap_is_refused_with_both_times(saved):
    with pytest.raises(UserError, match=r"share no time: .* from 17:00:10, .* from 23:45:00"):
        align(
            read_hypnogram(saved(START.replace(hour=17, minute=0, second=10))), Extent(999, START)
        )


def test_elapsed_times_that_start_late_meet_seconds_either_way(saved, tmp_path):
    late, seconds = saved(MIDNIGHT + timedelta(minutes=5)), tmp_path / "seconds.edf"
    seconds.write_bytes(annotations((t + 300, d, s) for t, d, s in bouts(NIGHT)))
    for one, other in ((late, seconds), (seconds, late)):
        placed = align(read_hypnogram(other), Extent.of_night(night_of(one)))
        assert placed.on_grid(0, len(NIGHT)).tolist() == NIGHT


def test_the_length_shows_the_epoch(shared):
    counted = read_hypnogram(shared / "inputs/per-second.txt", "aasm")
    told = read_hypnogram(shared / "inputs/per-second.txt", "aasm", 1)
    placed = align(counted, Extent(1860))
    assert placed.on_grid(0, 62).tolist() == told.stages().tolist()
    assert len(texts(placed.notices)) == 1
    assert "only at 1 s each" in texts(placed.notices)[0]
    with pytest.raises(UserError, match="--epoch-s"):
        align(counted, Extent(2500))


def test_lights_move_with_the_stages(tmp_path):
    (tmp_path / "h").write_text("23:50:00;W\n23:50:10;Lights off\n23:50:30;W\n23:51:00;N1\n")
    assert align(read_hypnogram(tmp_path / "h"), Extent(3600, START)).lights.off_s == 310
    assert [(m.mark, m.onset_s) for m in night_of(tmp_path / "h").marks] == [("lights_off", 10)]


def test_a_live_night_has_a_time_zone(saved):
    night = Night("bed", [Epoch("W")] * 99, START.replace(tzinfo=UTC) - timedelta(minutes=1))
    assert align(read_hypnogram(saved(START, "%F %T")), Extent.of_night(night)).first_s == 60


def test_an_excerpt_of_the_night_is_not_taken_for_short_epochs(tmp_path):
    (tmp_path / "h").write_text("\n".join(["W", "N1", "N2", "N2", "N2"] * 24))
    placed = align(read_hypnogram(tmp_path / "h"), Extent(120 * 5))
    assert placed.end_s == 120 * 30
    assert "runs 100 epochs past the recording" in texts(placed.notices)[-1]


def test_one_value_too_many_may_be_a_heading(tmp_path):
    (tmp_path / "h.csv").write_text("0\n" + "".join(f"{n // 7 % 5}\n" for n in range(100)))
    placed = align(read_hypnogram(tmp_path / "h.csv", coding="aasm"), Extent(100 * 30))
    assert "If its first line is a heading" in texts(placed.notices)[-1]

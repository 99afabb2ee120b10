import warnings
from datetime import datetime

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamstage.formats.hypnograms.files import read_hypnogram
from streamstage.formats.night import MarkEntry, Night, outline_epochs
from streamstage.nights.marks import MarkRequest
from streamstage.nights.statistics import in_bed, night_statistics, sleep_statistics
from streamstage.nights.summary import night_notices


def unscored_before_sleep(stages):
    return (stages[: np.argmax(stages > 0)] < 0).sum() / 2


def test_real_hypnograms_agree_with_yasa(shared):
    paths = [*shared.glob("nights/*/*.csv"), shared / "formats/hypnograms/cap_nfle1.txt"]
    assert len(paths) > 50
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        import yasa

        for path in paths:
            stages = read_hypnogram(path).stages()
            ours, theirs = sleep_statistics(stages), yasa.sleep_statistics(stages, 1 / 30)
            found = {
                "TIB": ours.time_in_bed_min,
                "TST": ours.total_sleep_min,
                "SPT": ours.sleep_period_min,
                "SE": ours.efficiency_percent,
                # YASA counts unscored epochs into the latency, and no wake after the last sleep.
                "SOL": (latency := ours.sleep_latency_min + unscored_before_sleep(stages)),
                "WASO": ours.wake_after_onset_min - ours.final_wake_min,
                # YASA counts REM latency from the start, the AASM from sleep onset.
                "Lat_REM": np.nan
                if ours.rem_latency_min is None
                else ours.rem_latency_min + latency,
                **{stage: ours.stage_min[stage] for stage in ours.stage_percent},
                **{f"%{stage}": share for stage, share in ours.stage_percent.items()},
            }
            assert found == pytest.approx({key: theirs[key] for key in found}, nan_ok=True), path


def test_counts_pass_over_unscored_epochs():
    figures = sleep_statistics([0, 1, 2, -1, 2, 0, -1, 0, 2, 0])
    assert (figures.awakenings, figures.transitions, figures.unscored_min) == (1, 5, 1)
    assert (figures.wake_after_onset_min, figures.rem_latency_min) == (1.5, None)


def test_a_night_without_sleep():
    figures = sleep_statistics([0, 0, -1])
    assert (figures.efficiency_percent, figures.sleep_latency_min, figures.stage_percent["N2"]) == (
        0,
        None,
        None,
    )


def night_of(letters, *marks):
    entries = [MarkEntry(f"lights_{which}", onset_s) for which, onset_s in marks]
    return Night("", outline_epochs(letters), marks=entries)


@pytest.mark.parametrize(
    ("marks", "bounds"),
    [
        ([], (2, 16)),
        ([("off", 100), ("on", 430)], (3, 14)),
        ([("off", -500), ("on", 9000)], (-17, 300)),
        ([("off", 60), ("off", 120)], (4, 16)),  # read a little longer
        ([("off", 60), ("on", 240), ("off", 270), ("on", 450)], (2, 15)),  # got up in the night
        ([("off", 60), ("on", 240), ("off", 270)], (2, 16)),
        ([("on", 30), ("off", 60)], (2, 16)),
    ],
)
def test_the_time_in_bed(marks, bounds):
    found = in_bed(night_of("??WWW122WW22RWWW???", *marks))
    assert (found.first, found.stop) == bounds


def test_between_the_lights_the_figures_add_up_as_the_aasm_has_them():
    figures = night_statistics(night_of("22WWW122WW22RWWW22", ("off", 90), ("on", 450)))
    assert (figures.sleep_latency_min, figures.rem_latency_min) == (1, 3.5)
    assert (figures.time_in_bed_min, figures.total_sleep_min, figures.efficiency_percent) == (
        6,
        3,
        50,
    )
    assert figures.wake_after_onset_min == 6 - 1 - 3


@pytest.mark.parametrize(("time", "onset_s"), [("23:10", 600), ("6:30", 27000), ("22:50", -600)])
def test_a_time_of_day_finds_its_side_of_midnight(time, onset_s):
    asked = MarkRequest.model_validate({"mark": "Lights off", "time": time})
    assert asked.onset_s(datetime(2026, 1, 1, 23).timestamp(), 8 * 3600) == onset_s


def counted_by_hand(letters, marks):
    """Minutes in bed, of latency, sleep, WASO and unscored time, as the manual defines them."""
    sleep = [30 * at + 15 for at, letter in enumerate(letters) if letter in "123R"]
    offs = sorted(at for which, at in marks if which == "off")
    ons = sorted(at for which, at in marks if which == "on" and at > max(offs, default=0))
    staged = [at for at, letter in enumerate(letters) if letter != "?"] or [0, len(letters) - 1]
    start, end = 30 * staged[0], 30 * staged[-1] + 30
    if offs:
        asleep = next((at for at in sleep if at >= offs[0]), offs[0])
        off = [at for at in offs if at <= asleep][-1]
        start = off if sum(at < off for at in sleep) < 20 else start
    if ons and sum(at > ons[-1] for at in sleep) < 20:
        end = ons[-1]
    counts, slept = dict.fromkeys(("bed", "latency", "sleep", "waso", "unscored"), 0), False
    for at in range(-100, 400):
        if start <= (middle := 30 * at + 15) <= end:
            letter = letters[at] if 0 <= at < len(letters) else "?"
            earlier = [which for which, time in sorted(marks, key=lambda m: m[1]) if time < middle]
            if letter == "?" and earlier[-1:] == ["on"] and any(off > middle for off in offs):
                letter = "W"
            slept |= letter in "123R"
            kind = {"?": "unscored", "W": "waso" if slept else "latency"}.get(letter, "sleep")
            counts["bed"] += 0.5
            counts[kind] += 0.5
    return counts


@settings(max_examples=400)
@given(
    st.lists(st.tuples(st.sampled_from("W123R?"), st.integers(1, 25)), min_size=1, max_size=8),
    st.dictionaries(st.integers(-60, 700), st.sampled_from(["off", "on"]), max_size=5),
    st.dictionaries(st.integers(0, 199), st.sampled_from("W2"), max_size=30),
)
def test_the_figures_equal_an_independent_count_and_no_sleep_goes_silently(bouts, taps, corrected):
    letters = "".join(letter * length for letter, length in bouts)
    marks = [(which, 10 * at + 1) for at, which in taps.items()]
    stages = {at: "W" if letter == "W" else "N2" for at, letter in corrected.items()}
    night = night_of(letters, *marks).with_corrections(stages)
    letters = "".join(corrected.get(at, letter) for at, letter in enumerate(letters))
    figures = night_statistics(night)
    latency = figures.sleep_latency_min if figures.total_sleep_min else figures.stage_min["W"]
    parts = [
        latency,
        figures.total_sleep_min,
        figures.wake_after_onset_min or 0,
        figures.unscored_min,
    ]
    assert [figures.time_in_bed_min, *parts] == [*counted_by_hand(letters, marks).values()]
    assert sum(parts) == figures.time_in_bed_min
    told = {notice.code: notice.data for notice in night_notices(night)}
    left_out = told.get("sleep_outside_lights", {"minutes": 0})["minutes"]
    assert figures.total_sleep_min + left_out == sum(map(letters.count, "123R")) / 2

import warnings
from datetime import datetime

import numpy as np
import pytest

from streamstage.formats.hypnograms.files import read_hypnogram
from streamstage.formats.night import MarkEntry, Night, outline_epochs
from streamstage.nights.marks import MarkRequest
from streamstage.nights.statistics import in_bed, night_statistics, sleep_statistics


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
                "SOL": ours.sleep_latency_min,
                "WASO": ours.wake_after_onset_min,
                # YASA counts REM latency from the start, the AASM from sleep onset.
                "Lat_REM": np.nan
                if ours.rem_latency_min is None
                else ours.rem_latency_min + ours.sleep_latency_min,
                **{stage: ours.stage_min[stage] for stage in ours.stage_percent},
                **{f"%{stage}": share for stage, share in ours.stage_percent.items()},
            }
            assert found == pytest.approx({key: theirs[key] for key in found}, nan_ok=True), path


def test_counts_pass_over_unscored_epochs():
    figures = sleep_statistics([0, 1, 2, -1, 2, 0, -1, 0, 2, 0])
    assert (figures.awakenings, figures.transitions, figures.unscored_min) == (1, 5, 1)
    assert (figures.wake_after_onset_min, figures.rem_latency_min) == (1, None)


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
        ([("off", -500), ("on", 9000)], (0, 19)),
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

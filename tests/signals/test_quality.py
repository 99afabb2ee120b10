import numpy as np
import pytest

from streamstage.signals.examination import examine
from streamstage.signals.montage.verdict import verdict
from streamstage.signals.quality import COARSE, screen
from streamstage.signals.timing.windows import samples_per_epoch
from tests.head import real_lead


@pytest.mark.parametrize("rate_hz", [20, 99.9, 256])
def test_epochs_without_context_are_mirrored_and_still_judged_one_by_one(rate_hz):
    epoch = samples_per_epoch(rate_hz)
    rows = 20 * np.random.default_rng(0).standard_normal((5, 2 * epoch), np.float32)
    rows[1:, :epoch] = np.nan
    rows[2, epoch:] = 3
    rows[3, -10:-8] = np.nan
    before = rows.copy()

    found = screen(rows, rate_hz, 60)

    assert [quality.state for quality in found] == ["ok", "ok", "flat", "ok", "ok"]
    assert [quality.context_s for quality in found] == [60, 30, 30, 30, 30]
    assert [round(quality.missing_s * rate_hz) for quality in found] == [0, 0, 0, 2, 0]
    assert np.isfinite(rows).all() and np.array_equal(rows[0], before[0])
    for row in (1, 4):
        assert np.array_equal(rows[row, epoch:], before[row, epoch:])
        assert np.array_equal(rows[row, 1:epoch], before[row, :epoch:-1])


@pytest.mark.parametrize(
    "step_uv, role, state", [(60, "eeg", "flat"), (8, "eeg", "ok"), (60, "emg", "ok")]
)
def test_a_signal_that_is_smaller_than_its_steps_is_refused(ucd, step_uv, role, state):
    rows = (np.round(real_lead(ucd, 420, 2) / step_uv) * step_uv).astype(np.float32)[None]
    (quality,) = examine(rows, 128, [role], 60).qualities
    assert (quality.state, quality.reason) == (state, COARSE if state == "flat" else None)
    assert "more digits" in verdict("flat", COARSE).advice

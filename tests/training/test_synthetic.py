"""The synthetic sequences that the full-band view learns from, made of real recordings."""

import numpy as np
import pytest
from scipy.signal import welch

from streamstage.features.full_band import RATE_HZ
from streamstage.formats.cohorts.folders import read_cohort
from streamstage.stages import N2, W
from streamstage.training.data.cache import cached_nights
from streamstage.training.data.sources import sources_of
from streamstage.training.recipe import load_recipe
from streamstage.training.synthetic.broken_sleep import make_broken_sequence
from streamstage.training.synthetic.sleep import make_sequence


@pytest.fixture(scope="module")
def runs(shared, tmp_path_factory):
    def source(manifest):
        first = read_cohort(shared / "nights" / manifest)[:1]
        folder = tmp_path_factory.mktemp("cache")
        return next(
            sources_of(*cached_nights(first, load_recipe("default").model, None, folder, None))
        )

    pair = source("sleep-edf.csv"), source("ucd-fragments.csv")
    return {
        make: [make(*pair, 32, np.random.default_rng(seed)) for seed in range(40)]
        for make in (make_sequence, make_broken_sequence)
    }


@pytest.mark.parametrize("make", [make_sequence, make_broken_sequence])
def test_slow_waves_outweigh_fast_ones_as_in_any_head(runs, make):
    for run in runs[make]:
        hz, power = welch(run.signal, RATE_HZ)
        typical = np.median(power, axis=0)
        assert run.signal.dtype == np.float32
        assert typical[hz > 20].max() < typical[hz < 4].max()


def test_broken_sleep_is_more_restless_than_the_other_runs_yet_asleep(runs):
    def restlessness(run):
        """How far the muscle band varies from second to second of N2."""
        hz, power = welch(
            run.signal[run.stages == N2].reshape(-1, RATE_HZ), RATE_HZ, nperseg=RATE_HZ
        )
        return np.log(power[:, (hz > 16) & (hz < 24)].sum(1)).std()

    calm, broken = (
        np.median([restlessness(run) for run in made if (run.stages == N2).sum() > 4])
        for made in runs.values()
    )
    assert broken > 1.1 * calm
    assert 0.05 < np.mean([run.stages == W for run in runs[make_broken_sequence]]) < 0.3

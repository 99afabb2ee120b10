import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamstage.quality.causes import ARTIFACTS, Cause
from streamstage.quality.channel import (
    NOT_EEG_LIMIT,
    RETURN_BELOW,
    RISK_LIMIT,
    ChannelState,
    Evidence,
    Quality,
    decide,
)


def exclusions(evidence, **options):
    state, found = ChannelState(), []
    for one in evidence:
        state = decide(state, one, **options)
        found.append(state.cause)
    return found


def test_a_channel_is_excluded_at_the_limit_and_returns_well_under_it():
    shares = [0.9, 1.0, 0.9, RETURN_BELOW + 0.01, RETURN_BELOW - 0.01, 0.9]
    found = exclusions(Evidence.judged(0, share * RISK_LIMIT, Cause.DRIFT) for share in shares)
    assert found == [None, Cause.DRIFT, Cause.DRIFT, Cause.DRIFT, None, None]


@pytest.mark.parametrize(
    ("artifact", "cause"), [(Cause.PULSES, Cause.ONLY_PULSES), (Cause.DISTORTED, Cause.NOT_EEG)]
)
def test_an_artifact_without_eeg_beneath_it_is_named_as_that(artifact, cause):
    assert exclusions([Evidence.judged(NOT_EEG_LIMIT, 0, artifact)]) == [cause]


def test_probation_lasts_a_minute_and_after_three_failures_a_quarter_of_an_hour():
    pattern = ([Cause.FLAT] + [None] * 4) * 3 + [None] * 30 + [Cause.FLAT] + [None] * 3
    found = exclusions(map(Evidence.proved, pattern), probation=True)
    assert "".join("x" if cause else "." for cause in found) == (
        "xxx.." * 2 + "x" * 31 + "." * 4 + "xxx."
    )


@given(st.lists(st.tuples(st.floats(0, 1), st.floats(0, 1)), max_size=30))
def test_the_past_matters_only_between_the_two_limits(outputs):
    evidence = [Evidence.judged(*pair, Cause.NOISE) for pair in outputs]
    for one, cause in zip(evidence, exclusions(evidence), strict=True):
        assert (one.score >= 1) <= bool(cause) <= (one.score >= RETURN_BELOW)


@pytest.mark.parametrize("cause", Cause)
def test_each_cause_has_advice_and_is_known_again_from_a_message(cause):
    quality = Quality()
    quality.exclude(cause)
    assert Quality(**vars(quality)).cause is cause and not quality.usable
    assert cause.advice.endswith(".") and (cause in ARTIFACTS) == (cause.fault == "artifact")

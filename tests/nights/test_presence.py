import numpy as np
import pytest

from streamstage.nights.presence import Presence, had_eeg, has_eeg
from streamstage.quality.channel import Quality
from streamstage.staging.events import Staged


def after(epochs):
    presence = Presence()
    for letter in epochs:
        presence.observe(letter == "x")
    return presence


@pytest.mark.parametrize(
    ("epochs", "left"),
    [("xxx....", 6), ("xxx....x....x..", 0), ("xxx.......xxx", 10), ("x." * 30, 9)],
)
def test_only_a_lasting_brain_prolongs_a_night(epochs, left):
    assert after(epochs).epochs_left(300) == left


@pytest.mark.parametrize(
    ("epochs", "never_left", "first"),
    [
        ("..x....xx", False, None),
        ("..x....xxx", False, 7),
        ("x" * 9, True, None),
        ("x" * 10, True, 0),
        ("xx.....xxx", False, 7),
    ],
)
def test_where_the_next_night_begins(epochs, never_left, first):
    assert after(epochs).returned_at(never_left) == first


def test_stray_stages_make_no_night():
    assert not had_eeg([]) and not had_eeg([n % 20 == 0 for n in range(60)])
    assert had_eeg([True]) and had_eeg([True] * 3 + [False] * 60)
    presence = Presence()
    for staged in (np.random.default_rng(0).random(2000) < 0.01).tolist():
        presence.observe(staged)
        assert presence.returned_at() is None


@pytest.mark.parametrize(
    ("fault", "role", "expected"),
    [("artifact", "eeg", True), ("artifact", "emg", False), ("not_eeg", "eeg", False)],
)
def test_masked_eeg_keeps_a_night_going(fault, role, expected):
    quality = {"lead": Quality("noise", fault=fault, role=role)}
    assert has_eeg(Staged("provisional", 0, None, "unscored", 30, quality)) is expected

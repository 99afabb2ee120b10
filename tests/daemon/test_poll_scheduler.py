from streamstage.daemon.sources.feed import RELAXED_POLL_S, URGENT_POLL_S
from streamstage.daemon.sources.poll_scheduler import PollScheduler

NAMES = [f"bed-{n}" for n in range(256)]


def passes(scheduler, step_s, count):
    """Beds that are never in a hurry, and that were all polled together at first."""
    for number in range(count):
        now = 100 + number * step_s
        due = scheduler.due(now)
        for name in due:
            scheduler.book(name, now, RELAXED_POLL_S)
        yield now, due


def test_beds_that_connected_together_take_turns_and_none_is_left_waiting():
    first, *later = passes(PollScheduler(NAMES), 0.01, 200)
    assert sorted(first[1]) == sorted(NAMES)
    assert max(len(due) for _, due in later) <= 40
    for name in NAMES:
        assert sum(name in due for _, due in later[20:]) >= 16  # of 18, were it polled on time


def test_after_a_slow_pass_everyone_is_polled():
    assert all(sorted(due) == sorted(NAMES) for _, due in passes(PollScheduler(NAMES), 0.11, 5))


def test_a_bed_in_a_hurry_never_waits_for_a_turn():
    scheduler = PollScheduler(NAMES)
    scheduler.due(100)
    for name in NAMES[100:]:
        scheduler.book(name, 100, URGENT_POLL_S)
    assert scheduler.due(100.002)[:156] == NAMES[100:]
    scheduler.book(NAMES[-1], 100.002, RELAXED_POLL_S)
    assert NAMES[-1] not in scheduler.due(100.004)

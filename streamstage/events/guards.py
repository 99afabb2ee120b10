"""Detects movement and lost signal tick by tick, before the epoch has been staged."""

from collections.abc import Callable
from functools import cache

from streamstage.events.bands import Mask, Ticks, Usual, ticks_in, trailing_mean

# Each is a multiple of the sleeper's usual power in that band.
_TRANSIENT_FAST = 10.0
_TRANSIENT_BROAD = 30.0
_TRANSIENT_SLOW = 60.0**2  # of the broad band: a swing of 300 to 500 µV to one side
_DEAD_BROAD = 0.02
_AFTER_MOVEMENT_S, _AFTER_LOSS_S = 8.0, 2.0
_MAX_MISSING = 0.3  # of a quarter second: one lost radio packet passes


def lost(ticks: Ticks, usual: Usual) -> Mask:
    """A hole, or a line that has gone flat or is at its rail."""
    dead = trailing_mean(ticks.broad, 0.25) < _DEAD_BROAD * usual.broad
    return dead | (trailing_mean(ticks.missing, 0.25) > _MAX_MISSING)


def has_transient(ticks: Ticks, usual: Usual) -> Mask:
    """Movement, muscle, a spike or an electrode's pop: far more power than sleep has."""
    fast, sigma = trailing_mean(ticks.fast, 0.25), trailing_mean(ticks.sigma, 0.25)
    beside_sigma = trailing_mean(ticks.broad, 0.25) - 2 * sigma
    # A little of a strong spindle leaks into the fast band.
    sharp = fast - 0.05 * sigma > _TRANSIENT_FAST * usual.fast
    swung = ticks.slow**2 > _TRANSIENT_SLOW * usual.broad
    return sharp | swung | (beside_sigma > _TRANSIENT_BROAD * usual.broad)


def calm_ticks(ticks: Ticks, usual: Usual) -> Callable[[int], bool]:
    """A test of whether the signal up to a tick has been whole and free of movement."""

    @cache
    def masks() -> tuple[Mask, Mask]:
        return has_transient(ticks, usual), lost(ticks, usual)

    def is_calm(tick: int) -> bool:
        spans_s = _AFTER_MOVEMENT_S, _AFTER_LOSS_S
        pairs = zip(masks(), map(ticks_in, spans_s), strict=True)
        return not any(mask[tick - span : tick + 1].any() for mask, span in pairs)

    return is_calm

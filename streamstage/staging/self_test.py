"""Do two ways of running one model agree? Asked of an exported graph, and of a GPU."""

from collections.abc import Sequence
from random import Random

import numpy as np

from streamstage.settings.blueprint import slots_of
from streamstage.signals.channels import Role
from streamstage.signals.timing.windows import Traces, Window, samples_per_epoch
from streamstage.stages import EPOCH_S
from streamstage.staging.ensemble import Model
from streamstage.staging.stager import Stager
from streamstage.staging.state import StagerState

_RATE_HZ = 256
_RHYTHMS_HZ = (1.0, 2.5, 6.0, 10.0, 13.0, 20.0)
_AMPLITUDE_UV = 30.0
_WANDER_KNOTS_S = 1.5


def trial_windows(model: Model, roles: Sequence[Role], epochs: int, seed: int = 0) -> list[Window]:
    """Rhythms that wax, wane and wander over a floor of noise."""
    rng, rate_hz = Random(seed), max(_RATE_HZ, model.view.rate_hz)
    epoch, length = samples_per_epoch(rate_hz), model.view.window_epochs
    time_s = np.arange((epochs + length - 1) * epoch) / rate_hz
    knots_s = np.arange(0, time_s[-1] + _WANDER_KNOTS_S, _WANDER_KNOTS_S)

    def normal(count: int) -> np.ndarray:  # numpy.random would cost the daemon 2 MB
        return np.array([rng.gauss() for _ in range(count)])

    def wander() -> np.ndarray:
        return np.asarray(np.interp(time_s, knots_s, normal(len(knots_s))))

    def channel() -> np.ndarray:
        waves = (
            np.exp(0.7 * wander()) * np.sin(2 * np.pi * hz * time_s + 4 * wander()) / hz
            for hz in _RHYTHMS_HZ
        )
        noise = 0.1 * np.exp(0.4 * wander()) * normal(len(time_s))
        return np.asarray(_AMPLITUDE_UV * (sum(waves) + noise))

    samples = np.array([channel() for _ in roles], np.float32)
    names = tuple(f"{role}{at}" for at, role in enumerate(roles))
    cuts = (samples[:, at * epoch : (at + length) * epoch] for at in range(epochs))
    return [
        Window(at, (at + 1) * EPOCH_S, (Traces(names, tuple(roles), rate_hz, cut),))
        for at, cut in enumerate(cuts)
    ]


def warm_up(stager: Stager) -> None:
    """The first pass through a runtime is slow; let a trial pay for it, not the first epoch."""
    model = stager.model
    for _ in Stager(model, excludes=False).run(trial_windows(model, list(model.limits), 1)):
        pass


def _probabilities(model: Model) -> np.ndarray:
    """Several beds and epochs at once, then one; all the channels, and one alone."""
    stager, slots = Stager(model, excludes=False), slots_of(model.limits)
    nights = [
        trial_windows(model, roles, 3, seed) for seed, roles in enumerate([slots] * 3 + [slots[:1]])
    ]
    stager_states = [StagerState() for _ in nights]
    results = [
        *stager.stage([(s, night[:2]) for s, night in zip(stager_states, nights, strict=True)]),
        *stager.stage([(s, night[2:]) for s, night in zip(stager_states, nights, strict=True)]),
        *map(stager.flush, stager_states),
    ]
    staged = [event for events in results for event in events if event.probabilities]
    risks = [quality.risk or 0.0 for event in staged for quality in event.quality.values()]
    return np.array([*(value for event in staged for value in event.probabilities or ()), *risks])


def disagreement(first: Model, second: Model) -> float:
    """The largest difference between their probabilities and risks; infinite if they have none."""
    ours, theirs = _probabilities(first), _probabilities(second)
    comparable = ours.shape == theirs.shape and ours.size
    return float(np.abs(ours - theirs).max()) if comparable else np.inf

"""Starts a part's state afresh when it no longer describes the sleeper.

That is so after a long gap, and when a channel or its gain has been changed, which the running
scale would take hours to forget.
"""

from collections.abc import Sequence

import numpy as np

from streamstage.quality.channel import ChannelState
from streamstage.signals.channels import Role, Samples
from streamstage.signals.conditioning import BAND_HZ
from streamstage.staging.preparation import Lead
from streamstage.staging.state import Baseline, PartState

LONG_GAP_EPOCHS = 4
"""After this many unscored epochs in a row, the recurrent state starts afresh."""
_LEAST_KEPT_EPOCHS = 10  # so few before a gap may be noise that slipped through, and are no loss
_BANDS = slice(round(2 / BAND_HZ), round(18 / BAND_HZ))  # where sleep changes the power least
_MEMORY_EPOCHS = 480
# Mean distances in log power that sleep does not keep up: a factor of 7 in the EEG. The eyes and
# the chin change far more by themselves, but not by 50 and 90.
_STRANGE: dict[Role, float] = {"eeg": 2.0, "eog": 3.9, "emg": 4.5, "ecg": np.inf}
_STRANGE_EPOCHS = 10
_EXCLUDED_EPOCHS, _RECENT_EPOCHS = 2, 14
_SETTLING_EPOCHS = 120  # until then, the eyes and the chin may have shown only wake


def followed(baseline: Baseline | None, bands: Samples, role: Role = "eeg") -> Baseline:
    """The baseline after one more epoch; a new one, if the old has been wrong for too long."""
    spectrum = np.log(bands[_BANDS] + np.float32(1e-30))
    if baseline is None or baseline.usual.shape != spectrum.shape:
        return Baseline(spectrum)
    change = spectrum - baseline.usual
    is_known = role == "eeg" or baseline.seen >= _SETTLING_EPOCHS
    if is_known and np.abs(change).sum() > _STRANGE[role] * len(change):
        lasting = baseline.strange + 1 >= _STRANGE_EPOCHS
        return (
            Baseline(spectrum)
            if lasting
            else Baseline(baseline.usual, baseline.seen + 1, baseline.strange + 1)
        )
    return Baseline(
        baseline.usual + change / min(baseline.seen + 1, _MEMORY_EPOCHS), baseline.seen + 1
    )


def followed_power(state: ChannelState, bands: Samples) -> tuple[float, bool]:
    """A channel's new `log_power`, and whether the model should judge it afresh.

    The model sets each epoch against the last ones. After a change of gain, or after noise of
    another size, that would keep good EEG excluded for many minutes.
    """
    now = float(np.log(bands[_BANDS] + np.float32(1e-30)).mean())
    if state.log_power is None:
        return now, False
    change = now - state.log_power
    if state.bad_epochs >= _EXCLUDED_EPOCHS and abs(change) > _STRANGE["eeg"]:
        return now, True
    return state.log_power + change / _RECENT_EPOCHS, False


def changed_channels(state: PartState, leads: Sequence[Lead]) -> list[str]:
    """Follow each lead's baseline spectrum, and name those that have left theirs for good.

    Once the whole EEG has changed, it was the amplifier, and so every lead has.
    """
    usable, changed = [lead for lead in leads if lead.usable], []
    for lead in usable:
        before = state.baselines.get(lead.name)
        baseline = state.baselines[lead.name] = followed(before, lead.bands, lead.role)
        if before is not None and baseline.seen == 1:
            changed.append(lead.name)
    eeg = [lead.name for lead in usable if lead.role == "eeg"] if changed else []
    if set(eeg) & set(changed) and all(state.baselines[n].seen <= _STRANGE_EPOCHS for n in eeg):
        return [lead.name for lead in leads]
    return changed


def forget(state: PartState, changed: list[str], in_use: list[str]) -> None:
    """Drop the running scale of the changed channels; and all the state, if all have changed."""
    for name in changed:
        state.scales.pop(name, None)
        state.judged.pop(name, None)
    if changed and changed == in_use:
        state.scales, state.hidden, state.seen = {}, None, 0


def skip(state: PartState, epochs: int) -> None:
    """Account for epochs that the part did not stage."""
    state.memory += [None] * epochs
    state.unscored_run += epochs
    if state.unscored_run >= LONG_GAP_EPOCHS:
        state.hidden = None
        if state.seen < _LEAST_KEPT_EPOCHS:
            state.scales, state.seen = {}, 0

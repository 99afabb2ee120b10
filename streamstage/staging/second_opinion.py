"""Every few epochs, and at any doubt, asks the model whether a channel is EEG as if its night had
just begun.

With hours of good EEG in its state, the model takes many minutes to believe that an electrode has
come off. From an empty state it sees that within a few epochs.
"""

from collections.abc import Sequence

from streamstage.quality.channel import NOT_EEG_LIMIT
from streamstage.staging import two_view
from streamstage.staging.ensemble import Part
from streamstage.staging.preparation import Prepared
from streamstage.staging.state import PartState
from streamstage.staging.two_view import Request, Result

_EVERY_EPOCHS = 4
_SUSPICION = 0.02  # a second opinion begins, and goes on, at this probability of "not EEG"
_LEAST_EPOCHS, _MOST_EPOCHS = 3, 12  # on fewer epochs, quiet wake can pass for noise
_SECONDED = 0.15  # with this probability from the night's own state, it need not wait for those
_OVERRULED = ("not_eeg", "risk", "artifact", "new_quality_state")


def overrule(part: Part, results: Sequence[Result | None], epochs: Sequence[Prepared]) -> None:
    """In place, for each bed's result. The channel then goes on from the second opinion's state."""
    asked, requests = [], []
    for result, epoch in zip(results, epochs, strict=True):
        if result is None or epoch.is_interim:
            continue
        state, leads, _ = result.request
        going = {one.key: state.afresh.pop(one.key) for one in leads if one.key in state.afresh}
        is_due = epoch.epoch % _EVERY_EPOCHS == 0
        rows = [
            row
            for row, lead in enumerate(leads)
            if lead.key in going or is_due or result.output.not_eeg[row] >= _SUSPICION
            if lead.usable and lead.role != "emg" and result.output.not_eeg[row] < NOT_EEG_LIMIT
        ]
        asked.append((result, rows, going))
        fresh = PartState(judged={key: values for key, (values, _) in going.items()})
        requests.append(Request(fresh, [leads[row] for row in rows], [False] * len(rows)))
    for (result, rows, going), other in zip(asked, two_view.run(part, requests), strict=True):
        for at, row in enumerate(rows):
            assert other
            key, not_eeg = result.request.leads[row].key, other.output.not_eeg[at]
            seen = 1 + (going[key][1] if key in going else 0)
            is_settled = seen >= _LEAST_EPOCHS or result.output.not_eeg[row] >= _SECONDED
            if is_settled and not_eeg >= NOT_EEG_LIMIT:
                for name in _OVERRULED:
                    getattr(result.output, name)[row] = getattr(other.output, name)[at]
            elif seen < _MOST_EPOCHS and not_eeg >= _SUSPICION:
                result.request.state.afresh[key] = other.output.new_quality_state[at].copy(), seen

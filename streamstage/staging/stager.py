"""Windows in, stages out. Any number of beds and epochs go through the model together.

A window is checked and resampled (`preparation`), and its channels are judged (`judging`). Each
part of the model then stages the usable ones (`two_view`, `heads`), and their predictions are added
up (`ensemble`) into the provisional stage. Once the look-ahead has come, they give the final one.
"""

from collections.abc import Iterable, Iterator, Sequence
from itertools import islice

from streamstage.signals.channels import ROLES
from streamstage.signals.timing.windows import Window
from streamstage.stages import EPOCH_S
from streamstage.staging import two_view
from streamstage.staging.ensemble import Model, PartPrediction
from streamstage.staging.events import Staged
from streamstage.staging.heads import Due, causal_predictions, delayed_votes
from streamstage.staging.judging import Judge
from streamstage.staging.preparation import Prepared, prepare
from streamstage.staging.shipped import judge_of
from streamstage.staging.state import PartState, StagerState
from streamstage.staging.views import Windows

Job = tuple[StagerState, Sequence[Window]]
"""Consecutive windows of one sleeper."""
BATCH_SAMPLES = 1_500_000
_BATCH_EPOCHS = 64
_BROKEN = "the model's answer is not a number"


def batches(windows: Iterable[Window]) -> Iterator[list[Window]]:
    """Group one night's windows so that a batch is efficient but small in memory."""
    remaining = iter(windows)
    for first in remaining:
        size = sum(traces.samples.size for traces in first.traces)
        yield [first, *islice(remaining, min(_BATCH_EPOCHS - 1, BATCH_SAMPLES // size))]


class Stager:
    """Holds no state of a night; that is in each bed's `StagerState`."""

    def __init__(self, model: Model, excludes: bool = True) -> None:
        """Without `excludes`, the model's judgement of a channel is reported but not acted on."""
        self.model, judge = model, judge_of(model)
        own = [at for at, part in enumerate(model.parts) if part is judge]
        self._judge = Judge(judge, model.view.window_s, model.limits, bool(own), excludes)
        self._judge_at = own[0] if own else len(model.parts)

    def stage(self, jobs: Sequence[Job]) -> list[list[Staged]]:
        """Advance each sleeper through its windows. A final follows the epoch that settled it."""
        ahead = self.model.lookahead
        provisionals = self._provisionals(jobs)
        finals = self._finals([stager_state for stager_state, _ in jobs], keep=ahead)
        return [
            sorted(new + settled, key=lambda event: event.epoch + ahead * (event.head == "final"))
            for new, settled in zip(provisionals, finals, strict=True)
        ]

    def flush(self, stager_state: StagerState) -> list[Staged]:
        """Give the outstanding finals now, with as much look-ahead as there is."""
        return self._finals([stager_state], keep=0)[0]

    def give_up(
        self, stager_state: StagerState, windows: Sequence[Window], reason: str
    ) -> list[Staged]:
        """Account for windows without the model, and forget a state that may be to blame."""
        skipped = [Staged("provisional", w.epoch, None, reason, EPOCH_S, {}) for w in windows]
        stager_state.parts = []
        stager_state.pending += skipped
        return skipped + self.flush(stager_state)

    def peek(self, jobs: Sequence[Job]) -> list[Staged]:
        """The provisional stage of one window for each sleeper, who is left unchanged."""
        copies = [(stager_state.copy(), windows) for stager_state, windows in jobs]
        return [provisionals[0] for provisionals in self._provisionals(copies)]

    def run(
        self, windows: Iterable[Window], stager_state: StagerState | None = None
    ) -> Iterator[Staged]:
        """A whole night, by default from an empty state."""
        stager_state = stager_state or StagerState()
        for batch in batches(windows):
            yield from self.stage([(stager_state, batch)])[0]
        yield from self.flush(stager_state)

    def _states(self, stager_state: StagerState) -> list[PartState]:
        waiting, wanted = len(stager_state.pending), max(len(self.model.parts), self._judge_at + 1)
        while len(stager_state.parts) < wanted:
            stager_state.parts.append(PartState(memory=[None] * waiting))
        return stager_state.parts

    def _judge_in_turn(
        self, stager_states: Sequence[StagerState], nights: Sequence[Sequence[Prepared]]
    ) -> list[list[list[PartPrediction | None]]]:
        """Judge epoch by epoch, as each decision depends on the last. The two-view parts keep
        step; their predictions are returned by part, sleeper and epoch."""
        predictions: list[list[list[PartPrediction | None]]] = [
            [[] for _ in nights] for _ in self.model.parts
        ]
        for turn in range(max(map(len, nights), default=0)):
            beds = [bed for bed, night in enumerate(nights) if turn < len(night)]
            epochs = [nights[bed][turn] for bed in beds]
            states = [self._states(stager_states[bed]) for bed in beds]
            judging = [state[self._judge_at] for state in states]
            before = [state.judged for state in judging]
            results = self._judge.judge(
                list(zip((stager_states[bed] for bed in beds), judging, epochs, strict=True))
            )
            for at, part in enumerate(self.model.parts):
                if part.is_two_view:
                    earlier = list(zip(before, results, strict=True)) * (at == self._judge_at)
                    cast = two_view.advance(part, [own[at] for own in states], epochs, earlier)
                    for bed, prediction in zip(beds, cast, strict=True):
                        predictions[at][bed].append(prediction)
        return predictions

    def _provisionals(self, jobs: Sequence[Job]) -> list[list[Staged]]:
        stager_states, judged = (
            [stager_state for stager_state, _ in jobs],
            prepare([night for _, night in jobs]),
        )
        by_part = self._judge_in_turn(stager_states, judged)
        nights = [[(epoch.leads, Windows(epoch.leads)) for epoch in night] for night in judged]
        for at, part in enumerate(self.model.parts):
            if not part.is_two_view:
                states = [self._states(stager_state)[at] for stager_state in stager_states]
                by_part[at] = causal_predictions(part, states, nights)
        results = []
        for stager_state, night, *predictions in zip(stager_states, judged, *by_part, strict=True):
            ballots = zip(night, zip(*predictions, strict=True), strict=True)
            results.append([self._provisional(epoch, cast) for epoch, cast in ballots])
            stager_state.pending += results[-1]
        return results

    def _provisional(self, epoch: Prepared, predictions: Sequence[PartPrediction | None]) -> Staged:
        probabilities = self.model.tally(predictions)
        good = [lead for lead in epoch.leads if lead.usable and probabilities]
        shown = min(good, key=lambda lead: ROLES.index(lead.role), default=None)
        return Staged(
            "provisional",
            epoch.epoch,
            probabilities,
            None if probabilities else _BROKEN if any(predictions) else _why_not(epoch),
            max((lead.quality.context_s for lead in good), default=EPOCH_S),
            epoch.quality,
            spectrum=shown.bands if shown else None,
            electrodes=epoch.electrodes,
        )

    def _finals(self, stager_states: Sequence[StagerState], keep: int) -> list[list[Staged]]:
        """Settle all but the newest `keep` of each sleeper's pending epochs."""
        counts = [max(0, len(stager_state.pending) - keep) for stager_state in stager_states]
        by_part = []
        for at, part in enumerate(self.model.parts):
            pairs = zip(stager_states, counts, strict=True)
            dues = [Due(self._states(s)[at], len(s.pending), count) for s, count in pairs]
            by_part.append(delayed_votes(part, dues))
        results = []
        for stager_state, count, *predictions in zip(stager_states, counts, *by_part, strict=True):
            settled, stager_state.pending = (
                stager_state.pending[:count],
                stager_state.pending[count:],
            )
            tallies = (self.model.tally(cast) for cast in zip(*predictions, strict=True))
            revised = zip(settled, tallies, strict=True)
            results.append([early.as_final(late or early.probabilities) for early, late in revised])
        return results


def _why_not(epoch: Prepared) -> str:
    qualities = (lead.quality for lead in epoch.leads if not lead.usable)
    reasons = dict.fromkeys(
        "too little signal" if q.state == "missing" else q.reason or q.state for q in qualities
    )
    return "; ".join(reasons) or "no channel that the model takes"

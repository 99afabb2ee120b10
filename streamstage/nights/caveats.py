"""What a night's stages give cause to say, for those who are shown no summary of them."""

from collections.abc import Iterable

from streamstage.nights.doubts import Doubts
from streamstage.nights.statistics import NOTABLE_GAP_MIN
from streamstage.quality.summary import NOTABLY_LEFT_OUT, Tally, is_gap
from streamstage.stages import EPOCH_S
from streamstage.staging.events import Staged


class Caveats:
    def __init__(self, events: Iterable[Staged] = ()) -> None:
        self._leads, self._doubts, self._gap_min = Tally(), Doubts(), 0.0
        self.add(events)

    def add(self, events: Iterable[Staged]) -> None:
        for final in (event for event in events if event.head == "final"):
            self._leads.add(final.quality)
            self._doubts.add(final.probabilities)
            self._gap_min += is_gap(final.quality) * EPOCH_S / 60

    def notes(self) -> list[str]:
        gaps = [f"{self._gap_min:g} min have no samples, and so no stage"]
        notes = self._leads.notes(NOTABLY_LEFT_OUT) + self._doubts.notes()
        return gaps + notes if self._gap_min >= NOTABLE_GAP_MIN else notes

"""Sends the beds' messages on their way: to the journal first, then to whoever listens."""

import logging
import time
from collections.abc import Callable

from streamstage.daemon.bed import Bed
from streamstage.daemon.message_log import Outgoing
from streamstage.daemon.outputs.markers import Markers
from streamstage.daemon.outputs.metrics import Metrics
from streamstage.daemon.store.journal import Journal
from streamstage.wire import AlertMessage, Cue

log = logging.getLogger(__name__)
_RETRY_S = 2.0


class Dispatcher:
    """Only a cue is published before it is in the journal, since it cannot wait."""

    def __init__(
        self,
        journal: Journal,
        metrics: Metrics,
        markers: Markers | None,
        publish: Callable[[Outgoing], None],
    ) -> None:
        self._journal, self._metrics = journal, metrics
        self._markers, self._publish = markers, publish
        self._retry_at = 0.0

    def dispatch(self, beds: list[Bed], last: bool = False) -> None:
        outgoing = [item for bed in beds for item in bed.drain(self._journal)]
        self._send([item for item in outgoing if isinstance(item[0], Cue)])  # these cannot wait
        self._write(last)
        self._send([item for item in outgoing if not isinstance(item[0], Cue)])
        while self._journal.confirmations:
            self._journal.confirmations.pop(0)()
        error, damage = self._journal.error, self._journal.damage
        text = f"the journal cannot be written: {error}" if error else damage
        for bed in beds:
            bed.alerts.fault(
                "journal",
                text,
                "the journal is being written again",
                "critical" if error else "warning",
            )

    def _write(self, last: bool) -> None:
        journal, failing = self._journal, self._journal.error
        due = (last or time.monotonic() >= self._retry_at) if failing else journal.pending
        if due:
            journal.write()
            self._retry_at = time.monotonic() + _RETRY_S
        if journal.error and not failing:
            log.error("cannot write the journal (%s); messages are kept in memory", journal.error)
        self._metrics.backlog.set(journal.backlog)

    def _send(self, outgoing: Outgoing) -> None:
        if outgoing:
            self._publish(outgoing)
        for message, _ in outgoing:
            if self._markers:
                self._markers.push(message)
            self._metrics.observe(message)
            if isinstance(message, AlertMessage):
                text = f"alert {message.rule} {message.state}: {message.message}"
                log.warning("%s", text, extra={"bed": message.bed})

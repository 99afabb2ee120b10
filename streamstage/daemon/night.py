"""One night of one bed: its numbering, its model and alert state, and its messages."""

import json
import secrets
import time
from collections.abc import Sequence
from datetime import UTC, datetime
from typing import TYPE_CHECKING, Any, TypeVar

from pydantic_core import to_json

from streamstage import wire
from streamstage.daemon.sources.anchor import Anchor
from streamstage.daemon.sources.connection import Connection
from streamstage.daemon.store.journal import Journal
from streamstage.daemon.store.reader import Entry, NightRow
from streamstage.formats.night import NO_STAGE, outline_letter, pack_spectrum
from streamstage.nights.alerts import Alerter
from streamstage.nights.presence import Presence, had_a_brain
from streamstage.nights.rules import Rule
from streamstage.nights.screening import StageMeans
from streamstage.quality.summary import is_by_muscle
from streamstage.stages import EPOCH_S, STAGES, Stage
from streamstage.staging.events import Alert, Staged
from streamstage.staging.sleeper import Sleeper

if TYPE_CHECKING:
    from streamstage.events.tracker import Tracker

AnyAside = TypeVar("AnyAside", bound=wire.Aside)
_ABOUT = ("model", "models", "epochs", "montage", "synthetic", "apnea_risk", "emg_alone_min")
_RESUMED = ("outlets", "replay_s", "replay_file", "stopped")


def _probabilities(event: Staged) -> dict[Stage, float] | None:
    values = event.probabilities
    return None if values is None else {s: round(p, 6) for s, p in zip(STAGES, values, strict=True)}


def _quality(event: Staged) -> dict[str, dict[str, Any]]:
    return {
        name: {
            **vars(q),
            "missing_s": round(q.missing_s, 3),
            "amplitude_uv": float(f"{q.amplitude_uv:.3g}"),
            "risk": q.risk and round(q.risk, 3),
        }
        for name, q in event.quality.items()
    }


def _electrodes(event: Staged) -> dict[str, dict[str, Any]]:
    return {name: vars(said) for name, said in event.electrodes.items()}


class Night:
    """A bed always has one, so that its messages have an id and numbers.

    It is `running` from its first sample. Before that it is blank, or `idle`: samples flow and are
    judged, but there is no brain in them, so nothing of them is published or kept. A night that is
    not running enters the journal only for an alarm or a mark, and is not listed.
    """

    def __init__(
        self, bed: str, model: str, rules: Sequence[Rule], saved: NightRow | None = None
    ) -> None:
        state: dict[str, Any] = json.loads(saved.state) if saved else {}
        ran = saved if "sleeper" in state else None
        about = ran.about if ran else {}
        self.bed, self.model = bed, model
        self.id = saved.id if saved else f"{datetime.now():%Y%m%d}-{secrets.token_hex(4)}"
        self.started = ran.started if ran else None
        self.idle = self.ended = False
        self.epochs: int = about.get("epochs", 0)
        self.models = ran.models if ran else []
        self.montage: str = about.get("montage", "")
        self.synthetic: bool = about.get("synthetic", False)
        self.apnea_risk: float | None = about.get("apnea_risk")
        self.emg_alone_min: float = about.get("emg_alone_min", 0.0)
        self.seq: int = state.get("seq", 0)
        self.marked: bool = state.get("marked", False)
        """Someone has put a mark on it, so it is kept whatever it holds."""
        self.outlets: list[str] = state.get("outlets", [])
        """The uids of the outlets last connected."""
        self.replay_s: int | None = state.get("replay_s")
        """The length of the recording, where the signal is a replay."""
        self.replay_file: str | None = state.get("replay_file")
        self.stopped: bool = state.get("stopped", False)
        """The daemon was stopped on purpose, and no stream has connected since."""
        self.anchor = Anchor(**state.get("anchor", {}))
        self.means = StageMeans(**state.get("means", {}))
        self.presence = Presence(**state.get("presence", {}))
        self.alerter = Alerter(rules, state.get("alerter"))
        self.sleeper = (
            Sleeper.from_json(state["sleeper"], about["model"] == model) if ran else Sleeper()
        )
        self.tracker: Tracker | None = None
        self._outline = list(ran.outline or "") if ran else []
        self.glimpse: dict[str, Any] = {}
        """While idle: how the channels and electrodes looked in the last epoch."""
        self.outbox: list[tuple[wire.Message, bytes | None]] = []
        """Messages not yet journalled and published, each with its epoch's spectrum."""
        self.changed = False

    @property
    def running(self) -> bool:
        return self.started is not None and not self.idle

    def begin(self, chunk_s: float) -> None:
        if self.started is None:
            self.started, self.changed = time.time() - min(chunk_s, 2.0), True

    def goes_on_with(self, inlet: Connection, silence_s: float) -> bool:
        """Is this stream more of this night, or the start of another?"""
        if time.time() - self.anchor.reached_at > silence_s:
            return False
        if inlet.header.uid in self.outlets:
            return True
        if self.replay_s is not None or inlet.replay:
            tag, ours = inlet.replay, (self.replay_file, self.replay_s)
            same_file = tag is not None and (tag.file, tag.duration_s) == ours
            if not same_file or self.anchor.reached_s >= (self.replay_s or 0) - 1:
                return False
        return not (self.stopped or self.idle)

    def trade_messages(self, other: "Night") -> None:
        """Exchange ids, and with them all that has been said under each."""
        for key in ("id", "seq", "marked", "outbox", "changed"):
            vars(self)[key], vars(other)[key] = vars(other)[key], vars(self)[key]

    def clock(self, at_s: float) -> datetime:
        """The local time of a point on the grid."""
        return datetime.fromtimestamp((self.started or time.time()) + at_s)

    @property
    def now_s(self) -> float:
        """The present moment on the grid, also while no samples come."""
        return self.anchor.reached_s + max(0.0, time.time() - self.anchor.reached_at)

    def row(self) -> NightRow:
        about = {key: getattr(self, key) for key in _ABOUT}
        about["unsure_min"] = self.alerter.sureness.unsure_min
        state: dict[str, Any] = {"seq": self.seq, "marked": self.marked}
        if not self.running:
            about["epochs"] = 0
            return NightRow(
                self.id, self.bed, time.time(), self.ended, about, json.dumps(state), "", False
            )
        outline, started = "".join(self._outline), self.started or 0
        if self.ended:
            listed = self.marked or had_a_brain([letter != NO_STAGE for letter in outline])
            return NightRow(self.id, self.bed, started, True, about, "{}", outline, listed)
        state |= {
            **{key: getattr(self, key) for key in _RESUMED},
            **{key: vars(getattr(self, key)) for key in ("anchor", "means", "presence")},
            "alerter": self.alerter.to_json(),
            "sleeper": self.sleeper.to_json(),
        }
        saved = to_json(state, fallback=float).decode()  # quicker than json, and a stage waits
        return NightRow(self.id, self.bed, started, False, about, saved, outline)

    def drain(self, journal: Journal) -> list[tuple[wire.Message, str]]:
        """Queue the outbox and the state for the journal. Returns each message with its JSON."""
        outgoing, entries = [], []
        for message, spectrum in self.outbox:
            outgoing.append((message, body := message.model_dump_json()))
            if isinstance(message, wire.Aside):
                journal.queue_aside(message.night, message.kind, body)
            elif message.seq is not None:
                entries.append(Entry(self.id, message.seq, body, spectrum))
        if self.changed:
            journal.queue([self.row()], entries)
        self.outbox, self.changed = [], False
        return outgoing

    def _envelope(self, numbered: bool) -> dict[str, Any]:
        self.seq += numbered
        self.changed |= numbered
        return {
            "bed": self.bed,
            "night": self.id,
            "seq": self.seq if numbered else None,
            "time": datetime.now(UTC),
        }

    def add_stages(self, events: Sequence[Staged]) -> None:
        for event in events:
            if event.head == "provisional":
                self.epochs = event.epoch + 1
            if not self.idle:
                self._add_stage(event)
            elif event.head == "provisional":
                self.glimpse = {
                    "reason": event.reason,
                    "quality": {
                        name: wire.ChannelQuality(**fields).model_dump()
                        for name, fields in _quality(event).items()
                    },
                    "electrodes": _electrodes(event),
                }

    def _add_stage(self, event: Staged) -> None:
        fields = {
            **self._envelope(numbered=True),
            "epoch": event.epoch,
            "onset": event.onset_s,
            "stage": event.stage,
            "probabilities": _probabilities(event),
            "reason": event.reason,
            "context_s": event.context_s,
            "quality": _quality(event),
            "model": self.model,
        }
        if event.head == "final":
            revised = event.stage != event.provisional
            self.outbox.append((wire.Final(**fields, revised=revised), None))
            self.means.settle(event)
        else:
            if self.models[-1:] != [self.model]:
                self.models = [*self.models, self.model]
            if event.stage and is_by_muscle(event.quality):
                self.emg_alone_min += EPOCH_S / 60
            fields["electrodes"] = _electrodes(event)
            self.outbox.append((wire.Provisional(**fields), pack_spectrum(event.spectrum)))
            if self.tracker:
                self.tracker.judge(event.epoch, event.probabilities, event.quality)
        self._outline += NO_STAGE * (event.epoch + 1 - len(self._outline))
        self._outline[event.epoch] = outline_letter(event.stage)
        self.add_alerts(self.alerter.on_stage(event))

    def add_interim(self, event: Staged, end_s: float) -> None:
        if not self.idle:
            fields: dict[str, Any] = {"stage": event.stage, "probabilities": _probabilities(event)}
            self.outbox.append(
                (wire.Interim(**self._envelope(numbered=False), **fields, end=end_s), None)
            )

    def add_alerts(self, alerts: Sequence[Alert]) -> None:
        for alert in alerts:
            self.outbox.append(
                (wire.AlertMessage(**self._envelope(numbered=True), **vars(alert)), None)
            )

    def add_aside(self, kind: type[AnyAside], **fields: Any) -> AnyAside:
        message = kind(**self._envelope(numbered=False), **fields)
        self.outbox.append((message, None))  # type: ignore[arg-type]
        return message

    def add_answer(
        self, rule: str, channel: str | None, snoozed_until: datetime | None = None
    ) -> wire.Ack:
        self.changed = True  # so that the night is in the journal, whatever else it holds
        return self.add_aside(wire.Ack, rule=rule, channel=channel, snoozed_until=snoozed_until)

    def add_status(self, state: wire.BedState, detail: str) -> None:
        status = wire.Status(
            **self._envelope(numbered=False),
            state=state,
            last_seq=self.seq,
            detail=detail,
            started=datetime.fromtimestamp(self.started or 0, UTC) if self.running else None,
            synthetic=self.synthetic and self.started is not None,
        )
        self.outbox.append((status, None))

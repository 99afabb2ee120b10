"""The signal of one bed from one origin in time, and all that has been worked out from it."""

import time
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import datetime
from typing import TYPE_CHECKING, Any

from streamstage.daemon.checkpoint import NightCheckpoint
from streamstage.daemon.sources.anchor import Anchor
from streamstage.daemon.sources.connection import Connection
from streamstage.daemon.sources.push import Pushed
from streamstage.daemon.store.reader import NightRow
from streamstage.events.vitals import VitalsMonitor
from streamstage.formats.clock import utc_offsets
from streamstage.formats.night import NO_STAGE, outline_letter
from streamstage.formats.recordings.edf_header import SYNTHETIC
from streamstage.nights.alerts import Alerter
from streamstage.nights.presence import Presence
from streamstage.nights.rules import Rule
from streamstage.nights.screening import StageMeans
from streamstage.notices import Notice
from streamstage.quality.summary import is_emg_alone
from streamstage.signals.event import EventKind
from streamstage.stages import EPOCH_S
from streamstage.staging.events import Alert, Staged
from streamstage.staging.state import StagerState

if TYPE_CHECKING:
    from streamstage.events.tracker import Tracker

_KEPT_OUTLETS = 16
_SESSION_PATIENCE_S = 12 * 3600.0
_OVERLAP_S = 60.0  # a session that begins any earlier within a night is another night's upload


@dataclass
class Streams:
    """What is known of the streams that were last connected. It passes from night to night."""

    montage: str = ""
    synthetic: bool = False
    outlets: list[str] = field(default_factory=list)
    """Their uids."""
    replay_s: int | None = None
    """The length of the recording, where the signal is a replay."""
    replay_file: str | None = None
    pushed: bool = False
    in_session: bool = False
    """The sender has a session, so it keeps what it cannot send, and will bring it later."""

    def add(self, inlet: Connection, montage: str, is_first: bool) -> None:
        """`is_first` says that no other stream has given this night a sample."""
        self.montage, self.outlets = montage, [*self.outlets, inlet.header.uid][-_KEPT_OUTLETS:]
        self.replay_s = inlet.replay.duration_s if inlet.replay else None
        self.replay_file = inlet.replay.file if inlet.replay else None
        self.pushed, self.in_session = isinstance(inlet, Pushed), inlet.session is not None
        self.synthetic = inlet.header.manufacturer == SYNTHETIC or (self.synthetic and not is_first)


class LiveNight:
    """Between nights a bed has one too, to judge its signal, but publishes nothing of it."""

    def __init__(self, rules: Sequence[Rule], streams: Streams | None = None) -> None:
        self.streams = streams or Streams()
        self.started: float | None = None
        """The Unix time of the grid's origin, from the first sample on."""
        self.epochs = 0
        self.outline: list[str] = []
        """A letter for each epoch's stage."""
        self.models: list[str] = []
        self.apnea_risk: float | None = None
        self.emg_alone_min = 0.0
        self.rate_notices: dict[str, list[Notice]] = {}
        """By stream."""
        self.anchor, self.means, self.presence = Anchor(), StageMeans(), Presence()
        self.alerter, self.stager_state = Alerter(rules), StagerState()
        self.tracker: Tracker | None = None
        self.vitals: VitalsMonitor | None = None
        self.searched: list[EventKind] = []

    @classmethod
    def resumed(
        cls, rules: Sequence[Rule], row: NightRow, saved: NightCheckpoint, model: str
    ) -> "LiveNight":
        about = row.about
        replay, push = (saved.replay_s, saved.replay_file), (saved.pushed, saved.in_session)
        night = cls(rules, Streams(about["montage"], about["synthetic"], saved.outlets, *replay))
        night.streams.pushed, night.streams.in_session = push
        for notice in row.notices:
            night.rate_notices.setdefault(notice.data["source"], []).append(notice)
        night.started, night.epochs, night.models = row.started, about["epochs"], row.models
        night.outline = list(row.outline or "")
        night.apnea_risk, night.emg_alone_min = about["apnea_risk"], about.get("emg_alone_min", 0.0)
        night.anchor, night.means, night.presence = saved.anchor, saved.means, saved.presence
        night.alerter = Alerter(rules, saved.alerter)
        night.stager_state = StagerState.from_json(saved.stager, about["model"] == model)
        return night

    def checkpoint(self, stopped: bool) -> NightCheckpoint:
        """Without validation, since a stage waits for it."""
        return NightCheckpoint.model_construct(
            stopped=stopped,
            outlets=self.streams.outlets,
            replay_s=self.streams.replay_s,
            replay_file=self.streams.replay_file,
            pushed=self.streams.pushed,
            in_session=self.streams.in_session,
            anchor=self.anchor,
            means=self.means,
            presence=self.presence,
            alerter=self.alerter.to_json(),
            stager=self.stager_state.to_json(),
        )

    def about(self, model: str) -> dict[str, Any]:
        """For `NightRow.about`."""
        is_blind = self.tracker is not None and not self.tracker.sees_arousals
        return {
            "model": model,
            "models": self.models,
            "epochs": self.epochs,
            "montage": self.streams.montage,
            "synthetic": self.streams.synthetic,
            "apnea_risk": self.apnea_risk,
            "emg_alone_min": self.emg_alone_min,
            "unsure_min": self.alerter.confidence.unsure_min,
            "searched": [kind for kind in self.searched if kind != "arousal" or not is_blind],
            "utc_offsets": utc_offsets(self.started or time.time(), self.epochs * EPOCH_S),
            "source_notices": [
                notice.about(stream).to_json()
                for stream, notices in self.rate_notices.items()
                for notice in notices
            ],
        }

    def goes_on_with(self, inlet: Connection, silence_s: float, takes_others: bool) -> bool:
        """Whether this stream is more of the same signal. Unless the night `takes_others`, that
        needs an outlet that it has had before."""
        streams = self.streams
        quiet_s, session = time.time() - self.anchor.reached_at, inlet.session
        if inlet.header.uid in streams.outlets:
            return quiet_s <= self.patience_s(silence_s)
        if session and session.state.started and self.started:
            begins_s = session.state.started + session.state.next_s - self.started
            return takes_others and -_OVERLAP_S <= begins_s - self.anchor.reached_s <= silence_s
        if quiet_s + self.anchor.behind_s > silence_s:
            return False
        if streams.replay_s is not None or inlet.replay:
            tag, ours = inlet.replay, (streams.replay_file, streams.replay_s)
            same_file = tag is not None and (tag.file, tag.duration_s) == ours
            if not same_file or self.anchor.reached_s >= (streams.replay_s or 0) - 1:
                return False
        return takes_others

    def patience_s(self, silence_s: float) -> float:
        """For how long the night waits for samples."""
        return max(silence_s, _SESSION_PATIENCE_S * self.streams.in_session)

    def alarm_clock(self, at_s: float) -> datetime:
        """A fast replay runs the alarm's clock ahead, but a phone's backlog must never do so."""
        is_real = self.streams.pushed and not self.streams.synthetic
        return min(self.clock(at_s), datetime.now()) if is_real else self.clock(at_s)

    def clock(self, at_s: float) -> datetime:
        """The local time of a point on the grid."""
        return datetime.fromtimestamp((self.started or time.time()) + at_s)

    @property
    def now_s(self) -> float:
        """The present moment on the grid, also while no samples come."""
        anchor = self.anchor
        return anchor.reached_s + anchor.behind_s + max(0.0, time.time() - anchor.reached_at)

    def add_stage(self, event: Staged, model: str) -> list[Alert]:
        """Returns the alerts that it raises or clears."""
        if event.head == "final":
            self.means.settle(event)
        else:
            self.epochs = event.epoch + 1
            if self.models[-1:] != [model]:
                self.models = [*self.models, model]
            if event.stage and is_emg_alone(event.quality):
                self.emg_alone_min += EPOCH_S / 60
            if self.tracker:
                self.tracker.judge(event.epoch, event.probabilities, event.quality)
        self.outline += NO_STAGE * (event.epoch + 1 - len(self.outline))
        self.outline[event.epoch] = outline_letter(event.stage)
        return self.alerter.on_stage(event)

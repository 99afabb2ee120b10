"""What the journal keeps beside a bed's open night, so that a restarted daemon can resume it."""

import json
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict

from streamstage.daemon.sources.anchor import Anchor
from streamstage.errors import UserError
from streamstage.nights.presence import Presence
from streamstage.nights.screening import StageMeans
from streamstage.quality.backups import backup_key

VERSION = 3
Saved = dict[str, Any]


class NightCheckpoint(BaseModel):
    """The fields are those of `LiveNight` and `Streams`, or their JSON."""

    stopped: bool
    outlets: list[str]
    replay_s: int | None
    replay_file: str | None
    pushed: bool = False
    in_session: bool = False
    anchor: Anchor
    means: StageMeans
    presence: Presence
    alerter: Saved
    stager: Saved

    model_config = ConfigDict(ser_json_inf_nan="constants")


class Checkpoint(BaseModel):
    """The numbering of a bed's messages, and the state of its night."""

    version: Literal[3] = 3
    seq: int = 0
    marked: bool = False
    night: NightCheckpoint | None = None
    """None where the messages are only those of an alarm or a mark between nights."""

    model_config = ConfigDict(ser_json_inf_nan="constants")

    def dumps(self) -> str:
        return self.model_dump_json(fallback=float)

    @classmethod
    def loads(cls, text: str) -> "Checkpoint":
        """Of this or any earlier version."""
        saved = json.loads(text)
        if saved.get("version", 0) > VERSION:
            raise UserError("a night in the journal was begun by a newer streamstage; upgrade it")
        return cls.model_validate(saved if "version" in saved else _migrated(saved))


def _migrated(saved: Saved) -> Saved:
    """Releases up to 0.4.3 wrote one flat record without a version, and added fields over time."""
    numbering = {"seq": saved.get("seq", 0), "marked": saved.get("marked", False)}
    if "sleeper" not in saved:
        return numbering
    absent: Saved = {"replay_file": None, "presence": {}}
    return numbering | {"night": absent | saved | {"stager": migrated_stager(saved["sleeper"])}}


def migrated_stager(saved: Saved) -> Saved:
    """Release 0.1.0 held its one part's state at the top. Of the channels' states, the units, the
    backups' gains and the live electrodes still hold."""
    parts = [
        {"weights": [1.0] * len(part["memory"]), "seen": 0, "judged": {}, "afresh": {}}
        | part
        | {"baselines": part.get("habits", {})}
        for part in saved.get("parts", [saved])
    ]
    leads = saved.get("leads", {})
    channels = {name: {"unit_gain": gain} for name, gain in saved["unit_fixes"].items()}
    for pair, (log_gain, count) in leads.get("matches", {}).items():
        channels[backup_key(*pair.split("\n"))] = {"log_gain": log_gain, "gain_measurements": count}
    electrodes = {name: {"was_live": True} for name in leads.get("live", ())}
    return saved | {"parts": parts, "channels": channels, "electrodes": electrodes}

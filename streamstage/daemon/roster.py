"""The beds that were made at run time, their tokens, and the model of each bed."""

import hashlib
import secrets
from pathlib import Path
from typing import NamedTuple

from streamstage.daemon.config import BedConfig, Config
from streamstage.daemon.store.edits import Editor
from streamstage.errors import UserError
from streamstage.staging.model import load_model
from streamstage.staging.self_test import warm_up
from streamstage.staging.stager import Stager

TOKEN_PREFIX = "bed_"


class _Record(NamedTuple):
    token_hash: str | None = None
    """None for a bed of the configuration."""
    model: str | None = None
    configured: str | None = None
    """The configuration's model when `model` was chosen. If that has been edited since, it wins."""


def _hashed(token: str) -> str:
    """A token is 256 random bits, so a slow hash would add nothing."""
    return hashlib.sha256(token.encode(errors="replace")).hexdigest()


class Roster:
    """Each change is in the journal when its method returns, so those methods block."""

    def __init__(self, config: Config) -> None:
        self._config, self._editor = config, Editor(config.data_dir)
        self._configured = {bed.name: bed.model or config.model for bed in config.beds}
        self._records = {name: _Record(*rest) for name, *rest in self._editor.roster()}
        self._by_hash = {r.token_hash: name for name, r in self._records.items() if r.token_hash}
        self._stagers: dict[str, Stager] = {}
        if both := sorted(self._configured.keys() & self._by_hash.values()):
            raise UserError(
                f"the bed {both[0]!r} was made at run time, and is in the configuration too; "
                "rename it there"
            )

    @property
    def beds(self) -> list[BedConfig]:
        """Those of the configuration, and then those that were made."""
        made = (name for name in self._records if self.was_made(name))
        return [*self._config.beds, *(BedConfig(name=name, push=True, streams=()) for name in made)]

    def was_made(self, bed: str) -> bool:
        return self._records.get(bed, _Record()).token_hash is not None

    def bed_of(self, token: str) -> str | None:
        return self._by_hash.get(_hashed(token))

    def stager(self, model: str | None = None) -> Stager:
        """Beds with one model share its stager, and so its batches."""
        name = model or self._config.model
        if name not in self._stagers:
            warm_up(stager := Stager(load_model(name, self._config.device)))
            self._stagers[name] = stager
        return self._stagers[name]

    def stager_of(self, bed: str) -> Stager:
        record, configured = self._records.get(bed, _Record()), self._configured.get(bed)
        return self.stager((record.configured == configured and record.model) or configured)

    def _save(self, bed: str, record: _Record | None, is_new: bool = False) -> None:
        self._editor.save_bed(bed, record, is_new)
        self._by_hash.pop(self._records.pop(bed, _Record()).token_hash or "", None)
        if record:
            self._records[bed] = record
            self._by_hash |= {record.token_hash: bed} if record.token_hash else {}

    def new_token(self, bed: str, model: str | None = None) -> str:
        """This makes the bed if it is new, with the `model` if it is to have its own."""
        token, is_new = TOKEN_PREFIX + secrets.token_urlsafe(32), not self.was_made(bed)
        record = _Record(model=model) if is_new else self._records[bed]
        self._save(bed, record._replace(token_hash=_hashed(token)), is_new)
        return token

    def set_model(self, bed: str, model: str | None) -> None:
        """None goes back to the configuration's."""
        if model and Path(model).is_dir():  # it may hold another model by now
            self._stagers.pop(model, None)
        self.stager(model)
        record = self._records.get(bed, _Record())
        self._save(bed, record._replace(model=model, configured=self._configured.get(bed)))

    def remove(self, bed: str) -> None:
        self._save(bed, None)

"""The nights that `report`, `export` and `stats` are given: in files, or in the journal."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument

from streamstage.cli.files.batch import Batch
from streamstage.errors import UserError
from streamstage.formats.hypnograms.options import HypnogramOptions

if TYPE_CHECKING:
    from streamstage.formats.night import Night
    from streamstage.formats.recordings.recording import Recording
    from streamstage.offline.staging import Search
    from streamstage.signals.montage.derivations import Picks

NightOrFile = Annotated[
    str,
    Argument(
        help="A night's id, a bed's name (its newest night), 'latest', a recording, a hypnogram, "
        "or a folder or a manifest of them."
    ),
]


@dataclass(frozen=True)
class Request:
    """A night's name or file, and how to stage or read it."""

    name: str
    data_dir: Path | None
    model: str | None
    device: str
    picks: "Picks"
    reading: HypnogramOptions
    search: "Search"
    hypnogram: Path | None = None
    """The scorer's, from a manifest."""
    subject: str = ""

    def __str__(self) -> str:
        return self.name

    @property
    def path(self) -> Path | None:
        """None for a night in the journal."""
        path = Path(self.name)
        return path if path.is_file() or any(path.glob("*.[eE][dD][fF]")) else None  # as ZMax

    def each_in(self, cohort: Path, batch: Batch) -> list["Request"]:
        """The same request for each night of a folder or a manifest."""
        from streamstage.offline.score import shared_model
        from streamstage.staging.model import resolved

        if self.model:
            shared_model(self.model, "cpu")  # a bad model is one error, and not one a night
        model = self.model and resolved(self.model, Path.cwd())  # a worker may be elsewhere
        return [
            replace(
                self,
                name=str(night.recording),
                model=model,
                reading=night.reading.over(self.reading),
                hypnogram=night.hypnogram,
                subject=night.subject,
            )
            for night in batch.nights(cohort, hypnograms=True)
        ]

    def changed_at(self) -> float:
        """When any of its files was last written."""
        from streamstage.formats.cohorts.listing import last_changed
        from streamstage.offline.review.corrections import corrections_path

        files = (path := Path(self.name), corrections_path(path), self.hypnogram)
        return max((last_changed(file) for file in files if file and file.exists()), default=0)

    def is_older_than(self, output: Path) -> bool:
        return output.is_file() and output.stat().st_mtime >= self.changed_at()

    def recording(self) -> "Recording | None":
        """The night's signal, if there is one."""
        from streamstage.daemon.config import default_data_dir
        from streamstage.daemon.store.listing import find_row
        from streamstage.daemon.store.reader import JournalReader
        from streamstage.formats.recordings.detect import is_recording, open_recording
        from streamstage.formats.recordings.own import open_night

        if path := self.path:
            return open_recording(path) if is_recording(path) else None
        journal = JournalReader(self.data_dir or default_data_dir())
        row = find_row(journal, self.name)
        return open_night(journal.recordings, row.id) if row.ended else None

    def night(self) -> "Night":
        """A file is staged or read; any other name is looked up in the journal."""
        from streamstage.daemon.config import default_data_dir
        from streamstage.daemon.store.listing import find_night
        from streamstage.formats.recordings.detect import is_recording
        from streamstage.notices import Notice
        from streamstage.offline.breathing import add_breathing
        from streamstage.offline.night_files import night_from_file

        if path := self.path:
            how = self.model, self.device, self.picks, self.reading, self.search
            night = night_from_file(path, *how)
        else:
            night = find_night(self.data_dir or default_data_dir(), self.name)
            if self.search.events and night.epochs and (recording := self.recording()):
                add_breathing(night, recording, self.search.spo2)
        if not night.epochs:
            raise UserError(f"the night {self.name} has no whole epoch yet")
        if (self.model or any(self.picks.values())) and not (path and is_recording(path)):
            night.source_notices = [Notice("staged_already", name=self.name), *night.source_notices]
        return night

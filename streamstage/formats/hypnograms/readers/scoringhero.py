"""ScoringHero's JSON: a list of one record for each epoch, and then a list of events."""

from streamstage.formats.hypnograms.contents import Contents
from streamstage.formats.hypnograms.readers.json_table import from_records
from streamstage.formats.hypnograms.rows import Rows


def read(contents: Contents) -> Rows | None:
    """Its `digit` is the height in its plot, and no code."""
    match contents.json:
        case [[{"stage": _, "digit": _}, *_] as epochs, *_]:
            kept = [
                {key: epoch.get(key) for key in ("start", "end", "stage")}
                for epoch in epochs
                if isinstance(epoch, dict)
            ]
            for epoch in kept:
                epoch["stage"] = None if epoch["stage"] == "Inconclusive" else epoch["stage"]
            return from_records(kept, contents.options)
    return None

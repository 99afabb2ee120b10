"""The Python API, which docs/python.md describes."""

from streamstage.api.arrays import ArrayStager, score_file
from streamstage.api.night import Night
from streamstage.api.nights import read_night, score
from streamstage.staging.events import Staged

__all__ = ["ArrayStager", "Night", "Staged", "read_night", "score", "score_file"]

"""Log lines for people or for machines, on stderr."""

import json
import logging
from datetime import UTC, datetime


class _Formatter(logging.Formatter):
    def __init__(self, as_json: bool) -> None:
        super().__init__()
        self._as_json = as_json

    def format(self, record: logging.LogRecord) -> str:
        when, bed = datetime.fromtimestamp(record.created, UTC), getattr(record, "bed", None)
        trace = self.formatException(record.exc_info) if record.exc_info else None
        if self._as_json:
            fields = {"time": when.isoformat(), "level": record.levelname.lower(), "bed": bed}
            return json.dumps({**fields, "message": record.getMessage(), "traceback": trace})
        text = "".join(c if c.isprintable() else " " for c in record.getMessage())
        line = (
            f"{when.astimezone():%H:%M:%S} {record.levelname.lower():7} "
            f"{f'[{bed}] ' if bed else ''}{text}"
        )
        return f"{line}\n{trace}" if trace else line


def set_up_logging(log_format: str) -> None:
    """`log_format` is `json` for one object a line."""
    handler = logging.StreamHandler()
    handler.setFormatter(_Formatter(log_format == "json"))
    logging.basicConfig(handlers=[handler], level=logging.WARNING, force=True)
    logging.getLogger("streamstage").setLevel(logging.INFO)
    logging.raiseExceptions = False  # a full disk under the log must not stop the staging

"""What was assumed or is doubtful, as data. The text for each code is in this package's tables."""

from collections.abc import Iterable
from string import Formatter
from typing import Any, Literal

from streamstage.notices import channels, hypnograms, nights, recordings

Severity = Literal["info", "warning"]
_TABLES = (recordings, channels, hypnograms, nights)
TEXTS = {code: text for t in _TABLES for code, text in (t.WARNINGS | t.INFO).items()}
_WARNINGS = {code for table in _TABLES for code in table.WARNINGS}


class _English(Formatter):
    """A list is joined with commas. The further format specs are those of `format_field`."""

    def format_field(self, value: Any, format_spec: str) -> str:
        match format_spec:
            case "are":
                return f"{', '.join(value)} {'is' if len(value) == 1 else 'are'}"
            case "quoted":
                return ", ".join(map(repr, value))
            case "clauses":
                return "".join(f"; {clause}" for clause in value)
            case "lag":
                return f"{abs(value):g} s {'after' if value > 0 else 'before'}" if value else "with"
            case "duration":
                hours, minutes = divmod(round(2 * value) / 2, 60)
                return f"{hours:g} h {int(minutes)} min" if hours else f"{minutes:g} min"
        return ", ".join(map(str, value)) if isinstance(value, list) else format(value, format_spec)


class Notice:
    """A `code`, and the `data` that its text is filled with. Under `source`, the data may name the
    file or stream that it is about."""

    def __init__(self, code: str, /, **data: Any) -> None:
        self.code, self.data = code, data
        text = _English().format(TEXTS[code], **data)
        self.text = f"{data['source']}: {text}" if "source" in data else text

    @property
    def severity(self) -> Severity:
        """A warning says that stages or figures may be wrong; info says what was assumed."""
        return "warning" if self.code in _WARNINGS else "info"

    def about(self, source: str) -> "Notice":
        return Notice(self.code, **self.data | {"source": source})

    def to_json(self) -> dict[str, Any]:
        return {"code": self.code, "severity": self.severity, "text": self.text, "data": self.data}

    def __str__(self) -> str:
        return self.text

    def __repr__(self) -> str:
        return f"<Notice {self.code}: {self.text}>"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Notice) and (self.code, self.text) == (other.code, other.text)

    def __hash__(self) -> int:
        return hash(self.text)


def warnings_in(notices: Iterable[Notice]) -> list[Notice]:
    """Those that say that stages or figures may be wrong."""
    return [notice for notice in notices if notice.severity == "warning"]

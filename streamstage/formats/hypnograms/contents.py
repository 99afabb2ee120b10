"""A hypnogram file as its readers see it. Each view of it is made once, when it is first needed."""

import json
import re
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

from streamstage.errors import UserError
from streamstage.files.text import read_text
from streamstage.formats.delimited import Row, check_row_count, header_key
from streamstage.formats.hypnograms.options import HypnogramOptions
from streamstage.formats.hypnograms.rows import Rows
from streamstage.formats.hypnograms.table.text import from_cells, split_cells
from streamstage.formats.unread import refuse_if_known
from streamstage.settings.stream_header import parse_xml

_JSON = re.compile(r"""\s*(\{|\[\s*(?!-?[\d.]+\s+[-\d])([-\d"\[\]{]|null|NaN|$))""")
_TITLE = re.compile(r"\s*\[[^\n,\[\]]*\]\s*\n\s*\S")
"""`[Hypnogram]` or `[1st night]` on a line of its own, with more below."""
_HEADER_LINES = 200


@dataclass
class Contents:
    """Of a text file, or of one `sheet` of a workbook."""

    path: Path
    options: HypnogramOptions
    sheet: list[Row] | None = None

    @cached_property
    def text(self) -> str:
        """Empty for a sheet."""
        if self.sheet is not None:
            return ""
        refuse_if_known(self.path)
        return read_text(self.path)

    @cached_property
    def xml(self) -> Element | None:
        """With tags in lower case, and without their namespaces."""
        if not self.text.lstrip().startswith("<"):
            return None
        root = parse_xml(re.sub(r"^\s*<\?xml.*?\?>", "", self.text))
        for element in root.iter():
            element.tag = element.tag.rpartition("}")[2].lower()
        return root

    @cached_property
    def json(self) -> Any:
        """None unless the file is JSON."""
        if not _JSON.match(self.text) or _TITLE.match(self.text):
            return None
        try:
            return json.loads(self.text)
        except (ValueError, RecursionError) as error:
            raise UserError(f"not valid JSON: {error}") from error

    @cached_property
    def cells(self) -> list[Row]:
        check_row_count(self.text.count("\n"))
        rows = split_cells(self.text) if self.sheet is None else self.sheet
        check_row_count(max((len(cells) for _, cells in rows), default=0))
        return rows

    def has_headings(self, *keys: str) -> bool:
        """Whether one of its first lines has them all. They are given as `header_key` has them."""
        lines = (cells for _, cells in self.cells[:_HEADER_LINES] if len(cells) < 100)
        return any(set(keys) <= set(map(header_key, cells)) for cells in lines)

    def table(self, **usual: Any) -> Rows:
        """By the general reader, with a layout's `usual` options where the user gave none."""
        lines = self.text.split("\n") if self.text else None
        return from_cells(self.cells, self.options.over(HypnogramOptions(**usual)), lines)

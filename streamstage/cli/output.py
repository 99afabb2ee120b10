"""Printing. Text from files and streams is shown as it is, never as markup or control codes."""

import json
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager

from streamstage.notices import Notice


def one_line(text: str) -> str:
    """With spaces in place of line ends and control codes."""
    return "".join(character if character.isprintable() else " " for character in text)


def counted(number: int, noun: str) -> str:
    """As in `1 night` or `3 nights`."""
    return f"{number} {noun}{'s' * (number != 1)}"


def note(text: str | Notice) -> None:
    """Print one line on stderr."""
    print(one_line(str(text)), file=sys.stderr)


def print_json(value: object) -> None:
    """Print strict JSON on stdout."""
    print(json.dumps(value, indent=1, allow_nan=False))


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Floats get three decimals, and None a dash."""
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    def cell(value: object) -> Text:
        return Text(
            "-"
            if value is None
            else f"{value:.3f}"
            if isinstance(value, float)
            else one_line(str(value))
        )

    table = Table(box=box.SIMPLE_HEAD, show_edge=False)
    for name in header:
        table.add_column(cell(name), overflow="fold")
    for row in rows:
        table.add_row(*map(cell, row))
    print(one_line(title))
    Console(width=None if sys.stdout.isatty() else 200).print(table)
    print()


@contextmanager
def progress_bar(lines: bool = True) -> Iterator[Callable[[float, str], None]]:
    """Yields a function of (share done, text). Off a terminal, `lines` tell each tenth."""
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn, TimeRemainingColumn

    console, tenths = Console(stderr=True), 0
    columns = (BarColumn(), TimeRemainingColumn(), TextColumn("{task.description}", markup=False))
    with Progress(
        *columns, console=console, transient=True, disable=not console.is_terminal
    ) as progress:
        task = progress.add_task("", total=1)

        def update(done: float, text: str) -> None:
            nonlocal tenths
            progress.update(task, completed=done, description=one_line(text))
            if lines and int(done * 10) > tenths and not console.is_terminal:
                note(f"{done:4.0%} {text}")
            tenths = int(done * 10)

        yield update

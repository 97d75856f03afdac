"""Results on stdout, progress on stderr."""

import json
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from itertools import chain, islice
from typing import Any

import typer

_LINE_EVERY_S = 10.0
_ROWS_ALIGNED = 5000


def print_json(value: Any) -> None:
    """Print one JSON value."""
    print(json.dumps(value, indent=2, allow_nan=False))


def print_json_array(records: Iterable[Any]) -> None:
    """Print an array of any length, a record to a line."""
    separator = "["
    for record in records:
        print(separator, json.dumps(record, allow_nan=False), sep="\n", end="")
        separator = ","
    print("[]" if separator == "[" else "\n]")


def note(text: str) -> None:
    """Tell the user something that is no result."""
    print(text, file=sys.stderr)


def cell(value: Any) -> str:
    """Write a value for a table."""
    from lenspair.common.text import format_number

    if value is None:
        return "-"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, list | tuple):
        return ",".join(map(cell, value)) or "-"
    return format_number(value) if isinstance(value, float) else str(value)


def percent(share: float | None, spread: float | None = None) -> str:
    """Write a share, with its uncertainty if it has one."""
    if share is None:
        return "-"
    places = 0 if share >= 0.1 or share == 0 else 2 if share >= 0.001 else 3
    uncertainty = "" if spread is None else f" ± {100 * spread:.{places}f}"
    return f"{100 * share:.{places}f}{uncertainty}%"


def print_table(headings: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Print aligned columns. Nothing is wrapped or cut, so that ids can be copied and grepped."""
    lines = chain([list(headings)], ([cell(value) for value in row] for row in rows))
    widths: list[int] = []
    # A long table is printed as it comes, so its columns may widen further down.
    while page := list(islice(lines, _ROWS_ALIGNED)):
        needed = [max(map(len, column)) for column in zip(*page, strict=True)]
        if not widths:
            page.insert(1, ["-" * width for width in needed])
        widths = list(map(max, needed, widths or needed))
        for line in page:
            print("  ".join(map(str.ljust, line, widths)).rstrip())


@contextmanager
def progress(description: str, *, every: int = 0) -> Iterator[Callable[[int, int], None]]:
    """Show a bar on a terminal, and elsewhere a line every few seconds or ``every`` steps."""
    if not sys.stderr.isatty():
        last_line = time.monotonic()

        def print_line(done: int, total: int) -> None:
            nonlocal last_line
            if time.monotonic() - last_line >= _LINE_EVERY_S or (every and done % every == 0):
                last_line = time.monotonic()
                note(f"{description}: {done} of {total}")

        yield print_line
        return

    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    columns = *Progress.get_default_columns(), MofNCompleteColumn()
    with Progress(
        *columns, console=Console(stderr=True), transient=True, redirect_stdout=False
    ) as bar:
        task = bar.add_task(description, total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)


def finish(summary: str, counts: dict[str, Any], as_json: bool) -> None:
    """Print the result, and fail if anything did."""
    if as_json:
        print_json(counts)
    else:
        print(f"{summary} Events: {counts['events']}. Open candidates: {counts['candidates']}.")
    if counts.get("failed"):
        raise typer.Exit(1)

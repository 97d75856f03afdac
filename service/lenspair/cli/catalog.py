"""The command that takes in a published catalogue."""

import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from lenspair.cli.display import finish, note, progress
from lenspair.cli.opening import open_pipeline, totals_of
from lenspair.cli.options import DECIDING, Announce, Json, command
from lenspair.common.text import printable

if TYPE_CHECKING:
    from lenspair.events.alert import CatalogEntry
    from lenspair.settings import Settings


@command("db", "gwosc_url", *DECIDING)
def catalog(
    settings: "Settings",
    table: Annotated[
        Path | None, typer.Argument(help="A table of events, as text or JSON.")
    ] = None,
    announce: Announce = False,
    as_json: Json = False,
    fetch: Annotated[bool, typer.Option("--fetch", help="Download it from GWOSC.")] = False,
    column: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME=HEADING",
            help="Say what a column of the table holds, as in chirp_mass_source=Mc. Repeatable.",
        ),
    ] = None,
) -> None:
    """Replace estimated SNRs, masses and p_astro with catalogued ones.

    Events are matched by GPS time and rescored. The table also applies to events that come later.
    """
    from lenspair.ingest.catalogs import load_catalog

    if fetch == (table is not None):
        raise typer.BadParameter("give either a table or --fetch")
    if fetch and column:
        raise typer.BadParameter("--column describes a table, and not --fetch")
    entries = _entries(table, column or [], settings)
    if outside := sorted({str(entry.catalog) for entry in entries if entry.is_outside}):
        note(f"Rows of {', '.join(outside)} count only for events that the collaborations lack.")
    with open_pipeline(settings, False, announce) as pipeline, progress("Matching") as report:
        matched = load_catalog(pipeline, entries, printable(table.name) if table else None, report)
        totals = totals_of(pipeline)
    count = len({entry.name for entry in entries})
    summary = f"Read {count} catalogued events, which match {len(matched)} in the archive."
    finish(summary, {"entries": count, "matched": len(matched), **totals}, as_json)


def _entries(table: Path | None, columns: list[str], settings: "Settings") -> list["CatalogEntry"]:
    from lenspair.formats.catalog import read_catalog
    from lenspair.ingest.gwosc import fetch_catalog

    if table:
        return read_catalog(table, dict(map(_heading_and_name, columns)), note)
    with progress("Downloading") as report:
        return fetch_catalog(settings.gwosc_url, report)


def _heading_and_name(flag: str) -> tuple[str, str]:
    from lenspair.formats.catalog_columns import column_name, meanings

    known = meanings({})
    name, _, heading = map(column_name, flag.partition("="))
    if name not in known or not heading:
        names = dict.fromkeys(re.sub("_(lower|upper|unit)$", "", each) for each in known.values())
        raise typer.BadParameter(
            f"--column takes NAME=HEADING; the names are {', '.join(names)}, "
            "and a figure's name with _lower or _upper for a bound"
        )
    return heading, known[name]

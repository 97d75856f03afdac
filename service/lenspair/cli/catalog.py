"""The command that takes in a published catalogue."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from lenspair.cli.display import progress
from lenspair.cli.options import DECIDING, Json, command
from lenspair.cli.writing import Announce, finish, open_pipeline, totals_of

if TYPE_CHECKING:
    from lenspair.events.alert import CatalogEntry
    from lenspair.settings import Settings


@command("db", "gwosc_url", *DECIDING)
def catalog(
    settings: "Settings",
    table: Annotated[
        Path | None, typer.Argument(help="A GWOSC event table, as CSV or JSON.")
    ] = None,
    announce: Announce = False,
    as_json: Json = False,
    fetch: Annotated[bool, typer.Option("--fetch", help="Download it from GWOSC.")] = False,
) -> None:
    """Replace estimated SNRs, masses and p_astro with catalogued ones.

    Events are matched by GPS time and rescored. The table also applies to events that come later.
    """
    if fetch == (table is not None):
        raise typer.BadParameter("give either a table or --fetch")
    entries = _entries(table, settings)
    matched: set[str] = set()
    with open_pipeline(settings, False, announce) as pipeline, progress("Matching") as report:
        for done, entry in enumerate(entries, 1):
            matched.update(event.id for event in pipeline.apply_catalog_entry(entry))
            report(done, len(entries))
        totals = totals_of(pipeline)
    summary = f"Read {len(entries)} catalogued events, which match {len(matched)} in the archive."
    finish(summary, {"entries": len(entries), "matched": len(matched), **totals}, as_json)


def _entries(table: Path | None, settings: "Settings") -> list["CatalogEntry"]:
    from lenspair.formats.catalog import read_catalog
    from lenspair.ingest.gwosc import fetch_catalog

    if table:
        return read_catalog(table)
    with progress("Downloading") as report:
        return fetch_catalog(settings.gwosc_url, report)

"""The command that takes in a published catalogue."""

import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from lenspair.cli.display import finish, note, progress
from lenspair.cli.opening import open_pipeline, totals_of
from lenspair.cli.options import DECIDING, Announce, Json, command, complain
from lenspair.common.text import printable

if TYPE_CHECKING:
    from lenspair.events.alert import CatalogEntry
    from lenspair.ingest.pipeline import Pipeline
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
    samples: Annotated[
        bool, typer.Option("--samples", help="Also fetch the archived events' posterior samples.")
    ] = False,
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
    if samples and not fetch:
        raise typer.BadParameter(
            "--samples needs --fetch; `lenspair ingest` reads files of samples"
        )
    entries = _entries(table, column or [], settings)
    if outside := sorted({str(entry.catalog) for entry in entries if entry.is_outside}):
        note(f"Rows of {', '.join(outside)} count only for events that the collaborations lack.")
    with open_pipeline(settings, False, announce) as pipeline:
        with progress("Matching") as report:
            matched = load_catalog(
                pipeline, entries, printable(table.name) if table else None, report
            )
        sampled = _fetch_samples(pipeline, entries, settings) if samples else {}
        totals = totals_of(pipeline)
    count = len({entry.name for entry in entries})
    summary = f"Read {count} catalogued events, which match {len(matched)} in the archive."
    if sampled:
        summary += " Fetched the samples of {samples}, and {failed} failed.".format_map(sampled)
        summary += " Run this again to retry those." * bool(sampled["failed"])
    finish(summary, {"entries": count, "matched": len(matched), **sampled, **totals}, as_json)


def _fetch_samples(
    pipeline: "Pipeline", entries: list["CatalogEntry"], settings: "Settings"
) -> dict[str, int]:
    from lenspair.ingest.catalogs import load_published_samples

    counts = {"samples": 0, "failed": 0}
    with progress("Fetching samples") as report:
        for name, outcome in load_published_samples(pipeline, settings.gwosc_url, entries, report):
            if isinstance(outcome, Exception):
                complain(f"{name}: {outcome}")
                counts["failed"] += 1
            else:
                note(printable(f"{name}: {outcome or 'no samples are published'}."))
                counts["samples"] += bool(outcome)
    return counts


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

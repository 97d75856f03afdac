"""`ingest` and `backfill`, which add events to the archive."""

from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from lenspair.cli.display import finish, note, progress
from lenspair.cli.opening import open_pipeline, totals_of
from lenspair.cli.options import DECIDING, Announce, Json, NoScore, Since, Until, command, complain
from lenspair.common.times import now, parse_event_time
from lenspair.errors import InputError

if TYPE_CHECKING:
    from lenspair.ingest.pipeline import Pipeline
    from lenspair.settings import Settings


@command("db", "include_mock", *DECIDING)
def ingest(
    settings: "Settings",
    paths: Annotated[list[Path], typer.Argument(help="Files, folders or archives.")],
    no_score: NoScore = False,
    event_id: Annotated[
        str | None,
        typer.Option("--id", metavar="ID", help="For one bare map or file of samples: its event."),
    ] = None,
    time: Annotated[
        str | None,
        typer.Option("--time", metavar="TIME", help="For those too: ISO (UTC) or GPS seconds."),
    ] = None,
    snr: Annotated[
        float | None,
        typer.Option("--snr", metavar="SNR", help="For one bare map: its network SNR."),
    ] = None,
    chirp_mass: Annotated[
        float | None,
        typer.Option(
            "--chirp-mass",
            metavar="MASS",
            help="For one event's file: its chirp mass in the detector frame, in solar masses.",
        ),
    ] = None,
    use: Annotated[
        bool, typer.Option("--use", help="Use this file's map or samples over any others.")
    ] = False,
    label: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="The analysis to take from a file of several."),
    ] = None,
    announce: Announce = False,
    as_json: Json = False,
) -> None:
    """Add alerts, bare FITS maps or posterior samples, loose or in tar or zip archives."""
    from lenspair.cli.ingest_files import Ingestion, check_options, one_event
    from lenspair.ingest.files.bare_maps import MapOptions
    from lenspair.ingest.files.folders import find_files
    from lenspair.ingest.files.reading import read_files

    options = MapOptions(event_id, parse_event_time(time) if time else None, snr, chirp_mass, use)
    files = find_files(paths)
    check_options(options, files)
    nothing = InputError(f"there are no alerts or sky maps in {', '.join(map(str, paths))}")
    if not files:
        raise nothing
    with (
        open_pipeline(settings, no_score, announce) as pipeline,
        progress("Ingesting", every=100) as report,
    ):
        ingestion, items = Ingestion(pipeline, options), read_files(files, options, report, label)
        for path, item in items if options == MapOptions() else one_event(items, options):
            ingestion.take(path, item)
        if not ingestion.taken:
            raise nothing
        ingestion.say_maps_in_use()
        counts, totals = ingestion.counts, totals_of(pipeline)
        _print_warnings(pipeline, settings)
    if counts["dropped"]:
        note(f"Dropped {counts['dropped']} mock or test alerts; --include-mock keeps them.")
    summary = (
        f"Stored {counts['stored']}, had {counts['repeated']} already, {counts['failed']} failed."
    )
    finish(summary, {**counts, **totals}, as_json)


@command("db", "gracedb_url", *DECIDING)
def backfill(
    settings: "Settings",
    run: Annotated[
        str | None,
        typer.Option("--run", metavar="NAME", help="Such as O3, O3a, O4, O4b, ER16 or IR1."),
    ] = None,
    since: Since = None,
    until: Until = None,
    low_significance: Annotated[
        bool,
        typer.Option("--low-significance", help="Also fetch those; there are thousands."),
    ] = False,
    no_score: NoScore = False,
    announce: Announce = False,
    as_json: Json = False,
) -> None:
    """Fetch past events from GraceDB; do this before `run`.

    By default, every significant event since O3 began. It needs no login, and a second run fetches
    only what is missing.
    """
    from lenspair.ingest.gracedb.backfill import Backfill
    from lenspair.ingest.gracedb.client import GraceDbClient
    from lenspair.ingest.gracedb.periods import run_period

    start, end = run_period(run, settings.rule.runs) if run else (run_period("O3")[0], now())
    since, until = since or start, until or end
    if since > until:
        raise InputError(f"the period ends ({until:%F}) before it begins ({since:%F})")
    with (
        open_pipeline(settings, no_score, announce) as pipeline,
        closing(GraceDbClient(settings)) as client,
        progress("Fetching events") as report,
    ):
        done = Backfill(client, pipeline).run(
            since, until, low_significance=low_significance, progress=report
        )
        totals = totals_of(pipeline)
        _print_warnings(pipeline, settings)
    for warning in done.warnings:
        note(warning)
    for failure in (failures := done.unusable + done.failed):
        complain(failure)
    summary = f"Checked {done.events} events and stored {done.alerts} alerts."
    if failures:
        summary += " Some failed: run this again to retry them."
    counts = {"checked": done.events, "stored": done.alerts, "failed": len(failures)}
    finish(summary, counts | totals, as_json)


def _print_warnings(pipeline: "Pipeline", settings: "Settings") -> None:
    from lenspair.report.health import incomplete_alerts
    from lenspair.report.reach import outside_warning

    with pipeline.database.transaction() as tx:
        for warning in (*incomplete_alerts(tx), *outside_warning(tx, settings.rule.runs)):
            note(warning)

"""Commands that go over what the archive already holds."""

import sys
from typing import TYPE_CHECKING, Annotated

import typer

from lenspair.cli.display import note, print_json_array, print_table, progress
from lenspair.cli.options import DECIDING, Json, Scheduler, command
from lenspair.cli.writing import finish, open_pipeline
from lenspair.common.times import format_time

if TYPE_CHECKING:
    from lenspair.settings import Settings


@command("db", *DECIDING)
def rescore(settings: "Settings", scheduler: Scheduler = None, as_json: Json = False) -> None:
    """Judge all pairs again under the present settings.

    Triage is kept and no new pair is announced. A daemon may keep running meanwhile.
    """
    from lenspair.archive.database import Database
    from lenspair.common.workers import dask_cluster, local_threads
    from lenspair.ingest.rescore import rescore as rescore_all
    from lenspair.report.health import differing_settings

    judge = settings.judge()
    with (
        Database(settings.db) as database,
        dask_cluster(scheduler) if scheduler else local_threads() as workers,
        progress("Scoring blocks") as report,
    ):
        with database.transaction() as tx:
            for line in differing_settings(tx, judge.description):
                note(f"{line} This replaces its scores.")
        done = rescore_all(database, judge, workers, report)
    finish(f"Rescored; {done.withdrawn} candidates were withdrawn.", vars(done), as_json)


@command("db", "include_mock", *DECIDING)
def quarantine(
    settings: "Settings",
    retry: Annotated[
        bool,
        typer.Option("--retry", help="Offer each message again, and release those that go in."),
    ] = False,
    show: Annotated[
        int | None, typer.Option(metavar="ID", help="Write this message to stdout, as it arrived.")
    ] = None,
    discard: Annotated[int | None, typer.Option(metavar="ID", help="Delete this message.")] = None,
    as_json: Json = False,
) -> None:
    """List or retry the alerts that could not be used."""
    from lenspair.archive.database import Database

    if retry:
        with open_pipeline(settings, False, announce=True) as pipeline:
            note(f"Released {pipeline.retry_quarantined()} messages.")
    with Database.for_reading(settings.db) as database, database.transaction() as tx:
        if show is not None:
            sys.stdout.buffer.write(tx.quarantine.payload(show))
            return
        if discard is not None:
            tx.quarantine.payload(discard)
            tx.quarantine.remove(discard)
        records = [vars(e) | {"received": format_time(e.received)} for e in tx.quarantine.all()]
    if as_json:
        print_json_array(records)
    else:
        print_table(
            ["ID", "Received", "Source", "Reason", "Bytes"], (list(r.values()) for r in records)
        )

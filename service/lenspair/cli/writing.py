"""What the commands that write to the archive share."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Annotated, Any

import typer

from lenspair.cli.display import note, print_json, progress

if TYPE_CHECKING:
    from lenspair.ingest.pipeline import Pipeline
    from lenspair.settings import Settings

NoScore = Annotated[
    bool, typer.Option("--no-score", help="Only store, for `rescore` or the daemon to score.")
]
Announce = Annotated[
    bool, typer.Option("--announce", help="Notify the configured channels, as for live alerts.")
]


@contextmanager
def open_pipeline(settings: "Settings", no_score: bool, announce: bool) -> Iterator["Pipeline"]:
    """Open a pipeline. Before closing, catch up, and if it announces try to deliver."""
    from lenspair.archive.database import Database
    from lenspair.ingest.pipeline import Pipeline
    from lenspair.report.health import differing_settings
    from lenspair.report.notify.channels import configured_channels, subscribers
    from lenspair.report.notify.courier import Courier

    judge, channels = settings.judge(), configured_channels(settings) if announce else []
    with Database(settings.db) as database:
        pipeline = Pipeline(
            database,
            judge,
            include_mock=settings.include_mock,
            subscribers=subscribers(channels),
            score=not no_score,
        )
        with database.transaction() as tx:
            began, differences = (
                tx.state.revision(),
                list(differing_settings(tx, judge.description)),
            )
        for line in differences:
            note(f"{line} It will score the events of this command again.")
        yield pipeline
        with progress("Scoring") as report:
            pipeline.catch_up(report)
        if differences:
            pipeline.state(lambda tx: tx.events.changed_since(began))
        for channel in channels:
            Courier(database, channel).deliver_all()


def totals_of(pipeline: "Pipeline") -> dict[str, int]:
    """Count the events and the open candidates."""
    with pipeline.database.transaction() as tx:
        return {"events": tx.events.count(), "candidates": tx.candidates.count_open()}


def finish(summary: str, counts: dict[str, Any], as_json: bool) -> None:
    """Print the result, and fail if anything did."""
    if as_json:
        print_json(counts)
    else:
        print(f"{summary} Events: {counts['events']}. Open candidates: {counts['candidates']}.")
    if counts.get("failed"):
        raise typer.Exit(1)

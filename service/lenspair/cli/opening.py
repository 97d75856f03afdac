"""What commands open from their settings: the archive, a pipeline or workers."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import TYPE_CHECKING

from lenspair.cli.display import note, progress

if TYPE_CHECKING:
    from lenspair.archive.database import Transaction
    from lenspair.common.workers import Workers
    from lenspair.ingest.pipeline import Pipeline
    from lenspair.settings import Settings


@contextmanager
def reading(settings: "Settings") -> Iterator["Transaction"]:
    """Read the archive, or with a warning an empty one if there is none."""
    from lenspair.archive.database import Database

    with Database.for_reading(settings.db) as database, database.transaction() as tx:
        yield tx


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
            in_bulk=True,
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


def open_workers(jobs: int | None, scheduler: str | None) -> AbstractContextManager["Workers"]:
    """Reach a Dask cluster, or start local processes."""
    from lenspair.common.workers import dask_cluster, local_processes

    return dask_cluster(scheduler) if scheduler else local_processes(jobs)
